"""A plain table's stamps, from one column or from several, and the clock that they are on."""

import re
from contextlib import suppress
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridbid.core.arrays import IntArray
from gridbid.core.errors import InputError
from gridbid.readers.choose import words_of
from gridbid.readers.join import Reading
from gridbid.readers.layout import mostly, outer
from gridbid.readers.numbers import is_number, numbers
from gridbid.readers.publishers import Publisher
from gridbid.readers.source import Source, offset_in, zone_named
from gridbid.readers.stamps import DAY_S, YEARS, Stamps, clock_seconds, is_stamp, read_stamps
from gridbid.readers.table import Cells, key_of
from gridbid.readers.timeline import wall_offsets

_END_WORDS = {"end", "ending", "ended", "to", "until", "settlementdate", "bis", "he"}
_PERIODS: tuple[str, ...] = ("period", "settlementperiod", "periodid", "tradingperiod", "slot")
_PERIODS += ("interval", "intervalnumber", "deliveryinterval", "oprinterval")
_HOURS_FROM_1 = ("hourending", "he", "deliveryhour", "oprhr", "hrend", "stunde")
_HOURS = ("hour", "hr", "hourofday", "hourbeginning", *_HOURS_FROM_1)
# How the hour that clocks repeat is told apart, and where that is the custom: 02X, 02:00 DST, 3A and 3B.
_MARKS = {r"(?i)(\d) ?(?:x|\*|dst)$": "America/New_York", r"(?i)^(\d\d?) ?[ab]$": "Europe/Brussels"}
_HEADER_ZONES = {
    "wet": "WET",
    "cet": "CET",
    "eet": "EET",
    "ept": "America/New_York",
    "cpt": "America/Chicago",
}
_HEADER_OFFSET = re.compile(r"(?<![a-z])((?:utc|gmt)(?: ?[+-][\d:]+)?|aest|awst)(?=interval|[^a-z]|$)")


class Times(NamedTuple):
    stamps: Stamps
    columns: list[int]  # those that tell the time, and so hold no series
    stamp: str | None = None  # which end, where the table shows it
    step_s: int | None = None
    presumed_zone: str | None = None


def times_of(table: Cells, time: int, publisher: Publisher, reading: Reading) -> Times:
    source = reading.source
    table, custom = _unmarked(table, time)
    labels = table.find("timezone", "tz")
    usual = publisher.zone or _named_zone(table, time, labels) or custom
    usual = usual if reading.presume and not source.zone else None
    name = source.zone or usual
    times = _times(table, time, source, publisher.date_order, zone_named(name) if name else None, usual)
    flag = table.find("repeatedhourflag", "dstflag")
    if flag is not None and (second := table.matches(flag, "^(y|yes|true|1)$")).sum() > 0:
        times = times._replace(stamps=times.stamps._replace(second=second))
    if times.presumed_zone and not publisher.zone:
        reading.notes.append(
            f"took its clock to be that of {zone_named(times.presumed_zone)}; set `zone` if it is not"
        )
    columns = [*times.columns, *(at for at in (flag, labels) if at is not None)]
    return times._replace(columns=columns, stamp=times.stamp or publisher.stamp)


def _unmarked(table: Cells, time: int) -> tuple[Cells, str | None]:
    """Less the marks on a repeated hour, whose passes the order of the rows tells apart as well."""
    for column in (time, table.find(*_HOURS)):
        if column is not None and pa.types.is_string(table.columns[column].type):
            for mark, zone in _MARKS.items():
                if table.matches(column, mark).any():
                    bare = pc.replace_substring_regex(table.text(column), mark, r"\1")
                    return table.with_column(column, table.header[column], bare.to_pylist()), zone
    return table, None


def _named_zone(table: Cells, time: int, labels: int | None) -> str | None:
    """From a column of zones, or from a header such as `MTU (CET/CEST)`."""
    if labels is not None and len(names := table.codes(labels)[1]) == 1:
        with suppress(InputError):
            zone_named(names[0])
            return names[0]
    words = words_of(table.header[time])
    return next((zone for word, zone in _HEADER_ZONES.items() if word in words), None)


def _times(
    table: Cells, time: int, source: Source, order: str | None, zone: tzinfo | None, usual: str | None
) -> Times:
    """From one column of stamps, or from a date and a time of day, an hour or a period's number."""
    others = [at for at in outer(len(table.columns)) if at != time]
    dates = [at for at in others if mostly(table, at, lambda cell: is_stamp(cell) and not cell.isdecimal())]
    clocks = [at for at in others if mostly(table, at, lambda cell: clock_seconds(cell) is not None)]
    used = [time, *dates, *clocks]
    if key_of(table.header[time]) == "year" and None not in (table.find("month"), table.find("day")):
        used += [table.need("month"), table.need("day")]
        stamps = Stamps(calendar_days(table, [time, *used[-2:]]) * DAY_S)
    else:
        stamps = read_stamps(
            table, time, source.date_order, "dmy" if "ddmm" in key_of(table.header[time]) else order
        )
    telling = time
    if not (stamps.wall_s % DAY_S).any() and not stamps.closing:
        if clocks:
            telling, stamps = clocks[0], _with_clock(table, clocks[0], stamps)
        elif (counter := _counter(table, time)) is not None:
            return _numbered(table, counter, stamps, used, source, zone)._replace(presumed_zone=usual)
        elif dates and not source.time_column and len(np.unique(stamps.wall_s)) < len(table):
            finer = read_stamps(table, dates[0], source.date_order)
            if (np.abs(finer.wall_s - stamps.wall_s) < 2 * DAY_S).all():
                telling, stamps = dates[0], finer
    stamps = _closing_midnights(stamps)
    words = words_of(table.header[telling])
    stated = _HEADER_OFFSET.search(table.header[telling].lower())
    if (
        stated
        and stamps.offset_s is None
        and not source.zone
        and (offset_s := offset_in(stated[1])) is not None
    ):
        stamps = stamps._replace(offset_s=np.full_like(stamps.wall_s, offset_s))
    ends = stamps.closing or bool(words & _END_WORDS and not words & {"from", "start"})
    stamp = "end" if ends else "start" if words & {"start", "from", "beginning"} else None
    return Times(stamps, used, stamp, presumed_zone=usual if stamps.offset_s is None else None)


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


def whole_numbers(table: Cells, column: int, low: int, high: int) -> IntArray:
    values = numbers(table, [column], None, [])[:, 0]
    for row in np.flatnonzero(~((low <= values) & (values <= high) & (values % 1 == 0)))[:1]:
        problem = f"'{table.text(column)[row].as_py():.20}' is not a valid {table.header[column]}"
        raise InputError(problem, place=table.place(row), hint=f"Use a whole number from {low} to {high}.")
    return values.astype(np.int64)


def calendar_days(table: Cells, columns: list[int]) -> IntArray:
    limits = ((YEARS.start, YEARS.stop - 1), (1, 12), (1, 31))
    year, month, day = (whole_numbers(table, at, *each) for at, each in zip(columns, limits, strict=True))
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


def _numbered(
    table: Cells, column: int, days: Stamps, used: list[int], source: Source, zone: tzinfo | None
) -> Times:
    """Periods numbered from 0 or from 1 within each day. Either way the first begins at midnight."""
    hourly = key_of(table.header[column]) not in _PERIODS
    number = whole_numbers(table, column, 0, 25 if hourly else 1500)
    used = [*used, column]
    if hourly and (minute := table.find("minute", "min")) is not None:
        wall_s = days.wall_s + 3600 * number + 60 * whole_numbers(table, minute, 0, 60)
        return Times(Stamps(wall_s, closing=bool(number.max() == 24)), [*used, minute])
    from_1 = not hourly or number.max() >= 24 or key_of(table.header[column]) in _HOURS_FROM_1
    number, an_hour = number - (number.min() > 0 and from_1), 1
    if hourly and zone and number.max() < 24:
        number = _spring_hours(number, days.wall_s, zone)
    if hourly and (inner := table.find(*_PERIODS)) is not None and mostly(table, inner, is_number):
        part = whole_numbers(table, inner, 0, 1500)
        hour_s, parts = days.wall_s + 3600 * number, int(np.ptp(part)) + 1
        if len(np.unique(hour_s + part)) > len(
            np.unique(hour_s)
        ):  # it parts the hours, as no tariff period does
            if parts > 12:  # it counts through the day
                return _numbered(table, inner, days, used, source, zone)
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
    if zone and (long_day or not hourly):  # periods count the time since midnight, whatever clocks do
        stamps = stamps._replace(offset_s=wall_offsets(days.wall_s, zone)[0])
    elif long_day:
        problem = f"a day has {count} periods, as when clocks go back"
        raise InputError(problem, place=table.place(int(number.argmax())), hint="Set `zone`.")
    return Times(stamps, used, "numbered", step_s)


def _spring_hours(hour: IntArray, day_s: IntArray, zone: tzinfo) -> IntArray:
    """The short day's 23 hours on the wall clock, whichever number the publisher leaves out."""
    days_s, hour = np.unique(day_s), hour.copy()
    for short_s in days_s[wall_offsets(days_s, zone)[0] < wall_offsets(days_s + DAY_S, zone)[0]]:
        before_s, after_s = wall_offsets(short_s + 3600 * np.arange(24), zone)
        real = np.flatnonzero(before_s == after_s)
        written, rank = np.unique(hour[day_s == short_s], return_inverse=True)
        if len(written) == len(real):
            hour[day_s == short_s] = real[rank]
    return hour
