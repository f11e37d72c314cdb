"""The homes and PV behind the VPP's meter, worked out on the driver for every day of the run."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from gridbid.actors.participants.lfas.settings import VppSettings
from gridbid.assets.households import PEAK_SHARE_OF_RATING, WEEK_SHIFTS, Profiles
from gridbid.assets.shifting import Shifter
from gridbid.assets.synthetic import synthetic_profiles
from gridbid.core.arrays import Array
from gridbid.core.errors import InputError

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs

_MOST_HOMES = 1_000_000


@dataclass(frozen=True)
class Site:
    homes: int
    load_mw: Array  # [day, period], after shifting
    pv_mw: Array  # [day, period], at the worst case
    bills: Array  # [day]: what all the homes pay

    def net_mw(self, day: int) -> Array:
        return self.pv_mw[day] - self.load_mw[day]

    def forecast_mw(self, day: int, memory_days: int) -> Array:
        """The mean of the days before. The first day has none, and is taken as known."""
        past = slice(max(day - memory_days, 0), max(day, 1))
        return (self.pv_mw[past] - self.load_mw[past]).mean(0)


def prepare_site(settings: VppSettings, inputs: Inputs, minutes: int) -> Site:
    """Homes take the load series in turn; once all are used, the same series a week earlier or later."""
    dates = inputs.clock.dates()
    measured = inputs.days("load", "load", minutes)
    if measured:
        load_kw, rows = 1000 * measured.values, measured.positions(dates).tolist()
    else:
        load_kw, rows = _synthetic(dates[0], minutes).load_kw, [day % 365 for day in range(len(dates))]
    homes = settings.homes
    if homes is None:
        homes = inputs.scenario.households or (load_kw.shape[2] if measured else 1)
    _check_homes(settings, homes)

    pool, shifter = Profiles(load_kw, load_kw[:, :, :0]), Shifter(settings.shifting, homes, minutes)
    series = np.arange(homes) % (load_kw.shape[2] * len(WEEK_SHIFTS))
    scale = settings.load_scale
    if not measured and homes:
        scale *= settings.synthetic_kwh_a_year / (
            8760 * load_kw.mean((0, 1))[series % load_kw.shape[2]].mean()
        )
    tariff, hours = settings.tariff, minutes / 60
    total_kw, bills = np.empty((len(dates), load_kw.shape[1])), np.empty(len(dates))
    for day, (today, row) in enumerate(zip(dates, rows, strict=True)):
        total_kw[day] = shifter.shifted(pool.load_pool(row).T[series] * scale, today).sum(0)
        bills[day] = (
            tariff.bill(total_kw[day] * hours, weekday=today.weekday()) + (homes - 1) * tariff.per_day
        )
    pv_mw = _pv_mw(settings, inputs, dates, minutes, homes) * (1 - settings.worst_case.pv)
    return Site(homes, total_kw / 1000, pv_mw, bills)


def _pv_mw(settings: VppSettings, inputs: Inputs, dates: list[date], minutes: int, homes: int) -> Array:
    if settings.pv_kw == "measured":
        # A net meter's file holds the export too, which is the PV that the home did not use.
        source = "load" if inputs.scenario.data.pv is None and inputs.has("load", "pv") else "pv"
        measured = inputs.days(source, "pv", minutes)
        if measured is None:
            return np.zeros((len(dates), 1440 // minutes))
        roofs = len(measured.names)
        return (measured.on(dates) * np.bincount(np.arange(max(homes, roofs)) % roofs)).sum(2)
    measured = inputs.days("pv", "pv", minutes, needs_unit=False)
    if measured is None:
        per_kw = _synthetic(dates[0], minutes).pv_kw.mean(2)
        return per_kw[np.arange(len(dates)) % 365] * settings.pv_kw / 1000
    if measured.pv_capacity_mw is not None:
        rating = measured.pv_capacity_mw.sum()
    else:
        rating = np.quantile(measured.values.sum(2), 0.999) / PEAK_SHARE_OF_RATING
    if not rating > 0:
        raise InputError(
            "data.pv is never above 0, so it cannot be scaled", place="pv_kw", hint='Set "measured".'
        )
    return measured.on(dates).sum(2) * (settings.pv_kw / 1000 / rating)


def _check_homes(settings: VppSettings, homes: int) -> None:
    if homes > _MOST_HOMES:
        raise InputError(f"it would have {homes:,} homes", hint=f"Keep `households` to {_MOST_HOMES:,}.")
    for index, refusal in enumerate(settings.shifting.opt_outs):
        if refusal.homes and max(refusal.homes) >= homes:
            place, hint = f"shifting.opt_outs.{index}.homes", f"Number the {homes} homes from 0."
            raise InputError(f"there is no home {max(refusal.homes)}", place=place, hint=hint)


@lru_cache(maxsize=2)
def _synthetic(start: date, minutes: int) -> Profiles:
    """Always a year, so that a short run is scaled as a long one is."""
    return synthetic_profiles(start, 365, minutes)
