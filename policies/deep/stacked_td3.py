"""Many seeds' TD3 as one batch on a torch device: each product serves all, and each learns alone."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gridbid.policies.deep.networks import ActorCritic, outputs
from gridbid.policies.deep.stacked_replay import stacked_replay
from gridbid.policies.deep.td3 import Optimiser, Td3

Stretches = Sequence[tuple[slice, int]]
"""In turn: which of the new transitions enter the replay, and how many updates follow."""


class Draws(NamedTuple):
    """The random numbers of a run of updates, [seed, update, ...]."""

    replay: Tensor
    noise: Tensor


class StackedTd3:
    """It starts as a copy of `learners`, which have had as many transitions and updates as each other.

    Their own draws are used, so each seed learns what it would alone, to rounding.
    """

    def __init__(self, learners: Sequence[Td3], device: torch.device):
        self.learners, self.device, first = learners, device, learners[0]
        self.updates, sizes = first.updates, first.nets.actor.sizes
        shape = sizes[0], sizes[-1], first.settings.hidden, first.nets.critics.copies
        self.nets = ActorCritic(*shape, np.random.default_rng(0), seeds=len(learners)).to(device)
        self.optimiser = Optimiser(self.nets, first.settings)
        self.replay = stacked_replay([each.replay for each in learners], device)
        for stacked, own in self._parts():
            stacked.copy_(torch.stack(own, -2))

    def policy(self) -> Callable[[Tensor], Tensor]:
        """The actors as they stand, for observations [seed, stream, number] in double precision."""
        layers = self.nets.actor.layers_in(self.nets.actor.flat.detach().double())
        return lambda observation: outputs(layers, observation)[0].tanh()

    def draws(self, stretches: Stretches) -> Draws:
        """Made on the host and sent ahead, so that nothing passes while `learn` runs."""
        replay, size = self.replay, self.learners[0].settings.batch
        done, added, newest = self.updates, replay.added, replay.newest
        counts = []
        for span, updates in stretches:
            entering = min(span.stop - span.start, replay.capacity)
            added, newest = added + entering, entering or newest
            counts.append((done, updates, min(added, replay.capacity), newest))
            done += updates
        sent = []
        for learner in self.learners:
            drawn = []
            for done, updates, held, newest in counts:
                rng = learner.generator(done)
                slots = replay.draws(rng, updates, size, held, newest)
                drawn.append((slots, learner.target_noise(rng, updates)))
            sent.append(
                [torch.from_numpy(np.concatenate(each)).to(self.device) for each in zip(*drawn, strict=True)]
            )
        return Draws(*(torch.stack(each) for each in zip(*sent, strict=True)))

    def learn(self, rows: Tensor, stretches: Stretches, draws: Draws) -> None:
        """Add packed `rows` [seed, transition, number] and update, as `stretches` say."""
        at = 0
        for span, updates in stretches:
            self.replay.add(rows[:, span])
            for batch in self.replay.sample(draws.replay[:, at : at + updates]).unbind(1):
                self.optimiser.update(self.replay.first.unpack(batch), draws.noise[:, at], self.updates)
                at, self.updates = at + 1, self.updates + 1

    def store_networks(self) -> None:
        """Bring the learners up to date, but for their replays."""
        for stacked, own in self._parts():
            for part, values in zip(own, stacked.cpu().unbind(-2), strict=True):
                part.copy_(values)
        for learner in self.learners:
            learner.updates = self.updates

    def _parts(self) -> Iterator[tuple[Tensor, list[Tensor]]]:
        """Views of every weight, bias and moment: [..., copy, seed, number], and each learner's."""
        seeds, nets = len(self.learners), self.learners[0].nets
        own = [each.optimiser.tensors() for each in self.learners]
        for name, stacked in self.optimiser.tensors().items():
            net = nets.actor if "actor" in name else nets.critics
            sizes = [copies * rows * out for copies, rows, out in net.shapes]
            splits = (each[name].split(sizes, -1) for each in own)
            for whole, *parts in zip(
                stacked.split([seeds * size for size in sizes], -1), *splits, strict=True
            ):
                views = [part.unflatten(-1, (net.copies, -1)) for part in parts]
                yield whole.unflatten(-1, (net.copies, seeds, -1)), views
