"""Retail and network tariffs: flat or time of use, with a daily charge and a feed-in rate."""

from itertools import combinations
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridbid.core.arrays import Array, BoolArray
from gridbid.core.settings import Settings

Hour = Annotated[float, Field(ge=0, le=24)]
Hours = tuple[Hour, Hour]  # from, to; [22, 7] runs through midnight


def within(hours: Hours, minutes: int) -> Array:
    """The share of each of a day's periods that lies between two hours of the day."""
    starts = np.arange(0, 1440, minutes, dtype=float)
    first, last = 60 * hours[0], 60 * hours[1]
    spans = [(first, last)] if first <= last else [(first, 1440.0), (0.0, last)]
    inside = [
        np.clip(end, starts, starts + minutes) - np.clip(at, starts, starts + minutes) for at, end in spans
    ]
    return np.sum(inside, 0) / minutes


class Band(Settings):
    """Hours of the day with a rate of their own."""

    hours: Hours
    """From and to, in market time. [22, 7] runs through midnight."""
    per_kwh: float
    """The rate for energy imported in these hours."""
    days: Literal["all", "weekdays", "weekends"] = "all"
    """The days on which it applies."""

    def applies(self, weekday: int) -> bool:
        return self.days == "all" or (self.days == "weekends") == (weekday >= 5)


class Tariff(Settings):
    """What a customer pays, in the scenario's currency. Without bands it is flat."""

    per_kwh: float = 0.0
    """The rate for energy imported outside every band."""
    bands: tuple[Band, ...] = ()
    """Time-of-use rates. They may not overlap."""
    per_day: float = 0.0
    """The fixed charge for a day's supply."""
    feed_in_per_kwh: float = 0.0
    """What exported energy earns."""

    @model_validator(mode="after")
    def _bands_are_apart(self) -> Self:
        for one, other in combinations(self.bands, 2):
            same_day = any(one.applies(day) and other.applies(day) for day in (0, 6))
            shared: BoolArray = within(one.hours, 1) + within(other.hours, 1) > 1 + 1e-9
            if same_day and shared.any():
                raise ValueError(f"the bands {list(one.hours)} and {list(other.hours)} overlap")
        return self

    def rates_per_kwh(self, minutes: int, weekday: int = 0) -> Array:
        """The import rate in each period of a day (Monday is 0). One across two rates gets their mean."""
        rates, outside = np.zeros(1440 // minutes), np.ones(1440 // minutes)
        for band in self.bands:
            if band.applies(weekday):
                share = within(band.hours, minutes)
                rates, outside = rates + share * band.per_kwh, outside - share
        return rates + outside * self.per_kwh

    def bill(self, import_kwh: Array, export_kwh: Array | float = 0.0, weekday: int = 0) -> Array:
        """One day's bill, from energy by period on the last axis."""
        rates = self.rates_per_kwh(1440 // import_kwh.shape[-1], weekday)
        return self.per_day + np.cumsum(rates * import_kwh - self.feed_in_per_kwh * export_kwh, -1)[..., -1]
