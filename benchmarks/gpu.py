"""Checks every GPU path against the compiled kernels, and times it: `python -m benchmarks.gpu [DEVICE]`.

It runs in one process and needs no Ray. With `cpu` it tries the same code, on small sizes.
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from benchmarks import gpu_training, learners
from benchmarks.harness import Row, best_seconds, print_table
from gridbid import Result
from gridbid.policies.deep.replay import transitions
from gridbid.policies.deep.settings import Td3Settings
from gridbid.policies.deep.td3 import Td3
from gridbid.simulation.running.driver import run

OBSERVED, ACTED, UPDATES = 96, 48, 64
TOLERANCE = 1e-4
CROWD = {"learner": "mlwolf", "placement": "inline", "record.detail_days": 0, "record.detailed_members": 8}


def main(device: str = "cuda") -> None:
    if device != "cpu" and (device != "cuda" or not torch.cuda.is_available()):
        sys.exit(f"torch finds no device '{device}'. To try the same code on the CPU, give `cpu`.")
    warnings.simplefilter("ignore")
    print(torch.cuda.get_device_name() if device == "cuda" else "torch on the CPU", torch.__version__)
    size: gpu_training.Size = "full" if device == "cuda" else "small"
    found = differences(device) | gpu_training.differences(device, size)
    for check, difference in found.items():
        print(
            f"{'ok' if difference < TOLERANCE else 'FAILED':6} {check}: differs by {difference:.1e}",
            flush=True,
        )
    print_table([*rows(device, 100 if size == "full" else 1), *gpu_training.rows(device, size)])
    sys.exit(not all(difference < TOLERANCE for difference in found.values()))


def differences(device: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, small = Path(scratch), {"bidders": 8, "replicas": 4, "days": 60}
        crowd = run("crowd", folder / "crowd", overrides=CROWD | small)
        on_device = run("crowd", folder / "device", overrides=CROWD | small | _whole_days(device))
        small = {"replicas": 4, "days": 60, "placement": "inline"}
        alliances = run("alliances", folder / "alliances", overrides=small)
        in_torch = run("alliances", folder / "tables", overrides=small | {"learners.mlwolf.device": device})
        return {
            "Whole days": largest_difference(on_device, crowd),
            "MLWoLF-PHC's tables, in three markets": largest_difference(in_torch, alliances),
        }


def largest_difference(ours: Result, theirs: Result) -> float:
    """In any number of any table, as a share of the largest in its column, or of 1."""
    files = {
        file.relative_to(each.folder) for each in (ours, theirs) for file in each.folder.rglob("*.parquet")
    }
    worst = 0.0
    for file in files:
        own, other = (_in_order(pd.read_parquet(each.folder / file)) for each in (ours, theirs))
        if not (own.index.equals(other.index) and own.isna().equals(other.isna())):
            return np.inf
        worst = np.nanmax([worst, *((own - other).abs().max() / other.abs().max().clip(lower=1))])
    return worst


def rows(device: str, scale: int) -> list[Row]:
    """The bar for a GPU is 20 times two cores, so 40 times the one core on which the kernels run here."""
    torch.set_num_threads(1)
    found = []
    for bidders, replicas in ((8, 100 * scale), (1000 * scale, 1)):
        size = {"bidders": bidders, "replicas": replicas}
        fastest = {"markets.em.summed": bidders > 1000}  # for the kernels: sums pay only in a crowd
        found.append(
            Row(
                f"Whole days, {bidders:,} bidders, {replicas:,} replicas",
                "auctions/s",
                _auctions_a_second(size | _whole_days(device) | {"days": 60 + 3 * scale}),
                "compiled, one core",
                _auctions_a_second(size | fastest | {"days": 60}),
                40 if device == "cuda" else None,
            )
        )
    replicas = 20 * scale
    own, compiled = (learners.steps_a_second(replicas, each) for each in (device, None))
    found.append(
        Row(f"MLWoLF-PHC's tables, {replicas:,} replicas", "steps/s", own, "compiled, one core", compiled)
    )
    for width, batch in ((64, 128), (512, 1024))[: 1 + (scale > 1)]:
        own, on_cpu = (_updates_a_second(each, width, batch) for each in (device, "cpu"))
        found.append(Row(f"TD3, 2x{width}, batches of {batch}", "updates/s", own, "one CPU thread", on_cpu))
    return found


def _whole_days(device: str) -> dict[str, Any]:
    return {"device": device, "gpus": int(device == "cuda")}


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    keys = [key for key in table if table[key].dtype.kind != "f"]
    return table.astype(dict.fromkeys(keys, str)).set_index(keys).sort_index().sort_index(axis=1)


def _auctions_a_second(keys: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        summary = run("crowd", folder, overrides=CROWD | keys).summary
    return summary["auctions"] / summary["loop_seconds"]


def _updates_a_second(device: str, width: int, batch: int) -> float:
    learner = Td3(OBSERVED, ACTED, "td3", Td3Settings(hidden=(width, width), batch=batch), device=device)
    rng = np.random.default_rng(0)
    played = rng.random((101, 50, OBSERVED)), rng.uniform(-1, 1, (100, 50, ACTED)), rng.random((100, 50))
    learner.replay.add(transitions(*played, 0.9))

    def learn() -> None:
        learner.learn(UPDATES)
        learner.weights()  # waits for the device

    return UPDATES / best_seconds(learn, 2)


if __name__ == "__main__":
    main(*sys.argv[1:])
