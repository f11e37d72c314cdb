"""Where a plain table's header, rows and times are."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import IntArray
from gridbid.core.errors import InputError
from gridbid.readers.choose import words_of
from gridbid.readers.numbers import is_number, numbers
from gridbid.readers.source import Source, offset_in, zone_named
from gridbid.readers.stamps import DAY_S, YEARS, Stamps, clock_seconds, is_stamp, read_stamps
from gridbid.readers.table import Cells, key_of
from gridbid.readers.timeline import wall_offsets
from gridbid.readers.units import unit_in

_TIME_WORDS = {"time", "timestamp", "datetime", "date", "day", "year", "epoch", "unix", "ts", "zeit", "datum"}
_END_WORDS = {"end", "ending", "ended", "to", "until", "settlementdate", "bis"}
_PERIODS: tuple[str, ...] = ("period", "settlementperiod", "periodid", "tradingperiod", "slot")
_PERIODS += ("interval", "intervalnumber", "deliveryinterval")
_HOURS_FROM_1 = ("hourending", "he", "deliveryhour", "stunde")
_HOURS = ("hour", "hr", "hourofday", "hourbeginning", *_HOURS_FROM_1)


class Times(NamedTuple):
    stamps: Stamps
    columns: list[int]  # those that tell the time, and so hold no series
    stamp: str | None = None  # which end, where the table shows it
    step_s: int | None = None


def body_of(sheet: Cells, source: Source, notes: list[str]) -> tuple[Cells, int]:
    """The rows of data under their header, and the first column that tells the time."""
    if not len(sheet):
        raise InputError("it is empty", hint="Check the download.")
    table = sheet if sheet.header else _headed(sheet, source)
    if not len(table):
        raise InputError("it has no rows of data", hint="Check the download.")
    time = table.need(source.time_column) if source.time_column else _time_column(table)
    return table.trimmed(time, notes), time


def _headed(sheet: Cells, source: Source) -> Cells:
    head = sheet.head
    for at, row in enumerate(head):
        if {"year", "month", "day"} <= set(map(key_of, row[:20])):
            return sheet.below(at)
    dated = [[at for at in _outer(len(row)) if is_stamp(row[at])] for row in head]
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
        and any(words_of(cell) & _TIME_WORDS or cell == source.time_column for cell in row[:20])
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
    if not above:
        names = tuple(f"column {at + 1}" for at in range(len(sheet.columns)))
        return replace(sheet.take(slice(data[0], None)), header=names)
    table = sheet.below(above[-1])
    if len(above) > 1 and _is_unit_row(head[above[-1]], head[above[-2]]):
        pairs = zip(head[above[-2]], table.header, strict=True)
        header = tuple(f"{name} ({unit.strip('()[]')})" if unit_in(unit) else name for name, unit in pairs)
        return replace(table, header=header)
    return table


def _outer(width: int) -> list[int]:
    """Where a wide table may keep its times."""
    return [*range(min(width, 20)), *range(max(width - 5, 20), width)]


def _is_unit_row(row: list[str], above: list[str]) -> bool:
    """The row above names the time and every column, as a title does not."""
    if any(words_of(cell) & _TIME_WORDS for cell in row if not cell.startswith(("(", "["))):
        return False
    complete = all(name or not cell for name, cell in zip(above, row, strict=True))
    return complete and not any(map(is_stamp, above)) and any(words_of(cell) & _TIME_WORDS for cell in above)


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
    named = [at for at in columns if words_of(table.header[at]) & _TIME_WORDS]
    dated = [at for at in dict.fromkeys([*_outer(len(columns)), *named]) if mostly(table, at, is_stamp)]
    # An eight-digit number may be a date, but a written date is surer.
    written = [at for at in dated if at in named or not mostly(table, at, str.isdecimal)]
    for at in written or named or dated:
        return at
    raise _no_time(table)


def times_of(table: Cells, time: int, source: Source) -> Times:
    """From one column of stamps, or from a date and a time of day, an hour or a period's number."""
    others = [at for at in _outer(len(table.columns)) if at != time]
    dates = [at for at in others if mostly(table, at, lambda cell: is_stamp(cell) and not cell.isdecimal())]
    clocks = [at for at in others if mostly(table, at, lambda cell: clock_seconds(cell) is not None)]
    used = [time, *dates, *clocks]
    if key_of(table.header[time]) == "year" and None not in (table.find("month"), table.find("day")):
        used += [table.need("month"), table.need("day")]
        stamps = Stamps(_calendar_days(table, [time, *used[-2:]]) * DAY_S)
    else:
        stamps = read_stamps(
            table, time, source.date_order, "dmy" if _is_day_first(table.header[time]) else None
        )
    telling = time
    if not (stamps.wall_s % DAY_S).any() and not stamps.closing:
        if clocks:
            telling, stamps = clocks[0], _with_clock(table, clocks[0], stamps)
        elif (counter := _counter(table, time)) is not None:
            return _numbered(table, counter, stamps, used, source)
        elif dates and not source.time_column and len(np.unique(stamps.wall_s)) < len(table):
            finer = read_stamps(table, dates[0], source.date_order)
            if (np.abs(finer.wall_s - stamps.wall_s) < 2 * DAY_S).all():
                telling, stamps = dates[0], finer
    stamps = _closing_midnights(stamps)
    words = words_of(table.header[telling])
    stated = re.search(
        r"(?<![a-z])((?:utc|gmt)(?: ?[+-][\d:]+)?|aest|awst)(?![a-z])", table.header[telling].lower()
    )
    if (
        stated
        and stamps.offset_s is None
        and not source.zone
        and (offset_s := offset_in(stated[1])) is not None
    ):
        stamps = stamps._replace(offset_s=np.full_like(stamps.wall_s, offset_s))
    ends = stamps.closing or bool(words & _END_WORDS and not words & {"from", "start"})
    return Times(stamps, used, "end" if ends else "start" if words & {"start", "from", "beginning"} else None)


def _counter(table: Cells, time: int) -> int | None:
    """The column that numbers the hours or periods of a day."""
    found = table.find(*_HOURS, *_PERIODS, "time")  # the last is taken as hours
    return found if found is not None and found != time and mostly(table, found, is_number) else None


def _closing_midnights(stamps: Stamps) -> Stamps:
    """Where each date runs up to 23:30 and then 0:00, that midnight is the date's last moment."""
    order_s = stamps.wall_s[np.diff(stamps.wall_s, prepend=-1) != 0]
    midnight, latest_s = order_s % DAY_S == 0, (order_s % DAY_S).max()
    if not midnight.any() or latest_s <= DAY_S / 2:
        return stamps
    moves = np.diff(order_s + DAY_S * midnight)
    way = 1 if (moves > 0).mean() > 0.5 else -1
    follows = np.roll(order_s, way) == order_s + latest_s
    follows[0 if way > 0 else -1] = False
    if not follows[midnight].all() or (way * moves > 0).mean() < 0.9:
        return stamps
    return stamps._replace(wall_s=stamps.wall_s + DAY_S * (stamps.wall_s % DAY_S == 0), closing=True)


def _is_day_first(header: str) -> bool:
    return "ddmm" in key_of(header)


def _whole_numbers(table: Cells, column: int, low: int, high: int) -> IntArray:
    values = numbers(table, [column], None, [])[:, 0]
    for row in np.flatnonzero(~((low <= values) & (values <= high) & (values % 1 == 0)))[:1]:
        problem = f"'{table.text(column)[row].as_py():.20}' is not a valid {table.header[column]}"
        raise InputError(problem, place=table.place(row), hint=f"Use a whole number from {low} to {high}.")
    return values.astype(np.int64)


def _calendar_days(table: Cells, columns: list[int]) -> IntArray:
    limits = ((YEARS.start, YEARS.stop - 1), (1, 12), (1, 31))
    year, month, day = (_whole_numbers(table, at, *each) for at, each in zip(columns, limits, strict=True))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    for row in np.flatnonzero(days.astype("datetime64[M]") != months)[:1]:
        raise InputError(f"{months[row]} has no day {day[row]}", place=table.place(row), hint="Correct it.")
    return days.astype(np.int64)


def _with_clock(table: Cells, column: int, days: Stamps) -> Stamps:
    codes, texts = table.codes(column)
    seconds = [clock_seconds(text) for text in texts]
    if None in seconds:
        at = seconds.index(None)
        place = table.place(int(np.argmax(codes == at)))
        raise InputError(f"'{texts[at]:.30}' is not a time", place=place, hint="Write it as 13:30.")
    return days._replace(wall_s=days.wall_s + np.array(seconds)[codes], closing=DAY_S in seconds)


def _numbered(table: Cells, column: int, days: Stamps, used: list[int], source: Source) -> Times:
    """Periods numbered from 0 or from 1 within each day. Either way the first begins at midnight."""
    hourly = key_of(table.header[column]) not in _PERIODS
    number = _whole_numbers(table, column, 0, 25 if hourly else 1500)
    used = [*used, column]
    if hourly and (minute := table.find("minute", "min")) is not None:
        wall_s = days.wall_s + 3600 * number + 60 * _whole_numbers(table, minute, 0, 60)
        return Times(Stamps(wall_s, closing=bool(number.max() == 24)), [*used, minute])
    from_1 = not hourly or number.max() >= 24 or key_of(table.header[column]) in _HOURS_FROM_1
    number, an_hour = number - (number.min() > 0 and from_1), 1
    if hourly and (inner := table.find(*_PERIODS)) is not None and mostly(table, inner, is_number):
        part = _whole_numbers(table, inner, 0, 1500)
        hour_s, parts = days.wall_s + 3600 * number, int(np.ptp(part)) + 1
        if len(np.unique(hour_s + part)) > len(
            np.unique(hour_s)
        ):  # it parts the hours, as no tariff period does
            if parts > 12:  # it counts through the day
                return _numbered(table, inner, days, used, source)
            number, an_hour, used = number * parts + part - part.min(), parts, [*used, inner]
    count = int(number.max()) + 1
    usual = (n for n in (24, 48, 96, 144, 288, 1440) if abs(count - n) <= n / 24)
    a_day = 24 * an_hour if hourly else next(usual, None)
    if source.step_minutes:
        step_s = round(60 * source.step_minutes)
    elif a_day:
        step_s = DAY_S // a_day
    else:
        raise InputError(f"{count} periods a day do not show how long one is", hint="Set `step_minutes`.")
    stamps = Stamps(days.wall_s + step_s * number)
    long_day = count * step_s > DAY_S
    if source.zone and (long_day or not hourly):  # periods count the time since midnight, whatever clocks do
        stamps = stamps._replace(offset_s=wall_offsets(days.wall_s, zone_named(source.zone))[0])
    elif long_day:
        problem = f"a day has {count} periods, as when clocks go back"
        raise InputError(problem, place=table.place(int(number.argmax())), hint="Set `zone`.")
    return Times(stamps, used, "numbered", step_s)
