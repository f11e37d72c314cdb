"""Checks on what the markets did: energy that came free, and prices that sat at the cap."""

from collections.abc import Iterator

import numpy as np

from gridbid.market.ledger import CASH, ENERGY
from gridbid.simulation.results.checks.finished import FinishedRun, rounded

_UNBALANCED = "unbalanced"  # the ledger's line for a shortfall that no market settles
_CRUMB_MWH = 1e-9
_HINTS = {
    "load_following": 'Set markets.{}.called_energy to "meter", an energy market or a price',
    "balancing": "Set markets.{}.penalty_per_mwh above 0",
    "energy": "Check the prices in '{}'",
}


def free_energy(run: FinishedRun) -> Iterator[str]:
    """Energy that groups took from a market without ever paying for it."""
    sources = {_UNBALANCED: ("as shortfalls that no market settles", 'Add a market of kind "balancing"')}
    retail = set()  # markets whose price is switched off, since a tariff stands in for it
    for name, market in run.plan.scenario.markets.items():
        if getattr(market, "price_factor", 1) == 0:
            retail.add(name)
        if hint := _HINTS.get(market.role):
            line = f"{name}_energy" if market.role == "load_following" else name
            sources[line] = f"from '{name}'", hint.format(name)
    for line, (source, hint) in sources.items():
        bills = (line, "network") if line in retail else (line,)
        free = {group: mwh for group in run.plan.groups if (mwh := _unpaid_mwh(run, group, line, bills))}
        if free:
            takers, mwh = ", ".join(f"'{group}'" for group in free), sum(free.values()) / run.rounds
            yield (
                f"energy came free: {takers} took {rounded(mwh)} MWh a day {source} and paid nothing, "
                f"so profits are too high. {hint}"
            )


def _unpaid_mwh(run: FinishedRun, group: str, line: str, bills: tuple[str, ...]) -> float:
    """Over the days on which a member took more than it gave. 0 if money moved on any of them."""
    table, total = f"private/{group}/daily", 0.0
    columns = [
        each for each in (ENERGY + line, *(CASH + bill for bill in bills)) if each in run.columns(table)
    ]
    if ENERGY + line not in columns:
        return 0.0
    for mwh, *cash in run.batches(table, *columns):
        took = mwh > _CRUMB_MWH
        if any(each[took].any() for each in cash):
            return 0.0
        total += mwh[took].sum()
    return total


def prices_at_cap(run: FinishedRun) -> Iterator[str]:
    for name, market in run.plan.scenario.markets.items():
        cap = getattr(market, "price_cap", None)
        if cap is None or market.independent or cap == getattr(market, "price_floor", None):
            continue
        sides = (f"{name}_up", f"{name}_down") if market.role == "load_following" else (name,)
        for side in sides:
            price, unit = run.read("public/prices", "price", market=side), "the periods kept in detail"
            if not price.size:
                price, unit = run.read("public/daily", "mean_price", market=side), "the days"
            if price.size and (share := np.mean((price >= cap) | np.isclose(price, cap))) > 0.5:
                yield (
                    f"the price in '{side}' sat at the cap of {cap:g} in {share:.0%} of {unit}, so its mean "
                    f"depends on markets.{name}.price_cap. Supply is short, or too few sellers compete"
                )
