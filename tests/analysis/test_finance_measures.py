import numpy as np
import numpy_financial as npf
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbid.analysis.finance_measures import (
    discounted,
    irr,
    npv,
    payback_years,
    rates_of_return,
    replacements,
)


@given(st.floats(1e3, 1e7), st.lists(st.floats(1e2, 1e6), min_size=1, max_size=30), st.floats(0, 0.3))
def test_npv_and_irr_match_numpy_financial(capital, income, interest):
    flows = np.array([-capital, *income])
    assert npv(flows, interest) == pytest.approx(npf.npv(interest, flows), rel=1e-9, abs=1e-6)
    assert irr(flows) == pytest.approx(npf.irr(flows), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("flows", [[-5, -1, -1], [0, 3, 3], [0, 0, 0], [-1, 3, -3]])
def test_a_flow_without_an_irr_has_none(flows):
    assert np.isnan(irr(np.array(flows, float)))


def test_of_several_rates_the_highest_is_the_irr():
    flows = np.array([-100, 230, -132.0])
    assert rates_of_return(flows) == pytest.approx([0.1, 0.2])
    assert irr(flows) == pytest.approx(0.2)


def test_payback_by_hand():
    flows = np.array([[-100, 40, 40, 40], [-100, 10, 10, 10], [0, 1, 1, 1], [-50, 60, -30, 40.0]])
    assert payback_years(flows) == pytest.approx([2.5, np.nan, 0, 2.5], nan_ok=True)
    assert payback_years(discounted(np.array([-100, 55, 121.0]), 0.1)) == pytest.approx(1.5)


def test_replacements_fall_in_the_year_that_a_life_ends():
    bought = replacements(np.array([7.5, 10, 0.5, np.inf]), 20)
    assert np.flatnonzero(bought[0]).tolist() == [8, 15]
    assert np.flatnonzero(bought[1]).tolist() == [10]
    assert bought.sum(1).tolist() == [2, 1, 39, 0]
