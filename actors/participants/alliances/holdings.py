"""What the driver ships to a slice of alliances: their own assets and forecasts, as stacked arrays."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.actors.participants.alliances.settings import AllianceSettings
from gridbid.actors.participants.base import ParticipantSpec
from gridbid.actors.participants.roles import Roles, roles_for_whole_days
from gridbid.assets.units import CAPACITY_MW, LINEAR, LOAD_SHARE, QUADRATIC, fleet_of
from gridbid.core import draws
from gridbid.core.arrays import Array, ordered_sum
from gridbid.core.clock import MINUTES_A_DAY
from gridbid.core.errors import InputError, InputWarning
from gridbid.core.series import resample
from gridbid.market.auction_settings import AuctionSettings, demand_table

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs

ROLES = ("energy", "reserve", "balancing", "carbon")

# The columns of Holdings.own. The first three multiply the profiles and factors of the same index.
SOLAR, WIND, LOAD, QUOTA, UNITS_MW, CURTAIL_SHARE, CURTAIL_COST, SET_ASIDE, OPTIONAL_ABOVE, RAMP = range(10)

_SIZE_SPREAD, _COST_SPREAD = 0.2, 0.1  # how far a member beyond those listed may differ, either way
_TRAITS = draws.purpose("alliance/traits")


@dataclass(frozen=True)
class Holdings:
    roles: Roles
    fleet: Array  # [member, unit, column], as in gridbid.assets.units
    own: Array  # [member, column]
    profiles: Array  # [day, period, 3], repeated as the days go by
    factors: Array  # [realisation, period, 3]: actual over forecast
    odds: Array  # [realisation], summing to 1
    usual_demand_mw: Array | None  # [period], where the energy market's demand differs from day to day
    sends_ramps: bool


def holdings_of(spec: ParticipantSpec, inputs: Inputs) -> Holdings:
    roles = roles_for_whole_days(spec, ROLES)
    shared, energy = spec.members[0], spec.markets[roles.energy]
    demand_mw = demand_table(energy, inputs)
    # A bid's shape must not depend on who shares the slice, so the whole group's table sets it.
    table = inputs.scenario.participants[spec.group]
    group = [{**table, **member} for member in table.get("members", [{}])]
    most_units = max(np.size(member.get("units", ())) + bool(member.get("own_load")) for member in group)
    fleet, own = _assets(spec, energy.minutes / 60, most_units)
    factors, odds = _realisations(shared, spec.markets.get(roles.balancing or ""), energy.periods)
    usual_mw = demand_mw.mean(0) if np.ptp(demand_mw, axis=0).any() else None
    profiles, ramps = _profiles(shared, energy, demand_mw, inputs), any(each.get("ramps") for each in group)
    return Holdings(roles, fleet, own, profiles, factors, odds, usual_mw, ramps)


def _assets(spec: ParticipantSpec, hours: float, most_units: int) -> tuple[Array, Array]:
    distinct = {id(member): member for member in spec.members}
    parts = {key: _parts(member, hours) for key, member in distinct.items()}
    fleet = np.zeros((len(spec.members), max(1, most_units), 5))
    for rows, member in zip(fleet, spec.members, strict=True):
        units = parts[id(member)][0]
        rows[: len(units)] = units
    own = np.array([parts[id(member)][1] for member in spec.members])

    varied = (np.array(spec.indices) >= spec.listed)[:, None]
    size, cost = (varied * (2 * draws.uniform(spec.traits(), 0, range(2), _TRAITS) - 1)).T[..., None]
    fleet[..., CAPACITY_MW] *= 1 + _SIZE_SPREAD * size
    fleet[..., [LINEAR, QUADRATIC]] *= (1 + _COST_SPREAD * cost)[..., None]
    own[:, [SOLAR, WIND, LOAD, QUOTA, RAMP]] *= 1 + _SIZE_SPREAD * size
    own[:, [CURTAIL_COST, OPTIONAL_ABOVE]] *= 1 + _COST_SPREAD * cost
    own[:, UNITS_MW] = ordered_sum(fleet[..., CAPACITY_MW], 1)
    own[:, CURTAIL_SHARE] = ordered_sum(fleet[..., LOAD_SHARE], 1)
    return fleet, own


def _parts(member: AllianceSettings, hours: float) -> tuple[Array, Array]:
    own = np.zeros(RAMP + 1)
    own[[SOLAR, WIND, LOAD]] = member.solar_mw, member.wind_mw, member.own_load * member.load_mw
    own[[QUOTA, SET_ASIDE]] = member.quota_t_per_hour, member.reserve_set_aside
    own[[CURTAIL_COST, OPTIONAL_ABOVE]] = member.curtail_cost_per_mwh, member.optional_above_per_mwh
    own[RAMP] = member.ramp_mw_per_hour * hours if member.ramps and member.ramp_mw_per_hour else np.inf
    return fleet_of(member.units, member.curtail_share * bool(own[LOAD]), member.curtail_cost_per_mwh), own


def _profiles(shared: AllianceSettings, energy: AuctionSettings, demand_mw: Array, inputs: Inputs) -> Array:
    hour = np.arange(1, 25)
    solar = _day(np.sin(np.pi * np.clip(hour - 6, 0, 12) / 12).round(15), energy.minutes)
    if not shared.solar_profile and (pv := inputs.profile("pv", energy.minutes)) is not None:
        pv = np.maximum(pv, 0)
        if not pv.any():
            raise InputError(
                "data.pv is never above 0", hint="Name a column of solar output in data.pv.column."
            )
        solar = pv / pv.mean(0).max()
    wind = _day(0.6 + 0.1 * np.cos(2 * np.pi * hour / 24), energy.minutes)
    load = demand_mw / demand_mw.mean() if demand_mw.any() else np.ones_like(demand_mw)
    given = (shared.solar_profile, shared.wind_profile, shared.load_profile)
    shapes = [
        _day(own, energy.minutes) if own else usual
        for own, usual in zip(given, (solar, wind, load), strict=True)
    ]
    days = np.arange(max(map(len, shapes)))
    return np.stack([shape[days % len(shape)] for shape in shapes], -1)


def _day(steps: Sequence[float] | Array, minutes: int) -> Array:
    """Equal steps through a day, as the mean of each period: [1, period]."""
    values, periods = np.array(steps, float), MINUTES_A_DAY // minutes
    if len(values) == periods:
        return values[None]
    # On a clock of len(values) * periods ticks a day, both kinds of edge are whole numbers.
    starts, edges = np.arange(len(values)) * periods, np.arange(periods + 1) * len(values)
    return resample(starts, np.full(len(values), periods), values[:, None], edges).T


def _realisations(shared: AllianceSettings, balancing: Any, periods: int) -> tuple[Array, Array]:
    """With no balancing market nothing is metered, so every forecast comes true."""
    if balancing is None:
        return np.ones((1, periods, 3)), np.ones(1)
    if balancing.scenarios:
        return balancing.factors(), np.array([scenario.probability for scenario in balancing.scenarios])
    factors = np.ones((len(shared.renewable_factors), periods, 3))
    factors[..., [SOLAR, WIND]] = np.array(shared.renewable_factors)[:, None, None]
    return factors, np.array(shared.renewable_weights) / sum(shared.renewable_weights)


def placed(members: Sequence[AllianceSettings], inputs: Inputs) -> Sequence[AllianceSettings]:
    """Moves alliances whose bus a case file lacks to its free buses of greatest load, with a warning."""
    grid, case = inputs.grid, inputs.scenario.grid.case
    if grid is None or case == "feeder33":
        return members
    named = dict.fromkeys(str(member.bus) for member in members if member.bus is not None)
    lacking = [bus for bus in named if bus not in grid.buses]
    if not lacking:
        return members
    by_load = [grid.buses[at] for at in np.argsort(-grid.load_mw, kind="stable")]
    free = [bus for bus in by_load if bus not in named] or by_load
    moves = {bus: free[turn % len(free)] for turn, bus in enumerate(lacking)}
    warnings.warn(
        f"{case} lacks some alliances' buses, so they take its free buses of greatest load: "
        f"{', '.join(f'{old} -> {new}' for old, new in moves.items())}. Set each member's `bus` to choose.",
        InputWarning,
        stacklevel=2,
    )
    return [m.model_copy(update={"bus": moves[str(m.bus)]}) if str(m.bus) in moves else m for m in members]
