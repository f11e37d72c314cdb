"""The tables of docs/rllib.md.

python examples/learning_claims.py {random | spread | battery} [--data data] [--seeds 3] [--updates N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import gridbid
from gridbid.analysis import intervals

LEARNERS = (("native", "cnepr-td3"), ("rllib", "cnepr-td3"), ("rllib", "ppo"), ("rllib", "sac"))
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
RULES = {
    "LFAS only: `expert`": {VPP + "policy": "expert"},
    "Energy only: `energy-rule`": {VPP + "policy": "energy-rule", "markets.lfas.enabled": False},
    "Energy only: `energy-lp`": {VPP + "policy": "energy-lp", "markets.lfas.enabled": False},
    "Both: `divided`": {VPP + "policy": "divided"},
}


def random(folder, data, seeds, updates):
    """One alliance learns to bid in three markets, against the preset's four tabular learners."""
    for trainer, algorithm in LEARNERS:
        flags = {"trainer": trainer, "algorithm": algorithm, "seeds": seeds, "updates": updates or 200}
        summary = gridbid.train("alliances", folder / f"{trainer}-{algorithm}", **flags).summary
        gain = intervals.paired_difference(summary["returns"], summary["random"])
        row(trainer, algorithm, listed(summary["returns"]), f"{summary['random'][0]:,.0f}", spanned(gain))


def spread(folder, data, seeds, updates):
    """The storage provider, on synthetic prices."""
    for trainer in ("native", "rllib"):
        flags = {"trainer": trainer, "seeds": seeds, "updates": updates or 3000}
        size = {"days": 112, "households": 60}
        summary = gridbid.train("storage", folder / trainer, overrides=size, **flags).summary
        figures = (f"{summary[key]:.2f}" for key in ("rule", "bound"))
        row(trainer, listed(summary["returns"], ".2f"), *figures)


def battery(folder, data, seeds, updates, months=("01", "12")):
    """Trained and chosen on the first month of 2021, and run on the second."""
    seen, unseen = (
        {"data.prices": str(data / f"aemo_mms/PUBLIC_DVD_DISPATCHPRICE_2021{month}010000.parquet")}
        | {"start": f"2021-{month}-01"}
        | BATTERY
        for month in months
    )
    training = {"training.episode_days": 3, "training.replicas": 8, "training.discount": 0.9}
    flags = {"algorithm": "td3", "seeds": seeds, "updates": updates or 8000}
    trained = gridbid.train("lfas", folder / "policy", overrides=seen | training, **flags)

    def profit(changes):
        """A day, for each replica's control signal."""
        flags = {"replicas": 20, "placement": "inline", "overwrite": True, "report": False, "progress": False}
        daily = gridbid.run("lfas", folder / "run", overrides=unseen | changes, **flags).private("vpp")
        return daily.groupby("replica").profit.mean().to_numpy()

    rules = {name: profit(changes) for name, changes in RULES.items()}
    best = max((rules[name] for name in rules if "only" in name), key=np.mean)
    learned = {
        f"Both: TD3, seed {seed}": profit({VPP + "trained": str(trained.folder / f"seeds/{seed}")})
        for seed in trained.summary["seeds"]
    }
    for name, each in (rules | learned).items():
        row(name, f"{each.mean():,.0f}", spanned(intervals.paired_difference(each, best)))
    gains = [each.mean() - best.mean() for each in learned.values()]
    row("Both: TD3, over the seeds", f"{best.mean() + np.mean(gains):,.0f}", spanned(intervals.mean(gains)))


def listed(values, form=",.0f"):
    return " / ".join(format(value, form) for value in values)


def spanned(estimate):
    return f"{estimate.value:+,.0f} ({estimate.low:+,.0f} to {estimate.high:+,.0f})"


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (random, spread, battery)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--updates", type=int)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        tables[given.table](Path(scratch), given.data.absolute(), given.seeds, given.updates)
