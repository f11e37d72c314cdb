"""Checks that each auction's rule can clear what its bidders will send."""

from collections.abc import Iterator
from typing import Any

from gridbid.core.errors import InputError
from gridbid.market.auction_settings import AuctionSettings
from gridbid.simulation.scenario.plan import RunPlan


def check_rules(plan: RunPlan) -> None:
    for name, market in plan.scenario.markets.items():
        for problem, other_fix in _mismatches(plan, name, market):
            hint = f'Use "uniform" or "pay_as_bid", or {other_fix}.'
            raise InputError(f"the rule '{market.rule}' {problem}", place=f"markets.{name}.rule", hint=hint)


def _mismatches(plan: RunPlan, name: str, market: Any) -> Iterator[tuple[str, str]]:
    if not isinstance(market, AuctionSettings):
        return
    rule, groups = market.clearing_rule, [plan.groups[group] for group in market.bidders or ()]
    for group in groups:
        if rule.NEEDS_COSTS and not group.kind.DECLARES_COST:
            problem = f"needs every bidder's declared cost, and '{group.name}' declares none"
            yield problem, "portfolios or subagents as the bidders"
    if rule.COUPLES:
        return
    for other, settings in plan.scenario.markets.items():
        if getattr(settings, "cleared_with", None) == name:
            yield "cannot clear reserve together with energy", f"remove markets.{other}.cleared_with"
    for group in groups if market.product == "energy" else ():
        for key in filter(None, (member.ramp_key() for member in group.listed)):
            yield "keeps no ramp limit", f"turn off `{key}` in participants.{group.name}"
