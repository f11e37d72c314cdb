"""Checks the participants' own ledgers against the operators', and that nothing appears from nowhere."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.records import Block
from gridbid.market.ledger import CASH, ENERGY, SOLD, UNREPORTED

TOLERANCE = 1e-9
_PREFIXES = (CASH, ENERGY, SOLD)
_Lines = dict[str, Array]  # [day, member, replica]
_Totals = dict[str, dict[tuple[str, ...], Array]]  # by kind and name, each [day, replica]


class Span(NamedTuple):
    """Some of a group's members, in some replicas."""

    group: str
    members: range
    replicas: range


class LedgerSum(NamedTuple):
    """A sum over some members. Those of one kind and name add up to the run's.

    turnover (prefix): the size of all lines
    market (market, prefix): a market's accounts, which cancel
    traded (group, line): the gaps between members' own line and the accounts of it
    untraded (group, line): the size of an own line of which these members have no account
    energy (group): the gaps that members' own energy lines leave
    """

    kind: str
    name: tuple[str, ...]
    first_replica: int
    values: Array  # [day, replica]


@dataclass
class Balance:
    """The worst gaps so far, each as a share of all that changed hands in its day and replica."""

    energy_error: float = 0.0  # also of reserve and carbon
    money_error: float = 0.0
    worst: str = ""  # where the largest lies

    def add(self, sums: Iterable[LedgerSum], days: range, replicas: int) -> None:
        totals: _Totals = defaultdict(lambda: defaultdict(lambda: np.zeros((len(days), replicas))))
        with np.errstate(invalid="ignore"):
            for kind, name, first, values in sums:
                totals[kind][name][:, first : first + values.shape[1]] += values
            for prefix, key in ((CASH, "money_error"), (ENERGY, "energy_error"), (SOLD, "energy_error")):
                # Each trade stands in both sides' accounts, and again in a participant's own ledgers.
                turnover = np.maximum(totals["turnover"][prefix,] / 3, 1e-6)
                for where, gap in _gaps(totals, prefix):
                    error = float(np.nan_to_num(np.abs(gap) / turnover, nan=np.inf, posinf=np.inf).max())
                    if error > max(self.energy_error, self.money_error):
                        self.worst = where
                    setattr(self, key, max(getattr(self, key), error))


def sum_ledgers(blocks: Sequence[Block], days: range, spans: Iterable[Span]) -> list[LedgerSum]:
    """`blocks` must hold these members' own ledgers and all accounts of them, whoever recorded those."""
    with np.errstate(invalid="ignore"):
        sums = [each for span in spans for each in _member_sums(blocks, days, span)]
        for block in blocks:
            if block.table == "public/system":
                width = next(iter(block.columns.values())).shape[-1]
                outside = Span("", range(1), range(block.first_replica, block.first_replica + width))
                lines = _enter({}, block._replace(first_member=0), days, outside)
                sums += _account_sums(str(block.market), lines, block.first_replica, (len(days), width))
    return sums


def accounts_of(blocks: Iterable[Block], span: Span) -> list[Block]:
    """The markets' accounts of these members alone."""
    cut = (_cut(block, span) for block in blocks if block.table == f"accounts/{span.group}")
    return [block for block in cut if block]


def _member_sums(blocks: Sequence[Block], days: range, span: Span) -> Iterator[LedgerSum]:
    group, first, shape = span.group, span.replicas.start, (len(days), len(span.replicas))
    own: _Lines = {}
    held: dict[str, _Lines] = defaultdict(dict)  # by market
    for block in blocks:
        if block.table == f"private/{group}/daily":
            _enter(own, block, days, span)
        elif block.table == f"accounts/{group}":
            _enter(held[str(block.market)], block, days, span)
    for market, lines in held.items():
        yield from _account_sums(market, lines, first, shape)
    for prefix in _PREFIXES:
        yield LedgerSum("turnover", (prefix,), first, _summed(map(np.abs, _of(own, prefix)), shape))
    for line in sorted(set(own).union(*held.values())):
        theirs = [lines[line] for lines in held.values() if line in lines]
        gap = np.abs(own.get(line, 0.0) - sum(theirs))
        yield LedgerSum("traded" if theirs else "untraded", (group, line), first, _summed([gap], shape))
    if any(block.table == f"private/{group}/daily" for block in blocks):
        left = sum(_of(own, ENERGY), np.zeros((shape[0], 1, shape[1])))
        yield LedgerSum("energy", (group,), first, _summed([np.abs(left)], shape))


def _account_sums(market: str, lines: _Lines, first: int, shape: tuple[int, int]) -> Iterator[LedgerSum]:
    for prefix in _PREFIXES:
        yield LedgerSum("market", (market, prefix), first, _summed(_of(lines, prefix), shape))
        yield LedgerSum("turnover", (prefix,), first, _summed(map(np.abs, _of(lines, prefix)), shape))


def _gaps(totals: _Totals, prefix: str) -> Iterator[tuple[str, Array]]:
    markets = [market for market, each in totals["market"] if each == prefix]
    for market in markets:
        yield f"the {prefix}* lines of market '{market}' do not sum to 0", totals["market"][market, prefix]
    for (group,), left in totals["energy"].items():
        traded, untraded = (
            {line for of, line in totals[kind] if of == group and line.startswith(prefix)}
            for kind in ("traded", "untraded")
        )
        traded |= untraded & {prefix + market for market in markets}
        for line in sorted(traded):
            gap = totals["traded"][group, line] + totals["untraded"][group, line]
            yield f"group '{group}' and the operator differ on {line}", gap
        # A participant that keeps no physical ledgers has only its trades to be checked.
        if prefix == ENERGY and untraded - traded - {UNREPORTED}:
            yield f"the energy of group '{group}' does not sum to 0", left


def _cut(block: Block, span: Span) -> Block | None:
    """Its ledger lines within the span, if there are any."""
    member, replica = (
        max(span.members.start, block.first_member),
        max(span.replicas.start, block.first_replica),
    )
    members = slice(member - block.first_member, max(span.members.stop - block.first_member, 0))
    replicas = slice(replica - block.first_replica, max(span.replicas.stop - block.first_replica, 0))
    columns = {
        line: (values if values.ndim == 3 else values[:, None])[:, members, replicas]
        for line, values in block.columns.items()
        if line.startswith(_PREFIXES)
    }
    if not any(values.size for values in columns.values()):
        return None
    return block._replace(first_member=member, first_replica=replica, columns=columns)


def _enter(lines: _Lines, block: Block, days: range, span: Span) -> _Lines:
    if cut := _cut(block, span):
        member, replica = cut.first_member - span.members.start, cut.first_replica - span.replicas.start
        for line, values in cut.columns.items():
            if line not in lines:
                lines[line] = np.zeros((len(days), len(span.members), len(span.replicas)))
            place = slice(member, member + values.shape[1]), slice(replica, replica + values.shape[2])
            lines[line][cut.days - days.start, *place] += values
    return lines


def _of(lines: _Lines, prefix: str) -> list[Array]:
    return [lines[line] for line in sorted(lines) if line.startswith(prefix)]


def _summed(lines: Iterable[Array], shape: tuple[int, int]) -> Array:
    return sum((line.sum(1) for line in lines), np.zeros(shape))
