"""The protocol object of a masked auction. Its participant gets a sealed auction's call and award."""

import numpy as np

from gridbid.core import draws
from gridbid.core.arrays import Array, BoolArray, IntArray, Keys, ordered_sum
from gridbid.core.clock import Window
from gridbid.core.errors import GridbidError, InputError
from gridbid.core.records import MEMBER_DAY, MEMBER_PERIOD
from gridbid.core.slices import GroupSlice
from gridbid.market import units
from gridbid.market.messages import Award, Bid, Call, Conversation, Step
from gridbid.market.privacy.masking import curves, noise
from gridbid.market.privacy.masking.aggregation import largest_value
from gridbid.market.privacy.parameters import Parameters
from gridbid.market.privacy.protocol import Hear, Protocol
from gridbid.market.privacy.reports import Reporter
from gridbid.market.privacy.summing import Contributors
from gridbid.market.screening import refuse_ramps, screen_own


def noise_keys(seed: int, parameters: Parameters, bidders: range, replicas: range) -> Keys:
    """Apart from every key that a policy gets."""
    return draws.keys_for(seed, f"markets/{parameters.market}/noise", bidders, replicas)


def contribution(
    parameters: Parameters,
    window: Window,
    blocks: curves.Blocks,
    search: curves.Search | None,
    variance: float,
    keys: Keys | None,
) -> IntArray:
    """What one bidder adds to a sum. Noise is from its keys [replica], or else the operating system."""
    assert parameters.grid is not None
    values = curves.curve(blocks, parameters.grid, parameters.per_mw)
    if search:
        values = search.answer(values)
    if variance:
        purpose = window.first_period << 8 | (search.left if search else 0)
        for replica, own in enumerate(values):
            source = (
                np.random.default_rng()
                if keys is None
                else draws.generator(keys[replica], window.day, purpose)
            )
            own += noise.skellam(source, variance, own.shape)
    return values


class CurveBidding(Protocol):
    """What bidders do for themselves in any auction whose operator gets no bid."""

    def __init__(self, parameters: Parameters, seed: int, spec: GroupSlice):
        super().__init__(spec)
        assert parameters.grid is not None
        self.parameters, self.grid, self.shape = parameters, parameters.grid, spec.shape
        first = parameters.spans[spec.group].start
        self.bidders = range(first + spec.indices.start, first + spec.indices.stop)
        self.units = parameters.units[spec.group]
        # One upload carries all replicas, so a bidder drops out of them all.
        self._luck = draws.keys_for(seed, f"markets/{parameters.market}/dropout", self.bidders, range(1))[
            :, 0
        ]

    def _screened(self, window: Window, bid: Bid | None) -> curves.Blocks:
        """[row, replica, period, block]. Each screens its own bid, as the operator no longer can."""
        parts, rejected = screen_own(
            bid, self.units, (*self.shape, window.periods), self.grid[0], self.grid[-1]
        )
        self._take_limits(parts)
        blocks = curves.Blocks(parts["price"], parts["quantity_mw"], parts.get("slope"))
        self._count("rounded", units.by_member(blocks.off(self.grid), self.units))
        if rejected is not None:
            self._count("rejected", rejected)
        return blocks

    def _take_limits(self, parts: dict[str, Array]) -> None:
        refuse_ramps(parts)

    def _drop_out(self, window: Window) -> tuple[BoolArray, BoolArray]:
        """[member]: whose upload is simulated to come too late, and who falls silent after it."""
        privacy, period = self.parameters.privacy, range(window.first_period, window.first_period + 1)
        late, silent = (draws.uniform(self._luck, window.day, period, use)[:, 0] for use in range(2))
        return late < privacy.dropout, silent < privacy.dropout_after_upload

    def _record_bids(self, window: Window, blocks: curves.Blocks, award_mw: Array, paid_price: Array) -> None:
        columns = units.bid_columns(*blocks, award_mw, paid_price, self.units)
        self.records.add(
            "bids", (*MEMBER_PERIOD, "block"), columns, self.parameters.market, window.first_period
        )

    def _count(self, table: str, periods: BoolArray) -> None:
        """For every member, or the rows would depend on the slicing."""
        if table != "rejected" or periods.any():
            self.records.add(table, MEMBER_DAY, {"periods": periods.sum(2)}, self.parameters.market)


class MaskedBidding(CurveBidding):
    """All of a member's units are one curve."""

    def __init__(self, parameters: Parameters, seed: int, spec: GroupSlice):
        super().__init__(parameters, seed, spec)
        self.rows = slice(self.bidders.start, self.bidders.stop)
        self.contributors, self.reporter = Contributors(parameters, self.bidders), Reporter(len(self.bidders))
        self._noise_keys = noise_keys(seed, parameters, self.bidders, spec.replicas)
        self._variance = parameters.noise_share[self.rows]

    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        if step.public["step"] == "award":
            return (yield from self._settle(step, hear))
        if "call" in step.public:
            self._freeze(
                step.window,
                (yield from hear(Call(step.market, step.product, step.window, step.public["call"]))),
            )
        if "enough" in step.public:
            if self._search is None or not self._search.left:
                raise GridbidError("the operator asked for a probe beyond the search")
            self._search.narrow(step.public["enough"])
        return self.contributors.answer(step, lambda row: self._values(step.window, row))

    def _freeze(self, window: Window, bid: Bid | None) -> None:
        parameters = self.parameters
        self._blocks = self._screened(window, bid).map(lambda part: units.side_by_side(part, self.units))
        size_mw = self._blocks.sides_mw().max(-1)
        if parameters.release:
            self._count("clipped", size_mw > parameters.privacy.clip_mw)
            self._blocks = self._blocks.clipped(parameters.privacy.clip_mw)
        elif size_mw.max() * parameters.per_mw > largest_value(len(parameters.zone)):
            raise InputError(
                f"a bid of {size_mw.max():g} MW could overflow the sum", hint="Raise privacy.quantum_mw."
            )
        bisects = parameters.privacy.search == "bisection"
        self._search = curves.Search(len(self.grid), (self.shape[1], window.periods)) if bisects else None
        self.contributors.begin(*self._drop_out(window))

    def _values(self, window: Window, row: int) -> IntArray:
        keys = self._noise_keys[row] if self.parameters.privacy.seeded_noise else None
        return contribution(
            self.parameters, window, self._blocks.row(row), self._search, self._variance[row], keys
        )

    def _settle(self, step: Step, hear: Hear) -> Conversation[Bid]:
        public, zone = step.public, self.parameters.zone[self.rows]
        margin, fraction = (public[name].swapaxes(0, 1)[zone] for name in ("margin", "fraction"))
        margin = np.where(public["included"][self.rows, None, None], margin, np.nan)
        award_mw = curves.awards(self._blocks, self.grid, margin, fraction)
        by_bus = public["bus_price"].transpose(2, 0, 1)
        price = by_bus[self.parameters.bus[self.rows] * (len(by_bus) > 1)]
        award_mw, price = units.apart(award_mw, self.units), price.repeat(self.units, 0)
        sold_mw, paid_price = ordered_sum(award_mw, 3), np.where(award_mw.any(3), price, 0.0)
        if self.records.detailed:
            blocks = self._blocks.map(lambda part: units.apart(part, self.units))
            self._record_bids(step.window, blocks, award_mw, paid_price)
        own = units.by_unit({"award_mw": sold_mw, "paid_price": paid_price, "price": price}, self.units)
        yield from hear(Award(step.market, step.product, step.window, {"price": public["price"]}, own))
        return self.reporter.reports(step, units.by_member(sold_mw, self.units))
