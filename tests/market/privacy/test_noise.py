import numpy as np
import pytest
from scipy import special, stats

from gridbid.market.privacy.masking import curves, noise


@pytest.mark.parametrize(
    ("sigma", "count", "expected"),
    [
        (4, 1, 1.0125506277526433),
        (4, 72, 11.551691480042894),
        (30, 1000, 5.0305061145976),
        (1, 1, 4.752728336819822),
    ],
)
def test_fine_quanta_spend_what_dp_accounting_gives_for_a_gaussian(sigma, count, expected):
    """The figures are from Google's dp-accounting 0.6.0: RdpAccountant with the orders 2 to 256."""
    release = noise.Release(1e5, 1e5, (sigma * 1e5) ** 2)
    assert noise.epsilon([(release, count)], 1e-5) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("shift", "variance"), [(1, 4.0), (2, 20.0), (3, 100.0)])
def test_the_bound_lies_just_above_the_exact_renyi_divergence(shift, variance):
    points = np.arange(-110, 111)
    here, there = (stats.skellam.logpmf(points - each, variance / 2, variance / 2) for each in (0, shift))
    for order, bound in zip(noise.ORDERS[:4], noise.Release(shift, shift, variance).renyi(), strict=False):
        divergence = special.logsumexp(order * here + (1 - order) * there) / (order - 1)
        assert 0.5 * bound < divergence <= bound


def test_calibration_spends_its_target():
    assert noise.epsilon([(noise.calibrated(64e3, 8e3, 0.7, 1e-6), 1)], 1e-6) == pytest.approx(0.7, rel=1e-6)


def test_shares_add_up_to_the_variance():
    total = noise.skellam(np.random.default_rng(0), 1e9, (5, 20_000)).sum(0)
    assert total.var() == pytest.approx(5e9, rel=0.05)


def test_a_bid_off_the_grid_never_trades_at_a_price_that_it_refused():
    blocks = curves.Blocks(np.array([1.5, 2.5, 1.0]), np.array([1.0, -2.0, 4.0]), np.array([0, 0, 0.5]))
    grid = curves.price_grid(0, 3, 4)
    assert curves.curve(blocks, grid, 1).tolist() == [[0, 0, 3, 5], [2, 2, 2, 0]]
    assert curves.awards(blocks, grid, np.array(2.0), np.array([0.5, 0.25])).tolist() == [0.5, -0.5, 1.0]


def test_the_default_grid_holds_the_learners_levels_to_the_bit():
    for floor, cap in np.sort(np.random.default_rng(0).normal(0, 300, (50, 2))):
        assert np.isin(np.linspace(floor, cap, 10), curves.price_grid(floor, cap, 64)).all()


def test_noisy_curves_are_made_monotone_each_by_itself():
    noisy = np.array([[[4, 2, 9], [1, 5, -6]], [[-3, 1, 0], [7, 7, 2]]]) * 2
    assert curves.monotone(noisy).tolist() == [[[6, 6, 18], [6, 6, 0]], [[0, 1, 1], [14, 14, 4]]]
