"""The groups that have no policy to examine. In a replayed day they bid for energy as the record says."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gridbid.actors.participants.base import MemberSettings, Participant
from gridbid.analysis import views
from gridbid.analysis.equilibrium.learned import DoesNotApply
from gridbid.core.arrays import Array, IntArray
from gridbid.market.balancing import BalancingSettings
from gridbid.market.messages import Award, Bid, Call

if TYPE_CHECKING:
    from gridbid.simulation.results.result import Result
    from gridbid.simulation.scenario.plan import RunPlan

_FIELDS = ("price", "quantity_mw", "slope")


class StandIn(Participant):
    today: dict[str, Bid]  # by market

    def bid(self, call: Call) -> Bid | None:
        settings = self.today.get(call.market)
        return settings and {name: values[:, :, call.window.span] for name, values in settings.items()}

    def settle(self, award: Award) -> None:
        """Nobody reads its books."""


def examined(result: Result, plan: RunPlan, energy: str) -> list[str]:
    """The groups whose learners bid for energy and in the same other markets, and that operate none."""
    learned = {
        name: set(result.private(name, "policy_bid", ["market"], [("day", "=", 0)]).market)
        for name in plan.groups
        if "policy_bid" in result.tables(name) and not plan.operates(name)
    }
    widest = max((markets for markets in learned.values() if energy in markets), key=len, default=None)
    if widest is None:
        raise DoesNotApply(f"nobody bids in '{energy}' through a learner that can be played alone")
    return [name for name, markets in learned.items() if markets == widest]


def with_stand_ins(plan: RunPlan, kept: list[str]) -> RunPlan:
    """Only the markets in which the `kept` groups bid, and a StandIn for each other group in them."""
    markets = {name: each for name, each in plan.markets.items() if set(kept) & set(each[2].bidders)}
    if any(settings.operator for *_, settings in markets.values()):
        raise DoesNotApply("its learners also bid in a participant's own market")
    present = {group for *_, settings in markets.values() for group in settings.bidders}
    groups = {
        name: group if name in kept else replace(group, kind=StandIn, listed=(MemberSettings(),))
        for name, group in plan.groups.items()
        if name in present
    }
    scenario = plan.scenario.model_copy(update={"markets": {name: each[2] for name, each in markets.items()}})
    rosters = {name: plan.roster(name) for name in groups}
    return replace(plan, scenario=scenario, groups=groups, markets=markets, _rosters=rosters)


class Others:
    """The stand-ins' energy bids on the last days. A day-ahead bid cannot answer that day's deviation."""

    def __init__(self, result: Result, plan: RunPlan, energy: str):
        self.groups = [name for name, group in plan.groups.items() if group.kind is StandIn]
        self.days, self._energy = views.detailed_days(result), energy
        self.entangled: str | None = None  # a market in which their doings would answer a deviation
        self._bids: dict[str, dict[str, Array]] = {}
        if self.groups and not self.days:
            raise DoesNotApply(f"it takes the bids of '{self.groups[0]}', and record.detail_days is 0")
        for name, settings in plan.scenario.markets.items():
            for group in set(settings.bidders) & set(self.groups):
                bids = self._recorded(result, group, name, settings.periods)
                shared = isinstance(settings, BalancingSettings) and (
                    settings.penalty == "cost" or settings.call_reserve
                )
                if name == energy:
                    self._bids[group] = bids
                elif bids and getattr(settings, "cleared_with", None) == energy:
                    raise DoesNotApply(
                        f"the record lacks the capacity behind the reserve offers of '{group}'"
                    )
                elif bids or shared:
                    self.entangled = name

    def cue(self, stand_in: StandIn, day: int, replicas: IntArray) -> None:
        """Give it the bids of a recorded day, for rows that are these replicas."""
        members, recorded = np.array(stand_in.spec.indices)[:, None], self._bids.get(stand_in.spec.group, {})
        settings = {
            name: values[day - self.days.start, members, replicas] for name, values in recorded.items()
        }
        stand_in.today = {self._energy: settings} if settings else {}

    def _recorded(self, result: Result, group: str, market: str, periods: int) -> dict[str, Array]:
        """Each term as [day, member, replica, period, block], and none if the group offered nothing."""
        if "bids" not in result.tables(group):
            return {}
        rows = result.private(
            group, "bids", filters=[("market", "=", market), ("day", ">=", self.days.start)]
        )
        if not rows.quantity_mw.any():
            return {}
        axes = {
            "day": self.days,
            "member": range(len(result.names(group))),
            "replica": views.replicas_of(result),
            "period": range(periods),
            "block": range(rows.block.max() + 1),
        }
        used = [name for name in _FIELDS if name != "slope" or rows[name].any()]
        return {name: views.dense(rows, name, 0.0, **axes) for name in used}
