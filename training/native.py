"""The native trainer: play an episode on the real loop, learn from it, and keep the best policy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from pydantic import PositiveInt

from gridbid.core import draws
from gridbid.core.arrays import AnyArray, Array
from gridbid.core.state import State
from gridbid.policies.deep.replay import Batch, transitions
from gridbid.policies.deep.settings import Algorithm, Td3Settings
from gridbid.policies.deep.weights import Weights, explored
from gridbid.simulation.stepping import Stepper

UPDATES_A_STRETCH = 16  # between two additions to the replay, whose newest transitions steer CNEPR


class TrainingSettings(Td3Settings):
    """The scenario's [training] table."""

    episode_days: PositiveInt = 7
    """The length of an episode. The scenario's days are cut into episodes, which are played side by side."""
    updates_per_episode: PositiveInt = 500
    """Updates after each playing of the training episodes."""
    evaluate_every: PositiveInt = 2
    """Playings between two evaluations on the validation episodes."""
    households: PositiveInt = 300
    """The most households that training and its evaluations simulate."""


@dataclass(frozen=True)
class Experience:
    observations: Array  # [time + 1, stream, number]
    actions: Array  # [time, stream, number]
    rewards: Array  # [time, stream]


class Task(Protocol):
    """What is to be learned. An evaluation's `score` picks the best policy; the rest is recorded."""

    sizes: tuple[int, int]  # of an observation and an action
    about: Mapping[str, Any]  # stored with the policy

    def experience(self, act: Callable[[Array], Array], episode: int) -> Experience: ...

    def evaluate(self, weights: Weights, part: str) -> dict[str, float]:
        """`part` is "validation" or "test"."""


def play(stepper: Stepper, act: Callable[[Array], Array], seed: int | None = None) -> Experience:
    """One episode of a stepper with one open seat, whose members and replicas are the streams.

    No observation follows the last action, so that step is played but not kept.
    """
    observations, actions, scores = [], [], []
    decisions = stepper.reset(seed)
    while decisions:
        (decision,) = decisions
        action = act(decision.observation)
        observations.append(decision.observation.reshape(decision.score.size, -1))
        actions.append(action.reshape(decision.score.size, -1))
        scores.append(decision.score.ravel())
        decisions = stepper.step([action])
    return Experience(np.array(observations), np.array(actions[:-1]), np.diff(scores, axis=0))


class Training:
    """One seed's training. Its state between two episodes is all that a resumed one needs."""

    def __init__(
        self, task: Task, algorithm: Algorithm, settings: TrainingSettings, seed: int, device: str = "cpu"
    ):
        from gridbid.policies.deep.td3 import Td3

        self.task, self.settings = task, settings
        self.about = {**task.about, "algorithm": algorithm, "seed": seed}
        self.key = int(draws.keys_for(seed, "training", range(1), range(1))[0, 0])
        self.learner = Td3(*task.sizes, algorithm, settings, self.key, device)
        self.episodes = 0
        self.curve: list[dict[str, float]] = []  # each evaluation's `updates` and figures
        self.best: Weights | None = None

    def run(
        self, updates: int, after_episode: Callable[["Training"], None] = lambda training: None
    ) -> Weights:
        """Train up to `updates` in all and return the best policy.

        `after_episode` sees only states that a longer training passes through too: it may save them.
        """
        learner, each = self.learner, self.settings.updates_per_episode
        while learner.updates + each <= updates:
            self._episode(each)
            if learner.updates and learner.updates // each % self.settings.evaluate_every == 0:
                self._evaluate()
            after_episode(self)
        while learner.updates < updates:
            self._episode(updates - learner.updates)
        if not self.curve or self.curve[-1]["updates"] != learner.updates:
            self._evaluate()
        assert self.best is not None
        return self.best

    def state(self) -> State:
        curve = {
            f"curve/{name}": np.array([row[name] for row in self.curve]) for name in (self.curve or [{}])[0]
        }
        best = {f"best/{name}": each for name, each in (self.best.arrays() if self.best else {}).items()}
        return self.learner.state() | curve | best | {"episodes": np.array(self.episodes)}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        self.learner.restore(state)
        self.episodes = int(state["episodes"])
        curve, best = (
            {name.removeprefix(part): each for name, each in state.items() if name.startswith(part)}
            for part in ("curve/", "best/")
        )
        self.curve = [
            dict(zip(curve, row, strict=True))
            for row in zip(*(each.tolist() for each in curve.values()), strict=True)
        ]
        self.best = Weights.from_arrays(best) if best else None

    def _episode(self, updates: int) -> None:
        learner, settings = self.learner, self.settings
        weights = learner.weights() if learner.updates else None
        rng = draws.generator(self.key, self.episodes, draws.purpose("exploration"))
        played = self.task.experience(
            lambda seen: explored(weights, seen, learner.action_size, settings.explore_noise, rng),
            self.episodes,
        )
        self.episodes += 1
        batch = transitions(
            played.observations, played.actions, played.rewards, settings.discount, settings.return_steps
        )
        if learner.replay.added + len(batch.reward) < settings.warm_up:
            learner.replay.add(batch)
            return
        # Fed in the order in which they happened, with the updates spread between.
        first = max(settings.warm_up - learner.replay.added, 1)
        stretches, last = -(-updates // UPDATES_A_STRETCH), learner.updates + updates
        for start, end in pairwise(
            [0, *np.linspace(first, len(batch.reward), stretches + 1)[1:].astype(int)]
        ):
            learner.replay.add(Batch(*(part[start:end] for part in vars(batch).values())))
            learner.learn(min(UPDATES_A_STRETCH, last - learner.updates))

    def _evaluate(self) -> None:
        weights = replace(self.learner.weights(), about={**self.about, "updates": self.learner.updates})
        figures = self.task.evaluate(weights, "validation")
        if all(figures["score"] > row["score"] for row in self.curve):
            self.best = weights
        self.curve.append({"updates": self.learner.updates, **figures})
