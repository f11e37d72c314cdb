import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gridbid.core.errors import InputError
from gridbid.policies.deep.replay import Batch, replay_for, transitions
from gridbid.policies.deep.settings import ReplaySettings


def filled(algorithm, labels, rewards, **settings):
    """Transitions added one by one. Each one's action is its number."""
    replay = replay_for(algorithm, 3, 1, ReplaySettings(**{"capacity": 1000} | settings))
    for number, (seen, reward) in enumerate(zip(labels, rewards, strict=True)):
        replay.add(Batch(*(np.array([part], float) for part in (seen, [number], [reward], [0.9], seen))))
    return replay


def drawn(replay, batches, size):
    return replay.unpack(replay.sample(np.random.default_rng(0), batches, size)).action[..., 0].astype(int)


def as_the_paper_says(labels, rewards, samples, reach, rng):
    """Steps 1 to 5 of section V.D with lists and redrawing."""
    pools, seen = {}, {}
    for number, (bins, reward) in enumerate(zip((5 * labels).astype(int), rewards, strict=True)):
        for group in enumerate(bins):
            earlier = seen.setdefault(group, [])
            pools.setdefault((group, bool(reward > np.mean(earlier or [0]))), []).append(number)
            earlier.append(reward)
    found = []
    for choice in rng.integers(5, size=(40 * samples, 3)).tolist():
        groups = [group for group in enumerate(choice) if group in seen]
        if groups and sum(abs(a - b) for a, b in zip(choice, bins.tolist(), strict=True)) <= reach:
            group, high = groups[rng.integers(len(groups))], rng.random() < 0.8
            pool = pools.get((group, high)) or pools[group, not high]
            found.append(pool[rng.integers(len(pool))])
        if len(found) == samples:
            break
    return found


@pytest.mark.slow
def test_cnepr_draws_from_the_papers_distribution():
    rng = np.random.default_rng(3)
    labels, rewards = rng.random((30, 3)) ** 2, rng.normal(size=30)
    ours = np.bincount(drawn(filled("cnepr-td3", labels, rewards), 12_000, 1).ravel(), minlength=30)
    paper = np.bincount(as_the_paper_says(labels, rewards, 12_000, 3, rng), minlength=30)
    too_far = np.bincount(as_the_paper_says(labels, rewards, 12_000, 5, rng), minlength=30)
    assert stats.chi2_contingency([ours + 1, paper + 1]).pvalue > 0.01
    assert stats.chi2_contingency([ours + 1, too_far + 1]).pvalue < 1e-4


def test_eq_28_as_printed_admits_only_the_newest_bins():
    labels = [[0.3, 0.3, 0.3], [0.9, 0.3, 0.1], [0.1, 0.1, 0.1]]
    assert set(drawn(filled("cnepr-td3", labels, [1, 1, 1], distance_in="bins"), 200, 8).ravel()) == {1, 2}
    assert set(drawn(filled("cnepr-td3", labels, [1, 1, 1]), 200, 8).ravel()) == {0, 1, 2}


def test_mepr_takes_four_in_five_from_above_the_mean():
    replay = filled("mepr-td3", np.zeros((100, 3)), [5, -1, -1, -1] * 25)
    assert (drawn(replay, 100, 200) % 4 == 0).mean() == pytest.approx(0.8, abs=0.01)


def test_mlepr_gives_each_quarter_of_the_rewards_its_share():
    rewards = np.arange(1000) * (5**0.5 - 1) / 2 % 1  # evenly spread from the start
    quarters = (4 * rewards[drawn(filled("mlepr-td3", np.zeros((1000, 3)), rewards), 100, 200)]).astype(int)
    assert_allclose(np.bincount(quarters.ravel()) / quarters.size, [0.1, 0.2, 0.3, 0.4], atol=0.02)


@pytest.mark.parametrize("algorithm", ["cnepr-td3", "mepr-td3", "mlepr-td3", "td3"])
def test_a_full_replay_draws_the_latest_and_only_those(algorithm):
    rng = np.random.default_rng(0)
    replay = filled(algorithm, rng.random((205, 3)), rng.normal(size=205), capacity=20, distance=3)
    assert set(drawn(replay, 2000, 8).ravel()) == set(range(185, 205))


def test_a_label_outside_the_observation_is_refused():
    with pytest.raises(InputError, match="from 0 to 2"):
        replay_for("cnepr-td3", 3, 1, ReplaySettings(labels=(0, 7)))


def test_returns_of_several_steps_by_hand():
    seen = np.arange(4.0).reshape(4, 1, 1).repeat(2, axis=1)
    rewards = np.array([[1.0, 1], [2, 2], [4, 4]])
    batch = transitions(seen, seen[:3], rewards, 0.5, steps=2, ended=np.array([False, True]))
    assert batch.reward[::2, 0].tolist() == [2, 4, 4]
    assert batch.next_observation[::2, 0].tolist() == [2, 3, 3]
    assert batch.discount[::2, 0].tolist() == [0.25, 0.25, 0.5]
    assert batch.discount[1::2, 0].tolist() == [0.25, 0, 0]


@pytest.mark.parametrize("algorithm", ["mepr-td3", "mlepr-td3", "cnepr-td3"])
def test_a_pool_can_be_picked_by_the_first_reward_and_not_the_sum(algorithm):
    """Rewards alternate between 1 and -1, and two steps at a discount of 2 sum to the opposite."""
    rewards = np.resize([1.0, -1.0], (400, 1))
    batch = transitions(np.full((401, 1, 3), 0.5), np.zeros((400, 1, 1)), rewards, 2.0, 2)
    drawn = {}
    for rank_by in ("sum", "first"):
        replay = replay_for(algorithm, 3, 1, ReplaySettings(rank_by=rank_by))
        replay.add(batch)
        drawn[rank_by] = replay.unpack(replay.sample(np.random.default_rng(0), 10, 100)).reward.mean()
    assert drawn["first"] < -0.2 and drawn["sum"] > 0.2
