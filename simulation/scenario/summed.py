"""Which markets clear on their hosts' sums, and which settings rule that out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from gridbid.core.errors import InputError
from gridbid.market.summed.auction import SummedAuction, SummedBidding
from gridbid.market.summed.balancing import SummedBalancing, SummedMeters

if TYPE_CHECKING:
    from gridbid.simulation.scenario.plan import RunPlan

# By a market's form of bid: its class at the operator, and the hosts' protocol.
_SIDES = {"blocks": (SummedAuction, SummedBidding), "deviation": (SummedBalancing, SummedMeters)}


def summed_markets(plan: RunPlan, names: list[str]) -> dict[str, tuple[Any, Any]]:
    """The two sides of each sealed one. A masked market keeps its own."""
    for name in names:
        for problem in _obstacles(plan, name):
            raise InputError(
                f"{problem}, so it cannot be summed", place=f"markets.{name}.summed", hint="Set it to false."
            )
    return {name: _SIDES[plan.scenario.markets[name].BID] for name in names if name not in plan.masked}


def _obstacles(plan: RunPlan, name: str) -> Iterator[str]:
    _, kind, settings = plan.markets[name]
    if not kind.STANDARD:
        yield "this kind clears in a way of its own"
    if settings.operator:
        yield "a participant runs this market"
    if plan.scenario.privacy.transcript:
        yield "privacy.transcript keeps what the operator hears from each bidder"
    if settings.BID != "blocks":
        return
    if settings.rule not in ("uniform", "pay_as_bid"):
        yield f"the rule '{settings.rule}' needs each bid"
    if settings.disclosure != "prices":
        yield "it discloses each bid"
    if settings.price_floor == settings.price_cap:
        yield "its floor and cap are one price"
    if settings.cleared_with or any(
        getattr(each, "cleared_with", "") == name for each in plan.scenario.markets.values()
    ):
        yield "energy and reserve that clear together are no separate curves"
    for group in settings.bidders if settings.product == "energy" else ():
        for key in filter(None, (member.ramp_key() for member in plan.groups[group].listed)):
            yield f"no sum of curves keeps the ramp of participants.{group}.{key}"
