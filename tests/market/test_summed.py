"""A market on its hosts' sums, against the same market on every bid."""

import tempfile

import numpy as np
import pandas as pd
import pytest
from private_runs import Trader, play, town
from sliced import digest_resumed, digest_sliced

import gridbid
from gridbid.core import draws
from gridbid.core.errors import InputError
from gridbid.simulation.scenario.check import make_plan

LIMITS = [{"between": [6, 26], "limit_mw": 0.3}, {"between": [2, 19], "limit_mw": 0.2}]
SUMMED = {"markets.em.summed": True}
pytestmark = pytest.mark.filterwarnings("ignore::gridbid.ResultWarning")


class Scattered(Trader):
    """Its prices lie on no grid, and crowd into a thousandth of the range."""

    def bid(self, call):
        bid = super().bid(call)
        return bid | {"price": 30 + 0.05 * self.draw(call, 5) ** 4}

    def draw(self, call, use):
        periods = range(call.window.first_period, call.window.first_period + call.window.periods)
        return np.stack(
            [draws.uniform(self.spec.keys, call.window.day, periods, use, at) for at in range(2)], -1
        )


class Sloped(Scattered):
    """Half of its blocks are flat and tie, and some of the others cross the floor or the cap."""

    def bid(self, call):
        return Trader.bid(self, call) | {"slope": np.maximum(200 * self.draw(call, 6) - 100, 0)}


def assert_same_tables(scenario, folder, summed, within=1e-8):
    plain, ours = play(scenario, folder / "a"), play(scenario, folder / "b", summed)
    assert max(ours.summary["balance"].values()) < 1e-11
    for file in plain.folder.rglob("*.parquet"):
        tables = [
            pd.read_parquet(each / file.relative_to(plain.folder)) for each in (plain.folder, ours.folder)
        ]
        keys = [key for key in tables[0] if tables[0][key].dtype.kind != "f"]
        theirs, own = (each.astype(dict.fromkeys(keys, str)).sort_values(keys) for each in tables)
        for each in (theirs, own) if file.stem == "bids" else ():  # a net award of 1e-17 MW has a price too
            each["paid_price"] *= each.groupby([key for key in keys if key != "block"]).award_mw.transform(
                "sum"
            )
        # A bidder that both sells and buys counts in a summed market's volume with all that it sells.
        for column in set(theirs) - {*keys, "volume", "volume_mw"}:
            np.testing.assert_allclose(
                own[column], theirs[column], atol=within, rtol=0, err_msg=f"{file} {column}"
            )
    return plain, ours


def market(kind, count=12, **settings):
    scenario = town(count, **settings) | {"replicas": 8}
    scenario["participants"]["town"]["kind"] = f"{kind.__module__}:{kind.__name__}"
    return scenario


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Trader, Scattered, Sloped])
@pytest.mark.parametrize(
    "settings",
    [{}, {"backstop": False}, {"rule": "pay_as_bid", "block": 3}, {"backstop_price": "highest_offer"}],
)
def test_one_zone(tmp_path, kind, settings):
    assert_same_tables(market(kind, **settings), tmp_path, SUMMED)


def test_hundreds_of_prices_within_one_stretch(tmp_path):
    assert_same_tables(market(Scattered, 600) | {"replicas": 1}, tmp_path, SUMMED)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Trader, Scattered, Sloped])
def test_a_congested_feeder(tmp_path, kind):
    scenario = market(kind, network=True) | {"grid": {"case": "feeder33", "limits": LIMITS}}
    scenario["participants"]["town"]["members"] = [{"bus": bus} for bus in (2, 27, 10, 30, 20, 33)]
    plain, _ = assert_same_tables(scenario, tmp_path, SUMMED)
    assert plain.public("system").cash_rent.max() > 0


def test_a_congested_mesh_with_quadratic_costs(tmp_path):
    scenario = {
        "days": 1,
        "grid": {"case": "ieee30"},
        "markets": {"em": {"network": True, "minutes": 480, "demand_mw": [150, 230, 240]}},
        "participants": {"firms": {"kind": "portfolio", "members_from": "grid"}},
    }
    plain, _ = assert_same_tables(scenario, tmp_path, SUMMED, within=1e-4)
    assert plain.public("system").cash_rent.max() > 1


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"penalty": "cost"}, {"penalty": "cost", "call_reserve": True}])
def test_learning_alliances_in_all_their_markets(tmp_path, settings):
    scenario = make_plan(
        "alliances", {f"markets.rt.{key}": value for key, value in settings.items()}
    ).resolved()
    summed = {f"markets.{name}.summed": True for name in scenario["markets"]}
    assert_same_tables(scenario | {"days": 4, "replicas": 2}, tmp_path, summed)


@pytest.mark.slow
def test_one_digest_in_every_slicing_and_after_a_resume():
    scenario = market(Sloped, rule="pay_as_bid") | {
        "days": 5,
        "replicas": 3,
        "record": {"detailed_members": 5},
    }
    digest = digest_sliced(scenario, SUMMED, "inline")
    assert digest == digest_sliced(scenario, SUMMED | {"shards": 2})
    assert digest == digest_resumed(scenario, SUMMED)


def test_what_the_operator_receives_does_not_grow_with_the_crowd(tmp_path):
    def received(count, summed):
        run = play(town(count) | {"days": 1}, tempfile.mkdtemp(dir=tmp_path), {"markets.em.summed": summed})
        return run.summary["operator"]["bytes_received"]

    assert received(10, False) == 10 * 2 * 8 * 2 * 2 * 8  # members, replicas, periods, blocks, arrays, bytes
    assert received(1000, False) == 100 * received(10, False)
    assert received(1000, True) == received(100, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "privacy",
    [
        {"mode": "masked"},
        {"mode": "masked", "search": "bisection"},
        {"mode": "masked", "dropout": 0.2, "dropout_after_upload": 0.1},
        {"mode": "noisy", "epsilon": 5.0, "seeded_noise": True, "clip_mw": 1.0},
    ],
)
def test_hosts_add_up_masked_uploads_to_the_same_result(privacy):
    scenario = town(12) | {"privacy": privacy, "days": 2}
    assert digest_sliced(scenario, SUMMED) == digest_sliced(scenario, {}, "inline")


def test_masked_uploads_stay_with_their_hosts(tmp_path):
    whole, summed = (
        play(town(40) | {"days": 1}, tmp_path / str(each), {"markets.em.summed": each}, mode="masked")
        for each in (False, True)
    )
    assert summed.summary["operator"]["bytes_received"] < whole.summary["operator"]["bytes_received"] / 20


def test_only_the_detailed_members_have_their_periods_kept(tmp_path):
    run = play("crowd", tmp_path, {"bidders": 40, "days": 20, "record.detailed_members": 3})
    members = {
        file.stem: pd.read_parquet(file).member.nunique() for file in tmp_path.glob("private/*/*.parquet")
    }
    assert {name for name, count in members.items() if count == 40} == {
        "daily",
        "policy_bid",
        "policy_markup",
    }
    assert {members[name] for name in ("bids", "assets", "policy", "markup_blocks")} == {3}
    assert "only 3 of 40 members" in str(gridbid.analyse(run).summary["notes"])
    assert run.summary["bids"] == 40 * 20 * 24


def test_an_open_member_decides_within_a_sum():
    def returns(summed):
        overrides = {"bidders": 8, "training.episode_days": 2, "markets.em.summed": summed}
        env = gridbid.gym_env("crowd", overrides=overrides)
        env.reset(seed=0)
        return [env.step(np.full(env.action_space.shape, 0.3, np.float32))[1] for _ in range(2)]

    assert returns(True) == pytest.approx(returns(False)) and any(returns(True))


@pytest.mark.parametrize(
    ("overrides", "problem"),
    [
        ({"markets.asm.cleared_with": "em"}, "clear together"),
        ({"participants.alliances.ramps": True}, "keeps the ramp"),
        ({"privacy.transcript": True}, "transcript"),
    ],
)
def test_what_needs_each_bid_is_refused(overrides, problem):
    with pytest.raises(InputError, match=f"markets.em.summed: .*{problem}.*Set it to false"):
        make_plan("alliances", SUMMED | overrides)
