"""The attacks on an auction under mpc. One server and two run the same code on what they hold."""

from collections.abc import Sequence

import numpy as np

from gridbid.actors.runtime.tap import Entry
from gridbid.analysis.leakage import inference, meters, replay, shares
from gridbid.analysis.leakage.auctions import Attacks
from gridbid.analysis.leakage.findings import Finding
from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError
from gridbid.market.privacy.masking.curves import SELL
from gridbid.market.privacy.mpc.markets.auction import price_at
from gridbid.market.privacy.mpc.markets.reserve import CoupledParameters
from gridbid.market.privacy.mpc.parameters import MpcParameters


class SharedAttacks(Attacks):
    parameters: MpcParameters

    def _replay(
        self, entries: Sequence[Entry], spans: dict[str, slice], units: dict[str, int]
    ) -> list[replay.Heard]:
        if isinstance(self.parameters, CoupledParameters):
            problem = f"'{self.market}' cleared on shares with reserve or ramps, which the audit cannot read"
            raise InputError(problem, place="--market", hint="Name another, or run it without them.")
        if heard := replay.shared_calls(entries, self.market, list(spans)):
            return heard
        raise InputError("its transcript lacks the servers' views", hint="Raise privacy.transcript_mb.")

    def findings(self) -> list[Finding]:
        found = self._from_outside()
        for party in shares.PARTIES:
            held, totals = zip(*(self._held(call, party.servers) for call in self.heard), strict=True)
            found += self._adding(party, held, np.concatenate(totals))
            if party.observer == "operator":
                found += self._differencing(f"{party.name}: differencing uploads", held)
        weights = inference.steps_of(self._through_prices(0), 0.0)
        found += self._from_balancing([weights] * len(self.victims))
        found += self._from_prices("coalition", self.colluders) + self._from_digits(
            "coalition", self.colluders
        )
        return found + self._from_others_awards(weights)

    def _held(self, call: replay.Heard, servers: Sequence[int]) -> tuple[dict[int, IntArray], IntArray]:
        """[period, side, level] of each victim, with all its units together, and of all bidders."""
        assert call.uploaded is not None
        rows = call.uploaded.held_by(servers)
        rows = rows.reshape(*rows.shape[:2], 2, -1)
        return {each: rows[self.parameters.member == each].sum(0) for each in self.victims}, rows.sum(0)

    def _adding(
        self, party: shares.Party, held: Sequence[dict[int, IntArray]], total: IntArray
    ) -> list[Finding]:
        """Where its shares add up to a curve, it reads that. Elsewhere it has the prices opened to it."""
        price, demand_mw = self._opened(party.servers[0] if party.servers else 0)  # who tells the operator
        mean_price = price[0] if len(price) == 1 else self.price[:, None]
        supply = inference.through_prices(self.grid, mean_price, demand_mw, self.truth.usual_mw.sum(0))
        from_prices, guesses = inference.median_price(self.grid, inference.steps_of(supply, 0.0)), []
        for victim in self.victims:
            curve = np.concatenate([each[victim][:, SELL] for each in held])
            read = inference.unmasked(curve, 1) & curve.any(1)
            own_price = self._price_of_its_own(victim, price[..., -1])
            guess = np.where(np.isnan(own_price), from_prices, own_price)
            guesses.append(np.where(read, inference.mean_price(self.grid, curve * read[:, None]), guess))
        read = inference.unmasked(total, (1, 2))
        supply[read] = total[read, SELL] * self.quantum_mw
        return self._scored(party.observer, f"{party.name}: adding shares", guesses, supply)

    def _opened(self, server: int) -> tuple[Array, Array]:
        """The prices [node, auction, clearing] and their demands. A VPP's centre has each call cleared twice.

        A job last opens a bit for each level that the price passes, and one more if there may be no trade.
        """
        prices, demands = [], []
        for call in self.heard:
            assert call.uploaded is not None and call.cleared_mw is not None and call.cap is not None
            jobs = call.uploaded.views[server]
            bits = [job[f"opened_{sum(name.startswith('opened_') for name in job) - 1}"] for job in jobs]
            levels = [own[:, :, 0].sum(0, dtype=np.int64) - (len(own) == len(self.grid)) for own in bits]
            prices.append(
                np.stack([np.minimum(price_at(self.parameters, own), call.cap) for own in levels], -1)
            )
            demands.append(np.stack([call.demand_mw, call.cleared_mw][-len(jobs) :], -1))
        return np.concatenate(prices, 1), np.concatenate(demands)

    def _price_of_its_own(self, victim: int, node_price: Array) -> Array:
        """[auction], or NaN. Where a full line leaves one bidder alone with a price, that is its bid."""
        node, own = self.parameters.node, self.parameters.member == victim
        price = node_price[node[own][0]]
        alone = (node_price[np.unique(node[~own])] != price).all(0) & (price < self.grid[-1])
        return np.where(alone, price, np.nan)

    def _from_others_awards(self, weights: Array) -> list[Finding]:
        """All but the victim: it sold what they leave of the demand, unless the price is the cap."""
        award_mw, beliefs = self.truth.award_mw, []
        demand_mw = np.concatenate([call.cleared_mw for call in self.heard])
        capped = (self.margin >= np.concatenate([call.cap for call in self.heard])).any(0)
        for victim in self.victims:
            left_mw = demand_mw - np.delete(award_mw, victim, 0).sum(0)
            left_mw[capped] = np.nan
            likelihood = meters.from_awards(left_mw, self._sizes(victim), self.rounding_mw)
            sides = inference.sides_of(self.grid, self.margin[victim])
            beliefs.append(inference.updated(weights, sides, likelihood))
        return self._weighed("coalition", "differencing awards by all but one", beliefs)
