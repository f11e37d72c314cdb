from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridbid.assets.synthetic import synthetic_prices
from gridbid.policies.forecasting import price_ctsgan
from gridbid.policies.forecasting.price_ctsgan import ctsgan_forecast
from gridbid.policies.forecasting.price_median import median_forecast, usual_by_day, usual_prices

PRICES = synthetic_prices(date(2021, 7, 1), 45)


def by_median(price):
    return median_forecast(usual_by_day(price, 100), price, 100)


def test_the_usual_price_is_the_median_of_the_days_known():
    past = np.random.default_rng(0).random((7, 7, 24))
    for unknown in range(7):
        past[unknown, :unknown] = np.nan
    assert_allclose(usual_prices(past, 100), np.nanmedian(past, 1))
    assert (usual_prices(past * np.nan, 100) == 100).all()


def test_the_median_forecast_by_hand():
    usual = np.arange(24.0) * 10
    price = usual + np.array([20, 1000, *[0] * 22])
    assert_allclose(median_forecast(usual, price, 100)[[0, 1, 23]], [10 + 0.7 * 20, 20 + 0.7 * 300, 0])


@pytest.mark.slow
@pytest.mark.parametrize("forecast", [by_median, lambda price: ctsgan_forecast(price, 100.0, seed=1)])
@pytest.mark.parametrize("hour", [28 * 24 - 1, 28 * 24, 36 * 24 + 17])
def test_a_forecast_never_sees_the_future(forecast, hour, monkeypatch):
    monkeypatch.setattr(price_ctsgan, "ITERATIONS", 4)
    monkeypatch.setattr(price_ctsgan, "REFIT_DAYS", 8)
    changed = PRICES.copy()
    changed.ravel()[hour + 1 :] *= 3
    usual, other = forecast(PRICES).ravel(), forecast(changed).ravel()
    assert_array_equal(usual[: hour + 1], other[: hour + 1])
    assert usual[hour + 1] != other[hour + 1]


@pytest.mark.slow
def test_ctsgan_learns_more_than_that_prices_stay_as_they_are():
    following = PRICES.ravel()[28 * 24 + 1 :]
    errors = [
        np.abs(each.ravel()[28 * 24 : -1] - following).mean()
        for each in (ctsgan_forecast(PRICES, 100.0), PRICES)
    ]
    assert errors[0] < 0.85 * errors[1]
