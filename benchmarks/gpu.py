"""TD3 updates a second on a GPU beside one CPU thread, for the default networks and for wide ones."""

import sys

import numpy as np
import torch

from benchmarks.harness import Row, best_seconds
from gridbid.policies.deep.replay import transitions
from gridbid.policies.deep.settings import Td3Settings
from gridbid.policies.deep.td3 import Td3

OBSERVED, ACTED, UPDATES = 96, 48, 64


def measure() -> list[Row]:
    if not torch.cuda.is_available():
        print("gpu: skipped, since torch finds no CUDA device", file=sys.stderr)
        return []
    return rows("cuda")


def rows(device: str, sizes: tuple[tuple[int, int], ...] = ((64, 128), (512, 1024))) -> list[Row]:
    torch.set_num_threads(1)
    return [
        Row(
            f"TD3 on {device}, 2x{width} networks, batches of {batch}",
            "updates/s",
            _rate(device, width, batch),
            "one CPU thread",
            _rate("cpu", width, batch),
        )
        for width, batch in sizes
    ]


def _rate(device: str, width: int, batch: int) -> float:
    learner = Td3(OBSERVED, ACTED, "td3", Td3Settings(hidden=(width, width), batch=batch), device=device)
    rng = np.random.default_rng(0)
    played = rng.random((101, 50, OBSERVED)), rng.uniform(-1, 1, (100, 50, ACTED)), rng.random((100, 50))
    learner.replay.add(transitions(*played, 0.9))

    def learn() -> None:
        learner.learn(UPDATES)
        learner.weights()  # waits for the device

    return UPDATES / best_seconds(learn, 2)
