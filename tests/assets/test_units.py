import numpy as np
import pytest
from scipy.optimize import minimize

from gridbid.assets.units import PAPER_UNITS, fleet_of, self_dispatch

FLEET = fleet_of([PAPER_UNITS[name] for name in ("fc", "mt", "chp")])


def test_the_cheapest_units_run_first():
    # 0.5 MW of microturbine, 0.8 of CHP and 0.2 of fuel cell.
    cost = (20 * 0.25 + 10 * 0.5) + (0.5 * 0.64 + 49.5 * 0.8) + 197.6 * 0.2
    tonnes = 0.407 * 0.5 + 0.667 * 0.8 + 0.543 * 0.2
    assert self_dispatch(FLEET, 0.0, 1.5) == pytest.approx((1.5, cost, tonnes, 0))


@pytest.mark.parametrize(("need_mw", "output_mw"), [(-1.0, 0), (5.0, 1.9)])
def test_output_stays_within_the_fleet(need_mw, output_mw):
    assert self_dispatch(FLEET, 0.0, need_mw)[0] == pytest.approx(output_mw)


@pytest.mark.parametrize("need_mw", [0.2, 0.7, 1.4, 1.85])
def test_the_order_is_the_least_cost_dispatch_of_the_papers_units(need_mw):
    least = minimize(
        lambda x: 20 * x[0] ** 2 + 10 * x[0] + 0.5 * x[1] ** 2 + 49.5 * x[1] + 197.6 * x[2],
        np.zeros(3),
        bounds=[(0, 0.5), (0, 0.8), (0, 0.6)],
        constraints={"type": "eq", "fun": lambda x: x.sum() - need_mw},
    )
    assert self_dispatch(FLEET, 0.0, need_mw)[1] == pytest.approx(least.fun, abs=1e-4)


def test_load_is_curtailed_before_a_dearer_unit_runs_and_only_up_to_its_share():
    fleet = fleet_of([PAPER_UNITS["chp"], PAPER_UNITS["fc"]], curtail_share=0.1, curtail_cost_per_mwh=150)
    _, cost, tonnes, curtailed_mw = self_dispatch(fleet, 1.0, 1.0)
    assert curtailed_mw == pytest.approx(0.1)
    assert cost == pytest.approx(39.92 + 15 + 19.76)
    assert tonnes == pytest.approx(0.667 * 0.8 + 0.543 * 0.1)
