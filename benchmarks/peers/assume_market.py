"""ASSUME at its fastest: units that do not learn, one unit operator, 24 periods an auction, no output.

Usage: assume_market.py UNITS DAYS. Prints the periods cleared a second, without set-up.
"""

import json
import sys
import time
from datetime import datetime, timedelta

from assume import World
from assume.common.fast_pandas import FastIndex
from assume.common.forecaster import DemandForecaster, PowerplantForecaster
from assume.common.market_objects import MarketConfig, MarketProduct
from dateutil import rrule

HOUR = timedelta(hours=1)


def build(units: int, days: int) -> World:
    start = datetime(2021, 7, 1)
    end = start + timedelta(days=days)
    hours = FastIndex(start, end + timedelta(days=2), freq="h")
    world = World(log_level="ERROR")
    world.setup(start=start, end=end, simulation_id="speed", save_frequency_hours=None)
    world.add_market_operator("operator")
    market = MarketConfig(
        market_id="EOM",
        opening_hours=rrule.rrule(rrule.DAILY, dtstart=start, until=end, cache=True),
        opening_duration=HOUR,
        market_mechanism="pay_as_clear",
        market_products=[MarketProduct(HOUR, 24, HOUR)],
    )
    world.add_market("operator", market)
    world.add_unit_operator("owner")
    town = {"min_power": 0, "max_power": -2.0 * units, "technology": "demand"}
    town["bidding_strategies"] = {"EOM": "demand_energy_naive"}
    world.add_unit("town", "demand", "owner", town, DemandForecaster(hours, demand=-1.1 * units))
    plant = {"min_power": 0, "max_power": 1.4, "technology": "gas", "fuel_type": "gas"}
    plant["bidding_strategies"] = {"EOM": "powerplant_energy_naive"}
    for unit in range(units):
        costs = PowerplantForecaster(hours, fuel_prices={"gas": 110 + 90 * unit / units, "co2": 0})
        world.add_unit(f"unit{unit}", "power_plant", "owner", dict(plant), costs)
    return world


def seconds_to_run(units: int, days: int) -> float:
    world = build(units, days)
    started = time.perf_counter()
    world.run()
    seconds = time.perf_counter() - started
    owned = world.unit_operators["owner"].units
    sold_mwh = sum(owned[f"unit{unit}"].outputs["energy"].data.sum() for unit in range(units))
    assert sold_mwh >= 1.1 * units * 24 * (days - 2), "the market did not clear"
    return seconds


if __name__ == "__main__":
    units, days = map(int, sys.argv[1:])
    print(json.dumps(24 * days / min(seconds_to_run(units, days) for _ in range(3))))
