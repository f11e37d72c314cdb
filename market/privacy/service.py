"""The shared-storage service with masked sums: the provider learns the total, and no cohort's part of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridbid.core.arrays import AnyArray, Array, BoolArray, IntArray
from gridbid.core.clock import Window
from gridbid.core.errors import InputError
from gridbid.core.slices import GroupSlice
from gridbid.market.base import MarketSpec, Roster
from gridbid.market.messages import Award, Bid, Call, Conversation, Step, Tell
from gridbid.market.privacy.masking.aggregation import largest_value
from gridbid.market.privacy.masking.primitives import as_array
from gridbid.market.privacy.parameters import Parameters
from gridbid.market.privacy.protocol import Hear, Protocol
from gridbid.market.privacy.reports import Reporter, completed
from gridbid.market.privacy.summing import Collector, Contributors
from gridbid.market.shared_storage.market import METERED, REVIEWED, SharedStorage, fields_for

_ALL = "all.cohorts"
_COARSER = 100  # money and counts run to larger figures than MW do


def fields_of(sent: AnyArray) -> list[str]:
    return sent.max(0).tobytes().decode().split()


def quanta_a_unit(parameters: Parameters, fields: Sequence[str]) -> Array:
    return np.array(
        [parameters.per_mw / (1 if name.endswith(("_mw", "_mwh")) else _COARSER) for name in fields]
    )


def _shape(fields: Sequence[str], replicas: int, window: Window) -> tuple[int, ...]:
    """Of one cohort's values."""
    return (replicas, window.periods, len(fields)) if fields == METERED else (replicas, len(fields))


class MaskedService(SharedStorage):
    """The usual service, for one cohort that is the sum of all."""

    def __init__(self, spec: MarketSpec, data: tuple[Any, Parameters]):
        super().__init__(replace(spec, rosters={_ALL: Roster(1, np.zeros(1, np.int64))}), data[0])
        self.parameters, self.collector = data[1], Collector(self, data[1])

    def ask(self, window: Window, public: dict[str, Any]) -> Conversation[dict[str, Bid]]:
        fields, (sums, counted) = fields_for(public), (yield from self._total(window, public))
        totals = sums / quanta_a_unit(self.parameters, fields)
        told = {"reviews": fields == REVIEWED, "counted": counted.astype(np.uint8)}
        yield from self.collector.report(window, "report", {}, told, totals[0])
        return {_ALL: dict(zip(fields, np.moveaxis(totals, -1, 0), strict=True))}

    def _total(self, window: Window, public: dict[str, Any]) -> Conversation[tuple[IntArray, BoolArray]]:
        """And which cohorts are in it. If drop-outs keep the sum shut, none is."""
        sums = yield from self.collector.first_sum(window, public)
        self.collector.record_dropouts(self.records, self.replicas, sums is None)
        if sums is not None:
            return sums, self.collector.included
        nothing = np.zeros((1, *_shape(fields_for(public), self.replicas, window)), np.int64)
        return nothing, np.zeros_like(self.collector.included)

    def tell(self, window: Window, public: dict[str, Any], own: Any) -> Conversation[None]:
        yield Tell(
            dict.fromkeys(self.parameters.spans, Award(self.name, self.settings.product, window, public))
        )

    def share(self, window: Window, per_battery: Array) -> Conversation[None]:
        yield from super().share(window, per_battery)
        yield from self.collector.tell_settlement(window, "share", {"per_battery": per_battery})

    def close_day(self, day: int) -> None:
        self.accounts[_ALL].close()
        super().close_day(day)


class ServiceAccounts(SharedStorage):
    """At the settlement actor: the service replayed on the cohorts' reports, for their accounts."""

    def __init__(self, spec: MarketSpec, data: tuple[Any, Parameters]):
        super().__init__(spec, data[0])
        self.parameters, self._provider = data[1], self.accounts[self.settings.operator]

    def post(self, window: Window, public: dict[str, Any], reports: Array) -> Bid | None:
        if public["step"] == "share":
            list(self.share(window, public["per_battery"]))
            return None
        fields = REVIEWED if (reviews := public["reviews"]) else METERED
        values = completed(reports, public).reshape(-1, *_shape(fields, self.replicas, window))
        columns = np.moveaxis(values, -1, 0)
        self._bids = {
            group: dict(zip(fields, columns[:, span], strict=True))
            for group, span in self.parameters.spans.items()
        }
        unused: Any = None
        # What no sum told the provider of, the grid has served.
        self.accounts[self.settings.operator] = self._provider if public["counted"].any() else self.outside
        list(self.review(window, unused, unused, unused) if reviews else self.run(window))
        self.accounts[self.settings.operator] = self._provider
        return None

    def ask(self, window: Window, public: dict[str, Any]) -> Conversation[dict[str, Bid]]:
        yield from ()
        return self._bids

    def close_day(self, day: int) -> None:
        self.accounts[self.settings.operator].close()
        super().close_day(day)


class MaskedMetering(Protocol):
    """The cohorts' protocol object."""

    def __init__(self, parameters: Parameters, seed: int, spec: GroupSlice):
        super().__init__(spec)
        first = parameters.spans[spec.group].start
        cohorts = range(first + spec.indices.start, first + spec.indices.stop)
        self.parameters, self.contributors, self.reporter = (
            parameters,
            Contributors(parameters, cohorts),
            Reporter(len(cohorts)),
        )
        self._nobody = np.zeros(len(cohorts), bool)

    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        if step.public["step"] == "report":
            fields = np.tile(as_array(" ".join(self._fields).encode()), (len(self._values), 1))
            return self.reporter.reports(step, self._values) | {"fields": fields}
        if "call" in step.public:
            call = Call(step.market, step.product, step.window, step.public["call"])
            self._freeze(fields_for(call.public), (yield from hear(call)))
        return self._send(step)

    def _send(self, step: Step) -> Bid:
        return self.contributors.answer(step, self._quanta.__getitem__)

    def _freeze(self, fields: Sequence[str], bid: Bid) -> None:
        self._fields, self._values = fields, np.stack([bid[name] for name in fields], -1)
        quanta = np.rint(self._values * quanta_a_unit(self.parameters, self._fields))
        if not np.abs(quanta).max() <= largest_value(len(self.parameters.zone)):
            raise InputError("its sums could overflow the total", hint="Raise privacy.quantum_mw.")
        self._quanta = quanta.astype(np.int64)
        self.contributors.begin(self._nobody, self._nobody)
