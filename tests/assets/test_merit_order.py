import numpy as np
import pytest
from scipy.optimize import minimize

from gridbid.assets.merit_order import merit_order, self_dispatch

MT, CHP, FC = (0.5, 0, 10, 20, 0.407), (0.8, 0, 49.5, 0.5, 0.667), (0.6, 0, 197.6, 0, 0.543)


def fleet(*blocks):
    return merit_order(np.array([blocks], float))[0]


def test_the_cheapest_units_run_first():
    # 0.5 MW of microturbine, 0.8 of CHP and 0.2 of fuel cell.
    cost = (20 * 0.25 + 10 * 0.5) + (0.5 * 0.64 + 49.5 * 0.8) + 197.6 * 0.2
    tonnes = 0.407 * 0.5 + 0.667 * 0.8 + 0.543 * 0.2
    assert self_dispatch(fleet(FC, MT, CHP), 0.0, 1.5) == pytest.approx((1.5, cost, tonnes, 0))


@pytest.mark.parametrize(("need_mw", "output_mw"), [(-1.0, 0), (5.0, 1.9)])
def test_output_stays_within_the_fleet(need_mw, output_mw):
    assert self_dispatch(fleet(FC, MT, CHP), 0.0, need_mw)[0] == pytest.approx(output_mw)


def test_overlapping_units_run_at_equal_marginal_cost():
    # 10 + 2x = 14 + 4y at x = 4 and y = 1.
    both = fleet((10, 0, 10, 1, 1.0), (10, 0, 14, 2, 0.5))
    assert self_dispatch(both, 0.0, 5) == pytest.approx((5, 40 + 16 + 14 + 2, 4.5, 0))


@pytest.mark.parametrize("seed", range(20))
def test_following_the_order_is_the_least_cost_dispatch(seed):
    rng = np.random.default_rng(seed)
    mw, linear, quadratic = rng.uniform(1, 4, 4), 2.0 * rng.integers(0, 5, 4), rng.choice([0, 0.5, 1.3], 4)
    need_mw = rng.uniform(0, mw.sum())
    least = minimize(
        lambda x: linear @ x + quadratic @ x**2,
        np.zeros(4),
        bounds=[(0, most) for most in mw],
        constraints={"type": "eq", "fun": lambda x: x.sum() - need_mw},
    )
    units = fleet(*zip(mw, np.zeros(4), linear, quadratic, np.zeros(4), strict=True))
    assert self_dispatch(units, 0.0, need_mw)[:2] == pytest.approx((need_mw, least.fun), abs=1e-4)


def test_load_is_curtailed_before_a_dearer_unit_runs_and_only_up_to_its_share():
    _, cost, tonnes, curtailed_mw = self_dispatch(fleet(CHP, FC, (0, 0.1, 150, 0, 0)), 1.0, 1.0)
    assert curtailed_mw == pytest.approx(0.1)
    assert cost == pytest.approx(39.92 + 15 + 19.76)
    assert tonnes == pytest.approx(0.667 * 0.8 + 0.543 * 0.1)
