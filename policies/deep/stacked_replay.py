"""Many seeds' replays on a torch device. Each class follows its namesake in replay.py, draw for draw.

Tensors are [seed, ...]. Every seed adds as many transitions, so the host knows all sizes without asking.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gridbid.core.arrays import Array
from gridbid.policies.deep.replay import RANKING_WINDOW, Batch, Cnepr, Mepr, Mlepr, Replay, ranked_by


class StackedReplay:
    """Draws uniformly. It starts as a copy of `replays`, and `store` brings those up to date."""

    rows: Tensor

    def __init__(self, replays: Sequence[Replay], device: torch.device):
        self.replays, self.device = replays, device
        self.first: Any = replays[0]  # for what all have in common
        self.added, self.capacity = self.first.added, len(self.first.rows)
        self._stored = [name for name in self.first.STATE if name != "added"]
        for name in self._stored:
            setattr(self, name, self._put(np.stack([getattr(each, name) for each in replays])))
        self._seed = torch.arange(len(replays), device=device)[:, None, None]

    @property
    def newest(self) -> int:
        """How many transitions may stand as CNEPR's newest."""
        return 1

    def store(self) -> None:
        for name in self._stored:
            for replay, values in zip(self.replays, getattr(self, name), strict=True):
                setattr(replay, name, values.to("cpu", copy=True).numpy())
        for replay in self.replays:
            replay.added = self.added

    def pack(self, batch: Batch[Tensor]) -> Tensor:
        """Rows [seed, transition, number]."""
        return torch.cat([getattr(batch, name).float() for name in self.first.columns], -1)

    def add(self, rows: Tensor) -> None:
        rows = rows[:, -self.capacity :]
        if count := rows.shape[1]:
            slots = self._slots_from(self.added, count)
            self._file(self.first.unpack(rows), slots)
            self.rows[:, slots] = rows
            self.added += count

    def draws(self, rng: np.random.Generator, batches: int, size: int, held: int, newest: int) -> Array:
        """On the host: [batch, draw], the numbers that one seed's `Replay.slots` would take from `rng`.

        They depend on the counts of `held` and `newest` transitions alone, so they can be drawn ahead.
        """
        return rng.integers(held, size=(batches, size)).astype(float)

    def slots(self, draws: Tensor) -> Tensor:
        """[seed, batch, transition] from `draws` [seed, batch, draw]."""
        return draws.long()

    def sample(self, draws: Tensor) -> Tensor:
        """Rows [seed, batch, transition, number]."""
        return self.rows[self._seed, self.slots(draws)]

    def _file(self, batch: Batch[Tensor], slots: Tensor) -> None:
        """Take note of transitions that are about to enter these slots."""

    def _slots_from(self, first: int, count: int) -> Tensor:
        return torch.arange(first, first + count, device=self.device) % self.capacity

    def _put(self, values: Any) -> Tensor:
        return torch.as_tensor(np.asarray(values)).to(self.device)


class _StackedPools(StackedReplay):
    queues: Tensor
    pushed: Tensor
    dropped: Tensor
    pools_of: Tensor

    def draws(self, rng: np.random.Generator, batches: int, size: int, held: int, newest: int) -> Array:
        """One for each transition's pool, and then one for its place there."""
        return np.hstack([rng.random((batches, size)) for _ in range(2)])

    def _push(self, pools: Tensor, slots: Tensor) -> None:
        """`pools` is [seed, transition, label]. A running count gives each its place in its pool's queue."""
        count = self.pushed.shape[1]
        self.dropped += _among(self.pools_of[:, slots], count).sum(1)
        pushed = self.pushed[:, None] + _among(pools, count).cumsum(1)
        places = (pushed.gather(2, pools) - 1) % self.capacity
        self.queues[self._seed, pools, places] = slots[:, None].int()
        self.pools_of[:, slots] = pools.short()
        self.pushed = pushed[:, -1]

    def _slots_in(self, pools: Tensor, draws: Tensor) -> Tensor:
        places = (draws * (self.pushed - self.dropped)[self._seed, pools]).long()
        places = (self.dropped[self._seed, pools] + places) % self.capacity
        return self.queues[self._seed, pools, places].long()


class StackedMepr(_StackedPools):
    mean_reward: Tensor
    counted: Tensor

    def slots(self, draws: Tensor) -> Tensor:
        return self._slots_in_groups(0, *draws.chunk(2, -1))

    def _slots_in_groups(self, groups: Tensor | int, for_pool: Tensor, for_place: Tensor) -> Tensor:
        pools = 2 * groups + (for_pool < self.first.settings.high_share).long()
        return self._slots_in(pools ^ (self.pushed == self.dropped)[self._seed, pools].long(), for_place)

    def _file(self, batch: Batch[Tensor], slots: Tensor) -> None:
        """A reward is high if it beats the mean of all earlier ones in its group."""
        groups, rewards = self._groups_of(batch), ranked_by(batch).double()[..., None]
        inside, mean = _among(groups, self.counted.shape[1]), self.mean_reward[:, None]
        counted = self.counted[:, None] + inside.cumsum(1)
        # Summed as departures, so that equal rewards leave their mean exact, and none of them is high.
        after = mean + torch.where(inside, rewards - mean, 0.0).cumsum(1) / counted.clamp(min=1)
        before = torch.cat([mean, after[:, :-1]], 1)
        self.mean_reward, self.counted = after[:, -1], counted[:, -1]
        self._push(2 * groups + (rewards > before.gather(2, groups)), slots)

    def _groups_of(self, batch: Batch[Tensor]) -> Tensor:
        return torch.zeros_like(batch.reward, dtype=torch.int64)


class StackedCnepr(StackedMepr):
    newest_bins: Tensor

    def __init__(self, replays: Sequence[Replay], device: torch.device):
        super().__init__(replays, device)
        self._labels, self._choices = self._put(self.first.labels), self._put(self.first.choices)
        self._first_group = self._put(self.first.first_group)
        # CUDA divides by a plain number through its reciprocal, which could move a label across a bin's edge.
        low, high = self.first.settings.label_range
        self._range = self._put(np.array([high - low], np.float32))

    @property
    def newest(self) -> int:
        return self.newest_bins.shape[1]

    def draws(self, rng: np.random.Generator, batches: int, size: int, held: int, newest: int) -> Array:
        """Before MEPR's: one for the newest transition, one for the bins, and one for each label."""
        own = rng.integers(newest, size=(batches, 1)), rng.random((batches, 1)), rng.random((batches, size))
        return np.hstack([*own, super().draws(rng, batches, size, held, newest)])

    def slots(self, draws: Tensor) -> Tensor:
        """Eq. 28 of Lu et al."""
        for_label, for_pool, for_place = draws[..., 2:].chunk(3, -1)
        groups, seed = self._choices + self._first_group, self._seed[..., 0]
        filled = (self.pushed - self.dropped).unflatten(1, (-1, 2)).sum(2)[:, groups] > 0
        newest = self.newest_bins[self._seed, draws[..., :1].long()]  # [seed, batch, 1, label]
        near = (self._choices - newest).abs().sum(-1) <= int(self.first.reach)
        choice = _any_true(near & filled.any(-1)[:, None], draws[..., 1:2])[..., 0]
        drawn = groups[choice].gather(2, _any_true(filled[seed, choice], for_label))
        return self._slots_in_groups(drawn, for_pool, for_place)

    def _groups_of(self, batch: Batch[Tensor]) -> Tensor:
        low, bins = self.first.settings.label_range[0], self.first.settings.bins
        scaled = (batch.observation[..., self._labels] - low) / self._range * bins
        self.newest_bins = scaled.clamp(0, bins - 1).long()
        return self.newest_bins + self._first_group


class StackedMlepr(_StackedPools):
    def __init__(self, replays: Sequence[Replay], device: torch.device):
        super().__init__(replays, device)
        self._shares = self._put(self.first.settings.level_shares)

    def slots(self, draws: Tensor) -> Tensor:
        for_pool, for_place = draws.chunk(2, -1)
        reached = (self._shares * (self.pushed > self.dropped)).cumsum(1)
        pools = torch.searchsorted(reached, for_pool.flatten(1) * reached[:, -1:], right=True)
        return self._slots_in(pools.reshape(for_pool.shape), for_place)

    def _file(self, batch: Batch[Tensor], slots: Tensor) -> None:
        count = min(self.added, self.capacity, RANKING_WINDOW)
        latest = ranked_by(self.first.unpack(self.rows))[:, self._slots_from(self.added - count, count)]
        rewards = ranked_by(batch).contiguous()
        ranked = torch.cat([latest, rewards], 1).sort().values
        ranks = torch.searchsorted(ranked, rewards)[..., None]
        self._push(ranks * len(self._shares) // ranked.shape[1], slots)


def stacked_replay(replays: Sequence[Replay], device: torch.device) -> StackedReplay:
    kinds = {Replay: StackedReplay, Mepr: StackedMepr, Cnepr: StackedCnepr, Mlepr: StackedMlepr}
    return kinds[type(replays[0])](replays, device)


def stacked_transitions(
    observations: Tensor, actions: Tensor, rewards: Tensor, discount: float, steps: int
) -> Batch[Tensor]:
    """As `transitions`, with a first axis of seeds, for stretches that end by truncation."""
    length, summed = rewards.shape[1], torch.zeros_like(rewards)
    for ahead in range(min(steps, length)):
        summed[:, : length - ahead] += discount**ahead * rewards[:, ahead:]
    time = torch.arange(length, device=rewards.device)
    reached = (time + steps).clamp(max=length)
    weight = (discount ** (reached - time).double())[:, None].expand_as(rewards)
    parts = (observations[:, :-1], actions, summed[..., None], weight[..., None], observations[:, reached])
    return Batch(*(part.flatten(1, 2) for part in (*parts, rewards[..., None])))


def _among(indices: Tensor, count: int) -> Tensor:
    """[..., count]: whether each number is among the last axis of `indices`."""
    return (indices[..., None] == torch.arange(count, device=indices.device)).any(-2)


def _any_true(allowed: Tensor, draws: Tensor) -> Tensor:
    """For each uniform draw, a position on the last axis, among those allowed there."""
    reached = allowed.cumsum(-1)
    return torch.searchsorted(reached, (draws * reached[..., -1:]).long().contiguous(), right=True)
