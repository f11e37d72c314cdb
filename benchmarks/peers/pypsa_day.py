"""PyPSA's optimiser on the day in the JSON file named. Prints its best time and its total cost."""

import json
import logging
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
import pypsa


def build(day):
    network = pypsa.Network()
    network.set_snapshots(range(len(day["load_mw"])))
    buses = [str(bus) for bus in range(len(day["load_mw"][0]))]
    lines, units = ([f"{key}{at}" for at in range(len(day[key]))] for key in ("limit_mw", "bus"))
    network.add("Bus", buses)
    ends = {"bus0": [buses[bus] for bus in day["from_bus"]], "bus1": [buses[bus] for bus in day["to_bus"]]}
    network.add("Line", lines, **ends, x=day["reactance"], s_nom=day["limit_mw"])
    network.add("Load", buses, bus=buses, p_set=pd.DataFrame(day["load_mw"], columns=buses))
    price = pd.DataFrame(day["price"], columns=units)
    network.add(
        "Generator", units, bus=[buses[bus] for bus in day["bus"]], p_nom=day["mw"], marginal_cost=price
    )
    return network


def main():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    day, times = json.loads(Path(sys.argv[1]).read_text()), []
    for _ in range(4):
        network = build(day)  # not timed, nor is building our own rule
        started = time.perf_counter()
        network.optimize(solver_name="highs", io_api="direct", solver_options={"output_flag": False})
        times.append(time.perf_counter() - started)
    print(json.dumps({"seconds": min(times), "cost": network.objective}))


if __name__ == "__main__":
    main()
