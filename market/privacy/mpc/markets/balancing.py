"""Balancing on shares. The settlement actor reads each meter, and the servers compute what ties them."""

from typing import Any

import numpy as np

from gridbid.core.arrays import Array, ordered_sum
from gridbid.core.clock import Window
from gridbid.core.errors import InputError
from gridbid.core.slices import GroupSlice
from gridbid.market.balancing import READINGS, Balancing, balance
from gridbid.market.messages import Award, Bid, Call, Conversation, Step
from gridbid.market.privacy.mpc.jobs import BIDDERS
from gridbid.market.privacy.mpc.markets.auction import record_absent
from gridbid.market.privacy.mpc.markets.reported import Blind, Replayed, as_report
from gridbid.market.privacy.mpc.parameters import MpcParameters
from gridbid.market.privacy.mpc.session import Sharers
from gridbid.market.privacy.protocol import Hear, Protocol
from gridbid.market.privacy.reports import Reporter


class SharedBalancing(Blind, Balancing):
    def run(self, window: Window) -> Conversation[None]:
        settings, session, call = self.settings, self.session, self.announcement(window)
        load_mw = self.load_error_mw(window, call)
        price = np.full(load_mw.shape, float(settings.penalty_per_mwh))
        told, meters = {"surplus_per_mwh": float(settings.surplus_per_mwh)}, {"load_mw": load_mw}
        if settings.independent:
            yield from session.report(window, "report", {"call": call}, meters)
            yield from session.award(window, told | {"award": self.result(price)}, {})
            return
        yield from session.upload(
            window, {"call": call, "reserve": settings.call_reserve}, (window.periods, 4)
        )
        session.verify(curves=False)
        saving = (
            1 - settings.called_per_mwh / (settings.penalty_per_mwh or 1) if settings.call_reserve else None
        )
        terms = {
            "load": self.parameters.quanta(load_mw),
            "saving": saving,
            "at_cost": settings.penalty == "cost",
        }
        done = yield from session.compute(window, "balance", **terms)
        record_absent(self.records, session)
        price = price * done.get("penalty_share", 1.0)
        yield from session.report(window, "report", {}, meters)
        yield from session.bill(window, done, meters | {"price": price})
        own = {"results": done[f"to_{BIDDERS}"], "counted": session.counted}
        yield from session.award(window, told | {"award": self.result(price)}, own)


class BalancingAccounts(Replayed, Balancing):
    def fields(self, window: Window) -> dict[str, tuple[int, ...]]:
        return {"deviation_mw": (window.periods,)}

    def run(self, window: Window) -> Conversation[None]:
        deviation_mw = self._readings(window, (yield from self.ask(window, {})))[:1]
        load_mw = self.told["load_mw"]
        own, system = balance(deviation_mw, load_mw, *self.prices[:3], False)
        if not self.settings.independent:
            yield from self.posted()
            self._with_results(deviation_mw[0], load_mw, own, system)
        self._post(window, deviation_mw[0], own, load_mw, system)

    def _with_results(self, deviation_mw: Array, load_mw: Array, own: Array, system: Array) -> None:
        """Put the servers' penalty and calls on reserve into what `balance` gave without them."""
        upstream_price, surplus_price, called_price, _ = self.prices
        price, gap_mw = self.told["price"], system[1].copy()
        own[0] = np.where(deviation_mw < 0, price, surplus_price)
        own[1:] = np.moveaxis(self.payee.results(self.told), -1, 0) / self.parameters.per_mw
        delivered_mw, failed_mw = ordered_sum(own[1], 0), ordered_sum(own[2], 0)
        system[:3] = price, gap_mw - delivered_mw, price * np.maximum(load_mw, 0)
        paid = ordered_sum(deviation_mw * own[0], 0) + delivered_mw * called_price
        fines = failed_mw * (upstream_price - called_price)
        system[3] = system[2] + fines - paid - np.maximum(system[1], 0) * upstream_price


class SharedMeters(Protocol):
    def __init__(self, parameters: MpcParameters, seed: int, spec: GroupSlice):
        super().__init__(spec)
        self.parameters, self.spec, self.reporter = parameters, spec, Reporter(len(spec.indices))
        self._sharers: Sharers | None = None

    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        where, public = (step.market, step.product, step.window), step.public
        if "call" in public:
            bid = yield from hear(Call(*where, public["call"]))
            names = READINGS if public.get("reserve") else READINGS[:1]
            readings = as_report(bid, names, (*self.spec.shape, step.window.periods))
            valid = np.isfinite(readings).all(2, keepdims=True)
            self._report, self._readings = (
                np.where(valid, readings, np.nan)[:, :, 0],
                np.where(valid, readings, 0),
            )
        if public["step"] == "report":
            return self.reporter.reports(step, self._report)
        if public["step"] == "upload":
            return self._upload(step)
        deviation_mw, result = self._readings[:, :, 0], public["award"]
        paid = np.where(deviation_mw < 0, result["price"], public["surplus_per_mwh"])
        own: dict[str, Any] = {"award_mw": deviation_mw, "paid_price": paid}
        if self._sharers and "called_per_mwh" in result:
            called_mw = self._sharers.results(step) / self.parameters.per_mw
            own |= {"delivered_mw": called_mw[..., 0], "undelivered_mw": called_mw[..., 1]}
        yield from hear(Award(*where, result, own))
        return {}

    def _upload(self, step: Step) -> Bid:
        readings, parameters = np.moveaxis(self._readings, 2, -1), self.parameters
        parts_mw = np.zeros((*readings.shape[:3], 4))
        parts_mw[..., 0], parts_mw[..., 1 : 1 + readings.shape[3]] = -readings[..., 0], readings
        if (size_mw := parts_mw.max()) * parameters.per_mw > parameters.largest:
            raise InputError(f"a reading of {size_mw:g} MW could overflow", hint="Raise privacy.quantum_mw.")
        self._sharers = self._sharers or Sharers(parameters, self.spec)
        return self._sharers.upload(step, parameters.quanta(parts_mw.clip(0)))
