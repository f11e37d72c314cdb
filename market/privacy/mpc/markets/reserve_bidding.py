"""The protocol object of an auction on shares with reserve beside it or with ramps.

Its participant gets the calls and awards of sealed bids, and sees nothing of the stretches between them.
"""

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError
from gridbid.core.slices import GroupSlice
from gridbid.market.messages import Bid, Call, Conversation, Step
from gridbid.market.privacy.masking.curves import SELL, Blocks
from gridbid.market.privacy.mpc.markets.bidding import SharedBidding
from gridbid.market.privacy.mpc.markets.reserve import CoupledParameters
from gridbid.market.privacy.mpc.parameters import MpcParameters
from gridbid.market.privacy.mpc.protocols.tables import UNBOUNDED, tabulate
from gridbid.market.privacy.mpc.session import Sharers
from gridbid.market.privacy.protocol import Hear, Protocol


class _Product(SharedBidding):
    """One market's part: its bid, and its awards so far."""

    def __init__(self, parameters: MpcParameters, seed: int, spec: GroupSlice):
        super().__init__(parameters, seed, spec)
        self._product = ""
        self._limits: dict[str, Array] = {}
        self.curves: IntArray = np.zeros(0, np.int64)  # [row, replica, period, side, level]
        self.results: list[IntArray] = []  # of each stretch

    def take(self, call: Call, bid: Bid | None) -> None:
        self._blocks, self._product, self.results = self._frozen(call, bid), call.product, []
        self.curves = self._curves().reshape(*self._blocks.price.shape[:3], 2, -1)

    def limit(self, name: str) -> IntArray:
        """[row, replica, period], in quanta."""
        limit_mw = np.minimum(self._limits.get(name, np.inf), UNBOUNDED / self.parameters.per_mw)
        return np.broadcast_to(np.atleast_3d(self.parameters.quanta(limit_mw)), self.curves.shape[:3])

    def absent(self, step: Step, first: bool) -> tuple[np.ndarray, np.ndarray]:
        """Who misses this upload, and who falls silent after it. The latter miss every later one."""
        late, silent = self._drop_out(step.window)
        return (late, silent & ~late) if first else (late | silent, np.zeros_like(silent))

    def settle(self, step: Step, hear: Hear) -> Conversation[None]:
        return self._settle(
            Step(self.parameters.market, self._product, step.window, step.public, step.own), hear
        )

    def _take_limits(self, parts: dict[str, Array]) -> None:
        self._limits = parts

    def _results(self, step: Step) -> IntArray:
        return np.concatenate(self.results, 2)


class _Energy(_Product):
    parameters: CoupledParameters

    def _take_limits(self, parts: dict[str, Array]) -> None:
        if not self.parameters.ramps and np.isfinite(parts.get("ramp_mw", np.inf)).any():
            hint = "Leave out ramp_mw, or have `ramp_key` of its settings name the key that sets it."
            raise InputError("its bid has a ramp that the scenario does not declare", hint=hint)
        super()._take_limits(parts)


class _Reserve(_Product):
    """A block that buys gets nothing."""

    def _frozen(self, call: Call, bid: Bid | None) -> Blocks:
        self._quoted = super()._frozen(call, bid)
        return self._quoted._replace(quantity_mw=self._quoted.quantity_mw.clip(0))

    def _record(self, step: Step, award_mw: Array, paid_price: Array) -> None:
        self._record_bids(step.window, self._quoted, award_mw, paid_price)


class CoupledBidding(Protocol):
    def __init__(self, parameters: CoupledParameters, seed: int, spec: GroupSlice):
        super().__init__(spec)
        self.parameters = parameters
        self.energy = _Energy(parameters, seed, spec)
        self.reserve = _Reserve(parameters.reserve, seed, spec) if parameters.reserve else None
        self.products = {each.parameters.market: each for each in (self.energy, self.reserve) if each}
        self.sharers: Sharers = self.energy.sharers
        for product in self.products.values():
            product.records = self.records

    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        if "award" in step.public:
            yield from self.products[step.public["market"]].settle(step, hear)
            return {}
        if step.public["step"] == "award":
            results = np.split(self.sharers.results(step), len(self.products), -1)
            for product, own in zip(self.products.values(), results, strict=True):
                product.results.append(own)
            return {}
        for name, public in step.public.get("calls", {}).items():
            call = Call(name, step.public["products"][name], step.window, public)
            self.products[name].take(call, (yield from hear(call)))
        stretch = self.parameters.stretches(step.window)[len(self.energy.results)]
        late, silent = self.energy.absent(step, not stretch.start)
        return self.sharers.upload(step, self._table(stretch), late) | {"silent": silent.astype(np.uint8)}

    def _table(self, stretch: slice) -> IntArray:
        energy, at = self.energy, np.s_[:, :, stretch]
        curves = energy.curves[at]
        unbounded = np.full(curves.shape[:3], UNBOUNDED)
        offers, capacity, least, most = curves[..., SELL, :0], unbounded, -unbounded, unbounded
        if self.reserve:
            offers = self.reserve.curves[at][..., SELL, :]
            capacity = np.minimum(energy.limit("capacity_mw"), self.reserve.limit("capacity_mw"))[at]
        if energy.results:
            before, ramp = energy.results[-1][..., 0], energy.limit("ramp_mw")[at]
            least, most = before - ramp, before + ramp
        return tabulate(self.parameters.layout, curves, offers, capacity, least, most)
