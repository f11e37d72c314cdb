"""Gamified load shifting: homes move evening load into PV hours, where their preferences allow."""

from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridbid.assets.tariffs import Hours, within
from gridbid.core.arrays import Array
from gridbid.core.errors import InputError, suggest
from gridbid.core.needs import Needs
from gridbid.core.settings import Settings

Share = Annotated[float, Field(ge=0, le=1)]
Hourly = Annotated[tuple[Share, ...], Field(min_length=24, max_length=24)]
_PLAYERS = Needs("a participation above 0", lambda own, _: np.any(own.participation))


class OptOut(Settings):
    """A customer's refusal: these appliances are neither stopped nor started at these times."""

    homes: tuple[Annotated[int, Field(ge=0)], ...] | None = None
    """The homes that refuse, numbered from 0. By default all."""
    hours: Hours = (0, 24)
    """From and to, in market time."""
    dates: tuple[date, ...] | None = None
    """The dates on which it holds. By default every day."""
    appliances: tuple[str, ...] | None = None
    """The appliances that it covers. By default all."""


class Shifting(Settings):
    """Behi et al., section 2.1. The load that a home gives up returns in the same day."""

    reduction: Annotated[Share | Hourly, _PLAYERS] = 0.5
    """The electricity reduction factor: one number, or one for each hour of the day."""
    participation: Share | Hourly = 0.8
    """The share of customers who play: one number, or one for each hour. 0 turns shifting off."""
    from_hours: Annotated[Hours, _PLAYERS] = (17, 21)
    """The hours out of which load moves."""
    to_hours: Annotated[Hours, _PLAYERS] = (10, 15)
    """The hours over which it is spread evenly."""
    formula: Annotated[Literal["solved", "direct"], _PLAYERS] = "solved"
    """With x = reduction * participation, `solved` keeps 1 / (1 + x) of the load and `direct` 1 - x."""
    appliances: Annotated[
        dict[str, Annotated[float, Field(gt=0)]], Needs("opt_outs", lambda own, _: own.opt_outs)
    ] = Field(default={"hot_water": 0.4, "dishwasher": 0.2, "dryer": 0.2, "washer": 0.2}, min_length=1)
    """Each appliance's weight in the load that moves."""
    opt_outs: Annotated[tuple[OptOut, ...], _PLAYERS] = ()
    """Customers' preferences, by home, hour, date and appliance."""

    @model_validator(mode="after")
    def _appliances_are_known(self) -> Self:
        for index, refusal in enumerate(self.opt_outs):
            for name in set(refusal.appliances or ()) - set(self.appliances):
                hint = suggest(name, self.appliances)
                raise InputError(
                    f"unknown appliance '{name}'", place=f"opt_outs.{index}.appliances", hint=hint
                )
        return self


class Shifter:
    """Applies one scheme to a number of homes, a day at a time."""

    def __init__(self, scheme: Shifting, homes: int, minutes: int):
        self.scheme, self.homes, self.minutes = scheme, homes, minutes
        hour = np.arange(0, 1440, minutes) // 60
        effort = (np.full(24, scheme.reduction) * np.full(24, scheme.participation))[hour]
        given_up = effort / (1 + effort) if scheme.formula == "solved" else effort  # eq 6
        self._given_up = given_up * within(scheme.from_hours, minutes)
        self._receives = within(scheme.to_hours, minutes)

    def shifted(self, load_kw: Array, today: date) -> Array:
        """The load [home, period] after shifting. Every home's energy for the day is unchanged."""
        refusals = [each for each in self.scheme.opt_outs if each.dates is None or today in each.dates]
        if not refusals:
            return load_kw + self._change(load_kw, 1.0)
        weights = self.scheme.appliances
        changes = [
            weight * self._change(load_kw, self._allowed(name, refusals)) for name, weight in weights.items()
        ]
        return load_kw + sum(changes) / sum(weights.values())

    def _change(self, load_kw: Array, allowed: Array | float) -> Array:
        receives = self._receives * allowed
        room = receives.sum(-1, keepdims=True)
        # With no hour in which it may run instead, an appliance runs as usual.
        removed = np.maximum(load_kw, 0) * (self._given_up * allowed * (room > 0))
        return removed.sum(-1, keepdims=True) * (receives / np.maximum(room, 1e-12)) - removed

    def _allowed(self, appliance: str, refusals: list[OptOut]) -> Array:
        allowed = np.ones((self.homes, len(self._receives)))
        for refusal in refusals:
            if refusal.appliances is None or appliance in refusal.appliances:
                homes = slice(None) if refusal.homes is None else list(refusal.homes)
                allowed[homes] *= within(refusal.hours, self.minutes) == 0
        return allowed
