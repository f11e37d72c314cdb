"""Any table with a column of times: wide, long, or with a row a day."""

import re
from dataclasses import replace
from itertools import pairwise, starmap
from pathlib import PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridbid.core.arrays import IntArray
from gridbid.core.errors import InputError
from gridbid.readers.choose import role_of, words_of
from gridbid.readers.join import Fragment, Reading
from gridbid.readers.layout import Times, body_of, times_of
from gridbid.readers.numbers import BLANKS, is_number, numbers
from gridbid.readers.rows import ByDay, by_interval, groups, slots_in
from gridbid.readers.stamps import DAY_S, read_stamps
from gridbid.readers.table import Cells, key_of
from gridbid.readers.timeline import Convention
from gridbid.readers.units import unit_in

_NAMING = {"id", "no", "number", "customer", "client", "user", "home", "house", "household", "building"}
_NAMING |= {
    "meter",
    "account",
    "device",
    "serial",
    "nmi",
    "site",
    "bus",
    "node",
    "feeder",
    "zone",
    "area",
    "region",
}
_REMARKS = {"quality", "status", "flag", "comment", "comments", "note", "notes", "unit", "units", "uom"}
_CALENDAR = {"year", "month", "day", "hour", "minute", "weekday", "dayofweek", "period", "index", "unnamed0"}


def read_plain(sheet: Cells, reading: Reading) -> bool:
    reading.format = "table"
    table, time = body_of(sheet, reading.source, reading.notes)
    if slots := _slot_columns(table, time):
        _read_days(table, time, slots, reading)
    else:
        _read_intervals(table, times_of(table, time, reading.source), reading)
    return True


def _read_intervals(table: Cells, times: Times, reading: Reading) -> None:
    source = reading.source
    rest = [at for at in range(len(table.columns)) if at not in times.columns]
    numeric = [at for at in rest if _holds_numbers(table, at)]
    instants = times.stamps.wall_s - (0 if times.stamps.offset_s is None else times.stamps.offset_s)
    keys = _keys(table, instants, [at for at in rest if at not in numeric or _is_naming(table.header[at])])
    columns = _value_columns(table, [at for at in numeric if at not in keys], keys, reading)
    values = numbers(table, columns, source.decimal, reading.notes)
    if not source.columns:
        _report_unread(table, [at for at in rest if at not in numeric and at not in keys], reading.notes)
    convention = _convention(times, instants, reading)
    stated = table.find("unit", "units", "uom")
    found = list(groups(table, keys))
    for labels, rows in found:
        line, placed, where = by_interval(table, rows, times.stamps, values, convention, reading.notes)
        label = "/".join(labels)
        hint = "" if stated is None else _one_unit(table, stated, rows)
        for column, each in zip(columns, placed.T, strict=True):
            header = table.header[column] or "value"
            unit = _unit(reading, header, label, hint)
            aliases = (_bare(header),)
            reading.pieces.append(Fragment(header, label or header, unit, line, each, where, aliases))
    _part_by_unit(reading)


def _report_unread(table: Cells, columns: list[int], notes: list[str]) -> None:
    """A column that is empty, or holds the like of `2 kW`, was probably meant as a series."""
    meant = [
        table.header[at]
        for at in columns
        if all(re.match(r"$|-?\d", text) for text in table.codes(at)[1][:20])
        and table.header[at]
        and not words_of(table.header[at]) & (_REMARKS | _NAMING)
    ]
    if meant:
        notes.append(f"left out the columns that hold no bare numbers: {', '.join(meant[:8])}")


def _read_days(table: Cells, time: int, slots: list[int], reading: Reading) -> None:
    source = reading.source
    days = read_stamps(table, time, source.date_order).wall_s
    rest = [at for at in range(len(table.columns)) if at != time and at not in slots]
    keys = _keys(
        table, days, [at for at in rest if not _holds_numbers(table, at) or _is_naming(table.header[at])]
    )
    values = numbers(table, slots, source.decimal, reading.notes)
    by_day = ByDay(table, days, values, reading.convention(None, "start"), reading.notes)
    stated = table.find("unit", "units", "uom")
    for labels, rows in groups(table, keys):
        line, placed, where = by_day.place(rows)
        label = "/".join(labels)
        unit = _unit(reading, "value", label, "" if stated is None else _one_unit(table, stated, rows))
        reading.pieces.append(Fragment("value", label or "value", unit, line, placed[:, 0], where))
    _part_by_unit(reading)


def _slot_columns(table: Cells, time: int) -> list[int]:
    """The columns of a table with a row a day: headed by times, or by H1 to H24."""
    if slots := slots_in(table.header):
        return slots[0]
    found = [re.fullmatch(r"(?:h|he|hr|hour|p|period)?([0-9]{1,3})", key_of(name)) for name in table.header]
    numbered = {int(each[1]): at for at, each in enumerate(found) if each}
    counted = len(numbered) in (24, 48, 96) and list(numbered) in (
        [*range(n, n + len(numbered))] for n in (0, 1)
    )
    timed = any(
        re.search(r"\d:\d\d", cell) and "00:00:00" not in cell
        for row in table.head
        for cell in row[: time + 4]
    )
    periods = table.find("period", "hour", "interval") is not None
    return list(numbered.values()) if counted and not timed and not periods else []


def _holds_numbers(table: Cells, column: int) -> bool:
    """A few stray words do not make a column text: they are refused later, by line."""
    cells = table.columns[column]
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return cells.null_count < len(cells)
    text = table.text(column)
    filled = text.filter(pc.invert(pc.is_in(pc.utf8_lower(text), pa.array(BLANKS))))
    sample = filled.take(np.arange(0, len(filled), len(filled) // 40 + 1)).to_pylist()
    return bool(sample) and 3 * sum(map(is_number, sample)) >= len(sample)


def _is_naming(header: str) -> bool:
    words = words_of(header)
    return bool(words) and (words <= _NAMING or "id" in words) and not re.search(r"\d", header)


def _keys(table: Cells, instants: IntArray, candidates: list[int]) -> list[int]:
    """The columns that tell apart the rows of one time, as a home's name does in a long table."""
    combined = np.unique(instants, return_inverse=True)[1]
    keys = []
    for column in candidates:
        if words_of(table.header[column]) & _REMARKS and key_of(table.header[column]) != "unit":
            continue
        codes, texts = table.codes(column)
        finer = np.unique(combined * len(texts) + codes, return_inverse=True)[1]
        # A remark that differs on a few duplicate rows names no series.
        apart = finer.max() + 1 > 1.2 * (combined.max() + 1)
        # Nor does a column of readings that happens to be headed `meter`.
        names = "id" in words_of(table.header[column]) or not any(map(is_number, texts))
        if apart or (names and _is_naming(table.header[column]) and 1 < len(texts) <= len(table) / 2):
            keys.append(column)
            combined = finer
    return keys


def _value_columns(table: Cells, numeric: list[int], keys: list[int], reading: Reading) -> list[int]:
    wanted = set(map(key_of, reading.source.columns))
    names = {at: {key_of(table.header[at]), key_of(_bare(table.header[at]))} for at in numeric}
    chosen = [at for at in numeric if names[at] & wanted]
    if chosen and (keys or wanted <= set().union(*names.values())):
        columns = chosen  # so that a fault in another column does not matter
    else:
        columns = [at for at in numeric if not _is_bookkeeping(table, at)] or [
            at for at in numeric if _is_naming(table.header[at])
        ]
    if not columns:
        raise InputError(
            "no column holds numbers", hint="Write values as bare numbers, with units in the header."
        )
    headers = [table.header[at].lower() for at in columns]
    if len(set(headers)) < len(headers):
        twice = next(name for at, name in enumerate(headers) if name in headers[:at])
        raise InputError(f"two columns are called '{twice}'", hint="Give each its own name.")
    return columns


def _is_bookkeeping(table: Cells, column: int) -> bool:
    """A row number, a name or a part of the date is no series."""
    header = table.header[column]
    if key_of(header) in _CALENDAR or (column == 0 and not key_of(header)):
        return True
    if not _is_naming(header):
        return False
    texts = table.codes(column)[1]
    return all(map(str.isdecimal, texts)) and (
        len(texts) == 1 or bool(words_of(header) & {"id", "no", "number"})
    )


def _bare(header: str) -> str:
    """`Load (kW)` may be asked for as `load`."""
    return re.sub(r"\s*[(\[].*", "", header) or header


def _convention(times: Times, instants: IntArray, reading: Reading) -> Convention:
    source = reading.source
    step_s = round(60 * source.step_minutes) if source.step_minutes else times.step_s
    distinct = np.unique(instants)
    spacing = int(np.diff(distinct).min()) if len(distinct) > 1 else None
    stamp, wall_s = times.stamp, times.stamps.wall_s
    if stamp is None and spacing and spacing < DAY_S and not wall_s.max() % DAY_S:
        stamp = "end" if wall_s.min() % DAY_S == distinct[1] - distinct[0] else None
    if stamp == "end" and not source.stamp:
        reading.notes.append('took its stamps as the ends of intervals; set stamp = "start" if they are not')
    convention = reading.convention(None, stamp or "start", step_s=step_s, lone_step_s=spacing)
    return replace(convention, ends=False) if stamp == "numbered" else convention


def _one_unit(table: Cells, column: int, rows: IntArray) -> str:
    texts = [text for text in pc.unique(table.text(column).take(rows)).to_pylist() if unit_in(text)]
    if len({unit_in(text) for text in texts}) > 1:
        raise InputError(f"one series is in both {texts[0]} and {texts[1]}", hint="Use one unit throughout.")
    return "".join(texts[:1])


def _unit(reading: Reading, header: str, label: str, stated: str) -> str | None:
    """The user's, else the table's own, else the one in the file's name."""
    own = unit_in(stated) or unit_in(label, bare_watts=False) or unit_in(header)
    priced = (role_of(f"{header} {label}", own.name if own else None) or "").startswith("price")
    given = unit_in(reading.source.unit)
    # In a table of several kinds, a unit of energy says nothing of the prices, nor the other way round.
    if given and (not priced or given.kind == "price") and (own is None or priced == (given.kind == "price")):
        if own and (own.kind, own.scale) != (given.kind, given.scale):
            reading.notes.append(f"took '{header}' in {given.name} as set, though the table says {own.name}")
        return given.name
    named = unit_in(PurePath(reading.file).name, bare_watts=False)
    if own is None and named and (not priced or named.kind == "price"):
        reading.notes.append(f"took the unit {named.name} from the file's name; set `unit` if that is wrong")
        return named.name
    return own.name if own else None


def _part_by_unit(reading: Reading) -> None:
    """A long table's one column of values may hold several quantities."""
    units: dict[str, set[str | None]] = {}
    for piece in reading.pieces:
        units.setdefault(piece.quantity, set()).add(piece.unit)
    reading.pieces = [
        piece._replace(quantity=piece.name) if len(units[piece.quantity]) > 1 else piece
        for piece in reading.pieces
    ]


def name_by_file(readings: list[Reading]) -> None:
    """Files that give one header other values for the same times are one series each, as a file a home is."""
    pieces = [each.pieces[0] for each in readings if each.pieces]
    if not any(starmap(_are_rivals, pairwise(pieces))):
        return
    stems = [PurePath(each.file).name.split(".")[0] for each in readings]
    labels = stems if len(set(stems)) == len(stems) else [each.file for each in readings]
    for each, label in zip(readings, labels, strict=True):
        each.pieces = [
            piece._replace(name=label if piece.name == piece.quantity else f"{label}/{piece.name}")
            for piece in each.pieces
        ]
    readings[0].notes.append(
        "took each file as a series of its own; set `duplicates` if they are versions of one"
    )


def _are_rivals(one: Fragment, other: Fragment) -> bool:
    common, here, there = np.intersect1d(one.line.start_s, other.line.start_s, return_indices=True)
    differing = (np.abs(one.values[here] - other.values[there]) > 0).sum()
    return (
        one.name == other.name
        and 2 * len(common) > min(len(one.values), len(other.values))
        and 4 * differing > len(common)
    )
