"""ASSUME's learning set-up: five plants under MATD3 in an hourly auction, with no output.

Usage: assume_learning.py DAYS UPDATES_A_DAY. Prints the auctions a second, without set-up.
"""

import json
import sys
import time
from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np
import torch
from assume import World
from assume.common.fast_pandas import FastIndex
from assume.common.forecaster import DemandForecaster, PowerplantForecaster
from assume.common.market_objects import MarketConfig, MarketProduct
from assume.reinforcement_learning.buffer import ReplayBuffer
from dateutil import rrule

HOUR, PLANTS = timedelta(hours=1), 5


def build(days: int, updates_a_day: int) -> World:
    start = datetime(2021, 7, 1)
    end = start + timedelta(days=days)
    hours = FastIndex(start, end + timedelta(days=2), freq="h")
    learning = {
        "learning_mode": True,
        "train_freq": "24h",
        "gradient_steps": updates_a_day,
        "batch_size": 128,
    }
    world = World(log_level="ERROR")
    world.setup(
        start=start, end=end, simulation_id="speed", save_frequency_hours=None, learning_dict=learning
    )
    world.add_market_operator("operator")
    market = MarketConfig(
        market_id="EOM",
        opening_hours=rrule.rrule(rrule.HOURLY, dtstart=start, until=end, cache=True),
        opening_duration=HOUR,
        market_mechanism="pay_as_clear",
        market_products=[MarketProduct(HOUR, 1, HOUR)],
    )
    world.add_market("operator", market)
    world.add_unit_operator("owner")
    demand_mw = 5 + np.sin(np.arange(len(hours)) * np.pi / 12)
    town = {"min_power": 0, "max_power": -10, "technology": "demand"}
    town["bidding_strategies"] = {"EOM": "demand_energy_naive"}
    world.add_unit("town", "demand", "owner", town, DemandForecaster(hours, demand=-demand_mw))
    plant = {"min_power": 0.4, "max_power": 1.4, "technology": "gas", "fuel_type": "gas"}
    plant["bidding_strategies"] = {"EOM": "powerplant_energy_learning"}
    for unit in range(PLANTS):
        known = PowerplantForecaster(
            hours,
            fuel_prices={"gas": 20 + 10 * unit, "co2": 0},
            market_prices={"EOM": 10 * demand_mw},
            residual_load={"EOM": demand_mw},
        )
        world.add_unit(f"unit{unit}", "power_plant", "owner", dict(plant), known)
    return world


def seconds_to_run(days: int, updates_a_day: int) -> float:
    world = build(days, updates_a_day)
    role = world.learning_role
    algorithm = role.rl_algorithm
    algorithm.initialize_policy()
    replay = ReplayBuffer(50_000, algorithm.obs_dim, algorithm.act_dim, PLANTS, role.device, role.float_type)
    role.load_inter_episodic_data(
        {
            "buffer": replay,
            "actors_and_critics": None,
            "max_eval": defaultdict(float),
            "all_eval": defaultdict(list),
            "avg_all_eval": [],
            "episodes_done": role.learning_config.episodes_collecting_initial_experience,
            "eval_episodes_done": 0,
        }
    )
    started = time.process_time()
    world.run()
    seconds = time.process_time() - started
    assert (algorithm.obs_dim, algorithm.act_dim) == (38, 2), "its networks are not those that ours copy"
    assert (days - 1) * updates_a_day <= algorithm.n_updates <= days * updates_a_day, (
        "it did not learn as asked"
    )
    return seconds


if __name__ == "__main__":
    torch.set_num_threads(1)
    days, updates_a_day = map(int, sys.argv[1:])
    print(json.dumps(24 * days / min(seconds_to_run(days, updates_a_day) for _ in range(2))))
