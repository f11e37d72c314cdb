"""A clearing server's session with one market: its keys, the bidders' seeds, and the jobs that it is given.

A job is named arrays and numbers, all of them public, so a server needs no scenario:

    enrol     by role, the boxes of seeds that have come in
    upload    the bidders' uploads, which stand until they are awarded
    job       what to compute: `auction`, `coupled`, `balance` or `total`, and in ADMM `flows` or `injections`

It answers with what was opened, and with `to_<role>`: its third of that role's results, under their pads.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from gridbid.core.arrays import AnyArray
from gridbid.core.errors import GridbidError
from gridbid.market.messages import Bid
from gridbid.market.privacy.masking.primitives import KeyPair, as_array, derive, secret
from gridbid.market.privacy.mpc.channel import Channel
from gridbid.market.privacy.mpc.protocols import auction, dispatch, reserve, tables
from gridbid.market.privacy.mpc.protocols.balancing import balance
from gridbid.market.privacy.mpc.protocols.flows import SummedFlows
from gridbid.market.privacy.mpc.protocols.shares import Rounds, Server, Shares, stack
from gridbid.market.privacy.mpc.protocols.uploads import Uploads, verify
from gridbid.market.privacy.mpc.seeds import SEEDS, HeldSeeds, session_of

BIDDERS, ACCOUNTS, OPERATOR = "bidders", "settlement", "operator"  # the roles that have seeds
Public = Mapping[str, Any]


class Jobs:
    def __init__(self, index: int, keys: KeyPair):
        self.index, self._keys, self._nonce = index, keys, secret()
        self._seeds: dict[str, HeldSeeds] = {}
        self._number = -1
        self.uploads: Uploads
        self._totals: Shares | None = None  # of the uploads, by node
        self._admm = SummedFlows()

    def greeting(self) -> Bid:
        return {"keys": as_array(self._keys.public), "nonces": as_array(self._nonce)}

    def meet(self, public: Public) -> Channel:
        """Agree keys with the other two servers, given all three greetings."""
        if any((public[name][self.index] != own).any() for name, own in self.greeting().items()):
            raise GridbidError("the operator did not pass on this server's own key")
        self._session = session_of(public)
        agreed = [self._keys.agree(public["keys"][(self.index + step) % 3].tobytes()) for step in (-1, 1)]
        self.server = Server(self.index, *(derive(each, self._session, b"shares")[:16] for each in agreed))
        return Channel(*(derive(each, self._session, b"rounds") for each in agreed))

    def run(self, public: Public) -> Rounds[Bid]:
        if public["number"] <= self._number:
            raise GridbidError("the operator asked for a second result under the same pads")
        self._number, answer = public["number"], {}
        self.server.opened.clear()
        for role, sent in public["enrol"].items():
            answer[f"enrolled_{role}"] = yield from self._enrol(role, sent)
        if "upload" in public:
            answer |= yield from self._take(public["upload"])
        jobs = {
            "auction": self._auction,
            "coupled": self._coupled,
            "balance": self._balance,
            "total": self._total,
            "flows": self._flows,
            "injections": self._injections,
        }
        return answer | (yield from jobs[public["job"]](public))

    def finish(self, public: Public) -> None:
        """Uploads are large, and none is needed once it has been awarded."""
        if public.get("awards"):
            del self.uploads

    def _enrol(self, role: str, sent: Public) -> Rounds[AnyArray]:
        """A row counts only if all three servers know that both its seeds have come."""
        if role not in self._seeds:
            self._seeds[role] = HeldSeeds(role, sent["count"], self.index)
        seeds = self._seeds[role]
        agreed = seeds.take(self._keys, self._session, sent["rows"], sent["boxes"])
        for _ in range(2):
            agreed = agreed & (yield agreed)
        seeds.enrolled[sent["rows"]] = agreed
        return seeds.enrolled.astype(np.uint8)

    def _take(self, sent: Public) -> Rounds[Bid]:
        seeds, shape = self._seeds[BIDDERS], tuple(sent["shape"].tolist())
        counted = np.broadcast_to((seeds.enrolled & (sent["present"] > 0))[:, None, None], shape[:3]).copy()
        values = sent["values"].view(np.int64) if self.index == SEEDS else None
        self.uploads, self._totals = Uploads(seeds, sent["number"], shape, values, counted), None
        if "member" not in sent:
            return {"counted": counted.astype(np.uint8)}
        checked = partial(self._steps, sent) if "size" in sent else lambda _, values: values
        invalid = yield from verify(self.server, self.uploads, sent["member"], checked)
        return {"counted": self.uploads.counted.astype(np.uint8), "invalid": invalid.astype(np.uint8)}

    def _steps(self, sent: Public, rows: slice, third: AnyArray) -> AnyArray:
        whose = sent["member"][rows], sent["size"][rows]
        if "layout" in sent:
            return tables.table_steps(self.server, third, tables.BidTable(**sent["layout"]), *whose)
        return auction.curve_steps(self.server, third, *whose)

    def _auction(self, public: Public) -> Rounds[Bid]:
        server, uploads, terms = self.server, self.uploads, auction.Terms(**public["terms"])
        if self._totals is None:
            self._totals = yield from uploads.totals(server, terms.node, len(terms.parent))
        price = yield from auction.find_price(server, self._totals, terms)
        if not public["awards"]:  # a VPP's centre learns what is left for it to sell, before it bids
            levels = uploads.shape[3] // 2
            spare = self._totals[..., levels - 1] - self._totals[..., -1]
            return {"level": price.level} | self._results({OPERATOR: spare})
        awards = yield from auction.find_awards(server, uploads, terms, price, public["asks"])
        own, billed = [awards.net], []
        if awards.sold is not None:
            asked = yield from auction.levels_asked(server, uploads, price.level[terms.node], awards.sold)
            billed += [awards.sold, asked]
        if public["asks"] or OPERATOR in self._seeds:
            own.append(server.random(awards.net.shape))  # a pad, for the settlement actor's bill
        pad = server.random((1, *awards.net.shape[1:]))
        parts = [stack(own + billed, -1), awards.injection, pad]
        results = {BIDDERS: stack(own, -1), ACCOUNTS: _end_to_end(parts)}
        if OPERATOR in self._seeds:
            results[OPERATOR] = stack([awards.net.sum(0)[None], pad], -1)
        return {"level": price.level} | self._results(results)

    def _coupled(self, public: Public) -> Rounds[Bid]:
        """An auction of tables. Its results are those of `_auction` for energy, and then for any reserve."""
        server, uploads = self.server, self.uploads
        terms, layout = auction.Terms(**public["terms"]), tables.BidTable(**public["layout"])
        prices = yield from reserve.find_prices(server, uploads, terms, layout, public["need"])
        done = yield from dispatch.find_dispatch(server, uploads, terms, layout, public["need"], prices)
        asked = (yield from dispatch.levels_asked(server, uploads, layout, done)) if public["asks"] else None
        own, parts = [], []
        for product, (net, sold, injection) in enumerate(done.by_product(layout)):
            told = [net] if asked is None else [net, server.random(net.shape)]
            billed = [] if asked is None else [sold, asked[product]]
            own += told
            parts += [stack(told + billed, -1), injection, server.random(net.shape[1:])]
        by_period = stack(own, -1).map(lambda share: share.reshape(*uploads.shape[:3], -1))
        opened = {"ticks": prices.energy, "traded": prices.traded, "reserve_ticks": prices.reserve}
        opened["lowest"] = yield from reserve.lowest_level(server, uploads, layout, prices)
        return opened | self._results({BIDDERS: by_period, ACCOUNTS: _end_to_end(parts)})

    def _balance(self, public: Public) -> Rounds[Bid]:
        readings = yield from self.uploads.values(self.server)
        done = yield from balance(self.server, readings, public["load"], public["saving"], public["at_cost"])
        opened = {} if done.penalty_share is None else {"penalty_share": done.penalty_share}
        return opened | self._results({BIDDERS: done.reserve, ACCOUNTS: done.reserve[None]})

    def _total(self, _: Public) -> Rounds[Bid]:
        total = yield from self.uploads.totals(self.server, np.zeros(self.uploads.shape[0], np.int64), 1)
        return self._results({OPERATOR: total})

    def _flows(self, public: Public) -> Rounds[Bid]:
        return self._admm.open(self.server, self.uploads, public)

    def _injections(self, _: Public) -> Rounds[Bid]:
        return self._results({ACCOUNTS: (yield from self.server.reshare(self._admm.injections[None]))})

    def _results(self, results: Mapping[str, Shares]) -> Bid:
        return {
            f"to_{role}": self._seeds[role].covered(self._number, self.server.blinded(result.first))
            for role, result in results.items()
        }


def _end_to_end(parts: list[Shares]) -> Shares:
    """[1, word]."""
    first, second = ([getattr(part, name).ravel() for part in parts] for name in ("first", "second"))
    return Shares(np.concatenate(first)[None], np.concatenate(second)[None])
