"""What the servers compute, against Python's own whole numbers."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import chisquare
from three_servers import compute, play

from gridbid.market.privacy.mpc.protocols import comparison, search

RANDOM = np.random.default_rng(0)
EDGES = [sign * (2**bit + step) for bit in range(63) for step in (-1, 0, 1) for sign in (1, -1)]
NUMBERS = np.array([*EDGES, -(2**63), 2**63 - 1, *RANDOM.integers(-(2**63), 2**63, 5000).tolist()])


def test_the_sign_of_every_number():
    np.testing.assert_array_equal(compute(comparison.negative, NUMBERS), NUMBERS < 0)


@pytest.mark.parametrize("bits", [1, 25, 35, 63])
def test_a_shift_is_exact(bits):
    numbers = NUMBERS[NUMBERS >= 0]
    shifted = compute(lambda server, x: comparison.shifted(server, x, bits), numbers)
    np.testing.assert_array_equal(shifted, numbers >> bits)


@pytest.mark.parametrize("bits", [2, 43, 62])
def test_one_number_out_of_range_spoils_its_row(bits):
    table = RANDOM.integers(0, 2**bits, (len(NUMBERS), 7))
    table[np.arange(len(table)), RANDOM.integers(0, 7, len(table))] = NUMBERS
    within = compute(lambda server, x: comparison.all_within(server, x, bits), table)
    np.testing.assert_array_equal(within, (NUMBERS >= 0) & (2**bits > NUMBERS))


def shared_out(server, part, gap, total):
    zone = search.Feeder.one_zone(server)
    digits, _ = yield from search.fraction(server, zone, gap * -search.GUARD, total * search.GUARD)
    return (yield from search.pro_rata(server, part, digits))


def test_a_pro_rata_share_is_right_to_a_quantum_at_every_size():
    total = 2 ** RANDOM.uniform(0, search.TOTAL_BITS, (1, 2000)) // 1
    part = np.minimum(total * RANDOM.choice([1, 0.5, 0.1, 1e-6], total.shape) // 1, 2**search.BID_BITS - 1)
    gap = total * np.append([-1, 0, 1, 1.5] * 100, RANDOM.random(1600)) // 1
    gap = gap.clip(max=2**search.TOTAL_BITS)
    rows = zip(*(each[0].astype(np.int64).tolist() for each in (part, gap, total)), strict=True)
    exact = [own * min(max(Fraction(wanted, whole), 0), 1) for own, wanted, whole in rows]
    ours = compute(shared_out, part, gap, total)[0].tolist()
    assert max(abs(got - true) for got, true in zip(ours, exact, strict=True)) < 1
    assert ours[:400] == exact[:400]


@pytest.mark.slow
@pytest.mark.parametrize("secret", [0, 2**40])
def test_every_round_that_a_server_hears_is_noise(secret):
    heard, same = [], np.full((1, 4096), secret)
    play(shared_out, same, same, same, heard=heard)
    tests = [chisquare(np.bincount(each.ravel().view(np.uint8) >> 4, minlength=16)).pvalue for each in heard]
    assert len(heard) > 50 and min(tests) > 1e-9
