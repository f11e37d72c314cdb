"""The native trainer's round for many seeds at once: episodes, replay and updates all on one torch device."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from gridbid.core.errors import GridbidError
from gridbid.core.state import State
from gridbid.policies.deep.stacked_replay import stacked_transitions
from gridbid.policies.deep.stacked_td3 import Draws, StackedTd3, Stretches
from gridbid.training.native.trainer import NativeTraining, stretches
from gridbid.training.schedule import Training
from gridbid.training.stacked.inputs import EpisodeInputs
from gridbid.training.stacked.rollout import Played, play
from gridbid.training.tasks.storage import StorageTask


class RoundDraws(NamedTuple):
    """All that goes to the device for a round."""

    exploration: Tensor  # [decision, seed, replica, number]: noise, or the actions before the first update
    stretches: Stretches
    draws: Draws | None  # None while the replay is warming up


@contextmanager
def _within_memory() -> Iterator[None]:
    try:
        yield
    except torch.OutOfMemoryError:
        keys = "training.households, training.replay.capacity or training.updates_per_episode"
        raise GridbidError(f"the device is out of memory. Give fewer --seeds, or lower {keys}.") from None


class StackedTraining:
    """Advances native trainings of one storage task, which stand at the same round.

    They keep their curves, best policies and checkpoints, and the engine evaluates them. So a checkpoint is
    the same with a device and without. Random numbers go up before a round, and weights come back after it.
    """

    @_within_memory()
    def __init__(self, trainings: Sequence[Training], device: str):
        self.trainings = cast(Sequence[NativeTraining], trainings)
        self.first, self.device = self.trainings[0], torch.device(device)
        self.settings = self.first.settings
        self.inputs = EpisodeInputs(cast(StorageTask, self.first.task), self.device)
        (role,) = self.first.learners
        self.td3 = StackedTd3([each.learners[role] for each in self.trainings], self.device)

    def round(self) -> None:
        self.learn(self.settings.updates_per_episode)
        for training in self.trainings:
            training.evaluate_if_due()

    def run(self, updates: int) -> None:
        """Train up to `updates` in all, and leave each training with its best policy."""
        while self.first.has_round(updates):
            self.round()
        while self.first.updates < updates:
            self.learn(updates - self.first.updates)
        for training in self.trainings:
            training.run(updates)

    def states(self) -> list[State]:
        self.td3.replay.store()
        return [training.state() for training in self.trainings]

    @_within_memory()
    def learn(self, updates: int) -> None:
        self.on_device(self.drawn(updates))
        self.td3.store_networks()
        for training in self.trainings:
            training.episodes, training.updates = training.episodes + 1, self.td3.updates

    def drawn(self, updates: int) -> RoundDraws:
        """The random numbers that each training would use by itself."""
        days, periods, replicas = self.inputs.prices.price.shape
        shape, explored = (days * periods, replicas, self.td3.learners[0].action_size), []
        for training in self.trainings:
            rollout = training.next_rollout()  # which raises if the seed has diverged
            rng = rollout.generator()
            explored.append(
                rollout.noise * rng.standard_normal(shape) if rollout.policies else rng.uniform(-1, 1, shape)
            )
        exploration = torch.from_numpy(np.stack(explored, 1)).to(self.device)
        added, new = self.td3.replay.added, (shape[0] - 1) * replicas
        if added + new < self.settings.warm_up:
            return RoundDraws(exploration, (), None)
        planned = stretches(added, new, self.settings.warm_up, updates)
        return RoundDraws(exploration, planned, self.td3.draws(planned))

    def played(self, exploration: Tensor) -> Played:
        policy = self.td3.policy()

        def act(decision: int, seen: Tensor) -> Tensor:
            drawn = exploration[decision]
            return (policy(seen) + drawn).clamp(-1, 1) if self.td3.updates else drawn

        return play(self.inputs, len(self.trainings), act)

    def on_device(self, drawn: RoundDraws) -> None:
        """Play the episodes and learn from them. Nothing passes to or from the host."""
        settings, replay = self.settings, self.td3.replay
        played = self.played(drawn.exploration)
        rows = replay.pack(stacked_transitions(*played, settings.discount, settings.return_steps))
        if drawn.draws is None:
            replay.add(rows)
        else:
            self.td3.learn(rows, drawn.stretches, drawn.draws)
