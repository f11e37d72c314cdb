"""MLWoLF-PHC's steps a second: compiled, and in torch on the CPU."""

import itertools

import numpy as np

from benchmarks.harness import Row, best_seconds
from gridbid.core.draws import keys_for
from gridbid.policies.base import Feedback, Game, View
from gridbid.policies.check import FlatCosts
from gridbid.policies.tabular.learners import MlWolfPhc

MEMBERS, PERIODS, STATES, DAYS = 5, 24, 8, 10


def steps_a_second(replicas: int, device: str | None) -> float:
    """The preset's three markets. States and profits are random, the worst case for the caches."""
    keys, shape = keys_for(0, "benchmark", range(MEMBERS), range(replicas)), (MEMBERS, replicas, PERIODS)
    energy = np.arange(4) < np.array([2, 4, 4, 4, 2])[:, None]
    settings, prices, risk = (
        MlWolfPhc.Settings(device=device),
        np.linspace(110, 200, 10),
        np.full(MEMBERS, 0.5),
    )
    policies = [
        MlWolfPhc(settings, Game(market, keys, PERIODS, prices, options, STATES, risk))
        for market, options in (("em", energy), ("asm", energy[:, :1]), ("ceam", energy[:, :1]))
    ]
    rng, days, ones = np.random.default_rng(0), itertools.count(), np.ones(shape)
    states, profits = rng.integers(STATES, size=(DAYS, *shape)), rng.normal(100, 50, (DAYS, *shape))

    def play() -> None:
        for turn, day in zip(range(DAYS), days, strict=False):
            for policy in policies:
                policy.quote(View(day, states[turn - 1], ones, ones[0], FlatCosts(ones, 0.0)))
            for policy in policies:
                policy.learn(Feedback(day, profits[turn], ones, ones, states[turn]))

    return DAYS * len(policies) * ones.size / best_seconds(play, 3)


def measure() -> list[Row]:
    work, unit = "MLWoLF-PHC, 100 replicas", "steps/s"
    return [Row(work, unit, steps_a_second(100, None), "torch on the CPU", steps_a_second(100, "cpu"))]
