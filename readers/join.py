"""What each format's reader hands over, and how the pieces of many files become one time series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from gridbid.core.arrays import Array, BoolArray, IntArray
from gridbid.core.errors import InputError, suggest
from gridbid.core.series import Quantity, TimeSeries, Zone, moment
from gridbid.readers.files import check_cells
from gridbid.readers.source import Source, zone_named
from gridbid.readers.table import key_of
from gridbid.readers.timeline import Convention, Timeline
from gridbid.readers.units import is_energy, unit_in


class Fragment(NamedTuple):
    """Part of one series."""

    quantity: str
    name: str
    unit: str | None
    line: Timeline
    values: Array  # [interval]
    where: Callable[[int], str]  # the place of one of the line's rows
    aliases: tuple[str, ...] = ()  # other names by which `columns` may ask for its quantity
    labels: tuple[str, ...] = ()  # and for the series
    updated: IntArray | None = None  # [interval], where the format says which of two values is the later


@dataclass
class Reading:
    """One file or sheet, as it is being read."""

    file: str
    source: Source
    sheet: str = ""
    presume: bool = True  # whether a table may be given the zone that its like usually have
    format: str = ""
    header: tuple[str, ...] = ()  # of a plain table
    pieces: list[Fragment] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    pv_capacity_kw: dict[str, float] = field(default_factory=dict)

    @property
    def origin(self) -> str:
        return f"{self.file}, sheet '{self.sheet}'" if self.sheet else self.file

    def convention(self, zone: str | None, stamp: str, **more: Any) -> Convention:
        """The format's own, under whatever the user has set."""
        name = self.source.zone or zone
        return Convention(zone_named(name) if name else None, (self.source.stamp or stamp) == "end", **more)


def join(readings: Sequence[Reading], source: Source, origin: str) -> TimeSeries:
    """Series of different steps are cut to common intervals, which shares out energy and holds the rest."""
    _refuse_mixture(readings)
    found, chosen = _chosen(
        [(each.origin, piece) for each in readings for piece in each.pieces], source.columns
    )
    notes = [note for each in readings for note in each.notes]
    lines = list({id(piece.line): piece.line for _, piece in found}.values())
    edges_s, cuts = _cut(lines)
    used = np.zeros(len(edges_s), dtype=bool)
    for slots, _ in cuts.values():
        used[slots] = True
    grouped: dict[str, dict[str, list[tuple[str, Fragment]]]] = {}
    for file, piece in found:
        grouped.setdefault(piece.quantity.lower(), {}).setdefault(piece.name.lower(), []).append(
            (file, piece)
        )
    check_cells(int(used.sum()), sum(map(len, grouped.values())))
    rule = source.duplicates or ("refuse" if found[0][1].updated is None else "latest")
    merger = _Merger(edges_s, used, cuts, rule, _zone(lines))
    quantities = {}
    for members in grouped.values():
        firsts = [parts[0][1] for parts in members.values()]
        values = np.empty((len(members), int(used.sum())))
        for row, parts in zip(values, members.values(), strict=True):
            merger.lay(parts, firsts[0].unit, row)
        quantities[firsts[0].quantity] = Quantity(
            firsts[0].unit, tuple(each.name for each in firsts), values.T
        )
    notes += merger.notes()
    return TimeSeries(
        format=readings[0].format,
        start_s=edges_s[used],
        length_s=np.diff(edges_s)[used[:-1]],
        quantities=quantities,
        zone=merger.zone,
        origin=origin,
        notes=tuple(dict.fromkeys(notes)),
        pv_capacity_kw={name: kw for each in readings for name, kw in each.pv_capacity_kw.items()},
        chosen=chosen,
        gaps=source.gaps,
    )


def _refuse_mixture(readings: Sequence[Reading]) -> None:
    first = readings[0]
    for each in readings:
        if not each.pieces:
            raise InputError("it has no rows of data", each.origin, hint="Check the download.")
        other = PurePath(first.origin).name
        if each.format != first.format:
            problem = f"its format is {each.format}, but that of {other} is {first.format}"
            raise InputError(problem, each.origin, hint="Name files of one kind.")
        if (each.pieces[0].line.zone is None) != (first.pieces[0].line.zone is None):
            raise InputError(
                f"only one of this file and {other} states its zone", each.origin, hint="Set `zone`."
            )


def _chosen(
    found: list[tuple[str, Fragment]], columns: Sequence[str]
) -> tuple[list[tuple[str, Fragment]], bool]:
    """Naming quantities narrows the quantities, and naming series narrows the series.

    Also says whether that settles the quantity, as a zone's name in a table of several does not.
    """
    if not columns:
        return found, False
    wanted = {key_of(name): name for name in columns}
    kinds = [{piece.quantity, *piece.aliases} for _, piece in found]
    series = [
        {piece.name, *piece.name.split("/"), *piece.labels} - kind
        for (_, piece), kind in zip(found, kinds, strict=True)
    ]
    known = {name for names in kinds + series for name in names}
    for key in wanted.keys() - set(map(key_of, known)):
        raise InputError(f"it has no column '{wanted[key]}'", hint=suggest(wanted[key], known))
    kept = np.ones(len(found), dtype=bool)
    for labels in (kinds, series):
        hits = np.array([any(key_of(name) in wanted for name in names) for names in labels])
        kept &= hits | ~hits.any()
    if not kept.any():
        raise InputError(f"no series fits all of {', '.join(columns)}", hint="Name fewer `columns`.")
    found = [each for each, keep in zip(found, kept, strict=True) if keep]
    named = any(key_of(name) in wanted for names in kinds for name in names)
    return found, named or len({piece.quantity.lower() for _, piece in found}) == 1


def _cut(lines: list[Timeline]) -> tuple[IntArray, dict[int, tuple[IntArray, IntArray]]]:
    """All edges, and for each line the slots between edges that it covers, with the interval that does."""
    edges_s = np.unique(
        np.concatenate([np.union1d(each.start_s, each.start_s + each.length_s) for each in lines])
    )
    cuts: dict[int, tuple[IntArray, IntArray]] = {}
    total = 0
    for line in lines:
        first = np.searchsorted(edges_s, line.start_s)
        counts = np.searchsorted(edges_s, line.start_s + line.length_s) - first
        total += int(counts.sum())
        check_cells(total, 1)
        owners = np.repeat(np.arange(len(counts)), counts)
        cuts[id(line)] = (first - np.cumsum(counts) + counts)[owners] + np.arange(len(owners)), owners
    return edges_s, cuts


def _zone(lines: list[Timeline]) -> Zone | None:
    first = min(lines, key=lambda line: line.start_s.min()).zone
    last = max(lines, key=lambda line: line.start_s.max()).zone
    if first is None or last is None:
        return None
    standard = min((line.zone for line in lines if line.zone), key=lambda zone: zone.standard_s)
    return standard._replace(first_s=first.first_s, last_s=last.last_s)


@dataclass
class _Merger:
    """Lays one series' pieces on the common edges, and counts the duplicates that it meets."""

    edges_s: IntArray
    used: BoolArray  # whether any piece covers the slot from each edge
    cuts: dict[int, tuple[IntArray, IntArray]]
    rule: str
    zone: Zone | None
    copies: int = 0
    conflicts: int = 0
    orders: dict[int, IntArray | None] = field(
        default_factory=dict
    )  # of each line that covers each slot once

    def lay(self, parts: list[tuple[str, Fragment]], unit: str | None, row: Array) -> None:
        """Many homes share one line with no gap or duplicate, and need only be put in order."""
        line = id(parts[0][1].line)
        if line not in self.orders:
            order = np.argsort(slots := self.cuts[line][0], kind="stable")
            self.orders[line] = order if np.array_equal(slots[order], np.flatnonzero(self.used)) else None
        if len(parts) == 1 and (whole := self.orders[line]) is not None:
            self._spread(*parts[0], unit).take(whole, out=row, mode="clip")  # checking would buffer it
        else:
            row[:] = self._merged(parts, unit)[self.used]

    def _merged(self, parts: list[tuple[str, Fragment]], unit: str | None) -> Array:
        slots = np.concatenate([self.cuts[id(piece.line)][0] for _, piece in parts])
        values = np.concatenate([self._spread(file, piece, unit) for file, piece in parts])
        result = np.full(len(self.edges_s), np.nan)
        if np.bincount(slots).max() == 1:
            result[slots] = values
            return result
        ranks = [
            piece.updated[self.cuts[id(piece.line)][1]] for _, piece in parts if piece.updated is not None
        ]
        order = np.lexsort([np.concatenate(ranks), slots] if self.rule == "latest" else [slots])
        order = order[~np.isnan(values[order])]
        slots, values = slots[order], values[order]
        distinct, begins, counts = np.unique(slots, return_index=True, return_counts=True)
        differs = ~np.isclose(values, np.repeat(values[begins], counts), rtol=1e-9, atol=1e-12)
        if differs.any() and self.rule == "refuse":
            at = int(differs.argmax())
            raise self._conflict(
                parts, int(order[at]), slots[at], values[np.searchsorted(slots, slots[at])], values[at]
            )
        self.conflicts += int(differs.sum())
        self.copies += len(slots) - len(distinct) - int(differs.sum())
        if self.rule == "mean":
            result[distinct] = np.bincount(slots, values)[distinct] / counts
        else:
            result[distinct] = values[begins + (counts - 1) * (self.rule != "first")]
        return result

    def notes(self) -> list[str]:
        copies = f"counted {self.copies:,} duplicate values once"
        rule = "the later update time" if self.rule == "latest" else f'the rule duplicates = "{self.rule}"'
        conflicts = f"settled {self.conflicts:,} differing duplicates by {rule}"
        return [copies] * bool(self.copies) + [conflicts] * bool(self.conflicts)

    def _spread(self, file: str, piece: Fragment, unit: str | None) -> Array:
        slots, owners = self.cuts[id(piece.line)]
        values = piece.values
        if len(owners) > len(values):
            values = values[owners]
            if is_energy(piece.unit):
                values = values * np.diff(self.edges_s)[slots] / piece.line.length_s[owners]
        if piece.unit == unit:
            return values
        own, common = unit_in(piece.unit), unit_in(unit)
        if own is None or common is None or own.kind != common.kind or own.kind == "price":
            problem = (
                f"'{piece.name}' is in {piece.unit or 'no unit'} here, and in {unit or 'none'} elsewhere"
            )
            raise InputError(problem, file, hint="Use one unit throughout.")
        return values * (own.scale / common.scale)

    def _conflict(
        self, parts: list[tuple[str, Fragment]], at: int, slot: int, one: float, other: float
    ) -> InputError:
        for file, piece in parts:  # noqa: B007
            owners = self.cuts[id(piece.line)][1]
            if at < len(owners):
                break
            at -= len(owners)
        when = moment(self.edges_s[slot], self.zone.first_s if self.zone else None)
        problem = (
            f"'{piece.name}' has duplicates that differ, {one:g} and {other:g}, for the interval from {when}"
        )
        hint = 'Remove one, or set `duplicates` to "first", "last" or "mean".'
        return InputError(problem, file, piece.where(int(piece.line.rows[owners[at]])), hint)
