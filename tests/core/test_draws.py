import numpy as np
import pytest
from scipy import stats

from gridbid.core import draws


@pytest.mark.parametrize(
    ("key", "counter", "words"),
    [
        (0, (0, 0, 0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        (
            0x299F31D0_A4093822,
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_published_known_answers(key, counter, words):
    assert draws.philox(np.uint64(key), *counter) == words


def test_a_member_draws_the_same_in_any_slice():
    whole = draws.uniform(draws.keys_for(1, "g", range(5), range(4)), 3, range(24), 7)
    part = draws.uniform(draws.keys_for(1, "g", range(2, 4), range(1, 3)), 3, range(6, 9), 7)
    assert np.array_equal(whole[2:4, 1:3, 6:9], part)


def test_draws_follow_their_distributions():
    keys = draws.keys_for(0, "g", range(20), range(20))
    assert stats.kstest(draws.uniform(keys, 0, range(24), 1).ravel(), "uniform").pvalue > 0.01
    assert stats.kstest(draws.normal(keys, 0, range(24), 2).ravel(), "norm").pvalue > 0.01
