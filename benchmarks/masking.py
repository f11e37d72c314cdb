"""One market's 24 periods, masked: beside its bare cryptography, and beside the sealed auction."""

import time
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20

from benchmarks.harness import Row
from gridbid.market.privacy.masking.peers import reach
from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.check import make_plan

BIDDERS, FEWER, PERIODS, LEVELS = 5000, 1000, 24, 64
MODES: dict[str, dict[str, Any]] = {
    "whole curves": {"mode": "masked"},
    "bisection": {"mode": "masked", "search": "bisection"},
    "recovery of 5% drop-outs": {"mode": "masked", "on_dropout": "recover", "dropout": 0.05},
    "noisy": {"mode": "noisy"},
}


def day_seconds(bidders: int, privacy: dict[str, Any]) -> float:
    """The first day, with the settlement actor's key agreements."""
    return days_seconds(bidders, privacy, 1)[0]


def days_seconds(bidders: int, privacy: dict[str, Any], days: int) -> list[float]:
    """Each day of the real loop, with bidding and the books, and all parties on one core."""
    overrides = {f"markets.{name}.enabled": False for name in ("asm", "rt", "ceam")}
    overrides |= {f"privacy.{key}": value for key, value in privacy.items()}
    size = {"bidders": bidders, "days": days, "replicas": 1, "learner": "random", "record.detail_days": 0}
    stepper = Stepper(make_plan("alliances", overrides | size))
    stepper.reset(days=0)
    seconds = []
    for day in range(days):
        started = time.process_time()
        stepper.play(range(day, day + 1))
        seconds.append(time.process_time() - started)
    return seconds


def bare_seconds(bidders: int) -> float:
    """One X25519 agreement and one ChaCha20 stream of a curve's length, for each peer of each bidder."""
    keys = [X25519PrivateKey.generate() for _ in range(bidders)]
    public = [key.public_key() for key in keys]
    zeros = bytes(np.zeros((PERIODS, 2, LEVELS), np.uint64))
    started = time.process_time()
    for index, key in enumerate(keys):
        for step in range(1, 2 * reach(bidders) + 1):
            Cipher(ChaCha20(key.exchange(public[index - step]), bytes(16)), None).encryptor().update(zeros)
    return time.process_time() - started


def measure() -> list[Row]:
    for privacy in ({}, *MODES.values()):
        day_seconds(10, privacy)  # compiles and imports
    masked, bare = (
        BIDDERS / each for each in (day_seconds(BIDDERS, MODES["whole curves"]), bare_seconds(BIDDERS))
    )
    work = f"Masked auction, {BIDDERS:,} bidders, {PERIODS} periods"
    rows = [Row(work, "bidders/s", masked, "its bare key agreements and mask streams", bare, target=0.5)]
    sealed = FEWER / min(day_seconds(FEWER, {}) for _ in range(3))
    for name, privacy in MODES.items():
        ours = FEWER / day_seconds(FEWER, privacy)
        rows.append(Row(f"Masked auction, {FEWER:,} bidders, {name}", "bidders/s", ours, "sealed", sealed))
    return rows
