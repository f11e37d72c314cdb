import json

import portfolios
import pytest
from private_runs import left, play

import gridbid
from gridbid.core.errors import InputError
from gridbid.simulation.results import transcripts

ALONE = ("relaying", "server 1", "server 2", "server 3")
BOTH = "coalition", "servers 1 and 2: adding shares"
PUBLIC = "bids", "public", "inverting prices"


def alone(found, attack, target="bids"):
    return [found[target, "operator", f"{name}: {attack}"] for name in ALONE]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "privacy"), [("em", {}), ("asm", {"verify": True}), ("ceam", {"dropout": 0.2})]
)
def test_one_server_learns_what_the_public_does_and_two_learn_every_bid(tmp_path, market, privacy):
    found = left(tmp_path, overrides={"days": 3}, market=market, mode="mpc", **privacy)
    assert alone(found, "adding shares") == pytest.approx([found[PUBLIC]] * 4)
    assert alone(found, "differencing uploads") == pytest.approx([1] * 4)
    assert found[PUBLIC] > 0.7 and found["bids", *BOTH] < 1e-9


def test_a_server_that_held_a_second_share_would_be_found(tmp_path):
    run = play("alliances", tmp_path, {"days": 2, "replicas": 1}, mode="mpc", transcript=True)
    entries = transcripts.read(run.folder)
    first, second = ([each for each in entries if each.group == f"clearing.server.{at}"] for at in (1, 2))
    flawed = [
        one._replace(answer=one.answer | {"share": one.answer["share"] + other.answer["share"]})
        for one, other in zip(first, second, strict=True)
    ]
    transcripts.append(run.folder, flawed, 1e9)  # as for a day played again, the last counts
    error = gridbid.audit(run, report=False).leakage.set_index("attack").error
    assert error["server 1: adding shares"] < 1e-9 < error["server 2: adding shares"]


@pytest.mark.slow
def test_a_planted_reuse_of_pads_is_found(tmp_path):
    found = left(tmp_path, mode="mpc", reuse_masks=True, markets=["em"])
    assert max(alone(found, "differencing uploads")) < 0.01


def test_all_but_one_learn_the_last_ones_award_but_not_its_bid(tmp_path):
    found = left(tmp_path, overrides={"days": 3}, mode="mpc", markets=["em"])
    assert 0.4 < found["bids", "coalition", "differencing awards by all but one"] < 0.8


def test_a_full_line_tells_the_servers_the_bid_of_one_who_is_alone_behind_it(tmp_path):
    feeder = {"days": 3, "markets.em.network": True, "grid.limits": [{"between": [2, 19], "limit_mw": 0.1}]}
    found = left(tmp_path, overrides=feeder, mode="mpc", markets=["em"])
    assert max(alone(found, "adding shares")) < found[PUBLIC] - 0.05


def test_two_servers_add_up_all_a_firms_units(tmp_path):
    firms = portfolios.scenario(portfolios.EVERY_ASSET, group={"learner": "random"})
    found = left(tmp_path, firms, {"days": 2}, mode="mpc")
    assert found["bids", *BOTH] < 0.05 and min(alone(found, "adding shares")) > 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gridbid.core.errors.InputWarning")
def test_every_auction_and_the_homes_of_the_joint_preset(tmp_path):
    run = play("joint", tmp_path, {"days": 2, "replicas": 1}, mode="mpc", transcript=True)
    for market in ("em", "asm", "ceam", "inside", "service"):
        rows = gridbid.audit(run, market=market, report=market == "em").leakage
        assert set(rows["mode"]) == {"mpc"} and set(rows.observer) == {
            "public",
            "rival",
            "operator",
            "coalition",
        }
        error = rows.set_index("attack").error
        assert error[BOTH[1]] < (0.9 if market == "service" else 0.2) * error["server 1: adding shares"]
    assert "two servers" in (tmp_path / "report.html").read_text()
    assert json.loads((tmp_path / "audit.json").read_text())["mode"] == "mpc"


@pytest.mark.parametrize("flaw", [False, True])
def test_a_home_alone_in_its_cohort_is_hidden_from_one_server_and_not_from_two(tmp_path, flaw):
    lone = {
        "households": 4,
        "participants.cohorts.min_households": 1,
        "markets.service.matching.enabled": False,
    }
    found = left(tmp_path, "storage", lone, mode="mpc", reuse_masks=flaw)
    assert alone(found, "adding shares", "load") == pytest.approx([1] * 4)
    assert (
        found["load", *BOTH] < 1e-6 and found["load", "coalition", "differencing by all other homes"] < 1e-6
    )
    assert found["load", "operator", "averaging the total"] > 0.2
    differenced = alone(found, "differencing uploads", "load")
    assert max(differenced) < 0.7 if flaw else differenced == pytest.approx([1] * 4)


def test_days_that_a_server_did_not_keep_are_left_out(tmp_path):
    run = play("alliances", tmp_path, {"days": 3, "replicas": 1}, mode="mpc", transcript=True, markets=["em"])
    kept = [
        each
        for each in transcripts.read(run.folder)
        if (each.group, each.window.day) != ("clearing.server.2", 2)
    ]
    for file in tmp_path.glob("transcripts/*.npz"):
        file.unlink()
    transcripts.append(run.folder, kept, 1e9)
    assert gridbid.audit(run, report=False).leakage.set_index("attack").error[BOTH[1]] < 1e-9


@pytest.mark.slow
def test_an_auction_cleared_with_reserve_is_refused_by_name(tmp_path):
    together = {"days": 1, "replicas": 1, "markets.asm.cleared_with": "em"}
    run = play("alliances", tmp_path, together, mode="mpc", transcript=True, price_levels=10)
    with pytest.raises(InputError, match="'em' cleared on shares with reserve or ramps"):
        gridbid.audit(run)
    assert gridbid.audit(run, market="ceam", report=False).summary["leakage"]
