"""`python -m benchmarks.faults [KILLS]` kills actors at seeded moments in every preset, comparing digests."""

import math
import random
import signal
import sys
import tempfile
import warnings

from benchmarks.saboteur import Blow, Saboteur
from gridbid.actors.runtime.cluster import ray_session
from gridbid.core.errors import RunWarning
from gridbid.simulation.running.driver import run, run_plan
from gridbid.simulation.scenario.check import make_plan
from gridbid.simulation.scenario.file import PRESETS

_SETTINGS = {"replicas": 1, "workers": 1, "checkpoint.every_days": 2, "checkpoint.patience_seconds": 10}
_SHORT_SEARCH = {"learners.swarm.scenarios": 8, "learners.genetic.scenarios": 8}


def blows_for(preset: str, count: int) -> list[Blow]:
    """One in four falls during a checkpoint, and one in twenty is a freeze."""
    draw = random.Random(preset)
    return [
        Blow(
            day=2 * turn + draw.randrange(2),
            worker=draw.randrange(2),
            moment="checkpoint" if draw.random() < 0.25 else "trading",
            signal=signal.SIGSTOP if draw.random() < 0.05 else signal.SIGKILL,
            delay_s=draw.uniform(0, 0.05),
        )
        for turn in range(count)
    ]


def main(kills: int) -> None:
    warnings.simplefilter("ignore", RunWarning)
    print(
        "| Preset | Blows | At the operator | In a checkpoint | Freezes | Recoveries | Digest |\n|---|"
        + "--:|" * 5
        + "---|"
    )
    for preset in PRESETS:
        blows = blows_for(preset, math.ceil(kills / len(PRESETS)))
        search = _SHORT_SEARCH if preset in ("two-layer", "joint") else {}
        settings, saboteur = {**_SETTINGS, **search, "days": 2 * len(blows) + 8}, Saboteur(blows)
        with tempfile.TemporaryDirectory() as calm, tempfile.TemporaryDirectory() as struck, ray_session():
            expected = run(preset, calm, overrides=settings, placement="inline").digest
            result = run_plan(
                make_plan(preset, {**settings, "placement": "packed"}), struck, launcher=saboteur
            )
        counts = (
            len(blows) - len(saboteur.blows),
            sum(blow.worker == 0 for blow in blows),
            sum(blow.moment == "checkpoint" for blow in blows),
            sum(blow.signal == signal.SIGSTOP for blow in blows),
            result.summary["recoveries"],
        )
        verdict = "the same" if result.digest == expected else "DIFFERS"
        print(f"| {preset} | {' | '.join(map(str, counts))} | {verdict} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
