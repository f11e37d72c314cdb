"""Replays: one ring of transitions, and four ways to draw from it.

CNEPR is section V.D of Lu et al., "Promoting Shared Energy Storage Aggregation among High
Price-Tolerance Prosumer". MEPR and MLEPR are its baselines, which it names without defining.
None uses importance weights, so all but the uniform one lean toward lucky rewards.
"""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.core.errors import InputError
from gridbid.core.kernels import njit
from gridbid.core.state import Stateful
from gridbid.policies.deep.settings import Algorithm, ReplaySettings

T = TypeVar("T")
RANKING_WINDOW = 1024  # MLEPR ranks a reward among this many of the latest


@dataclass(frozen=True)
class Batch(Generic[T]):
    """Transitions, as arrays or tensors [..., transition, number]."""

    observation: T
    action: T  # in [-1, 1]
    reward: T  # one number
    discount: T  # one number: the weight of the next observation's value, 0 after a true end
    next_observation: T
    first_reward: T | None = None  # where `reward` sums several steps

    def part(self, span: slice) -> "Batch[Any]":
        return Batch(**{name: each[span] for name, each in vars(self).items() if each is not None})


class Replay(Stateful):
    """Draws uniformly."""

    STATE: ClassVar[tuple[str, ...]] = ("rows", "added")

    def __init__(self, observation_size: int, action_size: int, settings: ReplaySettings):
        self.settings = settings
        sizes = {"observation": observation_size, "action": action_size, "reward": 1, "discount": 1}
        sizes |= {"first_reward": 1} if settings.rank_by == "first" else {}
        sizes |= {"next_observation": observation_size}
        edges = np.cumsum([0, *sizes.values()]).tolist()
        self.columns = {name: slice(*ends) for name, ends in zip(sizes, pairwise(edges), strict=True)}
        self.rows = np.zeros((settings.capacity, edges[-1]), np.float32)
        self.added = 0

    def __len__(self) -> int:
        return min(self.added, len(self.rows))

    def add(self, batch: Batch[Array]) -> None:
        parts = [getattr(batch, name) for name in self.columns]
        rows = np.concatenate(parts, axis=1, dtype=np.float32)[-len(self.rows) :]
        if len(rows):
            self._file(self.unpack(rows))
            self.rows[(self.added + np.arange(len(rows))) % len(self.rows)] = rows
            self.added += len(rows)

    def sample(self, rng: np.random.Generator, batches: int, size: int) -> Array:
        """Packed rows [batch, transition, number], to move to a device at once and `unpack` there."""
        return self.rows.take(self.slots(rng, batches, size), axis=0)

    def slots(self, rng: np.random.Generator, batches: int, size: int) -> IntArray:
        return rng.integers(len(self), size=(batches, size))

    def unpack(self, rows: Any) -> Batch[Any]:
        return Batch(**{name: rows[..., columns] for name, columns in self.columns.items()})

    def _file(self, batch: Batch[Array]) -> None:
        """Take note of transitions that are about to enter the ring."""


class _Pooled(Replay):
    """A pool is a queue of the ring's slots, so a transition is stored once however many pools hold it."""

    STATE: ClassVar[tuple[str, ...]] = (*Replay.STATE, "queues", "pushed", "dropped", "pools_of")

    def _make_pools(self, pools: int, pools_each: int) -> None:
        self.queues = np.full((pools, len(self.rows)), -1, np.int32)
        self.pools_of = np.full((len(self.rows), pools_each), -1, np.int16)
        self.pushed, self.dropped = np.zeros(pools, np.int64), np.zeros(pools, np.int64)

    def _push(self, pools: IntArray) -> None:
        _enqueue(pools, self.added, self.queues, self.pools_of, self.pushed, self.dropped)

    def _slots_in(self, pools: IntArray, rng: np.random.Generator) -> IntArray:
        places = (rng.random(pools.shape) * (self.pushed - self.dropped)[pools]).astype(np.int64)
        return self.queues[pools, (self.dropped[pools] + places) % len(self.rows)]


class Mepr(_Pooled):
    """A low and a high pool, split at the running mean reward. Group g has pools 2g and 2g + 1."""

    STATE: ClassVar[tuple[str, ...]] = (*_Pooled.STATE, "mean_reward", "counted")

    def __init__(self, observation_size: int, action_size: int, settings: ReplaySettings):
        super().__init__(observation_size, action_size, settings)
        groups, groups_each = self._group_counts()
        self._make_pools(2 * groups, groups_each)
        self.mean_reward, self.counted = np.zeros(groups), np.zeros(groups, np.int64)

    def slots(self, rng: np.random.Generator, batches: int, size: int) -> IntArray:
        pools = 2 * self._groups_to_draw(rng, batches, size)
        pools += rng.random(pools.shape) < self.settings.high_share
        return self._slots_in(pools ^ (self.pushed == self.dropped)[pools], rng)

    def _file(self, batch: Batch[Array]) -> None:
        rewards = ranked_by(batch).astype(np.float64)
        self._push(_high_or_low(self._groups_of(batch), rewards, self.mean_reward, self.counted))

    def _group_counts(self) -> tuple[int, int]:
        return 1, 1

    def _groups_of(self, batch: Batch[Array]) -> IntArray:
        return np.zeros((len(batch.reward), 1), np.int64)

    def _groups_to_draw(self, rng: np.random.Generator, batches: int, size: int) -> IntArray:
        return np.zeros((batches, size), np.int64)


class Cnepr(Mepr):
    """MEPR within each bin of each label, drawing a batch from bins near the newest transition's."""

    STATE: ClassVar[tuple[str, ...]] = (*Mepr.STATE, "newest_bins")

    def __init__(self, observation_size: int, action_size: int, settings: ReplaySettings):
        self.labels = [label for label in settings.labels if label < observation_size]
        if not self.labels or (
            "labels" in settings.model_fields_set and max(settings.labels) >= observation_size
        ):
            hint = f"Use positions from 0 to {observation_size - 1}."
            raise InputError("a label lies outside the observation", place="replay.labels", hint=hint)
        super().__init__(observation_size, action_size, settings)
        self.choices = np.array(list(product(range(settings.bins), repeat=len(self.labels))))
        self.first_group = settings.bins * np.arange(len(self.labels))
        self.reach = settings.distance * (settings.bins if settings.distance_in == "range" else 1) + 1e-9
        self.newest_bins = np.zeros((1, len(self.labels)), np.int64)

    def _group_counts(self) -> tuple[int, int]:
        return len(self.labels) * self.settings.bins, len(self.labels)

    def _groups_of(self, batch: Batch[Array]) -> IntArray:
        (low, high), bins = self.settings.label_range, self.settings.bins
        scaled = (batch.observation[:, self.labels] - low) / (high - low) * bins
        self.newest_bins = scaled.clip(0, bins - 1).astype(np.int64)
        return self.newest_bins + self.first_group

    def _groups_to_draw(self, rng: np.random.Generator, batches: int, size: int) -> IntArray:
        """Eq. 28. A uniform choice among the admitted bins is what the paper's redrawing comes to.

        Where several transitions came at once, each batch takes one of them as the newest.
        """
        groups = self.choices + self.first_group
        filled = (self.pushed - self.dropped).reshape(-1, 2).sum(1)[groups] > 0  # [choice, label]
        newest = self.newest_bins[rng.integers(len(self.newest_bins), size=batches)]
        admitted = (np.abs(self.choices - newest[:, None]).sum(2) <= self.reach) & filled.any(1)
        choice = _any_true(admitted, rng, 1)[:, 0]
        return np.take_along_axis(groups[choice], _any_true(filled[choice], rng, size), axis=1)


class Mlepr(_Pooled):
    """Pools by a reward's rank among the latest, each with a fixed share of a batch."""

    def __init__(self, observation_size: int, action_size: int, settings: ReplaySettings):
        super().__init__(observation_size, action_size, settings)
        self._make_pools(len(settings.level_shares), 1)

    def slots(self, rng: np.random.Generator, batches: int, size: int) -> IntArray:
        reached = np.cumsum(np.array(self.settings.level_shares) * (self.pushed > self.dropped))
        return self._slots_in(
            np.searchsorted(reached, rng.random((batches, size)) * reached[-1], "right"), rng
        )

    def _file(self, batch: Batch[Array]) -> None:
        latest = (self.added - 1 - np.arange(min(len(self), RANKING_WINDOW))) % len(self.rows)
        rewards = ranked_by(batch)
        ranked = np.sort(np.concatenate([ranked_by(self.unpack(self.rows))[latest], rewards]))
        self._push(np.searchsorted(ranked, rewards[:, None]) * len(self.pushed) // len(ranked))


def replay_for(
    algorithm: Algorithm, observation_size: int, action_size: int, settings: ReplaySettings
) -> Replay:
    kinds: dict[str, type[Replay]] = {"cnepr-td3": Cnepr, "mepr-td3": Mepr, "mlepr-td3": Mlepr}
    return kinds.get(algorithm, Replay)(observation_size, action_size, settings)


def transitions(
    observations: Array,
    actions: Array,
    rewards: Array,
    discount: float,
    steps: int = 1,
    ended: AnyArray | bool = False,
) -> Batch[Array]:
    """Cut parallel stretches of experience into transitions of up to `steps` rewards each.

    `observations` is [time + 1, stream, number], `actions` [time, stream, number] and `rewards`
    [time, stream]. A stretch's end is a truncation, valued by the critic, unless `ended` [stream].
    """
    length = len(rewards)
    summed = np.zeros(rewards.shape)
    for ahead in range(min(steps, length)):
        summed[: length - ahead] += discount**ahead * rewards[ahead:]
    reached = np.minimum(np.arange(length) + steps, length)
    going_on = ~((reached == length)[:, None] & np.broadcast_to(ended, rewards.shape[1:]))
    weight = discount ** (reached - np.arange(length))[:, None] * going_on
    parts = (observations[:-1], actions, summed[..., None], weight[..., None], observations[reached])
    return Batch(*(part.reshape(rewards.size, part.shape[-1]) for part in (*parts, rewards[..., None])))


def ranked_by(stored: Batch[Any]) -> Any:
    """Ranking by a sum of many steps would favour lucky days, and bias every value that is learned."""
    return (stored.reward if stored.first_reward is None else stored.first_reward)[..., 0]


def _any_true(allowed: AnyArray, rng: np.random.Generator, count: int) -> IntArray:
    """`count` columns for each row, uniformly among those allowed there."""
    places = (rng.random((len(allowed), count)) * allowed.sum(1, keepdims=True)).astype(np.int64)
    return np.take_along_axis(np.argsort(~allowed, axis=1, kind="stable"), places, axis=1)


@njit(cache=True)
def _high_or_low(
    groups: np.ndarray, rewards: np.ndarray, means: np.ndarray, counted: np.ndarray
) -> np.ndarray:
    pools = np.empty_like(groups)
    for row in range(len(rewards)):
        for label in range(groups.shape[1]):
            group = groups[row, label]
            pools[row, label] = 2 * group + (rewards[row] > means[group])
            counted[group] += 1
            means[group] += (rewards[row] - means[group]) / counted[group]
    return pools


@njit(cache=True)
def _enqueue(
    pools: np.ndarray,
    added: int,
    queues: np.ndarray,
    pools_of: np.ndarray,
    pushed: np.ndarray,
    dropped: np.ndarray,
) -> None:
    capacity = len(pools_of)
    for row in range(len(pools)):
        slot = (added + row) % capacity
        for label in range(pools.shape[1]):
            if pools_of[slot, label] >= 0:  # the ring's oldest is also the oldest of each of its pools
                dropped[pools_of[slot, label]] += 1
            pool = pools[row, label]
            queues[pool, pushed[pool] % capacity] = slot
            pushed[pool] += 1
            pools_of[slot, label] = pool
