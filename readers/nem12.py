"""NEM12 meter data: a 200 record for each channel, then a 300 record for each of its days."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridbid.core.errors import InputError
from gridbid.readers.join import Fragment, Reading
from gridbid.readers.numbers import is_number, to_numbers
from gridbid.readers.rows import ByDay
from gridbid.readers.stamps import read_stamps
from gridbid.readers.table import Cells
from gridbid.readers.units import unit_in

# By a suffix's first letter. A and D average a meter and its check meter, and count where it has no E or B.
_DIRECTIONS = {"E": "import", "B": "export", "D": "import", "A": "export"}
_AVERAGES = {"D": "E", "A": "B"}
_ESTIMATES = ("E", "S", "F")
_QUALITY = re.compile(r"[AEFNSV]\d{0,2}", re.IGNORECASE)


class _Channel(NamedTuple):
    name: str  # NMI/suffix
    quantity: str | None  # None for what is not energy
    kwh: float  # in one unit of a reading
    minutes: int


@dataclass
class _Day:
    """A 300 record, with what its 400 records add."""

    line: int
    date: str
    cells: list[str]
    qualities: set[str]
    updated: int  # as YYYYMMDDhhmmss
    meter: tuple[str, str]  # its register and serial number


def read_nem12(sheet: Cells, reading: Reading) -> bool:
    head = [] if sheet.header or len(sheet.columns) < 2 else sheet.head
    opening = next((row for row in head if row[0] == "100" and row[1].upper().startswith("NEM1")), None)
    if opening is None and not {"200", "300"} <= {row[0] for row in head if len(row) > 8}:
        return False
    if opening is None and not any(row[0] == "200" and row[7][:1].isalpha() for row in head):
        return False
    reading.format = "nem12"
    if opening is None:
        reading.notes.append("it has no 100 header, and is read as NEM12 all the same")
    elif opening[1].upper() != "NEM12":
        raise InputError(f"{opening[1]:.10} holds no interval readings", hint="Ask for the data as NEM12.")
    western = opening is not None and "WPNTKS" in (cell.upper() for cell in opening)
    channels = _of_energy(_channels(sheet, reading.notes), reading.notes)
    if not channels:
        raise InputError("it has no readings of energy", hint="Ask for the E and B channels.")
    reading.notes += _remarks(channels)
    _add_pieces(sheet, channels, "+08:00" if western else "+10:00", reading)
    return True


def _channels(sheet: Cells, notes: list[str]) -> dict[_Channel, list[_Day]]:
    channels: dict[_Channel, list[_Day]] = {}
    channel: _Channel | None = None
    day: _Day | None = None
    seen: Counter[str] = Counter()
    configured, meter, latest = set(), ("", ""), 0
    for at, row in enumerate(sheet.rows()):
        try:
            if row[0] == "200":
                channel, day = _channel(row), None
                meter = row[3], row[6]
                configured |= {f"{row[1]}/{suffix}".upper() for suffix in re.findall("..", row[2])}
            elif row[0] == "300":
                if channel is None:
                    raise InputError("this 300 record has no 200 record above it", hint="Restore it.")
                cells, quality, updated = _readings(row, channel.minutes)
                latest = max(latest, updated)  # a day with no update time replaces those above it
                day = _Day(sheet.lines[at], row[1], cells, {quality}, updated or latest, meter)
                channels.setdefault(channel, []).append(day)
            elif row[0] == "400" and channel and channel.quantity:
                _add_event(row, day)
            elif row[0] not in ("100", "400", "500", "550", "900") and channel and _holds_readings(row):
                raise InputError(
                    f"'{row[0]:.20}' is not a NEM12 record", hint="Join a broken line, or remove it."
                )
            seen[row[0]] += 1
        except InputError as error:
            raise error.within(place=sheet.place(at)) from None
    if seen["100"] > seen["900"]:
        notes.append("it has no closing 900 record, so may be cut short")
    absent = configured - {each.name for each in channels}
    if names := sorted(name for name in absent if re.search(r"/[EB]\w$", name)):
        notes.append(f"its 200 records list channels for which it has no readings: {', '.join(names[:8])}")
    return channels


def _of_energy(channels: dict[_Channel, list[_Day]], notes: list[str]) -> dict[_Channel, list[_Day]]:
    names = {each.name for each in channels}

    def counts(channel: _Channel) -> bool:
        nmi, _, suffix = channel.name.rpartition("/")
        averaged = suffix[:1] in _AVERAGES and f"{nmi}/{_AVERAGES[suffix[0]]}{suffix[1:]}" in names
        return bool(channel.quantity) and not averaged

    if others := sorted({each.name for each in channels if not counts(each)}):
        notes.append(
            f"left out the channels that are not a meter's import or export: {', '.join(others[:8])}"
        )
    return {each: days for each, days in channels.items() if counts(each)}


def _remarks(channels: dict[_Channel, list[_Day]]) -> list[str]:
    """Of each channel's days, only the latest version is judged."""
    latest: dict[tuple[str, str], _Day] = {}
    meters: dict[tuple[str, str], set[tuple[str, str]]] = {}
    for channel, days in channels.items():
        for day in days:
            key = channel.name, day.date
            latest[key] = max(day, latest.get(key, day), key=lambda each: each.updated)
            meters.setdefault(key, set()).add(day.meter)
    counts = {
        "kept {:,} days with estimated or substituted readings": sum(
            not day.qualities.isdisjoint(_ESTIMATES) for day in latest.values()
        ),
        "kept {:,} days of variable quality that no 400 record explains": sum(
            day.qualities == {"V"} for day in latest.values()
        ),
        "{:,} days of a channel come from two meters or registers, which are not added up": sum(
            len(each) > 1 for each in meters.values()
        ),
    }
    return [note.format(count) for note, count in counts.items() if count]


def _holds_readings(row: list[str]) -> bool:
    return row[0][:1].isdecimal() or sum(map(is_number, row)) > 3


def _channel(row: list[str]) -> _Channel:
    nmi, suffix, unit_name, minutes = ([*row, *[""] * 9][at] for at in (1, 4, 7, 8))
    if not re.fullmatch(r"0{0,3}[1-9][0-9]{0,3}", minutes) or 1440 % int(minutes):
        raise InputError(f"'{minutes:.20}' is not an interval length", hint="The ninth field is 5, 15 or 30.")
    quantity, unit = _DIRECTIONS.get(suffix[:1].upper()), unit_in(unit_name)
    if quantity is None or (unit is None and suffix[:1].upper() in _AVERAGES):
        return _Channel(f"{nmi}/{suffix}".upper(), None, 0.0, int(minutes))
    if unit is None or unit.kind == "price":
        raise InputError(
            f"'{unit_name:.20}' is not a unit of energy", hint="The eighth field is Wh, kWh or MWh."
        )
    kwh = 1e3 * unit.scale * (int(minutes) / 60 if unit.kind == "power" else 1)
    return _Channel(f"{nmi}/{suffix}".upper(), quantity, kwh, int(minutes))


def _readings(row: list[str], minutes: int) -> tuple[list[str], str, int]:
    """A day's values, which run up to its quality flag; that flag; and its update time, or 0."""
    wanted = 1440 // minutes
    flags = (at for at in range(2, len(row)) if row[at][:1].isalpha() and _QUALITY.fullmatch(row[at]))
    end = next(flags, None) or max(at for at, cell in enumerate(row) if cell) + 1
    if end - 2 != wanted:
        problem = (
            f"this 300 record has {max(end - 2, 0)} values, but {minutes}-minute intervals need {wanted}"
        )
        raise InputError(problem, hint="Correct the interval length in the 200 record above it.")
    quality = "".join(row[end : end + 1])[:1].upper()
    # A reason with a bare comma in it moves the update time along.
    updated = next((cell for cell in row[end + 3 :] if re.fullmatch("[0-9]{8,14}", cell)), "0")
    return [""] * wanted if quality == "N" else row[2:end], quality, int(updated.ljust(14, "0"))


def _add_event(row: list[str], day: _Day | None) -> None:
    """A 400 record gives the quality of some intervals of the day above it."""
    if day is None:
        raise InputError("this 400 record has no 300 record above it", hint="Restore it.")
    day.qualities.add(quality := row[3][:1].upper())
    if quality == "N":
        first, last = (int(cell) if re.fullmatch("[0-9]{1,4}", cell) else 0 for cell in row[1:3])
        if not 1 <= first <= last <= len(day.cells):
            hint = f"Use 1 to {len(day.cells)}."
            raise InputError("this 400 record's intervals are not in the day", hint=hint)
        day.cells[first - 1 : last] = [""] * (last - first + 1)


def _add_pieces(sheet: Cells, channels: dict[_Channel, list[_Day]], zone: str, reading: Reading) -> None:
    source, notes = reading.source, reading.notes
    every = [day for days in channels.values() for day in days]
    cells = pa.array([cell for day in every for cell in day.cells], pa.string())
    lines = np.repeat([day.line for day in every], [len(day.cells) for day in every])
    # Readings have three decimals, so a mark that nothing else explains is the decimal one.
    delimiter = ";" if pc.any(pc.match_substring(cells, ",")).as_py() else ","
    values = to_numbers([cells], delimiter, source.decimal, lambda at, _: f"line {lines[at]}", notes)
    if (negative := np.flatnonzero(values[:, 0] < 0)).size:
        notes.append(f"kept {len(negative):,} readings below zero, the first on line {lines[negative[0]]}")
    ends = np.cumsum([len(days) * len(days[0].cells) for days in channels.values()])
    for (channel, days), part in zip(channels.items(), np.split(values[:, 0], ends[:-1]), strict=True):
        dates = pa.array([day.date for day in days])
        table = Cells([dates], np.array([day.line for day in days]), delimiter=sheet.delimiter)
        day_s = read_stamps(table, 0, source.date_order, usual="dmy").wall_s
        kwh = part.reshape(len(days), -1) * channel.kwh
        by_day = ByDay(table, day_s, kwh, reading.convention(zone, "start"), notes)
        line, placed, where = by_day.place(np.arange(len(days)))
        in_order = np.array([day.updated for day in days])[np.argsort(by_day.day_s, kind="stable")]
        piece = Fragment(str(channel.quantity), channel.name, "kWh", line, placed[:, 0], where)
        reading.pieces.append(piece._replace(updated=in_order[line.rows // kwh.shape[1]]))
    reading.pieces.sort(key=lambda piece: (piece.quantity != "import", piece.name))
