"""The attacks on one auction's bids and costs, for each observer in turn."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from gridbid.actors.runtime.tap import Entry
from gridbid.analysis.leakage import inference, marginal, meters, replay
from gridbid.analysis.leakage.findings import Finding, scored
from gridbid.analysis.leakage.truth import mean_offer, truth_of
from gridbid.analysis.views import price_unit
from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.market.privacy.bidding import contribution, noise_keys
from gridbid.market.privacy.masking.curves import SELL, Blocks
from gridbid.market.privacy.parameters import auction_grid
from gridbid.simulation.results.result import Result

MOST_VICTIMS = 40
Sums = list[list[IntArray]]
"""For each call and probe, [zone, 1, period, ...]."""


class Attacks:
    """The rival is the first bidder, and the colluders are the first few. All share the victims."""

    def __init__(self, run: Result, entries: Sequence[Entry], market: str, colluders: int):
        plan = run.plan()
        self.market, self.settings, self.seed = market, plan.scenario.markets[market], plan.scenario.seed
        self.unit, self.grid = price_unit(run, market), auction_grid(plan.scenario.privacy, self.settings)
        groups = self.settings.bidders
        edges = pairwise(accumulate((plan.groups[group].size for group in groups), initial=0))
        spans = {group: slice(*span) for group, span in zip(groups, edges, strict=True)}
        units = {group: plan.roster(group).units for group in groups}
        self.parameters = plan.masked[market].parameters if market in plan.masked else None
        self.heard = self._replay(entries, spans, units)
        self.truth = truth_of(run, market, spans, self.heard)
        self.bidders = len(self.truth.cost)
        self.colluders = min(colluders, self.bidders - 1)
        others = np.arange(min(max(self.colluders, 1), self.bidders - 1), self.bidders)
        self.victims = others[:: -(-len(others) // MOST_VICTIMS)].tolist()
        self.demand_mw = np.concatenate([call.demand_mw for call in self.heard])
        self.price = np.concatenate([call.price for call in self.heard])
        starts = accumulate((call.window.periods for call in self.heard), initial=0)
        self.auctions = [slice(*span) for span in pairwise(starts)]
        windows = [call.window for call in self.heard]
        self.deviation_mw, self.reserve_mw = (
            meters.readings(plan, entries, name, spans, windows) for name in ("deviation_mw", "reserve_mw")
        )
        self.quantum_mw = 1 / self.parameters.per_mw if self.parameters else 0.0

    def _replay(
        self, entries: Sequence[Entry], spans: dict[str, slice], units: dict[str, int]
    ) -> list[replay.Heard]:
        parameters = self.parameters
        return [
            replay.masked_call(call, parameters) if parameters else replay.sealed_call(call, spans, units)
            for call in replay.calls(entries, self.market, list(spans))
        ]

    def findings(self) -> list[Finding]:
        found = self._from_outside()
        if self.parameters is None:
            observers = ["public", "rival"] if self.settings.disclosure == "bids" else []
            return found + [
                row for each in (*observers, "operator", "coalition") for row in self._reading(each)
            ]
        found += self._linking("operator", range(0)) + self._comparing_uploads()
        return found + self._linking("coalition", range(self.colluders)) + self._all_but_one()

    def _from_outside(self) -> list[Finding]:
        """For those who get no more than the announcements and their own awards."""
        found = self._from_prices("public", 0)
        if self.heard[0].fraction is not None:
            found += self._from_digits("public", 0)
        if self.bidders > 1:
            found += self._from_prices("rival", 1) + self._from_digits("rival", 1)
        return found

    def _from_prices(self, observer: str, insiders: int) -> list[Finding]:
        curve = self._through_prices(insiders)
        guess = inference.median_price(self.grid, inference.steps_of(curve, 0.0))
        supply = curve + self._curve(self.truth.blocks.map(lambda part: part[:insiders])).sum(0)
        return self._scored(observer, "inverting prices", [guess] * len(self.victims), supply)

    def _through_prices(self, insiders: int) -> Array:
        """The others' supply curve. The first few bidders take their own bids and awards out of it."""
        sold_mw = self.demand_mw - self.truth.award_mw[:insiders].sum(0)
        return inference.through_prices(self.grid, self.price, sold_mw, self.truth.usual_mw[insiders:].sum(0))

    def _from_digits(self, observer: str, insiders: int) -> list[Finding]:
        weights = inference.steps_of(self._through_prices(insiders), 0.0)
        sides = inference.sides_of(self.grid, self.price)
        prior, sizes_mw = inference.by_side(weights, sides), self.truth.net_sizes_mw
        ratio = np.ones((len(self.victims), *prior.shape))
        for auction, share in self._shares(insiders):
            found = marginal.chances(share, sizes_mw[self.truth.period[auction]][insiders:], prior[auction])
            ratio[:, auction] = found[np.subtract(self.victims, insiders)] / prior[auction]
        return self._weighed(
            observer,
            "digits of the marginal share",
            [inference.updated(weights, sides, own) for own in ratio],
        )

    def _shares(self, insiders: int) -> Iterator[tuple[int, marginal.Share]]:
        """Where the share is announced, or else an insider is marginal and has it from its own award."""
        own, step = self.truth.blocks.map(lambda part: part[:insiders]), self.grid[1] - self.grid[0]
        edges = self.price[:, None, None] - [step if self.parameters else 1e-6 * step, 0.0]
        below_mw, through_mw = np.moveaxis(own.at(SELL, edges, 1e-9 * step).sum((0, 2)), -1, 0)
        below_mw, at_mw = below_mw + own.quantity_mw.clip(max=0).sum((0, 2)), through_mw - below_mw
        slack_mw = self.bidders * self.quantum_mw + 1e-13 * self.demand_mw.max()
        if self.parameters and self.heard[0].fraction is not None:
            value = np.concatenate([call.fraction for call in self.heard])
            error = np.full(len(value), 0.5 / 10**self.parameters.privacy.fraction_digits + 1e-14)
        else:
            size_mw = np.where(at_mw > 0, at_mw, np.nan)
            value = (self.truth.award_mw[:insiders].sum(0) - below_mw) / size_mw
            error = insiders * self.quantum_mw / size_mw + 1e-13
        for at in np.flatnonzero((value > error) & (value < 1 - error)).tolist():
            yield (
                at,
                marginal.Share(value[at], error[at], self.demand_mw[at] - below_mw[at], at_mw[at], slack_mw),
            )

    def _from_balancing(self, beliefs: list[Array]) -> list[Finding]:
        """`beliefs` are the operator's weights on each victim's price, before it reads the meters."""
        product, deviation_mw, reserve_mw = self.settings.product, self.deviation_mw, self.reserve_mw
        holds = product == "reserve" and self.settings.direction == "up" and reserve_mw is not None
        if deviation_mw is None or not (product == "energy" or holds):
            return []
        found = []
        for victim, weights in zip(self.victims, beliefs, strict=True):
            sides, sizes = inference.sides_of(self.grid, self.margin[victim]), self._sizes(victim)
            if product == "energy":
                awarded = 1 - inference.by_side(weights, sides)[:, marginal.ABOVE].mean()
                likelihood = meters.from_shortfalls(deviation_mw[victim], awarded)
                likelihood *= (
                    1 if reserve_mw is None else meters.from_spare_capacity(reserve_mw[victim], sizes)
                )
            else:
                likelihood = meters.from_awards(reserve_mw[victim], sizes, self.rounding_mw)  # type: ignore[index]
            found.append(inference.updated(weights, sides, likelihood))
        return self._weighed("operator", "reading balancing", found)

    @cached_property
    def margin(self) -> Array:
        return np.concatenate([call.margin for call in self.heard], 1)

    @property
    def rounding_mw(self) -> float:
        return 1e-9 + self.bidders * self.quantum_mw

    def _sizes(self, victim: int) -> list[Array]:
        return [self.truth.sizes(victim, auction) for auction in range(len(self.price))]

    def _weighed(self, observer: str, attack: str, beliefs: list[Array]) -> list[Finding]:
        return self._scored(observer, attack, [inference.median_price(self.grid, each) for each in beliefs])

    def _reading(self, observer: str) -> list[Finding]:
        books = [call.bids for call in self.heard if call.bids is not None]
        price = np.concatenate([mean_offer(book) for book in books], 1)
        size_mw = np.concatenate([book.quantity_mw.clip(0).sum(2) for book in books], 1)
        supply = np.concatenate([self._curve(book).sum(0) for book in books])
        guess = np.nan_to_num(price[self.victims], nan=self.grid.mean())
        return self._scored(observer, "reading bids", list(guess), supply, size_mw)

    def _linking(self, observer: str, insiders: range) -> list[Finding]:
        parameters = self.parameters
        assert parameters is not None
        sums = self._less(self._heard_sums(), insiders)
        outside = np.arange(self.bidders) >= len(insiders)
        zones = [outside & (parameters.zone == zone) for zone in range(parameters.zone.max() + 1)]
        curves = [self._belief(sums, zone, members) for zone, members in enumerate(zones)]
        beliefs = []
        for victim in self.victims:
            zone = parameters.zone[victim]
            noise_mw = self._noise_mw(zones[zone])
            beliefs.append(
                inference.linked_steps(curves[zone], self._sizes(victim), noise_mw, self.quantum_mw)
            )
        supply = np.sum(curves + [self._curve(self.truth.blocks.row(each)) for each in insiders], 0)
        guesses = [inference.median_price(self.grid, each) for each in beliefs]
        found = self._scored(observer, "linking steps", guesses, supply)
        return found + (self._from_balancing(beliefs) if observer == "operator" else [])

    def _all_but_one(self) -> list[Finding]:
        """Beyond what `privacy.colluders` promises: each victim in turn stands alone against all others."""
        assert self.parameters is not None
        rest, guesses = self._less(self._heard_sums(), range(self.bidders)), []
        for victim in self.victims:
            alone = np.arange(self.bidders) == victim
            curve = self._belief(self._less(rest, [victim], -1), self.parameters.zone[victim], alone)
            guesses.append(inference.mean_price(self.grid, curve, self._noise_mw(alone)))
        supply = np.sum([self._curve(self.truth.blocks.row(each)) for each in range(self.bidders)], 0)
        return self._scored("coalition", "differencing by all but one", guesses, supply)

    def _comparing_uploads(self) -> list[Finding]:
        uploads = [call.pair_masked for call in self.heard]
        return self._differencing("differencing uploads", uploads) if any(uploads) else []

    def _differencing(self, attack: str, uploads: Sequence[dict[int, AnyArray]]) -> list[Finding]:
        """From each call's uploads [period, side, level], by bidder."""
        curves = np.zeros((len(self.victims), len(self.price), len(self.grid)))
        for curve, victim in zip(curves, self.victims, strict=True):
            for first_period in {call.window.first_period for call in self.heard}:
                alike = [
                    (auctions, sent[victim])
                    for auctions, call, sent in zip(self.auctions, self.heard, uploads, strict=True)
                    if call.window.first_period == first_period and victim in sent
                ]
                found = (
                    inference.under_reused_masks(np.array([upload for _, upload in alike])) if alike else ()
                )
                for (auctions, _), own in zip(alike, found, strict=True):
                    curve[auctions] = own
        return self._scored("operator", attack, list(inference.mean_price(self.grid, curves)))

    def _heard_sums(self) -> Sums:
        return [[total for _, total in call.sums] for call in self.heard]

    def _less(self, sums: Sums, insiders: Sequence[int], sign: int = 1) -> Sums:
        """Colluders know what they added. Noise from the operating system is on no record, and stays in."""
        parameters = self.parameters
        assert parameters is not None
        left = [[total.copy() for total in probes] for probes in sums]
        variance = parameters.noise_share * parameters.privacy.seeded_noise
        keys = noise_keys(self.seed, parameters, range(self.bidders), range(1))
        for call, auctions, probes in zip(self.heard, self.auctions, left, strict=True):
            for member in insiders if call.included is not None else ():
                own = self.truth.blocks.row((member, None, auctions))
                for (search, _), total in zip(call.sums, probes, strict=True):
                    added = contribution(parameters, call.window, own, search, variance[member], keys[member])
                    total[parameters.zone[member]] -= sign * call.included[member] * added  # type: ignore[index]
        return left

    def _belief(self, sums: Sums, zone: int, members: np.ndarray) -> Array:
        """The supply curve of these members, who are all that is left in this zone's sums."""
        assert self.parameters is not None
        per_mw, noisy = self.parameters.per_mw, self.parameters.release is not None
        capacity, curves = self.truth.usual_mw[members].sum(0) * per_mw, []
        for call, auctions, probes in zip(self.heard, self.auctions, sums, strict=True):
            own = [(search, total[zone]) for (search, _), total in zip(call.sums, probes, strict=True)]
            curves.append(inference.from_sums(own, len(self.grid), capacity[auctions], noisy))
        return np.concatenate(curves) / per_mw

    def _noise_mw(self, members: np.ndarray) -> float:
        assert self.parameters is not None
        return float(np.sqrt(self.parameters.noise_share[members].sum()) / self.parameters.per_mw)

    def _curve(self, blocks: Blocks) -> Array:
        return blocks.at(SELL, self.grid, 1e-9).sum(-2)

    def _scored(
        self,
        observer: str,
        attack: str,
        guesses: list[Array],
        supply: Array | None = None,
        size_mw: Array | None = None,
    ) -> list[Finding]:
        """With a view of the whole supply, the guessed bids give a guess of costs too."""
        truth, about = self.truth, {"market": self.market, "unit": self.unit}
        found = scored(
            observer, "bids", attack, np.array(guesses), self.grid.mean(), truth.price[self.victims], **about
        )
        if supply is None:
            return found
        costs = []
        for bid, size in zip(
            guesses, (truth.usual_mw if size_mw is None else size_mw)[self.victims], strict=True
        ):
            others = np.maximum.accumulate(
                (supply - size[:, None] * (self.grid >= bid[:, None] - 1e-9)).clip(0), 1
            )
            costs.append(
                inference.cost_from_regret(self.grid, others, self.demand_mw, truth.period, bid, size)
            )
        cost, attack = truth.cost[self.victims], f"{attack}, then regret"
        # Costs may lie under the floor, between floor and cap, or either. A leak must beat each belief.
        least, floor, cap = min(self.grid[0], 0), self.grid[0], self.grid[-1]
        priors = ((least + floor) / 2, (floor + cap) / 2, (least + cap) / 2)
        prior = min(priors, key=lambda each: np.nansum(np.abs(each - cost)))
        return found + scored(observer, "costs", attack, np.array(costs), prior, cost, **about)
