"""Balancing on summed readings. The operator balances two members: all who are short, and all the others."""

from typing import Any

import numpy as np

from gridbid.core.clock import Window
from gridbid.core.slices import GroupSlice
from gridbid.market.balancing import READINGS, Balancing, balance, settle_reserve
from gridbid.market.messages import Award, Bid, Call, Conversation, Step, Sum, Tell
from gridbid.market.privacy.protocol import Hear
from gridbid.market.summed import exact
from gridbid.market.summed.accounts import Accounting


class SummedBalancing(Balancing):
    def run(self, window: Window) -> Conversation[None]:
        self.spans = {}  # the hosts keep the accounts
        call, calls = self.announcement(window), self.settings.call_reserve
        sums = yield Sum(self._steps(window, {"call": call, "reserve": calls}))
        short_mw, surplus_mw, held_mw = exact.as_float(sums["mw"])
        if sums["rejected"].any():
            self.records.add("rejected_readings", ("replica",), {"readings": sums["rejected"]}, self.name)
        readings = np.array([[-short_mw, surplus_mw], *[[held_mw, 0 * held_mw]] * 2])
        load_mw = self.load_error_mw(window, call)
        own, system = balance(readings, load_mw, *self.prices)
        told: dict[str, Any] = {"surplus_per_mwh": self.prices[1], "award": self.result(system[0])}
        if calls:
            told["called"] = np.divide(own[1, 0], held_mw, out=np.zeros(held_mw.shape), where=held_mw > 0)
            readings[2, 0] = exact.as_float(
                (yield Sum(self._steps(window, {"called": told["called"]})))["mw"]
            )[0]
            own, system = balance(readings, load_mw, *self.prices)
        self._post(window, readings[0], own, load_mw, system)
        yield Tell(self._steps(window, told))

    def _steps(self, window: Window, public: dict[str, Any]) -> dict[str, Any]:
        return dict.fromkeys(self.spec.rosters, Step(self.name, self.settings.product, window, public))


class SummedMeters(Accounting):
    def __init__(self, market: str, row_bus: Any, spec: GroupSlice):
        super().__init__(market, spec)

    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        where, public = (step.market, step.product, step.window), step.public
        if "call" in public:
            return self._read(step, (yield from hear(Call(*where, public["call"]))) or {})
        deviation_mw, own = self._readings[0], {}
        if "called" in public:
            asked_mw = np.maximum(self._readings[1], 0.0) * public["called"]
            delivered_mw = np.minimum(asked_mw, np.maximum(self._readings[2], 0.0))
            own = {"delivered_mw": delivered_mw, "undelivered_mw": asked_mw - delivered_mw}
        if "award" not in public:
            return {"mw": exact.by_place(own["delivered_mw"])}
        paid = np.where(deviation_mw < 0, public["award"]["price"], public["surplus_per_mwh"])
        award = Award(*where, public["award"], own | {"award_mw": deviation_mw, "paid_price": paid})
        self.accounts.trade(self.market, "energy", deviation_mw, deviation_mw * paid, step.window.hours)
        if own:
            settle_reserve(self.accounts, award)
        del self._readings
        yield from hear(award)
        return {}

    def _read(self, step: Step, bid: Bid) -> Bid:
        """A reading that is misshapen or not finite counts as 0."""
        shape = (*self.shape, step.window.periods)
        given = [bid.get(name, np.zeros(shape)) for name in READINGS[: 3 if step.public["reserve"] else 1]]
        self._readings = readings = np.array(
            [each if np.shape(each) == shape else np.full(shape, np.nan) for each in given], float
        )
        invalid = ~np.isfinite(readings).all(0)
        readings[:, invalid] = 0
        parts = -readings[0], readings[0], readings[1] if len(readings) > 1 else 0 * readings[0, :1]
        sums = np.concatenate([exact.by_place(np.maximum(each, 0.0)) for each in parts])
        return {"mw": sums, "rejected": invalid.sum((0, 2))}
