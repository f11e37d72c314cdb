import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from gridbid.assets.battery import Battery, Physics, faded_capacity, limits, step


def run(battery, stored, powers, hours=1.0):
    path = []
    for wanted in powers:
        stored, power, _ = step(battery, stored, wanted, hours)
        path.append((stored, power))
    return np.array(path).T


def test_an_idle_battery_keeps_its_charge():
    assert run(Physics(5, 10), 1.0, [-3, 0, 0, 2])[0].tolist() == [4, 4, 4, 2]


def test_each_efficiency_applies_once():
    stored, power = run(Physics(10, 20, 0.9, 0.9), 0.0, [-10, 10])
    assert stored == pytest.approx([9, 0])
    assert power == pytest.approx([-10, 8.1])


@pytest.mark.parametrize("steps", [1, 4, 12])
def test_standing_loss_is_by_the_hour_at_any_step(steps):
    battery = Physics(10, 60, standing_loss_per_hour=0.02)
    assert run(battery, 50.0, [0] * steps, 1 / steps)[0, -1] == pytest.approx(49)


def test_fade_books_what_no_longer_fits_as_loss():
    battery = Physics(5, 20, fade_per_year=0.02, fade_per_cycle=0.001)
    capacity = faded_capacity(battery, 8760, 5 * 20)
    assert step(battery, 20.0, 0.0, 1.0, capacity) == pytest.approx((19.5, 0, 0.5))


def test_limits_count_power_charge_and_room():
    battery = Physics(5, 10, 0.8, 0.5)
    assert limits(battery, 8.0, 10.0, 1.0) == pytest.approx((-2.5, 4))
    assert limits(battery, 8.0, 10.0, 0.25) == pytest.approx((-5, 5))


def test_life_ends_with_the_warranty_or_the_calendar():
    battery = Battery(power_kw=1, energy_kwh=2, warranty_mwh=100, life_years=25)
    assert battery.life(np.array([0, 2, 10])).tolist() == [25, 25, 10]
    assert Battery(power_kw=1, energy_kwh=2).life(3.0) == np.inf


@given(st.lists(st.floats(-9, 9), min_size=1, max_size=30), st.floats(0.5, 1), st.floats(0, 0.1))
def test_energy_balances_within_the_bounds(wanted, efficiency, standing):
    battery, stored = Physics(5, 7, efficiency, 0.9, standing), 3.0
    for each in wanted:
        after, power, loss = step(battery, stored, each, 0.5)
        assert stored - after == pytest.approx(power * 0.5 + loss, abs=1e-12)
        assert 0 <= after <= 7 and abs(power) <= 5 and loss >= -1e-12
        stored = after


def test_a_kernel_gives_the_bytes_that_numpy_gives():
    battery, wanted = Physics(5.0, 7.0, 0.9, 0.8, 0.01), np.linspace(-9, 9, 13)
    compiled = njit(lambda battery, wanted: step(battery, 3.0, wanted, 0.5))
    assert np.array_equal(
        np.array([compiled(battery, each) for each in wanted]).T, step(battery, 3.0, wanted, 0.5)
    )
