import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridbid.assets import demand_response
from gridbid.assets.battery import Physics


def test_transferable_load_keeps_each_days_energy_whatever_the_prices():
    rng = np.random.default_rng(0)
    load = rng.uniform(0, 2, (500, 24)) * (rng.random((500, 24)) < 0.8)
    price = rng.normal(rng.uniform(-50, 100, (500, 1)), rng.choice([0, 5, 80], (500, 1)), (500, 24))
    moved = demand_response.transferred(load, price, *rng.normal(0.6, 0.4, (2, 500, 24)), elasticity=-1.3)
    assert_allclose(moved.sum(1), load.sum(1))
    assert moved.min() >= 0
    assert ((moved - load) * (price - price.mean(1, keepdims=True)) <= 1e-9).all()
    assert np.abs(moved - load).max() > 0.5


def test_a_transfer_by_hand():
    moved = demand_response.transferred(
        np.array([1.0, 3.0]), np.array([50.0, 150.0]), 0.5, 0.75, elasticity=-1
    )
    assert_allclose(moved, [1.75, 2.25])  # 3 * 0.75 * (1 - 100 / 150) leaves the dear period


@pytest.mark.parametrize("hours", [1.0, 0.5])
def test_a_store_keeps_its_limits_makes_no_energy_and_ends_empty(hours):
    wanted = np.random.default_rng(1).normal(-15, 25, (500, 24))
    power, stored = demand_response.run_to_empty(Physics(38.0, 60.0, 0.85, 0.85), wanted, 15.0, hours)
    assert (power.min(), power.max(), stored.max()) == pytest.approx((-15, 38, 60))
    assert stored.min() >= 0
    assert_allclose(stored[:, -1], 0, atol=1e-9)
    assert_allclose(np.maximum(power, 0).sum(1), 0.85**2 * np.maximum(-power, 0).sum(1))


def test_a_store_is_forced_to_discharge_as_late_as_it_can():
    power, _ = demand_response.run_to_empty(Physics(4.0, 10.0), np.array([-3.0, -3, 0, 0, 0]), 3.0, 1.0)
    assert_allclose(power, [-3, -3, 0, 2, 4])
