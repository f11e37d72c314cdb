"""A controllable generator: its cost, its limits and its outages."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gridbid.assets.base import Asset, AssetSettings, AssetSpec, Conditions, Curve, Delivery, by_identity
from gridbid.assets.daily import PriceSeries, Series, within
from gridbid.core import draws
from gridbid.core.arrays import Array
from gridbid.core.errors import InputError
from gridbid.core.needs import Needs
from gridbid.core.settings import Settings

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs

Points = Sequence[tuple[float, float]]
_OUTAGE = draws.purpose("generator/outage")
_HOLDS_RESERVE = Needs(
    "a reserve or load-following market",
    lambda _, scope: scope.has_market("reserve") or scope.has_market("load_following"),
)
_IN_THE_RUN = Needs(
    "a run that covers one of those days",
    lambda own, scope: any(
        last >= scope.scenario.start and (first - scope.scenario.start).days < scope.scenario.days
        for first, last in own.outages
    ),
)


class GeneratorCost(Settings):
    """At x MW it costs `cost_per_hour + cost_per_mwh * x + quadratic_cost * x**2` an hour, plus any
    points."""

    capacity_mw: float = Field(ge=0)
    """The most that it generates."""
    min_mw: float = 0.0
    """The least that it generates while it is available. Below 0, it can also consume."""
    cost_per_mwh: float = 0.0
    """The linear term of its cost."""
    quadratic_cost: float = Field(0.0, ge=0)
    """The quadratic term, in money an hour for each MW squared."""
    cost_per_hour: float = 0.0
    """The constant term, paid whenever it is available. It changes no bid."""
    cost_points: tuple[tuple[float, float], ...] = ()
    """A convex piecewise-linear cost as [MW, money an hour] pairs, added to the terms above."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.min_mw > self.capacity_mw:
            raise InputError("it is above capacity_mw", place="min_mw", hint="Lower it.")
        try:
            _pieces(self.cost_points)
        except InputError as error:
            raise error.within(place="cost_points") from None
        return self

    def blocks(self) -> list[tuple[float, float, float]]:
        """Each block's first MW, signed MW and marginal cost there, from no output outwards.

        One ends at `min_mw`, so that what must run can be bid apart.
        """
        starts, prices = _pieces(self.cost_points)
        corners = {0.0, self.min_mw, self.capacity_mw, *starts[1:]}
        edges = sorted(mw for mw in corners if min(self.min_mw, 0) <= mw <= self.capacity_mw)
        found = []
        for left, right in sorted(pairwise(edges), key=lambda edge: abs(sum(edge))):
            first, last = (left, right) if left >= 0 else (right, left)
            piece = prices[np.searchsorted(starts, left, side="right") - 1]
            found.append((first, last - first, self.cost_per_mwh + piece + 2 * self.quadratic_cost * first))
        return found

    def marginal_costs(self) -> list[float]:
        """At both ends of each block."""
        return [
            price + 2 * self.quadratic_cost * mw * end for _, mw, price in self.blocks() for end in (0, 1)
        ]

    @property
    def idle_cost(self) -> float:
        """Money an hour at 0 MW. The outer pieces of `cost_points` run on without end."""
        if not self.cost_points:
            return self.cost_per_hour
        starts, prices = _pieces(self.cost_points)
        piece = int(np.searchsorted(starts, 0, side="right")) - 1
        mw, cost = self.cost_points[piece]
        return self.cost_per_hour + cost - prices[piece] * mw

    def cost_at(self, output_mw: Any) -> Any:
        """Money an hour, for one output or an array of them."""
        total = self.idle_cost
        for first_mw, size_mw, price in self.blocks():
            mw = np.clip(output_mw - first_mw, min(size_mw, 0.0), max(size_mw, 0.0))
            total += (price + self.quadratic_cost * mw) * mw
        return total


def _pieces(points: Points) -> tuple[list[float], list[float]]:
    """Each straight piece's first MW and its price."""
    if not points:
        return [-np.inf], [0.0]
    mw, cost = np.array(points).T
    if len(mw) < 2 or (np.diff(mw) <= 0).any():
        raise InputError("its cost needs two or more points, in rising order of MW", hint="Correct them.")
    prices = np.diff(cost) / np.diff(mw)
    if (np.diff(prices) < -1e-4 * np.abs(prices).max()).any():  # files round their points
        raise InputError("its piecewise cost is not convex", hint="Make each piece steeper than the last.")
    return [-np.inf, *mw[1:-1].tolist()], np.maximum.accumulate(prices).tolist()


class GeneratorSettings(GeneratorCost, AssetSettings):
    fuel_price: PriceSeries = 0.0
    """Money for a MWh of fuel. It adds `fuel_price / efficiency` to the cost of each MWh."""
    efficiency: Annotated[float, Needs("a fuel_price", lambda own, _: own.fuel_price)] = Field(
        1.0, gt=0, le=1
    )
    """The MWh generated from a MWh of fuel."""
    emission_t_per_mwh: float = Field(0.0, ge=0)
    """Tonnes of carbon dioxide that a MWh emits."""
    carbon_price: Annotated[Series, Needs("an emission_t_per_mwh", lambda own, _: own.emission_t_per_mwh)] = (
        0.0
    )
    """A tax on each tonne, beside any carbon market."""
    ramp_mw_per_hour: float | None = Field(None, gt=0)
    """The most that its output moves in an hour. By default there is no limit."""
    reserve_mw: Annotated[float | None, _HOLDS_RESERVE] = Field(None, ge=0)
    """The most reserve that it holds each way. By default all that its schedule and its ramp leave."""
    availability: Series = 1.0
    """The share of its capacity that is available."""
    outages: Annotated[tuple[tuple[date, date], ...], _IN_THE_RUN] = ()
    """Planned outages, each as its first and last day."""
    outage_rate: float = Field(0.0, ge=0, le=1)
    """The share of days lost to forced outages. Its owner knows of one before it bids."""
    outage_days: Annotated[int, Needs("an outage_rate", lambda own, _: own.outage_rate)] = Field(1, ge=1)
    """How long a forced outage lasts."""

    @model_validator(mode="after")
    def _outages_end_after_they_begin(self) -> Self:
        for first, last in self.outages:
            if last < first:
                raise InputError(
                    f"{last} is before {first}", place="outages", hint="Put the first day first."
                )
        return self


class Generator(Asset):
    Settings = GeneratorSettings
    STATE = ("last_mw",)
    LINES = ("generation", "fuel")
    _NETS_COST = True

    @classmethod
    def prepare(cls, settings: Any, inputs: Inputs, minutes: int) -> dict[str, Array]:
        found, clock = super().prepare(settings, inputs, minutes), inputs.clock
        share = within(found["availability"], 0, 1, "availability", "Give shares from 0 to 1, not MW or %.")
        if settings.outages:
            dates = clock.dates()
            out = [any(first <= day <= last for first, last in settings.outages) for day in dates]
            found["availability"] = share[np.arange(clock.days) % len(share)] * ~np.array(out)[:, None]
        return found

    def __init__(self, spec: AssetSpec):
        super().__init__(spec)
        distinct, which = by_identity(spec.settings)
        blocks = [each.blocks() for each in distinct]
        table = np.zeros((len(distinct), max([1, *map(len, blocks)]), 3))
        for rows, own in zip(table, blocks, strict=True):
            rows[: len(own)] = np.reshape(own, (-1, 3))
        self._first_mw, self._size_mw, self._cost = table[which].transpose(2, 0, 1)[:, :, None, None]
        self.ramp_mw = np.nan_to_num(self.column("ramp_mw_per_hour") * self.hours, nan=np.inf)
        self._ramps = bool(np.isfinite(self.ramp_mw).any())
        self.last_mw: Array = np.full(self.shape[:2], np.nan)
        varies = any(len(values) > 1 for each in by_identity(spec.data)[0] for values in each.values())
        self._varies = varies or self._ramps or bool(self.column("outage_rate").any())
        self._curve: Curve | None = None

    @classmethod
    def rating_mw(cls, settings: Any, data: Any) -> float:
        return max(settings.capacity_mw, -settings.min_mw)

    def offer(self, conditions: Conditions) -> Curve:
        if self._curve is None or self._varies:
            self._curve = self._offer(conditions.day)
        return self._curve

    def _offer(self, day: int) -> Curve:
        share = self.series("availability", day) * self._running(day)
        self._idle_cost = self.column("idle_cost") * (share > 0)
        most_mw: Array = share * self.column("capacity_mw")
        least_mw = np.minimum(self.column("min_mw"), most_mw)
        if self._ramps:
            least_mw, most_mw = self._from_last_night(least_mw, most_mw)
        selling = np.clip(most_mw[..., None] - self._first_mw, 0, np.maximum(self._size_mw, 0))
        rate = self.column("emission_t_per_mwh")
        fuel = self.series("fuel_price", day) / self.column("efficiency")
        return Curve(
            self._cost + (fuel + rate * self.series("carbon_price", day))[..., None],
            selling + np.minimum(self._size_mw, 0) * (share[..., None] > 0),
            2 * self.column("quadratic_cost")[..., None],
            least_mw if self._ramps or self.column("min_mw").any() else None,
            self.ramp_mw[:, 0] if self._ramps else None,
            np.fmin(self.column("reserve_mw"), np.minimum(self.ramp_mw, most_mw - least_mw)),
            rate if rate.any() else None,
        )

    def _running(self, day: int) -> Array:
        """[asset, replica, 1]: 0 on a day of forced outage."""
        running, lengths = np.ones((*self.shape[:2], 1)), self.column("outage_days")[:, 0, 0]
        for length in np.unique(lengths[self.column("outage_rate")[:, 0, 0] > 0]).astype(int).tolist():
            lot = draws.uniform(self.spec.keys, day // length, range(1), _OUTAGE)
            running[lengths == length] = (lot >= self.column("outage_rate"))[lengths == length]
        return running

    def _from_last_night(self, least_mw: Array, most_mw: Array) -> tuple[Array, Array]:
        """The market keeps a ramp within the day. The first period must be in reach of yesterday's last."""
        least_mw, most_mw = (np.broadcast_to(each, self.shape).copy() for each in (least_mw, most_mw))
        ramp_mw = self.ramp_mw[:, 0]
        most_mw[..., 0] = np.fmin(most_mw[..., 0], np.maximum(self.last_mw + ramp_mw, 0))
        least_mw[..., 0] = np.minimum(np.fmax(least_mw[..., 0], self.last_mw - ramp_mw), most_mw[..., 0])
        return least_mw, most_mw

    def deliver(self, conditions: Conditions, curve: Curve, setpoint_mw: Array) -> Delivery:
        if curve.min_mw is not None:
            # One that is ramping up from an outage is not yet held to its minimum.
            reach_mw = np.concatenate([self.last_mw[..., None], setpoint_mw[..., :-1]], 2) + self.ramp_mw
            setpoint_mw = np.maximum(setpoint_mw, np.fmin(curve.min_mw, reach_mw))
        done = super().deliver(conditions, curve, setpoint_mw)
        self.last_mw = done.output_mw[..., -1]
        return done._replace(cost=done.cost + self._idle_cost)
