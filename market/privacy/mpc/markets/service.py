"""The shared-storage service on shares: the provider learns the total, and no server learns even that."""

from typing import Any

import numpy as np

from gridbid.core.arrays import Array, BoolArray, IntArray
from gridbid.core.clock import Window
from gridbid.core.slices import GroupSlice
from gridbid.market.base import MarketSpec
from gridbid.market.messages import Bid, Conversation, Step
from gridbid.market.privacy.mpc.markets.auction import record_absent
from gridbid.market.privacy.mpc.parameters import MpcParameters
from gridbid.market.privacy.mpc.session import Payee, Session, Sharers
from gridbid.market.privacy.service import MaskedMetering, MaskedService, ServiceAccounts


class SharedService(MaskedService):
    collector: Any

    def __init__(self, spec: MarketSpec, data: tuple[Any, MpcParameters]):
        super().__init__(spec, data)
        self.collector = Session(self, data[1])

    def _total(self, window: Window, public: dict[str, Any]) -> Conversation[tuple[IntArray, BoolArray]]:
        totals = yield from self.collector.total(window, {"call": public})
        record_absent(self.records, self.collector)
        totals = totals[:, 0] if "match" in public else totals  # a review has no periods
        return totals[None], self.collector.counted[:, 0, 0] > 0


class SharedServiceAccounts(ServiceAccounts):
    def post(self, window: Window, public: dict[str, Any], reports: Array) -> Bid | None:
        return Payee().enrol(public) if public["step"] == "enrol" else super().post(window, public, reports)


class SharedCohorts(MaskedMetering):
    def __init__(self, parameters: MpcParameters, seed: int, spec: GroupSlice):
        super().__init__(parameters, seed, spec)
        self.sharers = Sharers(parameters, spec)

    def _send(self, step: Step) -> Bid:
        quanta = self._quanta
        return self.sharers.upload(step, np.reshape(quanta, (*quanta.shape[:2], -1, quanta.shape[-1])))
