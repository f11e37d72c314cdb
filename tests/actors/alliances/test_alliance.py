from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gridbid.actors.participants.alliances.holdings import LOAD, SOLAR, UNITS_MW
from gridbid.core.errors import InputError, InputWarning
from gridbid.simulation.running.driver import run
from gridbid.simulation.running.parties import Parties
from gridbid.simulation.running.placement import inline_layout
from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.check import make_plan

GROUP = "participants.alliances"
PAPER = {"fidelity": "paper"}


def play(folder, overrides=None, scenario="alliances", days=4, replicas=2):
    return run(scenario, folder, overrides=overrides, days=days, replicas=replicas, placement="inline")


def held(overrides=None, members=range(5)):
    return make_plan("alliances", overrides).blueprint("alliances", members, range(1)).data


def awards(result, market, column="award_mw"):
    """[day, member, replica, period]"""
    bids = result.private("alliances", "bids", filters=[("market", "==", market)])
    sums = bids.groupby(["day", "member", "replica", "period"])[column].sum()
    return sums.to_numpy().reshape([len(level) for level in sums.index.levels])


def alone(member, demand_mw, **markets):
    """One truthful alliance that cannot meet the demand, so that every price is a cap."""
    energy = {"price_floor": 0, "price_cap": 200, "demand_mw": demand_mw}
    carbon = {"product": "carbon", "timing": "after", "price_floor": 250, "price_cap": 340}
    group = {"kind": "alliance", "learner": "truthful", **member}
    return {"markets": {"em": energy, **markets, "ceam": carbon}, "participants": {"alliances": group}}


def hourly(result):
    return result.private("alliances").mean(numeric_only=True) / 24


@pytest.fixture(scope="module")
def paper_run(tmp_path_factory):
    return play(tmp_path_factory.mktemp("paper") / "run", PAPER, days=30, replicas=4)


def test_a_day_worked_by_hand(tmp_path):
    # It sells 1 MW of wind and both units at 200; half the wind fails; it is 0.3293 t over its quota.
    member = {"units": ["mt", "fc"], "wind_mw": 1, "wind_profile": [1], "quota_t_per_hour": 0.2}
    member |= {"renewable_factors": [0.5], "renewable_weights": [1]}
    day = hourly(play(tmp_path / "run", scenario=alone(member, 5, rt={"kind": "balancing"})))
    fuel, tonnes = 20 * 0.25 + 10 * 0.5 + 197.6 * 0.6, 0.407 * 0.5 + 0.543 * 0.6
    assert (day.cash_em, day.cash_rt, day.cash_fuel) == pytest.approx((420, -200, -fuel))
    assert (day.emissions_t, day.cash_ceam) == pytest.approx((tonnes, -340 * (tonnes - 0.2)))
    assert day.profit == pytest.approx(420 - 200 - fuel - 340 * (tonnes - 0.2))


def test_a_microgrid_curtails_and_buys_what_its_unit_cannot_make(tmp_path):
    member = {"units": ["chp"], "own_load": True, "load_mw": 1.5, "curtail_share": 0.2, "quota_t_per_hour": 1}
    day = hourly(play(tmp_path / "run", scenario=alone(member, 1)))
    assert (day.mwh_units, day.mwh_em, day.mwh_load) == pytest.approx((0.8, 0.4, -1.2))
    assert (day.cash_em, day.cash_curtailment) == pytest.approx((-80, -0.3 * 180))


@pytest.mark.parametrize(("emissions", "charged_mw"), [("scheduled", 0.4), ("actual", 0.5)])
def test_called_reserve_burns_fuel_and_emits(tmp_path, emissions, charged_mw):
    # Half of the CHP is kept as reserve, and load turns out 0.1 MW over its forecast.
    member = {"units": ["chp"], "reserve_set_aside": 0.5, "emissions": emissions}
    rt = {"kind": "balancing", "call_reserve": True, "scenarios": [{"probability": 1, "load": 1.1}]}
    scenario = alone(member, 1, asm={"product": "reserve", "demand_mw": 1, "price_cap": 250}, rt=rt)
    day = hourly(play(tmp_path / "run", scenario=scenario))
    assert (day.sold_asm, day.mwh_units, day.cash_rt_called) == pytest.approx((0.4, 0.5, 20))
    assert day.cash_fuel == pytest.approx(-(0.5 * 0.25 + 49.5 * 0.5))
    assert day.emissions_t == pytest.approx(0.667 * charged_mw)


def test_reserve_that_a_shortfall_has_eaten_is_penalised(tmp_path):
    # It holds 0.4 MW and all is called, but 0.3 MW of its wind has failed.
    member = {"units": ["chp"], "reserve_set_aside": 0.5, "wind_mw": 0.6, "wind_profile": [1]}
    rt = {
        "kind": "balancing",
        "call_reserve": True,
        "scenarios": [{"probability": 1, "load": 1.1, "wind": 0.5}],
    }
    scenario = alone(member, 5, asm={"product": "reserve", "demand_mw": 1, "price_cap": 250}, rt=rt)
    day = hourly(play(tmp_path / "run", scenario=scenario))
    assert (day.mwh_rt_called, day.cash_rt_undelivered) == pytest.approx((-0.1, -0.3 * 200))


def test_capacity_sold_in_one_market_is_not_sold_in_the_next(tmp_path):
    reserve = {"product": "reserve", "demand_mw": 0.5, "price_cap": 250}
    day = hourly(play(tmp_path / "run", scenario=alone({"units": ["chp"]}, 0.2, asm=reserve, second=reserve)))
    assert (day.mwh_em, day.sold_asm, day.sold_second) == pytest.approx((-0.2, 0.5, 0.1))


def test_the_papers_model_balances_and_uses_every_mechanism(paper_run):
    assert max(paper_run.summary["balance"].values()) < 1e-9
    assert "rejected" not in paper_run.tables("alliances")
    totals = paper_run.private("alliances").sum(numeric_only=True)
    assert max(totals[["cash_rt", "cash_rt_undelivered", "cash_curtailment", "mwh_rt_called"]]) < 0
    assert awards(paper_run, "em").min() < 0


def test_joint_awards_fit_the_capacity_and_the_ramps(paper_run):
    holdings = held(PAPER)
    own, profile = holdings.own[:, None], holdings.profiles[0]
    most_mw = (
        own[..., UNITS_MW] + (own[..., :2] * profile[:, :2]).sum(-1) - 0.9 * own[..., LOAD] * profile[:, LOAD]
    )
    energy_mw = awards(paper_run, "em")
    assert (energy_mw + awards(paper_run, "asm") <= most_mw[:, None] + 1e-9).all()
    assert np.diff(np.maximum(energy_mw, 0)).max() == pytest.approx(0.9)


def test_lines_bind_in_a_tenth_of_the_periods(paper_run):
    flows = paper_run.public("flows")
    flows["full"] = flows.flow_mw.abs() > paper_run.grid.limit_mw[flows.line] - 1e-7
    assert flows.groupby(["day", "replica", "period"]).full.any().mean() > 0.1


@pytest.mark.parametrize("learner", ["mlwolf", "hybrid", "truthful"])
@pytest.mark.parametrize("fidelity", ["recommended", "paper"])
def test_no_result_depends_on_the_slicing(fidelity, learner):
    overrides = {"fidelity": fidelity, "learner": learner, "bidders": 7, "days": 5, "replicas": 2}
    plan = make_plan("alliances", overrides | {f"{GROUP}.members.CDG.ramps": False})
    whole = inline_layout(plan)
    operator, group = whole.pieces
    pieces = [operator, *(group._replace(members=range(at, at + 1)) for at in range(7))]

    def earned(layout):
        parties = Parties(plan, layout)
        parties.finish(parties.start(range(5)))
        return np.concatenate([state["earned"] for piece, state in parties.states() if piece.group])

    np.testing.assert_array_equal(earned(whole), earned(replace(whole, pieces=pieces)))


def test_members_beyond_the_five_vary_around_them():
    sizes = held({"bidders": 500}, range(500)).own[:, UNITS_MW].reshape(-1, 5)
    assert sizes[0] == pytest.approx([1.4, 1.1, 1.4, 1.4, 1.3])
    assert len(np.unique(sizes[1:])) == 495
    assert sizes.mean(0) == pytest.approx(sizes[0], rel=0.04)


@pytest.mark.parametrize("fidelity", ["recommended", "paper"])
def test_the_supply_curve_adds_up_to_the_cost_of_the_whole_offer(fidelity):
    stepper = Stepper(make_plan("alliances", {"fidelity": fidelity, "replicas": 2}))
    stepper.reset(days=1)
    costs = stepper.participants("alliances")[0]._supply
    price, block_mw = costs.steps()
    assert block_mw.sum(-1) == pytest.approx(costs.sales_mw[..., 0])
    assert (price * block_mw).sum(-1) == pytest.approx(costs.of(1.0)[..., 0])
    assert costs.of(np.full(costs.sales_mw.shape, 0.4)) == pytest.approx(costs.of(0.4))


def test_penalties_average_to_what_the_odds_say(tmp_path):
    member = {"wind_mw": 1, "wind_profile": [1]}
    day = hourly(play(tmp_path / "run", scenario=alone(member, 5, rt={"kind": "balancing"}), replicas=200))
    assert day.cash_rt == pytest.approx(-400 * (0.5 * 1 + 0.25 * 4) / 16, rel=0.04)


@pytest.mark.parametrize("fidelity", ["recommended", "paper"])
def test_an_open_member_decides_every_market(fidelity):
    stepper = Stepper(make_plan("alliances", {"fidelity": fidelity, "replicas": 2}), ["alliances"])
    decisions, asked = stepper.reset(days=2), []
    spaces = stepper.participants("alliances")[0].spaces()
    while decisions:
        (decision,) = decisions
        features, actions = spaces[decision.market]
        assert decision.observation.shape == (5, 2, features) and np.abs(decision.observation).max() < 3
        asked.append(decision.market)
        decisions = stepper.step([np.ones((5, 2, actions))])
    assert asked == ["em", "asm", "ceam"] * 2
    prices = [block for block in stepper.records() if (block.table, block.market) == ("public/daily", "em")]
    assert prices[0].columns["mean_price"] == pytest.approx(200)


def test_half_hours_keep_the_days_energy(tmp_path):
    halves = {f"markets.{name}.minutes": 30 for name in ("em", "asm", "rt", "ceam")}
    halves["markets.em.demand_mw"] = 5
    assert held(halves).profiles[0].mean(0)[:2] == pytest.approx(held().profiles[0].mean(0)[:2])
    assert max(play(tmp_path / "run", halves).summary["balance"].values()) < 1e-9


def test_solar_takes_the_datas_shape_as_a_mean_day_or_in_turn(tmp_path):
    stamps = pd.date_range("2021-07-01", periods=48, freq="h")
    pd.DataFrame({"time": stamps, "pv_kw": (stamps.hour == 10) * np.repeat([1.0, 3.0], 24)}).to_csv(
        tmp_path / "pv.csv", index=False
    )
    data = {"data.pv": str(tmp_path / "pv.csv")}
    assert held(data).profiles[:, 10, SOLAR] == pytest.approx([1])
    assert held(data | {"data.days": "cycle"}).profiles[:, 10, SOLAR] == pytest.approx([0.5, 1.5])


def test_real_demand_and_solar_cycle_on_a_real_feeder(tmp_path, real_data):
    overrides = {
        "grid.case": str(real_data / "matpower/case33bw.m"),
        "data.load": str(real_data / "aemo/PRICE_AND_DEMAND_202107_NSW1.csv"),
        "data.pv": str(real_data / "ausgrid/homes_2012-13_pv_kwh.csv"),
        "data.days": "cycle",
    }
    result = play(tmp_path / "run", PAPER | overrides, days=33)
    assert max(result.summary["balance"].values()) < 1e-9
    assert held(overrides).profiles.shape == (31, 24, 3)


def test_buses_that_a_case_lacks_are_replaced_with_a_warning():
    with pytest.warns(InputWarning, match="18 -> 9, 22 -> 7"):
        plan = make_plan("alliances", {"grid.case": "ieee9"})
    assert len(set(plan.roster("alliances").bus)) == 5


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({f"{GROUP}.members.CDG.units": ["chpp"]}, "Did you mean 'chp'"),
        ({f"{GROUP}.members.CDG.units": []}, "owns nothing"),
        ({f"{GROUP}.members.CDG.bus": 34}, "no bus '34'"),
        ({f"{GROUP}.renewable_weights": [1]}, "1 weights for 5 factors"),
        ({"markets.rt.minutes": 30}, "markets.rt.minutes = 60"),
        ({"markets.ceam.block": 1}, "whole days"),
        ({"markets.ceam.timing": "ahead"}, "em, asm, ceam, rt"),
        ({"markets.em.product": "heat"}, "needs an energy auction"),
    ],
)
def test_bad_input_is_named_before_the_run(overrides, words):
    with pytest.raises(InputError, match=words):
        make_plan("alliances", overrides)
