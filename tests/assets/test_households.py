from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gridbid.assets.households import Households, Profiles
from gridbid.assets.synthetic import synthetic_prices, synthetic_profiles
from gridbid.core.draws import keys_for

START = date(2021, 7, 1)


def homes(indices, profiles=None, **more):
    keys = keys_for(1, "homes", indices, range(1))[:, 0]
    return Households.drawn(profiles or synthetic_profiles(START, 30), keys, **more)


def test_a_home_is_the_same_in_any_cohort():
    assert_array_equal(homes(range(100)).load_kw(3)[60:], homes(range(60, 100)).load_kw(3))


def test_resampling_keeps_the_mean_load_and_copies_no_profile():
    profiles = Profiles(np.full((400, 24, 3), 0.5), np.ones((400, 24, 2)))
    town = homes(range(50_000), profiles)
    assert town.load_kw(0).mean() == pytest.approx(0.5, rel=0.005)
    own = (town.load_row, town.load_scale, town.pv_row, town.pv_scale)
    assert sum(array.nbytes for array in own) == 24 * len(town)


def test_roofs_are_scaled_to_their_rating_and_a_home_without_one_keeps_none():
    pv_kw = np.zeros((2, 24, 2))
    pv_kw[:, 12, 0] = 1.6
    town = homes(range(40), Profiles(np.ones((2, 24, 2)), pv_kw), pv_kw=10)
    assert set(town.pv_kw(0)[:, 12].round(9)) == {0, 8}


def test_a_longer_synthetic_series_begins_as_a_shorter_one():
    assert_array_equal(synthetic_profiles(START, 9).load_kw[:3], synthetic_profiles(START, 3).load_kw)
    assert_array_equal(synthetic_prices(START, 9)[:3], synthetic_prices(START, 3))


@pytest.mark.parametrize("minutes", [60, 30])
def test_synthetic_homes_use_and_make_what_sydney_homes_do(minutes):
    profiles = synthetic_profiles(START, 365, minutes)
    assert 12 < 24 * profiles.load_kw.mean() < 18  # Ausgrid's eight homes: 14.4 kWh a day
    assert 3.2 < 24 * profiles.pv_kw.mean() < 4.2  # and 3.4 kWh a kW
    assert profiles.pv_kw[:, : 4 * 60 // minutes].max() < 1e-9
