"""Clearing on shares: beside sealed and masked bids, beside MPyC, and as the market grows."""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness import Row, run_peer
from benchmarks.loop import rate
from benchmarks.masking import LEVELS, PERIODS, day_seconds, days_seconds

BIDDERS, MANY, MOST = 1_000, 10_000, 100_000
MPC, VERIFIED = {"mode": "mpc"}, {"mode": "mpc", "verify": True}


def later_day_seconds(bidders: int, privacy: dict[str, object], days: int = 9) -> float:
    """After the first, on which bidders give the servers their seeds."""
    return median(days_seconds(bidders, privacy, days + 1)[1:])


def mpyc_seconds(bidders: int) -> float:
    """Of all three parties, on one offer a bidder and period. Only the shapes matter to the time."""
    random = np.random.default_rng(0)
    curves = np.zeros((bidders, PERIODS, 2, LEVELS))
    curves[:, :, 0] = 2.0 * (np.arange(LEVELS) >= 7 * random.integers(0, 10, (bidders, PERIODS, 1)))
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder) / "case.npz", curves=curves, demand_mw=np.full(PERIODS, 1.1 * bidders))
        return run_peer("mpyc_auction", ["mpyc==0.11", "numpy", "gmpy2"], file)["cpu_seconds"]


def _seconds_and_gb(bidders: int) -> tuple[float, float]:
    day_seconds(10, MPC)
    return later_day_seconds(bidders, MPC, 3), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def growth() -> list[Row]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as apart:
        (many_s, _), (most_s, gb) = apart.map(_seconds_and_gb, (MANY, MOST))
    work = f"On shares, {MOST:,} bidders"
    return [
        Row(work, "bidders/s", MOST / most_s, f"{MANY:,} bidders", MANY / many_s, 1 / 1.5),
        Row(f"{work}, memory", "bidders/GB", MOST / gb, "8 GB", MOST / 8, 1),
    ]


def measure() -> list[Row]:
    for privacy in ({}, {"mode": "masked"}, VERIFIED):
        day_seconds(10, privacy)  # compiles and imports
    work, unit = f"On shares, {BIDDERS:,} bidders, {PERIODS} periods", "bidders/s"
    sealed, ours, verified = (BIDDERS / later_day_seconds(BIDDERS, each) for each in ({}, MPC, VERIFIED))
    masked = BIDDERS / later_day_seconds(BIDDERS, {"mode": "masked"}, 3)
    first = [BIDDERS / min(day_seconds(BIDDERS, each) for _ in range(5)) for each in (MPC, {})]
    default = [rate("auctions", "actors", 20, 200, {"privacy.mode": mode}) for mode in ("mpc", "sealed")]
    return [
        Row(work, unit, ours, "sealed", sealed, 1 / 20),
        Row(f"{work}, the first day", unit, first[0], "sealed", first[1], 1 / 20),
        Row(f"{work}, verified", unit, verified, "masked", masked, 1),
        Row(work, unit, ours, "MPyC, three parties", BIDDERS / mpyc_seconds(BIDDERS), 50),
        Row("On shares, 5 bidders", unit, 5 / later_day_seconds(5, MPC), "MPyC", 5 / mpyc_seconds(5), 50),
        Row("The default run on shares, on actors", "auctions/s", default[0], "sealed", default[1], 1 / 10),
        *growth(),
    ]
