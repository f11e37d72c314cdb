"""Each asset in a market, against sums by hand."""

import numpy as np
import pandas as pd
import pytest
from portfolios import DEMAND_MW, battery, generator, played, scenario

import gridbid
from gridbid.assets.battery import Physics
from gridbid.policies.planning.arbitrage import best_schedule
from gridbid.simulation.scenario.check import make_plan

RIVALS = {"Base": [generator(80, 20)], "Peak": [generator(100, 60)]}


def assets(result, name, asset=0):
    return result.private("firms", "assets").query("name == @name and asset == @asset")


def test_quadratic_costs_meet_at_equal_marginal_cost(tmp_path):
    """10 + 0.2 a = 12 + 0.1 b with a + b = 100 gives a = 40, b = 60 and a price of 18."""
    units = [generator(100, 10, quadratic_cost=0.1, cost_per_hour=7), generator(100, 12, quadratic_cost=0.05)]
    result = played(tmp_path, {"Firm": units}, em={"demand_mw": 100})
    assert result.prices.price.tolist() == pytest.approx([18] * 96)
    assert assets(result, "Firm").output_mw.tolist() == pytest.approx([40] * 96)
    assert result.summary["supply_cost"] == pytest.approx(7 + 400 + 160 + 720 + 180)


@pytest.mark.parametrize("privacy", ["sealed", "masked"])
def test_a_minimum_output_runs_below_its_cost_and_sets_no_price(tmp_path, privacy):
    members = {
        "Dear": [generator(50, 90, min_mw=10)],
        "Cheap": [generator(100, 20)],
        "Idle": [generator(5, 200)],
    }
    levels = {"price_levels": 31} if privacy == "masked" else {}
    result = played(tmp_path, members, em={"demand_mw": 60}, days=1, privacy={"mode": privacy, **levels})
    assert set(result.prices.price) == {20}
    assert result.profits.profit.tolist() == pytest.approx([24 * 10 * (20 - 90), 0, 0], abs=1e-6)


def test_a_piecewise_cost_is_bid_piece_by_piece(tmp_path):
    unit = generator(90, 0, min_mw=10, cost_points=[[10, 500], [40, 1400], [90, 5400]])
    result = played(tmp_path, {"Firm": [unit]}, em={"demand_mw": [30] * 12 + [50] * 12}, days=1)
    assert result.prices.price.tolist() == pytest.approx([30] * 12 + [80] * 12)
    assert result.summary["supply_cost"] == pytest.approx((1100 + 2200) / 2)


def test_a_ramp_holds_through_midnight(tmp_path):
    members = {"Slow": [generator(100, 10, ramp_mw_per_hour=5)], "Fast": [generator(200, 50)]}
    result = played(tmp_path, members, em={"demand_mw": [100] * 20 + [95, 90, 85, 80]}, days=2)
    assert assets(result, "Slow").output_mw.tolist()[22:28] == pytest.approx([85, 80, 85, 90, 95, 100])


def test_fuel_and_carbon_prices_follow_their_files_by_date(tmp_path):
    days = pd.date_range("2021-06-30", periods=4)
    pd.DataFrame({"time": days, "gas (EUR/MWh)": [99, 10, 20, 30]}).to_csv(tmp_path / "gas.csv", index=False)
    keys = {"fuel_price": str(tmp_path / "gas.csv"), "efficiency": 0.5, "emission_t_per_mwh": 0.4}
    result = played(tmp_path / "run", {"Gas": [generator(200, 2, carbon_price=25, **keys)]}, days=3)
    assert result.prices.groupby("day").price.mean().tolist() == pytest.approx([32, 52, 72])
    assert result.private("firms").emissions_t.tolist() == pytest.approx([0.4 * sum(DEMAND_MW)] * 3)


def test_outages_take_whole_days_at_their_rate(tmp_path):
    members = {
        "Planned": [generator(10, 1, outages=[["2021-07-02", "2021-07-03"]])],
        "Forced": [generator(10, 1, outage_rate=0.25, outage_days=2)],
        "Rest": [generator(200, 50)],
    }
    daily = played(tmp_path, members, days=40, replicas=10).private("firms")
    assert set(daily.query("name == 'Planned' and mwh_generation == 0").day) == {1, 2}
    out = daily.query("name == 'Forced'").pivot(index="replica", columns="day", values="mwh_generation") == 0
    assert out.to_numpy().mean() == pytest.approx(0.25, abs=0.08)
    assert (out.to_numpy()[:, ::2] == out.to_numpy()[:, 1::2]).all()


def test_a_firm_is_paid_the_price_of_each_of_its_buses(tmp_path):
    """The feeder's line 1-2 carries 1 MW of the cheap unit's, and the dear unit at bus 18 makes the rest."""
    units = [generator(5, 10, bus=1), generator(5, 40, bus=18)]
    grid = {"case": "feeder33", "limits": [{"between": [1, 2], "limit_mw": 1}]}
    result = played(tmp_path, {"Firm": units}, em={"network": True, "demand_mw": 3}, grid=grid, days=1)
    assert result.private("firms").cash_em.item() == pytest.approx(24 * (1 * 10 + 2 * 40))
    assert result.summary["bids"] == 24


def test_a_load_with_a_falling_value_buys_down_to_the_price(tmp_path):
    load = {"kind": "load", "load_mw": 40, "value_per_mwh": 100, "value_fall_per_mwh": 100}
    result = played(tmp_path, {"Town": [load], "Plant": [generator(100, 25)]}, em={"demand_mw": 0}, days=1)
    assert assets(result, "Town").output_mw.tolist() == pytest.approx([-30] * 24)
    assert result.profits.profit[0] == pytest.approx(24 * 30 * 75 / 2)


def test_a_forecast_error_is_charged_in_the_balancing_market(tmp_path):
    members = {"Farm": [{"kind": "wind", "capacity_mw": 20, "profile": 0.5}], **RIVALS}
    balancing = {"kind": "balancing", "scenarios": [{"probability": 1, "wind": 0.8}]}
    daily = played(tmp_path, members, {"rt": balancing}, days=1).private("firms")
    assert daily.cash_rt.tolist() == pytest.approx([-24 * 2 * 400, 0, 0])


@pytest.mark.parametrize("privacy", ["sealed", "masked"])
def test_a_flexible_load_meets_its_need_in_the_cheap_hours(tmp_path, privacy):
    load = {"kind": "flexible-load", "power_mw": 2, "energy_mwh": 7, "hours": [3, 20]}
    levels = {"price_levels": 16} if privacy == "masked" else {}
    result = played(tmp_path, {"Pump": [load], **RIVALS}, privacy={"mode": privacy, **levels})
    daily = result.private("firms").query("name == 'Pump'")
    assert daily.mwh_flexible_load.tolist() == pytest.approx([-7] * 4)
    assert daily.cash_em.iloc[-1] == pytest.approx(-(6 * 20 + 60))


def test_a_small_battery_earns_what_the_linear_programme_does(tmp_path):
    result = played(tmp_path, {"Store": [battery(1, 4)], **RIVALS}, days=20)
    price = result.prices.query("day >= 10").price.to_numpy()
    best = best_schedule(Physics(1, 4, 0.95, 0.95), price, 1.0, assets(result, "Store").stored_mwh.iloc[239])
    earned = result.profits.query("name == 'Store' and day >= 10").profit.sum()
    assert earned == pytest.approx(price @ best.power_mw, rel=0.08)


def test_a_large_battery_leaves_the_spread_that_it_lives_on(tmp_path):
    """With a price of 0.5 a MW and demand of 60 and 140, it would close the spread by moving 40 MW.

    As the only trader it does best with half of that, which earns 20 * 12 * (60 - 40) a day.
    """
    store = battery(60, 1000, charge_efficiency=1, discharge_efficiency=1)
    members = {"Store": [store], "Plant": [generator(300, 0, quadratic_cost=0.25)]}
    result = played(tmp_path, members, em={"demand_mw": [60] * 12 + [140] * 12}, days=40)
    late = result.profits.query("name == 'Store' and day >= 30").profit.mean()
    assert late == pytest.approx(4800, rel=0.1)


def test_at_a_posted_price_no_trade_depends_on_a_later_price(tmp_path):
    price = pd.Series(
        np.tile(np.repeat([20.0, 80], 12), 10), pd.date_range("2021-06-24", periods=240, freq="h")
    )
    later = price.copy()
    later.iloc[-10:] = 900

    def output(prices, name):
        data = {"prices": {"frame": prices.rename("price ($/MWh)")}}
        result = played(tmp_path / name, {"Store": [battery()]}, em={"kind": "posted"}, data=data, days=3)
        assert result.profits.profit.min() > 0
        return assets(result, "Store").output_mw.tolist()

    assert output(price, "a")[:-10] == output(later, "b")[:-10]


def test_no_asset_takes_the_scenarios_load_unasked():
    load = pd.Series(5.0, pd.date_range("2021-07-01", periods=96, freq="h"), name="load (MW)")
    with pytest.warns(gridbid.InputWarning, match=r"nothing in it uses data\.load"):
        make_plan(scenario({"Store": [battery()], **RIVALS}, data={"load": load}))
    town = {"Town": [{"kind": "load", "load_mw": "data.load"}]}
    plan = make_plan(scenario(town, data={"load": load}))
    assert (plan.blueprint("firms", range(1), range(1)).data.owned[0][0].data["load_mw"] == 5).all()


@pytest.mark.parametrize(
    ("asset", "message"),
    [
        ({"kind": "batery"}, "assets.0: unknown asset 'batery'. Did you mean 'battery'"),
        ({"capacity_mw": 1}, "assets.0: it needs a `kind`"),
        (generator(5, 1, capacity=3), "assets.0.capacity: unknown key. Did you mean 'capacity_mw'"),
        (generator(5, 1, min_mw=6, name="G"), "assets.G.min_mw: it is above capacity_mw"),
        (
            generator(5, 1, cost_points=[[0, 0], [1, 9], [2, 10]]),
            "cost_points: its piecewise cost is not convex",
        ),
        (generator(5, 1, availability=90), "assets.0.availability: it reaches 90"),
        (generator(5, 1, fuel_price=[1, "a"]), "fuel_price: .* is not valid"),
        (generator(5, 1, bus=99), "Firm.assets.0.bus: the grid has no bus '99'"),
        ({"kind": "load", "load_mw": "data.load"}, "data.load is not set"),
    ],
)
def test_a_mistake_in_an_asset_is_named(asset, message):
    with pytest.raises(gridbid.InputError, match=message):
        make_plan(scenario({"Firm": [asset]}, grid={"case": "ieee9"}))
