"""An owner's forecasts of its load, wind or PV, and how each day then turns out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat

from gridbid.assets.synthetic import two_layer_day
from gridbid.core import draws
from gridbid.core.arrays import Array, IntArray, Keys
from gridbid.core.clock import MINUTES_A_DAY
from gridbid.core.errors import InputError
from gridbid.core.needs import Needs, Scope
from gridbid.core.settings import Settings
from gridbid.policies.forecasting import forecast_errors
from gridbid.policies.forecasting.forecast_errors import ErrorModel
from gridbid.policies.forecasting.forecaster import Forecaster, ForecastSettings
from gridbid.readers.source import Source

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs

Kind = Literal["load", "wind", "pv"]

_ERRORS = {"load": forecast_errors.LOAD, "wind": forecast_errors.WIND, "pv": forecast_errors.PV}
_REALISATION = draws.purpose("two-layer/outturn")


def _fits_a_forecaster(own: Any, scope: Scope) -> bool:
    data, kind = scope.scenario.data, own.forecast_kind()
    return data.days == "cycle" and not own.profile and bool(own.data or getattr(data, kind or "", None))


_FORECASTS = Needs("load, wind or PV to forecast", lambda own, _: own.forecast_kind())
_FITS = Needs('measurements, and data.days = "cycle"', _fits_a_forecaster)


class ProfileSettings(Settings):
    profile: Annotated[tuple[NonNegativeFloat, ...] | None, _FORECASTS] = None
    """The forecast for each period, as a share of the rating. By default from data, or a synthetic day."""
    data: Annotated[
        Source | None, _FORECASTS, Needs("a member without `profile`", lambda own, _: not own.profile)
    ] = None
    """Its own measurements, scaled so that their peak is its rating. By default `data.load` or `data.pv`."""
    forecaster: Annotated[ForecastSettings, _FORECASTS, _FITS] = ForecastSettings()
    """How it forecasts a day ahead where `data.days` is `cycle`."""
    history_days: Annotated[int, _FORECASTS, _FITS] = Field(default=28, ge=8)
    """The forecaster is fitted to this many days from the data's end, as if they came before its start."""

    def forecast_kind(self) -> str | None:
        return "load"


@dataclass(frozen=True)
class ProfileForecasts:
    """Shares of a rating, [day, period]. Day d plays row d modulo the number of rows."""

    forecasts: Array
    errors: ErrorModel
    classes: IntArray
    most: float
    measured: Array | None = None

    def forecast(self, day: int) -> Array:
        return self.forecasts[day % len(self.forecasts)]

    def realisation(self, day: int, keys: Keys, factor: Array | None = None) -> Array:
        """[replica, period]: as measured; else the forecast times a shared `factor`, or its own error."""
        forecast = self.forecast(day)
        if self.measured is not None:
            return np.tile(self.measured[day % len(self.measured)], (len(keys), 1))
        if factor is None:
            classes = self.classes[day % len(self.classes)]
            factor = 1 + self.errors.draw(keys, day, range(len(forecast)), _REALISATION, classes)
        return np.clip(forecast * factor, 0.0, self.most)


def forecasts_for(
    kind: Kind, settings: ProfileSettings, minutes: int, inputs: Inputs, key: int
) -> ProfileForecasts:
    """On the driver. No bid changes a forecast, so all are made at once, each before its day is observed."""
    errors, most = _ERRORS[kind], np.inf if kind == "load" else 1.0
    history = None if settings.profile else history_of(kind, settings, minutes, inputs)
    if history is None:
        forecast = _given_day(kind, settings, MINUTES_A_DAY // minutes)[None]
        return ProfileForecasts(forecast, errors, _classes(kind, forecast, forecast), most)
    if inputs.scenario.data.days == "cycle":
        past = history[-settings.history_days :].ravel()
        forecaster = Forecaster(past, settings.forecaster, history.shape[1], key=key)
        forecasts = np.minimum(forecaster.replay(history.ravel()).reshape(history.shape), most)
        return ProfileForecasts(forecasts, errors, _classes(kind, forecasts, history), most, history)
    forecasts = np.broadcast_to(history.mean(0), history.shape)
    classes = _classes(kind, forecasts, history)
    # By least squares: unweighted, a stray reading at night would set the relative error of noon.
    errors = errors.fitted(forecasts, history, classes, weights=forecasts**2)
    return ProfileForecasts(forecasts[:1].copy(), errors, classes, most)


def history_of(kind: Kind, settings: ProfileSettings, minutes: int, inputs: Inputs) -> Array | None:
    """The owner's measurements as shares of their peak, [day, period]; None if the scenario gives none."""
    values = None
    if settings.data is None and kind != "wind" and inputs.scenario.data.days == "cycle":
        values = inputs.profile(kind, minutes)  # paired by calendar day with what the others play
    elif source := settings.data or (kind != "wind" and kind):
        days = inputs.days(source, "load" if kind == "load" else "pv", minutes, needs_unit=False)
        values = None if days is None else days.values.sum(2)
    if values is None:
        return None
    if not values.max() > 0:
        raise InputError(f"the {kind} data are never above 0", hint="Name another column or file.")
    return np.maximum(values, 0.0) / values.max()


def _given_day(kind: Kind, settings: ProfileSettings, periods: int) -> Array:
    if settings.profile is None:
        return two_layer_day(kind, MINUTES_A_DAY // periods)
    if len(settings.profile) != periods:
        hint = f"Give {periods}, one for each period."
        raise InputError(f"it has {len(settings.profile)} values", place="profile", hint=hint)
    if kind != "load" and max(settings.profile) > 1:
        raise InputError("a share is above 1", place="profile", hint="Give shares of power_kw, not kW.")
    return np.array(settings.profile, float)


def _classes(kind: Kind, forecasts: Array, outcomes: Array) -> IntArray:
    """Wind by its forecast speed; PV by each day's clearness, with the best day taken as a clear sky."""
    if kind == "wind":
        return forecast_errors.wind_class(forecast_errors.wind_speed_ms(forecasts))
    energy = outcomes.sum(1, keepdims=True)
    return forecast_errors.weather_class(energy, energy.max()) * (kind == "pv")
