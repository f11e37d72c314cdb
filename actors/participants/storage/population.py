"""Where a cohort's homes come from: the scenario's files or the generator, and each home's own draw."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from gridbid.actors.participants.base import ParticipantSpec
from gridbid.actors.participants.storage.homes import BATTERY, LOAD, PV
from gridbid.assets.households import WEEK_SHIFTS, Households, Profiles, homes_pv
from gridbid.assets.synthetic import synthetic_profiles
from gridbid.core import draws
from gridbid.core.arrays import Array, IntArray
from gridbid.core.clock import Clock
from gridbid.core.errors import InputError, InputWarning
from gridbid.market.base import with_role
from gridbid.market.posted import PostedSettings
from gridbid.market.shared_storage.settings import ServiceSettings

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs

MARGIN_DAYS = 7 * max(WEEK_SHIFTS)
LARGEST_HOME_KW = 1000


@dataclass(frozen=True)
class Population:
    market: str
    profiles: Profiles
    offsets: IntArray  # [replica], days
    households: int  # in the whole group
    seed: int

    def draw(self, spec: ParticipantSpec) -> tuple[IntArray, IntArray, Array]:
        """Sizes, rows and scales for `homes.meter`. A home follows from its number in the group."""
        settings, replicas = spec.members[0], len(spec.replicas)
        edges = np.arange(spec.indices.start, spec.indices.stop + 1) * self.households // spec.group_size
        widest = -(-self.households // spec.group_size)
        rows, scales = np.zeros((*spec.shape, 2, widest), np.uint32), np.zeros((*spec.shape, 3, widest))
        pv_kw = None if settings.pv_kw == "measured" else settings.pv_kw
        for cohort, (first, end) in enumerate(pairwise(edges)):
            keys = draws.keys_for(
                self.seed, f"{spec.group}/homes", range(first, end), spec.replicas
            ).T.ravel()
            drawn = Households.drawn(self.profiles, keys, pv_kw, settings.load_spread)
            spread = 2 * draws.uniform(keys, 0, range(1), draws.purpose("battery size")) - 1
            for into, line, values in (
                (rows, LOAD, drawn.load_row),
                (rows, PV, drawn.pv_row),
                (scales, LOAD, drawn.load_scale),
                (scales, PV, drawn.pv_scale),
                (scales, BATTERY, 1 + settings.battery_spread * spread),
            ):
                into[cohort, :, line, : end - first] = values.reshape(replicas, -1)
        return np.diff(edges), rows, scales

    def today(self, day: int, settings: ServiceSettings, clock: Clock) -> tuple[Array, Array, Array]:
        """The pools of load and PV [period, replica, row], and the retail rates [period, replica]."""
        days, which = np.unique(day + self.offsets, return_inverse=True)
        load_kw = np.stack([self.profiles.load_pool(each) for each in days], 1)
        pv_kw = np.stack([self.profiles.pv_pool(each) for each in days], 1)
        weekdays = [clock.date_of(each).weekday() for each in days.tolist()]
        by_weekday = {each: settings.tariff.rates_per_kwh(settings.minutes, each) for each in set(weekdays)}
        rates = np.stack([by_weekday[each] for each in weekdays], 1)
        return load_kw.take(which, 1), pv_kw.take(which, 1), rates.take(which, 1)


def household_count(spec: ParticipantSpec, inputs: Inputs) -> int:
    return inputs.scenario.households or spec.members[0].households


def prepare_population(spec: ParticipantSpec, inputs: Inputs) -> Population:
    services = list(spec.markets_for("storage_service"))
    if len(services) != 1:
        problem = f"a cohort takes part in one shared-storage market, not {len(services)}"
        raise InputError(problem, hint=f"List '{spec.group}' among the `bidders` of one.")
    households, least = household_count(spec, inputs), spec.members[0].min_households
    if households // spec.group_size < least:
        problem = f"{households} households in {spec.group_size} cohorts leave fewer than {least} in one"
        hint = (
            f"Use at least {least * spec.group_size} households, or a lower participants.{spec.group}.count."
        )
        raise InputError(f"{problem}, too few for a sum to hide a home", place="min_households", hint=hint)
    posted = next(iter(with_role(inputs.scenario.markets, "energy", "quantity").values()), PostedSettings())
    days = len(inputs.clock.dates(max(posted.replica_offsets_days)))
    profiles = _profiles(inputs, spec.markets[services[0]].minutes, days)
    return Population(services[0], profiles, posted.offsets(spec.replicas), households, inputs.scenario.seed)


def _profiles(inputs: Inputs, minutes: int, days: int) -> Profiles:
    load, pv = inputs.days("load", "load", minutes), homes_pv(inputs, minutes)
    if load is not None and (mean_kw := 1000 * load.values.mean((0, 1)).max()) > LARGEST_HOME_KW:
        hint = "Give households' own series, or correct `unit`."
        raise InputError(f"a mean load of {mean_kw:,.0f} kW is no home's", load.origin, hint=hint)
    if load is not None and pv is None:
        warnings.warn("data.pv is not set, so the homes have synthetic PV", InputWarning, stacklevel=2)
    dates, played = [inputs.clock.date_of(day) for day in range(days)], MARGIN_DAYS + np.arange(days)
    profiles = Profiles(np.empty(0), np.empty(0))
    if load is None or pv is None:
        profiles = synthetic_profiles(dates[0] - timedelta(days=MARGIN_DAYS), days + 2 * MARGIN_DAYS, minutes)
    profiles = replace(profiles, load_days=played, pv_days=played).with_measured(load, pv, dates)
    if pv is not None:
        profiles = replace(profiles, pv_kw=profiles.pv_kw.clip(0))
    return replace(profiles, rating_kw=profiles.pv_rating_kw())
