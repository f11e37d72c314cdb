"""The tables of docs/rllib.md.

python examples/learning_claims.py {random | spread | january | december} [--data data] [--seeds 3]
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import gridbid
from gridbid.analysis import intervals

UPDATES = {
    ("native", "cnepr-td3"): 1500,
    ("rllib", "cnepr-td3"): 1500,
    ("rllib", "ppo"): 400,
    ("rllib", "sac"): 1000,
}
ENERGY_ONLY = {"markets.asm.enabled": False, "markets.ceam.enabled": False, "training.evaluate_every": 4}
VPP = "participants.vpp."
# One interval a message, so that each action's money is its own reward; and the battery's money alone.
BATTERY = {
    "markets.lfas.block": 1,
    "markets.energy.block": 1,
    "markets.energy.timing": "ahead",
    "utc_offset_hours": 10,
    "days": 31,
    "data.prices.region": "NSW1",
    VPP + "other_revenue": 0,
    VPP + "capacity_credit_per_kw": 0,
    VPP + "warranty_years": None,
    VPP + "tariff.per_day": 0,
    VPP + "tariff.per_kwh": 0,
}
# Chosen on January alone. The penalty draws actions towards 0, which is the expert rule.
BATTERY_TRAINING = {
    "episode_days": 3,
    "replicas": 8,
    "discount": 0.95,
    "return_steps": 1,
    "explore_noise": 0.3,
    "saturation_penalty": 0.02,
}
RULES = {
    "LFAS only: `expert`": {VPP + "policy": "expert"},
    "Energy only: `energy-rule`": {VPP + "policy": "energy-rule", "markets.lfas.enabled": False},
    "Energy only: `energy-lp`": {VPP + "policy": "energy-lp", "markets.lfas.enabled": False},
    "Both: `divided`": {VPP + "policy": "divided"},
}


def random(folder, data, seeds, updates):
    """One alliance learns to bid its energy, against the preset's four tabular learners."""
    for (trainer, algorithm), usual in UPDATES.items():
        flags = {"trainer": trainer, "algorithm": algorithm, "seeds": seeds, "updates": updates or usual}
        summary = gridbid.train(
            "alliances", folder / f"{trainer}-{algorithm}", overrides=ENERGY_ONLY, **flags
        ).summary
        gain = intervals.paired_difference(summary["returns"], summary["random"])
        row(
            trainer,
            algorithm,
            f"{summary['updates']:,}",
            listed(summary["returns"]),
            f"{summary['random'][0]:,.0f}",
            spanned(gain),
        )


def spread(folder, data, seeds, updates):
    """The storage provider, on synthetic prices."""
    for trainer in ("native", "rllib"):
        flags = {"trainer": trainer, "seeds": seeds, "updates": updates or 2000}
        size = {"days": 112, "households": 60}
        summary = gridbid.train("storage", folder / trainer, overrides=size, **flags).summary
        figures = (f"{summary[key]:.2f}" for key in ("rule", "bound"))
        row(trainer, listed(summary["returns"], ".2f"), *figures)


def battery(folder, data, seeds, updates, months):
    """Trained on part of one month of 2021. Tested on its other days, and then on a whole other month."""
    seen, other = (
        {"data.prices": str(data / f"aemo_mms/PUBLIC_DVD_DISPATCHPRICE_2021{month}010000.parquet")}
        | {"start": f"2021-{month}-01"}
        | BATTERY
        for month in months
    )
    seen |= {f"training.{key}": value for key, value in BATTERY_TRAINING.items()}
    flags = {"algorithm": "td3", "seeds": seeds, "updates": updates or 8000}
    trained = gridbid.train("lfas", folder / "policy", overrides=seen, **flags)

    def on_test_days(changes):
        """A training of one update, for what it reports of the scenario's own policy."""
        brief = gridbid.train("lfas", folder / "rule", overrides=seen | changes, updates=1, overwrite=True)
        return brief.summary["own_policy"]

    def in_other_month(changes):
        flags = {"replicas": 20, "placement": "inline", "overwrite": True, "report": False, "progress": False}
        result = gridbid.run("lfas", folder / "run", overrides=other | changes, **flags)
        return result.private("vpp").profit.mean()

    compare("Test days", on_test_days, trained.summary["returns"])
    policies = ({VPP + "trained": str(trained.folder / f"seeds/{seed}")} for seed in trained.summary["seeds"])
    compare("The other month", in_other_month, [in_other_month(each) for each in policies])


def compare(label, profit_under, learned):
    rules = {name: profit_under(changes) for name, changes in RULES.items()}
    best = max(profit for name, profit in rules.items() if "only" in name)
    gain = intervals.mean(np.array(learned) - best)
    row(label, *(f"{profit:,.0f}" for profit in rules.values()), listed(learned), spanned(gain))


def listed(values, form=",.0f"):
    return " / ".join(format(value, form) for value in values)


def spanned(estimate):
    return f"{estimate.value:+,.0f} ({estimate.low:+,.0f} to {estimate.high:+,.0f})"


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    tables = {
        "random": random,
        "spread": spread,
        "january": partial(battery, months=("01", "12")),
        "december": partial(battery, months=("12", "01")),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--updates", type=int)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        tables[given.table](Path(scratch), given.data.absolute(), given.seeds, given.updates)
