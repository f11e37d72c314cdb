"""Rollout workers. Each plays some of an episode's replicas and keeps nothing, so a lost one is replaced."""

import warnings
from itertools import pairwise

import numpy as np
import ray

from gridbid.actors.runtime.remote import Remote
from gridbid.core.errors import ActorLostError, GridbidError, RunWarning
from gridbid.simulation.running.launch import plan_modules
from gridbid.simulation.scenario.settings import CheckpointSettings
from gridbid.training.environments.turns import Experience
from gridbid.training.native.trainer import Rollout
from gridbid.training.tasks.base import Task

STARTUP_S = 600  # a cluster may have to add nodes, and a cold start compiles


class Runner:
    def __init__(self, task: Task, replicas: range):
        self.task, self.replicas = task, replicas

    def play(self, rollout: Rollout) -> dict[str, Experience]:
        return rollout.play(self.task, self.replicas)


class Runners:
    """Called with a rollout, it gives what one process would, to the last bit."""

    def __init__(self, task: Task, count: int):
        self.task, count = task.prepared(), min(count, task.replicas)
        edges = [task.replicas * part // count for part in range(count + 1)]
        self.shares = [range(*ends) for ends in pairwise(edges)]
        self.remote: Remote | None = None

    def __call__(self, rollout: Rollout) -> dict[str, Experience]:
        losses = Losses(self.task.plan.scenario.checkpoint, "a rollout worker")
        while True:
            try:
                return _joined(self._play(rollout, losses.patience_s))
            except ActorLostError as error:
                self.close()
                losses.add(error, f"playing episode {rollout.number} again")

    def close(self) -> None:
        if self.remote and ray.is_initialized():
            self.remote.close()
        self.remote = None

    def _play(self, rollout: Rollout, patience_s: float) -> list[dict[str, Experience]]:
        slots = range(len(self.shares))
        if self.remote is None:
            self.remote = Remote.create(slots, {}, plan_modules(self.task.plan))
            for slot, share in enumerate(self.shares):
                self.remote.install(slot, Runner, self.task, share)
            self.remote.wait_until_installed(STARTUP_S)
        return self.remote.finish(
            self.remote.start([(slot, "play", (rollout,)) for slot in slots]), patience_s
        )


class Losses:
    """Counts lost workers in a row, and waits twice as long after each."""

    def __init__(self, settings: CheckpointSettings, who: str):
        self.settings, self.who, self.count = settings, who, 0

    @property
    def patience_s(self) -> float:
        return self.settings.patience_seconds * 2**self.count

    def add(self, error: ActorLostError, next_step: str) -> None:
        self.count += 1
        if self.count > self.settings.retries:
            raise GridbidError(
                f"{self.who} failed {self.count} times in a row: {error}. Check the workers' memory and any "
                "policy of your own, or raise checkpoint.patience_seconds; --resume goes on."
            ) from None
        warnings.warn(f"{self.who} failed: {error}; {next_step}", RunWarning, stacklevel=2)


def _joined(parts: list[dict[str, Experience]]) -> dict[str, Experience]:
    return {
        role: Experience(
            *(
                np.concatenate(same, 1)
                for same in zip(*(vars(part[role]).values() for part in parts), strict=True)
            )
        )
        for role in parts[0]
    }
