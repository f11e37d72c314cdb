"""The true cost of the energy that a run's system market was supplied with."""

from pathlib import Path

import pyarrow.parquet as pq

from gridbid.simulation.scenario.plan import RunPlan


def supply_cost(folder: Path, plan: RunPlan) -> float | None:
    """Money an hour, with what the backstop sold at its price. None unless every bidder declares its
    costs."""
    auctions = (
        (name, market)
        for name, market in plan.scenario.markets.items()
        if (market.role, market.BID, market.operator) == ("energy", "blocks", None)
    )
    name, market = next(auctions, ("", None))
    if market is None or any(plan.groups[group].kind.SUPPLY_COST is None for group in market.bidders):
        return None
    total = _total(folder / "public" / "system.parquet", "cash_backstop", [("market", "==", name)])
    for group in market.bidders:
        for line, sign in (plan.groups[group].kind.SUPPLY_COST or {}).items():
            total += sign * _total(folder / "private" / group / "daily.parquet", line)
    return total / (24 * plan.clock.days * plan.scenario.replicas)


def _total(file: Path, column: str, filters: list | None = None) -> float:
    if not file.exists() or column not in pq.read_schema(file).names:
        return 0.0
    values = pq.read_table(file, columns=[column], filters=filters)[column].to_numpy().copy()
    values.sort()  # so that the order of the rows changes no bit
    return float(values.sum())
