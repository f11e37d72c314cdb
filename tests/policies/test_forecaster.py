import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gridbid.core.draws import keys_for
from gridbid.core.errors import InputError
from gridbid.policies.forecasting import forecast_errors, wavelet
from gridbid.policies.forecasting.forecaster import Forecaster, ForecastSettings


def daily_wave(days, seed=0):
    hour = np.arange(24 * days)
    return 10 + 3 * np.sin(2 * np.pi * hour / 24) + np.random.default_rng(seed).normal(0, 0.5, len(hour))


def rmse(forecast, measured):
    return np.sqrt(np.mean((forecast - measured) ** 2))


def test_a_training_step_follows_the_numerical_gradient():
    rng = np.random.default_rng(0)
    network, inputs, target = wavelet.new_network(3, rng), rng.normal(size=(1, 3)), np.array([0.7])
    gradient = np.zeros_like(network)
    for place in np.ndindex(network.shape):
        nudge = np.zeros_like(network)
        nudge[place] = 1e-6
        up, down = (
            (wavelet.predict(network + step, inputs) - target).item() ** 2 for step in (nudge, -nudge)
        )
        gradient[place] = (up - down) / 4e-6
    trained = network.copy()
    wavelet.train(trained, inputs, target, np.array([0]), 1e-3, 1e-3)
    assert network.shape[0] == 5
    assert_allclose((network - trained) / 1e-3, gradient, atol=1e-7)


@pytest.mark.parametrize("method", ["wavelet", "linear"])
def test_a_fitted_model_beats_persistence_on_a_noisy_wave(method):
    past, future = daily_wave(40), daily_wave(20, seed=1)
    fitted, naive = (Forecaster(past, ForecastSettings(method=name)) for name in (method, "persistence"))
    assert rmse(fitted.replay(future), future) < 0.85 * rmse(naive.replay(future), future)


def test_the_correction_follows_a_change_of_level():
    past, future = daily_wave(40), daily_wave(30, seed=1) + 4
    with_it, without = (
        Forecaster(past, ForecastSettings(correction=on)).replay(future) for on in (True, False)
    )
    assert rmse(with_it, future) < 0.7 * rmse(without, future)


@pytest.mark.parametrize("horizon", [1, 5, 24])
def test_a_forecast_does_not_depend_on_what_comes_later(horizon):
    past, future = daily_wave(10), daily_wave(10, seed=1)
    changed = np.concatenate([future[:120], future[120:] * 2])
    first, second = (Forecaster(past, horizon=horizon).replay(series) for series in (future, changed))
    assert_array_equal(first[: 120 + horizon], second[: 120 + horizon])
    assert (first != second).any()


def test_it_resumes_from_its_state_and_passes_over_gaps():
    past, future = daily_wave(10), daily_wave(4, seed=1)
    past[30], future[5] = np.nan, np.nan
    running, resumed = Forecaster(past), Forecaster(past)
    running.replay(future)
    resumed.restore(running.state())
    assert np.isfinite(running.predict()).all()
    assert_array_equal(running.predict(), resumed.predict())


def test_too_short_a_history_is_refused():
    with pytest.raises(InputError, match="8 days"):
        Forecaster(daily_wave(7))


@pytest.mark.parametrize(("kind", "law"), [(1, stats.expon), (2, stats.norm), (3, stats.gumbel_l)])
def test_wind_errors_have_their_class_s_distribution(kind, law):
    errors = forecast_errors.WIND.draw(
        keys_for(0, "wind", range(1), range(200)), 0, range(24), 1, kind
    ).ravel()
    scale = 0.2 / law.std()
    assert stats.kstest(errors, law(0.05 - scale * law.mean(), scale).cdf).pvalue > 0.01


def test_classes_have_the_papers_edges():
    speeds = np.array([0, 2.1, 2.2, 5.1, 5.2, 9.7, 9.8, 12.5, 12.6, 30])
    assert forecast_errors.wind_class(speeds).tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
    assert forecast_errors.wind_class(forecast_errors.wind_speed_ms(np.array([0, 0.2, 1]))).tolist() == [
        0,
        2,
        4,
    ]
    assert forecast_errors.weather_class(np.array([9, 5, 1]), np.array(10)).tolist() == [0, 1, 2]
    assert not forecast_errors.WIND.draw(
        keys_for(0, "wind", range(1), range(1)), 0, range(2), 1, np.array([0, 4])
    ).any()


def test_a_fit_recovers_each_class_and_keeps_those_unseen():
    rng = np.random.default_rng(0)
    kind, forecast = rng.integers(0, 2, 20_000), rng.uniform(1, 5, 20_000)
    outcome = forecast * (1 + rng.normal(np.where(kind, -0.1, 0.02), np.where(kind, 0.3, 0.05)))
    sunny, cloudy, overcast = forecast_errors.PV.fitted(forecast, outcome, kind).classes
    assert (sunny.mean, sunny.sigma, cloudy.mean, cloudy.sigma) == pytest.approx(
        (0.02, 0.05, -0.1, 0.3), abs=0.01
    )
    assert overcast == forecast_errors.PV.classes[2]
