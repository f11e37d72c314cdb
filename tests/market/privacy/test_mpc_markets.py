"""Every other market on shares, against the same run with sealed bids."""

import numpy as np
import pandas as pd
import pytest
from private_runs import play

import gridbid

SMALL = {"days": 2, "replicas": 2}
SCENARIOS = [
    {"probability": 0.5, "solar": 0.5, "wind": 0.5, "load": 1.04},
    {"probability": 0.5, "load": 0.97},
]
pytestmark = pytest.mark.filterwarnings("ignore::gridbid.InputWarning", "ignore::gridbid.ResultWarning")


def assert_same_books(scenario, folder, overrides, **privacy):
    """In every table of daily sums or of prices."""
    sealed, shared = (
        play(scenario, folder / "a", overrides),
        play(scenario, folder / "b", overrides, mode="mpc", **privacy),
    )
    assert shared.summary["privacy"]["unmasked"] == [] and not shared.summary["privacy"].get("invalid_bids")
    for file in sealed.folder.rglob("*.parquet"):
        if file.stem in ("daily", "prices", "system", "balancing", "lfas_offers"):
            theirs, ours = (
                pd.read_parquet(file),
                pd.read_parquet(shared.folder / file.relative_to(sealed.folder)),
            )
            numbers = theirs.select_dtypes("number").columns
            np.testing.assert_allclose(ours[numbers], theirs[numbers], rtol=0, atol=1e-6, err_msg=str(file))
    return sealed, shared


@pytest.mark.slow
def test_the_preset_learns_the_same_on_shares(tmp_path):
    assert_same_books("alliances", tmp_path, {"days": 15, "replicas": 2}, verify=True)


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "call_reserve"), [("cost", False), ("cost", True), ("fixed", True)])
def test_balancing(tmp_path, penalty, call_reserve):
    settings = {"penalty": penalty, "call_reserve": call_reserve, "scenarios": SCENARIOS}
    overrides = {f"markets.rt.{key}": value for key, value in settings.items()}
    sealed, _ = assert_same_books("alliances", tmp_path, overrides | {"days": 3, "replicas": 3}, verify=True)
    table = sealed.public("balancing")
    assert (table.delivered_mw.max() > 0) == call_reserve
    assert (table.penalty_price.nunique() > 2) == (penalty == "cost")


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "days"), [("lfas", 2), ("storage", 9)])
def test_posted_prices_load_following_and_the_storage_service(tmp_path, preset, days):
    assert_same_books(preset, tmp_path, SMALL | {"days": days})


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["uniform", "pay_as_bid"])
def test_a_load_following_auction(tmp_path, rule):
    members = [{"up_mw": 0.3, "down_mw": 0.2, "cost": cost} for cost in (10, 20, 20)]
    market = {"kind": "lfas", "mode": "auction", "rule": rule, "minutes": 360, "price_cap": 63}
    scenario = {
        "markets": {"lfas": market | {"need_mw": 0.5, "day_need_mw": 0.7, "called_energy": 40.0}},
        "participants": {
            "rivals": {"kind": "lfas-provider", "cost_spread": 0, "markup": 0, "members": members}
        },
    }
    sealed, _ = assert_same_books(scenario, tmp_path, SMALL, verify=True)
    assert set(sealed.prices.price) == {20, 63}


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["uniform", "pay_as_bid"])
def test_a_vpps_internal_market(tmp_path, rule):
    outside = {"price_cap": 630, "minutes": 240, "demand_mw": [0.1, 0.3, 0.5, 0.7, 0.9, 2]}
    inside = {"operator": "vpp", "rule": rule, "price_cap": 630, "minutes": 240, "backstop": False}
    subagents = [
        {"asset": "diesel", "power_kw": 150, "cost_per_mwh": 200},
        {"asset": "diesel", "power_kw": 100, "cost_per_mwh": 200},
        {"asset": "diesel", "power_kw": 100, "cost_per_mwh": 500},
        {"asset": "wind", "power_kw": 120},
    ]
    plants = [{"power_kw": 400, "cost_per_mwh": cost} for cost in (100, 400)]
    scenario = {
        "learner": "truthful",
        "markets": {
            "em": outside | {"bidders": ["vpp", "plants"]},
            "inside": inside | {"bidders": ["owners"]},
        },
        "participants": {
            "vpp": {"kind": "centre", "load_kw": 250},
            "owners": {"kind": "subagent", "members": subagents},
            "plants": {"kind": "plant", "members": plants},
        },
    }
    sealed, _ = assert_same_books(scenario, tmp_path, SMALL | {"days": 4})
    assert sealed.prices.query("market == 'inside'").price.nunique() > 2


@pytest.mark.slow
def test_joint_runs_with_nothing_in_the_clear(tmp_path):
    with pytest.warns(
        gridbid.InputWarning, match="'least_variance' cannot be computed on shares.*\"uniform\""
    ):
        run = play("joint", tmp_path, {"days": 2, "replicas": 1}, mode="mpc", verify=True)
    privacy = run.summary["privacy"]
    assert (privacy["unmasked"], privacy["invalid_bids"], len(privacy["markets"])) == ([], 0, 7)
    assert max(run.summary["balance"].values()) < 1e-9
