"""Where a plain table's header and its column of times are."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from gridbid.core.errors import InputError
from gridbid.readers.choose import words_of
from gridbid.readers.numbers import is_number
from gridbid.readers.source import Source
from gridbid.readers.stamps import is_stamp
from gridbid.readers.table import Cells, key_of
from gridbid.readers.units import unit_in

TIME_WORDS = {"time", "timestamp", "datetime", "date", "day", "year", "epoch", "unix", "ts", "zeit", "datum"}
_DATE_LIKE = re.compile(r"\d+[-/.]\d+[-/.]\d+")


def body_of(sheet: Cells, source: Source) -> tuple[Cells, int]:
    """The rows under the header, and the first column that tells the time."""
    if not len(sheet):
        raise InputError("it is empty", hint="Check the download.")
    table = sheet if sheet.header else _headed(sheet, source)
    if not len(table):
        raise InputError("it has no rows of data", hint="Check the download.")
    time = table.need(source.time_column) if source.time_column else _time_column(table)
    return table, time


def _headed(sheet: Cells, source: Source) -> Cells:
    head = sheet.head
    for at, row in enumerate(head):
        if {"year", "month", "day"} <= set(map(key_of, row[:20])):
            return sheet.below(at)
    dated = [[at for at in outer(len(row)) if is_stamp(row[at])] for row in head]
    counts = Counter(column for row in dated for column in row)
    filled = [sum(map(bool, row)) for row in head]
    data = [
        at
        for at, row in enumerate(head)
        if any(counts[column] == max(counts.values()) for column in dated[at])
        and any(is_number(cell) for column, cell in enumerate(row) if column not in dated[at])
    ]
    named = [
        at
        for at, row in enumerate(head)
        if filled[at] > 1
        and any(words_of(cell) & TIME_WORDS or cell == source.time_column for cell in row[:20])
    ]
    if not data:
        if not named:
            raise _no_time(sheet)
        return sheet.below(named[0])
    # A title such as `2024-01-31,5` looks like data, but has a header below it and none above.
    if named and len(data) > 3 and data[0] < named[0] < data[3] and not dated[named[0]]:
        data = [at for at in data if at > named[0]]
    above = [at for at in range(data[0]) if not dated[at] and filled[at] >= max(filled[data[0]] - 1, 1) / 2]
    above = [at for at in above if any(head[at][1:])]
    # A first row whose date is wrong is no header. It is refused with the other rows.
    above = [at for at in above if not any(_DATE_LIKE.match(head[at][to]) for to in dated[data[0]])]
    if not above:
        names = tuple(f"column {at + 1}" for at in range(len(sheet.columns)))
        return replace(sheet.take(slice(data[0], None)), header=names)
    table = sheet.below(above[-1])
    if len(above) > 1 and _is_unit_row(head[above[-1]], head[above[-2]]):
        pairs = zip(head[above[-2]], table.header, strict=True)
        header = tuple(f"{name} ({unit.strip('()[]')})" if unit_in(unit) else name for name, unit in pairs)
        return replace(table, header=header)
    return table


def outer(width: int) -> list[int]:
    """Where a wide table may keep its times."""
    return [*range(min(width, 20)), *range(max(width - 5, 20), width)]


def _is_unit_row(row: list[str], above: list[str]) -> bool:
    """The row above names the time and every column, as a title does not."""
    if any(words_of(cell) & TIME_WORDS for cell in row if not cell.startswith(("(", "["))):
        return False
    complete = all(name or not cell for name, cell in zip(above, row, strict=True))
    return complete and not any(map(is_stamp, above)) and any(words_of(cell) & TIME_WORDS for cell in above)


def _no_time(table: Cells) -> InputError:
    if len(table.columns) == 1 and table.delimiter:
        return InputError(
            "it has one column only", hint="Give a column of times, then values, parted by commas."
        )
    return InputError(
        "no column holds dates", hint="Add one, written as 2021-07-31 13:30, or set `time_column`."
    )


def mostly(table: Cells, column: int, test: Callable[[str], bool]) -> bool:
    """Whether half or more of a column's first filled cells pass `test`."""
    text = Cells([table.columns[column][:50]], table.lines[:50]).text(0)
    cells = [cell for cell in text.to_pylist() if cell]
    return bool(cells) and 2 * sum(map(test, cells)) >= len(cells)


def _time_column(table: Cells) -> int:
    if all(table.find(name) is not None for name in ("year", "month", "day")):
        return table.need("year")
    columns = range(len(table.columns))
    named = [at for at in columns if words_of(table.header[at]) & TIME_WORDS]
    dated = [at for at in dict.fromkeys([*outer(len(columns)), *named]) if mostly(table, at, is_stamp)]
    # An eight-digit number may be a date, but a written date is surer.
    written = [at for at in dated if at in named or not mostly(table, at, str.isdecimal)]
    for at in written or named or dated:
        return at
    raise _no_time(table)
