"""The shared-storage service with masked sums: the provider learns the total, and no cohort's part of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridbid.actors.blueprint import Hear, Protocol
from gridbid.actors.markets.base import Roster, Venue
from gridbid.actors.participant import Seat
from gridbid.actors.privacy.settlement import Reporter
from gridbid.actors.privacy.summing import Collector, Contributors
from gridbid.actors.privacy.terms import Terms
from gridbid.actors.storage.service import SharedStorage
from gridbid.core.arrays import AnyArray, Array
from gridbid.core.clock import Window
from gridbid.core.errors import InputError
from gridbid.market.masking.aggregation import largest_value
from gridbid.market.masking.primitives import as_array
from gridbid.market.messages import Award, Bid, Call, Conversation, Step, Tell

_ALL = "all.cohorts"
_COARSER = 100  # money and counts run to larger figures than MW do


def fields_of(sent: AnyArray) -> list[str]:
    return sent[0].tobytes().decode().split()


def quanta_a_unit(terms: Terms, fields: list[str]) -> Array:
    return np.array([terms.per_mw / (1 if name.endswith(("_mw", "_mwh")) else _COARSER) for name in fields])


class MaskedService(SharedStorage):
    """The usual service, for one cohort that is the sum of all."""

    def __init__(self, venue: Venue, data: tuple[Any, Terms]):
        super().__init__(replace(venue, rosters={_ALL: Roster(1, np.zeros(1, np.int64))}), data[0])
        self.terms, self.collector = data[1], Collector(self, data[1])

    def ask(self, window: Window, public: dict[str, Any]) -> Conversation[dict[str, Bid]]:
        sums = yield from self.collector.first_sum(window, public)
        assert sums is not None, "no cohort drops out"
        fields = fields_of((yield from self.collector.report(window, "report", {}, {}))["fields"])
        totals = np.moveaxis(sums / quanta_a_unit(self.terms, fields), -1, 0)
        return {_ALL: dict(zip(fields, totals, strict=True))}

    def tell(self, window: Window, public: dict[str, Any], own: Any) -> Conversation[None]:
        yield Tell(dict.fromkeys(self.terms.spans, Award(self.name, self.settings.product, window, public)))

    def share(self, window: Window, per_battery: Array) -> Conversation[None]:
        yield from super().share(window, per_battery)
        yield from self.collector.tell_settlement(window, "share", {"per_battery": per_battery})

    def close_day(self, day: int) -> None:
        self.accounts[_ALL].close()
        super().close_day(day)


class ServiceBooks(SharedStorage):
    """At the settlement actor: the service replayed on the cohorts' reports, for their accounts."""

    def __init__(self, venue: Venue, data: tuple[Any, Terms]):
        super().__init__(venue, data[0])
        self.terms = data[1]

    def post(self, window: Window, public: dict[str, Any], reports: Array) -> None:
        if public["step"] == "share":
            list(self.share(window, public["per_battery"]))
            return
        fields = fields_of(public["fields"])
        reviews = "batteries" in fields
        shape = (len(reports), self.replicas, *(() if reviews else (window.periods,)), len(fields))
        columns = np.moveaxis(reports.reshape(shape), -1, 0)
        self._bids = {
            group: dict(zip(fields, columns[:, span], strict=True))
            for group, span in self.terms.spans.items()
        }
        unused: Any = None
        list(self.review(window, unused, unused, unused) if reviews else self.run(window))

    def ask(self, window: Window, public: dict[str, Any]) -> Conversation[dict[str, Bid]]:
        yield from ()
        return self._bids

    def close_day(self, day: int) -> None:
        self.accounts[self.settings.operator].close()
        super().close_day(day)


class MaskedMetering(Protocol):
    """The cohorts' protocol object."""

    def __init__(self, terms: Terms, seed: int, seat: Seat):
        super().__init__(seat)
        first = terms.spans[seat.group].start
        cohorts = range(first + seat.indices.start, first + seat.indices.stop)
        self.terms, self.contributors, self.reporter = (
            terms,
            Contributors(terms, cohorts),
            Reporter(len(cohorts)),
        )
        self._nobody = np.zeros(len(cohorts), bool)

    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        if step.public["step"] == "report":
            fields = np.tile(as_array(" ".join(self._fields).encode()), (len(self._values), 1))
            return self.reporter.reports(step, self._values) | {"fields": fields}
        if "call" in step.public:
            self._freeze((yield from hear(Call(step.market, step.product, step.window, step.public["call"]))))
        return self.contributors.answer(step, self._quanta.__getitem__)

    def _freeze(self, bid: Bid) -> None:
        self._fields, self._values = list(bid), np.stack(list(bid.values()), -1)
        quanta = np.rint(self._values * quanta_a_unit(self.terms, self._fields))
        if not np.abs(quanta).max() <= largest_value(len(self.terms.zone)):
            raise InputError("its sums could overflow the total", mend="Raise privacy.quantum_mw.")
        self._quanta = quanta.astype(np.int64)
        self.contributors.begin(self._nobody, self._nobody)
