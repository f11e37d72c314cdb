"""Checks for an input that is out of scale with its energy market, as a wrong unit makes it."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from pydantic import BaseModel

from gridbid.assets.base import AssetSettings
from gridbid.assets.battery_storage import BatteryStorageSettings
from gridbid.assets.generator import GeneratorSettings
from gridbid.core.arrays import Array
from gridbid.market.base import with_role
from gridbid.market.ledger import ENERGY
from gridbid.simulation.results.checks.finished import FinishedRun, rounded

_SHORTAGE, _GLUT, _PRICE_RATIO = 10, 100, 100  # the ratios that no sound scenario comes near
_MOST_T_PER_MWH, _STORE_HOURS = 10, (0.02, 500)  # what kg, kW or kWh in the wrong key goes beyond
_TO_MWH = {"per_mwh": 1, "per_kwh": 1000}
# An investment, lost load's value, a threshold and tonnes may all lie far from any price.
_NO_PRICES = ("costs", "value_", "optional_", "emission_")


def sizes_out_of_scale(run: FinishedRun) -> Iterator[str]:
    """From the last day of the first replica, as mean MW."""
    markets, day = run.plan.scenario.markets, {"day": run.plan.clock.days - 1, "replica": 0}
    for name, market in with_role(markets, "energy", "blocks").items():
        if market.operator or not hasattr(market, "price_cap"):
            continue
        served = (run.read("public/system", line, market=name, **day) for line in ("mwh_demand", "unserved"))
        needs = {f"markets.{name}.demand_mw": np.array([sum(map(np.nansum, served)) / 24])}
        offers = {}
        for group in market.bidders:
            offers[group], needs[group] = _offered_and_needed_mw(run, group, name, day)
        offered, needed = (sum(each.sum() for each in side.values()) for side in (offers, needs))
        totals = f"{rounded(needed)} MW are needed and {rounded(offered)} MW offered"
        if needed > _SHORTAGE * offered > 0:
            yield (
                f"{_largest(run, needs)} is out of scale with '{name}', where {totals}. "
                "Check its size and unit, and those of the sellers"
            )
        elif offered > _GLUT * needed > 0:
            yield (
                f"{_largest(run, offers)} is out of scale with '{name}', where {totals}. "
                f"Check its size and unit, and those of markets.{name}.demand_mw"
            )


def _offered_and_needed_mw(run: FinishedRun, group: str, name: str, day: dict[str, int]) -> tuple[Array, ...]:
    """[member]. A need is what it bids for at any price, or else what it takes in real time."""
    markets, size = run.plan.scenario.markets, run.plan.groups[group].size

    def by_member(table: str, values: Array, **equal: Any) -> Array:
        members = run.read(f"private/{group}/{table}", "member", **equal, **day)[: len(values)]
        return np.bincount(members.astype(int), np.nan_to_num(values), size).astype(float)

    price, mw = (
        run.read(f"private/{group}/bids", column, market=name, **day) for column in ("price", "quantity_mw")
    )
    offered, needed = (
        by_member("bids", side / markets[name].periods, market=name)
        for side in (mw.clip(0), (-mw).clip(0) * (price >= markets[name].price_cap))
    )
    if kept := run.plan.scenario.record.detailed_members:  # they stand for those who have no record of bids
        offered, needed = (np.resize(each[:kept], size) for each in (offered, needed))
    for balancing in with_role(markets, "balancing"):
        taken = by_member("daily", run.read(f"private/{group}/daily", ENERGY + balancing, **day) / 24)
        needed = np.maximum(needed, taken)
    return offered, needed


def _largest(run: FinishedRun, sizes_mw: dict[str, Array]) -> str:
    party = max(sizes_mw, key=lambda each: sizes_mw[each].max())
    index, mw = int(sizes_mw[party].argmax()), rounded(sizes_mw[party].max())
    if party not in run.plan.groups:
        return f"{party} ({mw} MW)"
    return f"member '{run.plan.groups[party].member_name(index)}' of participants.{party} ({mw} MW)"


def prices_out_of_scale(run: FinishedRun) -> Iterator[str]:
    """Each price that the scenario gives, against the cap of its energy auction or the posted prices."""
    for name, market in with_role(run.plan.scenario.markets, "energy", "blocks", "quantity").items():
        cap, given = getattr(market, "price_cap", None), _given_prices(run, name)
        posted = np.abs(np.nan_to_num(run.read("public/daily", "mean_price", market=name)))
        level, what = (posted.max(initial=0), "its dearest day's mean") if cap is None else (cap, "its cap")
        absurd = [
            key
            for key, price in given.items()
            if price > _PRICE_RATIO * level > 0
            or (cap is None and key.endswith("tariff.per_kwh") and level > _PRICE_RATIO * price > 0)
        ]
        if absurd:
            yield (
                f"{_listed(absurd, given)} is out of scale with '{name}', where {what} is {rounded(level)}. "
                "Check the unit and the currency of both"
            )
        costs = [key for key in given if key.endswith(".cost_per_mwh") and key not in absurd]
        floor = getattr(market, "price_floor", -np.inf)
        if subsidised := [key for key in costs if given[key] < min(floor, 0)]:
            yield (
                f"{_listed(subsidised, given)} is below the floor of {floor:g} in '{name}', so it is bid at "
                f"the floor. Lower markets.{name}.price_floor"
            )
        if dear := [key for key in costs if cap is not None and given[key] > cap]:
            yield (
                f"{_listed(dear, given)} is above the cap of {cap:g} in '{name}', so that energy is left "
                f"out or clipped to the cap. Raise markets.{name}.price_cap"
            )


def assets_out_of_scale(run: FinishedRun) -> Iterator[str]:
    """The first asset of a group whose own keys do not fit together."""
    for name, group in run.plan.groups.items():
        found = (
            f"participants.{name}.members.{member.name or index}.assets.{asset.name or at} {words}"
            for index, member in enumerate(group.listed)
            for at, asset in enumerate(getattr(member, "assets", ()))
            if isinstance(asset, AssetSettings) and (words := _wrong_unit(asset))
        )
        yield from islice(found, 1)


def _wrong_unit(asset: AssetSettings) -> str | None:
    if isinstance(asset, GeneratorSettings) and asset.emission_t_per_mwh > _MOST_T_PER_MWH:
        return (
            f"emits {asset.emission_t_per_mwh:g} tonnes a MWh, where coal emits about 1. Give tonnes, not kg"
        )
    if isinstance(asset, BatteryStorageSettings):
        hours = asset.energy_mwh / asset.power_mw
        if not _STORE_HOURS[0] <= hours <= _STORE_HOURS[1]:
            return f"stores {rounded(hours)} hours of its power. Give both in MW and MWh, not kW or kWh"
    return None


def _given_prices(run: FinishedRun, name: str) -> dict[str, float]:
    """Money a MWh by dotted key, for the market's bidders and the other markets in which they deal."""
    markets = run.plan.scenario.markets
    found: dict[str, float] = {}
    for group in markets[name].bidders:
        for index, member in enumerate(run.plan.groups[group].listed):
            found |= dict(_prices_in(member, f"participants.{group}.members.{member.name or index}"))
        for other, market in markets.items():
            if group in (market.operator, *market.bidders):
                found |= dict(_prices_in(market, f"markets.{other}"))
    return found


def _prices_in(value: Any, key: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, BaseModel):
        for name in sorted(value.model_fields_set):
            if not name.startswith(_NO_PRICES):
                yield from _prices_in(getattr(value, name), f"{key}.{name}")
    elif isinstance(value, tuple | list) and value and isinstance(value[0], BaseModel):
        for index, each in enumerate(value):
            yield from _prices_in(each, f"{key}.{getattr(each, 'name', None) or index}")
    elif isinstance(value, int | float) and key[-7:] in _TO_MWH:
        yield key, value * _TO_MWH[key[-7:]]


def _listed(keys: list[str], prices: dict[str, float]) -> str:
    more = f", like {len(keys) - 1:,} more," if len(keys) > 1 else ""
    return f"{keys[0]} ({rounded(prices[keys[0]])} a MWh){more}"
