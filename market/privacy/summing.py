"""The exchanges of one secure sum, on the operator's side and on the bidders'.

    keys      each bidder freezes its bid and sends a fresh public key
    shares    with recovery only: it deals shares of its secrets to its peers, sealed
    upload    it sends its masked values
    unmask    told whose uploads count, it releases its self-mask, or its peers' shares
    sum       in a summed market only: each host has kept its members' uploads, and now adds them up

An answer of zeros is a drop-out's. Flags travel as bytes, as keys do, since a transcript
takes any other array's axes for replicas.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridbid.core.arrays import AnyArray, Array, BoolArray, IntArray
from gridbid.core.clock import Window
from gridbid.core.errors import GridbidError
from gridbid.core.records import Recorder
from gridbid.market.base import Market
from gridbid.market.messages import Ask, Bid, Conversation, Step, Sum, Tell
from gridbid.market.privacy.masking import aggregation
from gridbid.market.privacy.masking.aggregation import Summand
from gridbid.market.privacy.masking.peers import Peers
from gridbid.market.privacy.masking.primitives import KEY_BYTES, KeyPair, as_array, secret
from gridbid.market.privacy.parameters import Parameters
from gridbid.market.privacy.reports import Reporter
from gridbid.market.privacy.settings import SETTLEMENT


class Exchanges:
    """An operator's steps with the bidders and the settlement actor, in any privacy mode."""

    def __init__(self, market: Market, parameters: Parameters):
        self.parameters, self.product = parameters, market.settings.product
        self._settlement_key, self._reporter = np.zeros(0, np.uint8), Reporter(1)

    def exchange(
        self, window: Window, step: str, public: dict[str, Any], **own: AnyArray
    ) -> Conversation[Bid]:
        """One round trip to all bidders. Arrays are [bidder, ...] both ways."""
        answers = list((yield Ask(self._steps(window, step, public, own))).values())
        if len(answers) == 1:
            return answers[0]
        return {name: np.concatenate([each[name] for each in answers]) for name in answers[0]}

    def report(
        self,
        window: Window,
        step: str,
        public: dict[str, Any],
        totals: dict[str, Any],
        total: Array | None = None,
    ) -> Conversation[Bid]:
        """Have each bidder report to the settlement actor, under a key that the operator lacks.

        A `total` that the reports should add up to follows them as one more, for `reports.completed`.
        """
        if not len(self._settlement_key):
            answers = yield Ask({SETTLEMENT: self._step(window, "key", {}, {})})
            self._settlement_key = answers[SETTLEMENT]["key"][0]
        public = public | {"settlement_key": self._settlement_key}
        told = reports = yield from self.exchange(window, step, public)
        if total is not None:
            own = self._reporter.reports(self._step(window, step, public, {}), total[None])
            told = {"report": np.concatenate([reports["report"], own["report"]])}
        yield from self.tell_settlement(window, step, totals | told)
        return reports

    def tell_settlement(self, window: Window, step: str, public: dict[str, Any]) -> Conversation[None]:
        yield Tell({SETTLEMENT: self._step(window, step, public, {})})

    def _steps(self, window: Window, step: str, public: dict[str, Any], own: Bid) -> dict[str, Any]:
        return {
            group: self._step(window, step, public, {name: rows[span] for name, rows in own.items()})
            for group, span in self.parameters.spans.items()
        }

    def _step(self, window: Window, step: str, public: dict[str, Any], own: Bid) -> Step:
        return Step(self.parameters.market, self.product, window, {"step": step, **public}, own)


class Collector(Exchanges):
    """The operator's side. It has no state to store: each start is a new session."""

    def __init__(self, market: Market, parameters: Parameters):
        super().__init__(market, parameters)
        self.session = as_array(secret())
        self.included: BoolArray = np.ones(len(parameters.zone), bool)  # in the last sum
        self.restarts = self.silent = 0
        self._summed = {"summed": True} if getattr(market.settings, "summed", False) else {}

    def first_sum(self, window: Window, call: dict[str, Any]) -> Conversation[IntArray | None]:
        """[zone, ...], or None if it may not be opened. It restarts only while no mask has been released."""
        present, self.restarts, self.silent = np.ones(len(self.parameters.zone), bool), 0, 0
        while True:
            keys = (yield from self.exchange(window, "keys", {} if self.restarts else {"call": call}))["keys"]
            present = present & _given(keys)
            public = {
                "session": self.session,
                "attempt": self.restarts,
                "keys": keys,
                "present": _flags(present),
            }
            self._roster, own = self.parameters.peers(window, public), {}
            if self.parameters.recovers:
                dealt = yield from self.exchange(window, "shares", public)
                if not (dealers := _given(dealt["boxes"]))[present].all():
                    present, self.restarts = present & dealers, self.restarts + 1
                    continue
                public, own = {}, {"boxes": aggregation.transposed(self._roster, dealt["boxes"])}
            sent = yield from self.exchange(window, "upload", public | self._summed)
            self.included = present & (sent["late"] == 0) & _given(sent["upload"])
            if not self._roster.hides(self.included, self.parameters.least):
                return None
            if self.parameters.recovers or (self.included == present).all():
                return (yield from self._open(window, sent["upload"], own))
            present, self.restarts = self.included, self.restarts + 1

    def next_sum(self, window: Window, public: dict[str, Any]) -> Conversation[IntArray | None]:
        """A further probe, under the same keys."""
        sent = yield from self.exchange(window, "upload", public | self._summed)
        if (late := self.included & ~_given(sent["upload"])).any():
            self.silent = int(late.sum())
            return None
        return (yield from self._open(window, sent["upload"], {}))

    def record_dropouts(self, records: Recorder, replicas: int, failed: bool) -> None:
        """Of the call just held, which `failed` if its sum was not opened."""
        dropped = int((~self.included).sum()) + self.silent
        if dropped or failed:
            counts = {"dropped": dropped, "restarts": self.restarts, "unopened": int(failed)}
            columns = {name: np.full(replicas, count) for name, count in counts.items()}
            records.add("dropouts", ("replica",), columns, self.parameters.market)

    def _open(self, window: Window, uploads: AnyArray, own: Bid) -> Conversation[IntArray | None]:
        answer = yield from self.exchange(window, "unmask", {"included": _flags(self.included)}, **own)
        self.silent = int((self.included & ~_answered(answer)).sum())
        secrets = released(self._roster, self.included, answer)
        if secrets is None:
            return None
        if not self._summed:
            return aggregation.unmasked(self._roster, uploads, self.included, secrets)
        seeds = np.zeros((len(self.included), KEY_BYTES), np.uint8)
        seeds[self.included] = [as_array(secrets[at]) for at in np.flatnonzero(self.included).tolist()]
        sums = yield Sum(self._steps(window, "sum", {}, {"seed": seeds}))
        return aggregation.completed(self._roster, sums["masked"], self.included, secrets)


def released(peers: Peers, included: BoolArray, answer: Bid) -> dict[int, bytes] | None:
    """The secrets that the answers to `unmask` give, or None if any is missing."""
    answered = included & _answered(answer)
    if "shares" in answer:
        return aggregation.recovered(peers, answer["shares"], answered)
    if (answered != included).any():
        return None
    return {member: answer["seed"][member].tobytes() for member in np.flatnonzero(included).tolist()}


class Contributors:
    """The bidders' side, for the members that one object holds. They share no key and no mask."""

    def __init__(self, parameters: Parameters, indices: range):
        self.parameters, self.indices = parameters, indices
        self._kept = [KeyPair() if parameters.privacy.reuse_masks else None for _ in indices]
        self.begin(np.zeros(len(indices), bool), np.zeros(len(indices), bool))

    def begin(self, late: BoolArray, silent: BoolArray) -> None:
        """A new call, in which these members will drop out before and after their uploads."""
        self._late, self._silent, self._released = late, silent, False

    def answer(self, step: Step, values: Callable[[int], IntArray]) -> Bid:
        """`values` gives what the member in a row adds."""
        name, public = step.public["step"], step.public
        if name == "keys":
            return self._fresh_keys()
        if "keys" in public:
            self._join(self.parameters.peers(step.window, public))
        if name == "shares":
            boxes = np.zeros((len(self.indices), self._roster.slots, aggregation.BOX_BYTES), np.uint8)
            for row, summand in self._present.items():
                boxes[row] = summand.deal()
            return {"boxes": boxes}
        if name == "upload":
            uploads = self._uploads(values)
            if public.get("summed"):
                self._held, uploads = uploads, _flags(_given(uploads))
            return {"upload": uploads, "late": _flags(self._late)}
        if name == "sum":
            seeds = {
                at: row.tobytes() for at, row in zip(self.indices, step.own["seed"], strict=True) if row.any()
            }
            held, self._held = self._held, np.zeros(0, np.uint64)
            return {"masked": aggregation.part_sums(self._roster, held, self.indices.start, seeds)}
        return self._unmask(public["included"] > 0, step.own)

    def _fresh_keys(self) -> Bid:
        if self._released:
            raise GridbidError("a second sum over one bid would expose whoever is missing from it")
        pairs = zip(self.indices, self._kept, strict=True)
        self._summands = [Summand(index, self.parameters.recovers, keys) for index, keys in pairs]
        return {"keys": np.array([as_array(summand.public) for summand in self._summands])}

    def _join(self, peers: Peers) -> None:
        self._roster = peers
        self._present = {row: each for row, each in enumerate(self._summands) if peers.present[each.index]}
        for summand in self._present.values():
            summand.join(peers)

    def _uploads(self, values: Callable[[int], IntArray]) -> AnyArray:
        first = values(0)
        uploads = np.zeros((len(self.indices), *first.shape), np.uint64)
        for row, summand in self._present.items():
            uploads[row] = summand.upload(values(row) if row else first)
        return uploads

    def _unmask(self, included: BoolArray, own: Bid) -> Bid:
        peers, recovers = self._roster, self.parameters.recovers
        if not peers.hides(included, self.parameters.least) or not (
            recovers or (included == peers.present).all()
        ):
            raise GridbidError("the operator asked to open a sum that would not hide its bidders")
        self._released = True
        shape = (peers.slots, aggregation.SHARE_BYTES) if recovers else (KEY_BYTES,)
        secrets = np.zeros((len(self.indices), *shape), np.uint8)
        for row, summand in self._present.items():
            if included[summand.index] and not self._silent[row]:
                secrets[row] = summand.reveal(own["boxes"][row], included) if recovers else summand.release()
        return {"shares" if recovers else "seed": secrets, "silent": _flags(self._silent)}


def _given(rows: AnyArray) -> BoolArray:
    return np.asarray(rows.reshape(len(rows), -1).any(1))


def _answered(unmasking: Bid) -> BoolArray:
    return (unmasking["silent"] == 0) & _given(unmasking["shares" if "shares" in unmasking else "seed"])


def _flags(flags: BoolArray) -> AnyArray:
    return flags.astype(np.uint8)
