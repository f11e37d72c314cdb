"""The deposit and withdrawal service: a market that the provider runs for its cohorts, at posted terms.

Every field of a cohort's bid is a sum over its homes, and the provider sees only their sum over cohorts.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.core.arrays import Array, BoolArray, ordered_sum
from gridbid.core.clock import Window
from gridbid.core.errors import InputError
from gridbid.market.base import Market, MarketSpec
from gridbid.market.messages import Bid, Conversation
from gridbid.market.shared_storage.settings import ServiceSettings

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs

Totals = dict[str, Array]
# What a cohort sends: [member, replica, period] when it is metered, and [member, replica] at a review.
METERED = (
    "deposit_mw",
    "withdrawal_mw",
    "retail_mw",
    "credit_mwh",
    "retail_bill",
    "baseline_bill",
    "settlement",
)
REVIEWED = ("settlement", "members", "batteries", "stored_mwh")


def fields_for(public: dict[str, Any]) -> tuple[str, ...]:
    """What a call with these terms asks of a cohort."""
    return REVIEWED if "rejoin" in public else METERED


class SharedStorage(Market):
    Settings = ServiceSettings
    STANDARD = True
    STATE = ("batteries",)

    @classmethod
    def prepare(cls, spec: MarketSpec, inputs: Inputs) -> None:
        if not spec.settings.operator:
            raise InputError("a provider must run this market", place="operator", hint="Name its group.")
        if not spec.settings.bidders:
            raise InputError("it needs cohorts", place="bidders", hint="List their groups.")

    def __init__(self, spec: MarketSpec, data: Any = None):
        super().__init__(spec, data)
        self.batteries = {group: np.zeros((each.size, self.replicas)) for group, each in spec.rosters.items()}
        self._own: dict[str, Bid] = {group: {} for group in spec.rosters}

    def run(self, window: Window, coefficients: tuple[Array, Array] | None = None) -> Conversation[Totals]:
        """The homes' flows [replica, period]. Without coefficients, ask for one period, then `credit`."""
        bids = yield from self.ask(window, {} if coefficients is None else _coefficients(*coefficients))
        for group, bid in bids.items():
            sold_mw = bid["deposit_mw"] - bid["withdrawal_mw"]
            self.accounts[group].energy(self.name, sold_mw, -window.hours)
            self.accounts[self.settings.operator].energy(self.name, _total([sold_mw])[None], window.hours)
        return self._settled(bids)

    def credit(self, window: Window, deposit: Array, withdrawal: Array) -> Conversation[None]:
        """Tell the coefficients [replica, period] of the period just metered."""
        yield from self.tell(window, _coefficients(deposit, withdrawal), self._own)

    def review(
        self, window: Window, match: BoolArray, rejoin: BoolArray, charge: Array, last: bool = False
    ) -> Conversation[Totals]:
        """Match or start a trial in these replicas, or settle all at the `last`. Totals are [replica]."""
        bids = yield from self.ask(window, {"match": match, "rejoin": rejoin, "charge": charge, "last": last})
        self.batteries = {group: bid["batteries"] for group, bid in bids.items()}
        return self._settled(bids)

    def share(self, window: Window, per_battery: Array) -> Conversation[None]:
        """Pay the members their part of the day's profit, for each standard battery [replica]."""
        for group, batteries in self.batteries.items():
            self._pay(group, "share", batteries * per_battery)
        yield from self.tell(window, {"share_per_battery": per_battery}, self._own)

    def _settled(self, bids: dict[str, Bid]) -> Totals:
        for group, bid in bids.items():
            self._pay(group, "credit", -bid["settlement"])
        return {name: _total([bid[name] for bid in bids.values()]) for name in next(iter(bids.values()))}

    def _pay(self, group: str, line: str, amount: Array) -> None:
        self.accounts[group].cash(f"{self.name}_{line}", amount)
        self.accounts[self.settings.operator].cash(f"{self.name}_{line}", _total([amount])[None], -1)


def _coefficients(deposit: Array, withdrawal: Array) -> dict[str, Any]:
    return {"deposit_coefficient": deposit, "withdrawal_coefficient": withdrawal}


def _total(by_group: list[Array]) -> Array:
    rows = by_group[0] if len(by_group) == 1 else np.concatenate(by_group)
    return rows[0] if len(rows) == 1 else ordered_sum(rows, 0)
