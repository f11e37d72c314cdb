import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal

from gridbid.policies.tabular.kernels import argmax, climb


@njit
def pick_and_climb(values, policy, at, count, draw, delta):
    best = argmax(values, at, count, draw)
    climb(policy, at, count, best, delta)
    return best


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 15, 16, 17, 32, 50, 64, 65, 130])
def test_rows_of_any_length_match_numpy_and_leave_their_neighbours_alone(count):
    rng, row = np.random.default_rng(count), slice(3, 3 + count)
    for draw in rng.random(50):
        values, policy = np.full((2, count + 20), 9, np.float32)
        values[row], policy[row] = rng.integers(-3, 0, count), rng.dirichlet(np.ones(count))
        tied = np.flatnonzero(values[row] == values[row].max())
        best, expected = tied[int(draw * len(tied))], np.maximum(policy[row] - 0.1 / (count - 1), 0)
        expected[best] += 1 - expected.sum()
        assert pick_and_climb(values, policy, row.start, count, draw, 0.1) == best
        assert_allclose(policy[row], expected, atol=1e-6)
        assert_array_equal(np.delete(policy, row), 9)
