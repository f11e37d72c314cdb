"""From stamps as written to intervals in UTC: steps, end stamps and clock changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import Array, BoolArray, IntArray
from gridbid.core.errors import InputError
from gridbid.core.series import Zone, moment
from gridbid.readers.stamps import DAY_S, Stamps

_SETTLED_RUN = 6  # so many equal spacings in a row are a step, and fewer are gaps


@dataclass(frozen=True)
class Convention:
    """How a file's stamps are meant."""

    zone: tzinfo | None = None
    ends: bool = False
    step_s: int | None = None  # where it is known
    lone_step_s: int | None = None  # for a single row
    steps_s: tuple[int, ...] = ()  # the only ones that the format has
    folded: bool = False  # every day has the same slots: filler in spring, and double in autumn
    presumed: bool = False  # the zone is only what such a table usually has


class ZoneMisfitError(Exception):
    """A table does not follow the clock changes of the zone presumed for it."""


class Timeline(NamedTuple):
    """The intervals of one series' rows."""

    rows: IntArray  # [interval], the row that each takes its value from
    start_s: IntArray
    length_s: IntArray
    zone: Zone | None
    shared: IntArray  # intervals that share a row with one other
    filler: IntArray  # rows in the hour that clocks skip


def timeline(stamps: Stamps, convention: Convention, notes: list[str], folded: bool = False) -> Timeline:
    """With `folded`, a repeated hour that is written once stands for both passes."""
    wall_s, zone = _snapped(stamps.wall_s, notes), stamps.zone or convention.zone
    rows: IntArray = np.arange(len(wall_s))
    none: IntArray = rows[:0]
    if stamps.offset_s is None and zone is None:
        _refuse_repeated_hour(wall_s)
        return Timeline(rows, *_intervals(wall_s, convention, notes), None, none, none)
    shared = filler = none
    if stamps.offset_s is not None:
        start_s, length_s = _intervals(wall_s - stamps.offset_s, convention, notes)
        if length_s.min() >= 23 * 3600:  # days and months follow the wall clock
            start_s, length_s = _long_intervals(wall_s, stamps.offset_s, convention)
        if zone is None:
            offsets = stamps.offset_s[[start_s.argmin(), start_s.argmax()]].tolist()
            least = int(stamps.offset_s.min())
            name = str(timezone(timedelta(seconds=least)))
            return Timeline(rows, start_s, length_s, Zone(name, least, *offsets), none, none)
    else:
        assert zone is not None
        rows, start_s, length_s, shared, filler = _zoned(
            wall_s, stamps.second, zone, convention, folded, notes
        )
    described = _described(zone, start_s, length_s)._replace(presumed=convention.presumed)
    return Timeline(rows, start_s, length_s, described, shared, filler)


def stated_timeline(start_s: IntArray, length_s: IntArray, zone: tzinfo) -> Timeline:
    """Of a document that gives each interval's start in UTC, and its length."""
    rows = np.arange(len(start_s))
    return Timeline(rows, start_s, length_s, _described(zone, start_s, length_s), rows[:0], rows[:0])


def settle(
    line: Timeline,
    values: Array,
    convention: Convention,
    where: Callable[[int], str],
    notes: list[str],
    out: Array | None = None,
) -> Array:
    """`values[row, series]` on the line's intervals, with nothing lost at a clock change."""
    placed = values.take(line.rows, axis=0, out=out, mode="clip")  # checking would buffer it
    placed[line.shared] /= 2
    for row in line.filler[(np.abs(values[line.filler]) > 0).any(axis=1)]:
        if convention.presumed:
            raise ZoneMisfitError
        if not convention.folded:
            problem = f"this row lies in the hour that clocks skip in {convention.zone}"
            hint = 'If the file ignores daylight saving, set `zone` to its offset, such as "+10:00".'
            raise InputError(problem, place=where(row), hint=hint)
        placed[np.argmax(line.rows > row)] += np.where(np.isnan(values[row]), 0, values[row])
        notes.append("added the readings in the hour that clocks skip to the interval after it")
    return placed


def _described(zone: tzinfo, start_s: IntArray, length_s: IntArray) -> Zone:
    first, last = (moment(at, 0).astimezone(zone) for at in (start_s.min(), (start_s + length_s).max()))
    first_s, last_s = (int((at.utcoffset() or timedelta()).total_seconds()) for at in (first, last))
    return Zone(str(zone), first_s - int((first.dst() or timedelta()).total_seconds()), first_s, last_s)


def _snapped(wall_s: IntArray, notes: list[str]) -> IntArray:
    """Loggers and spreadsheets miss the minute by a little. Two stamps within one minute are meant."""
    if len(wall_s) < 2 or not (wall_s % 60).any():
        return wall_s
    minutes, spacing = (wall_s + 30) // 60 * 60, np.diff(np.unique(wall_s))
    if len(spacing) and np.median(spacing) >= 240 and len(np.unique(minutes)) > len(spacing):
        notes.append("rounded its stamps to the minute")
        return minutes
    return wall_s


def _refuse_repeated_hour(wall_s: IntArray) -> None:
    """Dropping it as a duplicate would lose an hour's energy."""
    distinct, counts = np.unique(wall_s, return_counts=True)
    twice = distinct[counts > 1]
    for day in np.unique(twice // DAY_S)[:400].tolist():
        again = twice[twice // DAY_S == day]
        first = moment(again[0], None)
        at_night = first.weekday() == 6 and 1 <= first.hour <= 3 and again[-1] - again[0] < 3600
        if at_night and first.month in (3, 4, 10, 11):
            hint = 'Set `zone`, such as "Europe/Berlin", or to an offset if the row is a mere copy.'
            raise InputError(f"{first} stands twice, as when clocks go back", hint=hint)


def _intervals(stamp_s: IntArray, convention: Convention, notes: list[str]) -> tuple[IntArray, IntArray]:
    if convention.step_s:
        length_s = np.full(len(stamp_s), convention.step_s)
    else:
        # End stamps are start stamps with time reversed.
        distinct, rows = np.unique(-stamp_s if convention.ends else stamp_s, return_inverse=True)
        length_s = _lengths(distinct, convention, notes)[rows]
    return stamp_s - length_s * convention.ends, length_s


def _long_intervals(
    wall_s: IntArray, offset_s: IntArray, convention: Convention
) -> tuple[IntArray, IntArray]:
    start_s, length_s = _intervals(wall_s, convention, [])
    stated = dict(zip(wall_s.tolist(), offset_s.tolist(), strict=True))
    begin_s, end_s = (
        np.array([at - stated.get(at, own) for at, own in zip(edge.tolist(), offset_s.tolist(), strict=True)])
        for edge in (start_s, start_s + length_s)
    )
    return begin_s, np.maximum(end_s - begin_s, 1)


def _lengths(stamp_s: IntArray, convention: Convention, notes: list[str]) -> IntArray:
    """Each stamp's interval runs to the next stamp, but no longer than the step in force there."""
    spacing = np.diff(stamp_s)
    if not len(spacing):
        if not convention.lone_step_s:
            raise InputError("one stamp does not show how long its interval is", hint="Set `step_minutes`.")
        return np.array([convention.lone_step_s])
    sign = -1 if convention.ends else 1
    months = (sign * stamp_s).astype("datetime64[s]").astype("datetime64[M]")
    if (months.astype("datetime64[s]").astype(np.int64) == sign * stamp_s).all():
        return sign * (months + sign).astype("datetime64[s]").astype(np.int64) - stamp_s
    begins = np.flatnonzero(np.diff(spacing, prepend=0))
    runs = np.diff(begins, append=len(spacing))
    steps, counts = np.unique(spacing, return_counts=True)
    settled = runs >= _SETTLED_RUN
    settled[[0, -1]] |= runs[[0, -1]] >= _SETTLED_RUN // 2
    settled = np.repeat(settled, runs) & (spacing <= DAY_S) | (spacing == steps[counts.argmax()])
    if convention.steps_s:
        settled &= np.isin(spacing, convention.steps_s)
        if not settled.any():
            settled = np.isin(spacing, convention.steps_s)
        if not settled.any():
            return np.full(len(stamp_s), min(spacing.min(), convention.lone_step_s or DAY_S))
    in_force = spacing[np.maximum.accumulate(np.where(settled, np.arange(len(spacing)), settled.argmax()))]
    if len(found := np.unique(in_force)) > 1:
        notes.append(
            f"its step changes: it has intervals of {' and '.join(f'{s / 60:g}' for s in found[:5])} minutes"
        )
    return np.append(np.minimum(spacing, in_force), in_force[-1])


def _zoned(
    wall_s: IntArray,
    second: BoolArray | None,
    zone: tzinfo,
    convention: Convention,
    folded: bool,
    notes: list[str],
) -> tuple[IntArray, IntArray, IntArray, IntArray, IntArray]:
    start_s, length_s = _intervals(wall_s, convention, [])
    rows, none = np.arange(len(wall_s)), np.empty(0, dtype=np.int64)
    if length_s.min() >= DAY_S:  # a day or a month is as long as the clock makes it
        begin_s, end_s = (at - wall_offsets(at, zone)[0] for at in (start_s, start_s + length_s))
        return rows, begin_s, end_s - begin_s, none, none
    placed = _placed(wall_s, second, zone)
    if convention.ends:
        # Some write the end on the clock as it then stands, others as the start plus the step.
        by_start = _placed(start_s, second, zone)
        if folded or convention.folded or by_start.faults < placed.faults:
            placed, wall_s = by_start, start_s
            convention = replace(convention, ends=False)
    for changed, way in ((placed.skipped, "forward"), (placed.repeated, "back")):
        for day in np.unique(wall_s[changed] // DAY_S).tolist():
            notes.append(f"clocks in {zone} go {way} on {moment(day * DAY_S, None).date()}")
    rows, shared = np.flatnonzero(~placed.skipped), none
    utc_s = placed.utc_s[rows]
    once = np.flatnonzero(placed.repeated[rows])
    once = once[~np.isin(placed.later_s[rows[once]], utc_s)]
    if convention.presumed and (not len(rows) or (len(once) and utc_s.max() > utc_s[once[0]] + 3600)):
        raise ZoneMisfitError
    if not len(rows):
        raise InputError(f"all its stamps lie in the hour that clocks skip in {zone}", hint="Check `zone`.")
    if folded or convention.folded:
        shared = np.concatenate([once, len(rows) + np.arange(len(once))])
        rows, utc_s = np.append(rows, rows[once]), np.append(utc_s, placed.later_s[rows[once]])
    return rows, *_intervals(utc_s, convention, notes), shared, np.flatnonzero(placed.skipped)


class _Placed(NamedTuple):
    utc_s: IntArray
    later_s: IntArray  # the second pass of a repeated hour
    skipped: BoolArray
    repeated: BoolArray

    @property
    def faults(self) -> int:
        return int(self.skipped.sum()) + len(self.utc_s) - len(np.unique(self.utc_s))


def _placed(wall_s: IntArray, second: BoolArray | None, zone: tzinfo) -> _Placed:
    """In a repeated hour, a stamp's second appearance is the second pass, unless flags say which is."""
    before_s, after_s = wall_offsets(wall_s, zone)
    utc_s, later_s = wall_s - before_s, wall_s - after_s
    rows = np.flatnonzero(before_s > after_s)
    newest_first = np.sign(np.diff(wall_s)).sum() < 0
    seen = set()
    for row in rows[::-1] if newest_first else rows:
        if wall_s[row] in seen if second is None else second[row]:
            utc_s[row] = later_s[row]
        seen.add(wall_s[row])
    return _Placed(utc_s, later_s, before_s < after_s, before_s > after_s)


def wall_offsets(wall_s: IntArray, zone: tzinfo) -> tuple[IntArray, IntArray]:
    """Each wall time's offset from UTC by the rule before a clock change, and by the rule after it."""
    if (fixed := zone.utcoffset(None)) is not None:
        return (np.full(len(wall_s), int(fixed.total_seconds())),) * 2
    days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
    bounds = np.array(
        [(_offset(zone, day * DAY_S - 1, 0), _offset(zone, (day + 1) * DAY_S, 1)) for day in days.tolist()]
    )
    before_s, after_s = bounds[day_of, 0], bounds[day_of, 1]
    for row in np.flatnonzero(before_s != after_s):
        before_s[row], after_s[row] = (_offset(zone, int(wall_s[row]), fold) for fold in (0, 1))
    return before_s, after_s


@lru_cache(maxsize=2**14)
def _offset(zone: tzinfo, wall_s: int, fold: int) -> int:
    return int((zone.utcoffset(moment(wall_s, None).replace(fold=fold)) or timedelta()).total_seconds())
