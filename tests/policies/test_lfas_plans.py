import numpy as np
import pytest

from gridbid.assets.battery import Physics
from gridbid.core.errors import InputError
from gridbid.policies.planning.arbitrage import meter_cash
from gridbid.policies.planning.lfas_plans import (
    CheapestDearest,
    DayForecast,
    Divided,
    RobustOptimum,
    planner_called,
)


def forecast(price, site=0.0, charges=0.0, lfas=(0, 0), called=(0, 0), stored=0.0):
    price = np.array(price, float)
    lfas_price = np.broadcast_to(np.array(lfas, float), (len(price), 2))
    return DayForecast(
        site + 0 * price, price, price + charges, lfas_price, np.array([[1, *called]], float), stored, 1.0
    )


@pytest.mark.parametrize("planner", [CheapestDearest, RobustOptimum])
def test_it_buys_cheapest_and_sells_dearest(planner):
    plan = planner(Physics(1, 1.5, 1, 0.8)).plan(forecast([20, 10, 90, 100]))
    assert plan.power_mw == pytest.approx([-0.5, -1, 0.2, 1])
    assert not plan.most_mw.any()


@pytest.mark.parametrize("planner", [CheapestDearest, RobustOptimum])
def test_it_rests_when_the_spread_is_below_the_losses(planner):
    assert planner(Physics(1, 2, 1, 0.8)).plan(forecast([85, 100])).power_mw == pytest.approx([0, 0])


@pytest.mark.parametrize("planner", [CheapestDearest, RobustOptimum])
def test_under_network_charges_it_stores_just_what_the_homes_will_use(planner):
    day = forecast([50, 50], site=np.array([2, -0.4]), charges=100)
    battery = Physics(1, 2, 1, 0.8, standing_loss_per_hour=1e-4)  # without it, storing for tomorrow ties
    assert planner(battery).plan(day).power_mw == pytest.approx([-0.5, 0.4], abs=1e-3)


def test_the_optimum_takes_a_second_cycle_that_the_rule_misses():
    day, battery = forecast([10, 90, 10, 100]), Physics(1, 1)
    plans = [planner(battery).plan(day) for planner in (CheapestDearest, RobustOptimum)]
    cash = [meter_cash(plan.power_mw, day.sell_price, day.buy_price, 1).sum() for plan in plans]
    assert cash == pytest.approx([90, 170])


def test_divided_holds_reserve_while_it_pays_and_trades_when_that_pays_more():
    planner = Divided(Physics(1, 4))
    calm = planner.plan(forecast([50] * 4, charges=5, lfas=(30, 30), stored=2))
    assert calm.power_mw == pytest.approx([0] * 4, abs=1e-9) and np.isinf(calm.most_mw).all()
    spike = planner.plan(forecast([50, 50, 900, 50], charges=5, lfas=(30, 30), stored=2))
    assert spike.power_mw[2] == pytest.approx(1) and spike.most_mw[2].tolist() == [0, np.inf]


def test_divided_offers_no_side_whose_calls_cost_more_than_it_earns():
    plan = Divided(Physics(1, 4, wear_per_mwh=100)).plan(
        forecast([0] * 4, lfas=(5, 60), called=(0.2, 0), stored=2)
    )
    assert not plan.most_mw[:, 0].any() and plan.most_mw[:, 1].all()


def test_an_unknown_policy_is_refused():
    with pytest.raises(InputError, match="Did you mean 'divided'"):
        planner_called("divide")
