"""What each column of a plain table is: values, names, units or remarks."""

import re
from bisect import bisect_right
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridbid.core.arrays import IntArray
from gridbid.core.errors import InputError
from gridbid.readers.choose import words_of
from gridbid.readers.join import Reading
from gridbid.readers.numbers import BLANKS, is_number
from gridbid.readers.source import Source
from gridbid.readers.table import Cells, key_of
from gridbid.readers.units import unit_in

_CODES = {"nbr", "ptid", "pnode", "esiid", "mprn", "mpan", "ean"}  # however a spreadsheet respelt them
_NUMBERING = _CODES | {"id", "no", "number"}
_NAMING = _NUMBERING | {
    "customer",
    "client",
    "user",
    "home",
    "house",
    "household",
    "building",
    "meter",
    "account",
}
_NAMING |= {"device", "serial", "nmi", "site", "bus", "node", "feeder", "zone", "area", "region", "version"}
REMARKS = {"quality", "status", "flag", "comment", "comments", "note", "notes", "unit", "units", "uom"}
_CALENDAR = {"year", "month", "day", "hour", "minute", "weekday", "dayofweek", "period", "index", "unnamed0"}
_CALENDAR |= {"oprdt", "oprhr", "oprinterval", "pos", "group"}  # CAISO's
_UNITS = {"unit", "units", "uom", "eenheid", "einheit", "unité"}
_LENGTHS = {"interval", "duration"}
_QUALITY = "(?i)qualit|status|estimat|note|type"
_ESTIMATE = r"^(estimat|substitut|geschat|forecast)|^[es]$"


def holds_numbers(table: Cells, column: int) -> bool:
    """A few stray words do not make a column text: they are refused later, by line."""
    cells = table.columns[column]
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return cells.null_count < len(cells)
    if key_of(table.header[column]) in ("obis", "obiscode"):  # 1.8.0 looks like a number in groups
        return False
    text = table.text(column)
    filled = text.filter(pc.invert(pc.is_in(pc.utf8_lower(text), pa.array(BLANKS))))
    sample = filled.take(np.arange(0, len(filled), len(filled) // 40 + 1)).to_pylist()
    return bool(sample) and 3 * sum(map(is_number, sample)) >= len(sample)


def is_naming(header: str) -> bool:
    words = words_of(header)
    return bool(words) and (words <= _NAMING or "id" in words) and not re.search(r"\d", header)


def told_apart(table: Cells, source: Source) -> Cells:
    """Columns of one name become `Usage 1` and `Usage 2`, where the user asks for one so."""
    wanted, header = set(map(key_of, source.columns)), list(table.header)
    keys = [key_of(name) for name in header]
    for key in {key for key, count in Counter(keys).items() if count > 1 and key}:
        twins = dict(enumerate((at for at, each in enumerate(keys) if each == key), 1))
        if wanted & {f"{key}{turn}" for turn in twins}:
            for turn, at in twins.items():
                header[at] = f"{header[at]} {turn}"
    return replace(table, header=tuple(header))


def value_columns(table: Cells, numeric: list[int], keys: list[int], source: Source) -> list[int]:
    wanted = set(map(key_of, source.columns))
    names = {at: {key_of(table.header[at]), key_of(bare(table.header[at]))} for at in numeric}
    chosen = [at for at in numeric if names[at] & wanted]
    if chosen and (keys or wanted <= set().union(*names.values())):
        columns = chosen  # so that a fault in another column does not matter
    else:
        columns = [at for at in numeric if not is_bookkeeping(table, at)] or [
            at for at in numeric if is_naming(table.header[at])
        ]
    if not columns:
        raise InputError(
            "no column holds numbers", hint="Write values as bare numbers, with units in the header."
        )
    headers = [table.header[at].lower() for at in columns]
    if len(set(headers)) < len(headers):
        twice = next(name for at, name in enumerate(headers) if name in headers[:at])
        hint = f'Set `column` to one, by its turn: "{twice} 1" or "{twice} 2".'
        raise InputError(f"two columns are called '{twice}'", hint=hint)
    return columns


def is_bookkeeping(table: Cells, column: int) -> bool:
    """A row number, a name or a part of the date is no series."""
    header = table.header[column]
    if key_of(header) in _CALENDAR or (column == 0 and not key_of(header)):
        return True
    if key_of(header) == "duration":
        return len(table.codes(column)[1]) == 1
    if not is_naming(header):
        return False
    texts = table.codes(column)[1]
    signs = (
        all(text.lstrip("'").isdecimal() for text in texts),
        len(texts) == 1,
        words_of(header) & _NUMBERING,
    )
    return sum(map(bool, signs)) >= 2 or bool(words_of(header) & _CODES)


def bare(header: str) -> str:
    """`Load (kW)` may be asked for as `load`."""
    return re.sub(r"\s*[(\[].*", "", header) or header


def report_remarks(table: Cells, columns: list[int], reading: Reading) -> None:
    """Columns of text that mark estimates, or that were meant as a series: empty, or the like of `2 kW`."""
    notes = reading.notes
    for at in columns:
        if count := int(table.matches(at, _ESTIMATE).sum()) * bool(re.search(_QUALITY, table.header[at])):
            notes.append(f"kept {count:,} rows that '{table.header[at]}' marks as estimates or forecasts")
    meant = [
        table.header[at]
        for at in columns
        if all(re.match(r"$|-?\d", text) for text in table.codes(at)[1][:20])
        and table.header[at]
        and not words_of(table.header[at]) & (REMARKS | _NAMING | _LENGTHS)
    ]
    if meant and not reading.source.columns:
        notes.append(f"left out the columns that hold no bare numbers: {', '.join(meant[:8])}")


def _beside(table: Cells, column: int, numeric: list[int], names: set[str]) -> int | None:
    """The column of one of `names` that follows this one, before the next column of numbers."""
    turn = bisect_right(numeric, column)
    end = numeric[turn] if turn < len(numeric) else len(table.header)
    return next((at for at in range(column + 1, end) if key_of(table.header[at]) in names), None)


def own_step_s(table: Cells, column: int, numeric: list[int]) -> int | None:
    """Where a column of the like of `15min` says how long these readings are."""
    at = _beside(table, column, numeric, _LENGTHS)
    texts = [] if at is None else [text for text in table.codes(at)[1] if text.lower() not in BLANKS]
    found = re.fullmatch(r"([1-9][0-9]{0,3}) ?min\w*", texts[0]) if len(texts) == 1 else None
    return 60 * int(found[1]) if found else None


def unit_columns(table: Cells, columns: list[int], numeric: list[int]) -> list[int | None]:
    """For each column of values, the column of units beside it, or else the table's first."""
    first = next((at for at, name in enumerate(table.header) if key_of(name) in _UNITS), None)
    return [_beside(table, column, numeric, _UNITS) or first for column in columns]


def stated_unit(table: Cells, column: int | None, rows: IntArray) -> str:
    if column is None:
        return ""
    texts = [
        text
        for text in pc.unique(Cells([table.columns[column].take(rows)], rows).text(0)).to_pylist()
        if unit_in(text)
    ]
    if len({unit_in(text) for text in texts}) > 1:
        raise InputError(f"one series is in both {texts[0]} and {texts[1]}", hint="Use one unit throughout.")
    return "".join(texts[:1])
