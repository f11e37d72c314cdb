"""Any table with a column of times: wide, long, or with a row a day."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.readers.choose import NOT_ENERGY, PRICES, role_of, words_of
from gridbid.readers.columns import (
    bare,
    holds_numbers,
    is_bookkeeping,
    is_naming,
    own_step_s,
    report_remarks,
    stated_unit,
    told_apart,
    unit_columns,
    value_columns,
)
from gridbid.readers.files import check_cells
from gridbid.readers.join import Fragment, Reading
from gridbid.readers.keys import Series, keys_of, series_in
from gridbid.readers.layout import body_of
from gridbid.readers.numbers import numbers
from gridbid.readers.publishers import Publisher, headed, published
from gridbid.readers.rows import ByDay, by_interval, slots_in
from gridbid.readers.sections import OR_VERSIONS, number_tables, stacked
from gridbid.readers.stamps import DAY_S, read_stamps
from gridbid.readers.table import Cells, key_of
from gridbid.readers.timeline import Convention
from gridbid.readers.times import Times, times_of
from gridbid.readers.units import unit_in


def read_plain(sheet: Cells, reading: Reading) -> bool:
    reading.format = "table"
    whole, time = body_of(headed(sheet), reading.source)
    reading.header = whole.header
    for part in stacked(whole, time, reading.notes):
        table, publisher = published(told_apart(part.trimmed(time, reading.notes), reading.source), reading)
        if slots := _slot_columns(table, time):
            _read_days(table, time, slots, publisher, reading)
        else:
            _read_intervals(table, times_of(table, time, publisher, reading), publisher, reading)
    _part_by_unit(reading)
    return True


def _read_intervals(table: Cells, times: Times, publisher: Publisher, reading: Reading) -> None:
    source, notes = reading.source, reading.notes
    rest = [at for at in range(len(table.columns)) if at not in times.columns]
    numeric = [at for at in rest if holds_numbers(table, at)]
    instants = times.stamps.wall_s - (0 if times.stamps.offset_s is None else times.stamps.offset_s)
    naming = [at for at in rest if at not in numeric or is_naming(table.header[at])]
    keys = keys_of(table, instants, naming)
    columns = value_columns(table, [at for at in numeric if at not in keys], keys, source)
    values = numbers(table, columns, source.decimal, notes)
    report_remarks(table, [at for at in rest if at not in numeric and at not in keys], reading)
    convention = _convention(times, instants, publisher, reading)
    units = unit_columns(table, columns, numeric)
    steps = {at: own_step_s(table, at, numeric) for at in columns}
    table, names = _named_series(table, instants, naming, keys, values, reading)
    if not source.columns:
        check_cells(len(np.unique(instants)), len(names) * len(columns))
    for series in names:
        line, placed, where = by_interval(table, series.rows, times.stamps, values, convention, notes)
        for at, column in enumerate(columns):
            own_line, own, own_where = line, placed[:, at], where
            filled = series.rows[~np.isnan(values[series.rows, at])] if steps[column] else series.rows[:0]
            if len(filled) and not source.step_minutes:
                stated = replace(convention, step_s=steps[column])
                own_line, own, own_where = by_interval(
                    table, filled, times.stamps, values[:, at : at + 1], stated, notes
                )
            unit = stated_unit(table, units[at], series.rows)
            piece = Fragment(table.header[column] or "value", "", unit, own_line, own.ravel(), own_where)
            reading.pieces.append(_labelled(piece, series, len(columns) == 1, publisher, reading))


def _read_days(table: Cells, time: int, slots: list[int], publisher: Publisher, reading: Reading) -> None:
    source = reading.source
    days = read_stamps(table, time, source.date_order, publisher.date_order).wall_s
    rest = [at for at in range(len(table.columns)) if at != time and at not in slots]
    naming = [at for at in rest if not holds_numbers(table, at) or is_naming(table.header[at])]
    keys = keys_of(table, days, naming)
    if unread := [table.header[at] for at in rest if at not in naming and not is_bookkeeping(table, at)]:
        reading.notes.append(f"left out the columns that are no interval of the day: {', '.join(unread[:8])}")
    values = numbers(table, slots, source.decimal, reading.notes)
    presumed = publisher.zone if reading.presume and not source.zone else None
    convention = reading.convention(presumed, "start", presumed=bool(presumed))
    (units,) = unit_columns(table, slots[-1:], slots)
    by_day = ByDay(table, days, values, convention, reading.notes)
    table, names = _named_series(table, days, naming, keys, values, reading)
    for series in names:
        line, placed, where = by_day.place(series.rows)
        piece = Fragment("value", "", stated_unit(table, units, series.rows), line, placed[:, 0], where)
        reading.pieces.append(_labelled(piece, series, True, publisher, reading))


def _named_series(
    table: Cells, instants: IntArray, naming: list[int], keys: list[int], values: Array, reading: Reading
) -> tuple[Cells, list[Series]]:
    if not reading.source.duplicates and (numbered := number_tables(table, instants, keys, values)):
        table, keys = numbered, [*keys, len(table.columns)]
        reading.notes.append(f"took each of its tables as a series of its own; {OR_VERSIONS}")
    return table, series_in(table, instants, naming, keys, reading.source)


def _labelled(
    piece: Fragment, series: Series, alone: bool, publisher: Publisher, reading: Reading
) -> Fragment:
    """From its header and the unit in its rows, to its quantity, its name and its unit."""
    header = quantity = piece.quantity
    if key_of(header) in publisher.prices:
        quantity = "price"
    unit = _unit(reading, quantity, f"{series.name} {series.register}".strip(), piece.unit, publisher)
    metered = (alone or unit is not None) and words_of(header).isdisjoint(NOT_ENERGY.split())
    if series.flow and metered and role_of(header, unit) not in PRICES:
        quantity = series.flow
    name = series.name or series.flow or quantity
    return piece._replace(
        quantity=quantity, name=name, unit=unit, aliases=(header, bare(header)), labels=series.labels
    )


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


def _convention(times: Times, instants: IntArray, publisher: Publisher, reading: Reading) -> Convention:
    source = reading.source
    step_s = round(60 * source.step_minutes) if source.step_minutes else times.step_s
    distinct = np.unique(instants)
    spacing = int(np.diff(distinct).min()) if len(distinct) > 1 else None
    stamp, wall_s, zone = times.stamp, times.stamps.wall_s, times.presumed_zone
    if stamp is None and spacing and spacing < DAY_S and not wall_s.max() % DAY_S:
        stamp = "end" if wall_s.min() % DAY_S == distinct[1] - distinct[0] else None
    if stamp == "end" and not source.stamp and not publisher.stamp:
        reading.notes.append('took its stamps as the ends of intervals; set stamp = "start" if they are not')
    convention = reading.convention(
        zone, stamp or "start", step_s=step_s, lone_step_s=spacing, presumed=bool(zone)
    )
    return replace(convention, ends=False) if stamp == "numbered" else convention


def _unit(reading: Reading, header: str, label: str, stated: str | None, publisher: Publisher) -> str | None:
    """The user's, else the table's own, else the one in the file's name."""
    own = unit_in(stated) or unit_in(label, bare_watts=False) or unit_in(header)
    priced = (role_of(f"{header} {label}", own.name if own else None) or "").startswith("price")
    own = own or (unit_in(publisher.price_unit) if priced else None)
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
