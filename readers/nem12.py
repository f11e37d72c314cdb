"""NEM12 meter data: a 200 record for each channel, then a 300 record for each of its days."""

import re
from collections import Counter
from dataclasses import dataclass, field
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

_DIRECTIONS = {"E": "import", "B": "export"}
_QUALITY = re.compile(r"[AEFNSV]\d{0,2}", re.IGNORECASE)


class _Channel(NamedTuple):
    name: str  # NMI/suffix
    quantity: str | None  # None for what is not energy
    kwh: float  # in one unit of a reading
    minutes: int


@dataclass
class _Rows:
    """One channel's days."""

    lines: list[int] = field(default_factory=list)
    dates: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)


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
    channels = _channels(sheet, reading.notes)
    if not channels:
        raise InputError("it has no readings of energy", hint="Ask for the E and B channels.")
    _add_pieces(sheet, channels, "+08:00" if western else "+10:00", reading)
    return True


def _channels(sheet: Cells, notes: list[str]) -> dict[_Channel, _Rows]:
    channels: dict[_Channel, _Rows] = {}
    channel: _Channel | None = None
    seen: Counter[str] = Counter()
    for at, row in enumerate(sheet.rows()):
        try:
            if row[0] == "200":
                channel = _channel(row)
            elif row[0] == "300":
                if channel is None:
                    raise InputError("this 300 record has no 200 record above it", hint="Restore it.")
                cells, quality = _readings(row, channel.minutes)
                if channel.quantity:
                    rows = channels.setdefault(channel, _Rows())
                    rows.lines.append(sheet.lines[at])
                    rows.dates.append(row[1])
                    rows.cells += [""] * len(cells) if quality == "N" else cells
                    seen["estimated"] += quality in ("E", "S", "F")
            elif row[0] == "400" and channel in channels:
                _blank_null_readings(row, channels[channel].cells, 1440 // channel.minutes)
            elif row[0] not in ("100", "400", "500", "550", "900") and channel and _holds_readings(row):
                raise InputError(
                    f"'{row[0]:.20}' is not a NEM12 record", hint="Join a broken line, or remove it."
                )
            seen[row[0]] += 1
        except InputError as error:
            raise error.within(place=sheet.place(at)) from None
    if seen["100"] and not seen["900"]:
        notes.append("it has no closing 900 record, so may be cut short")
    if seen["estimated"]:
        notes.append(f"kept {seen['estimated']:,} days of estimated or substituted readings")
    return channels


def _holds_readings(row: list[str]) -> bool:
    return row[0][:1].isdecimal() or sum(map(is_number, row)) > 3


def _channel(row: list[str]) -> _Channel:
    nmi, suffix, unit_name, minutes = ([*row, *[""] * 9][at] for at in (1, 4, 7, 8))
    if not re.fullmatch(r"[1-9][0-9]{0,3}", minutes) or 1440 % int(minutes):
        raise InputError(f"'{minutes:.20}' is not an interval length", hint="The ninth field is 5, 15 or 30.")
    quantity, unit = _DIRECTIONS.get(suffix[:1].upper()), unit_in(unit_name)
    if quantity is None:
        return _Channel(f"{nmi}/{suffix}", None, 0.0, int(minutes))
    if unit is None or unit.kind == "price":
        raise InputError(
            f"'{unit_name:.20}' is not a unit of energy", hint="The eighth field is Wh, kWh or MWh."
        )
    kwh = 1e3 * unit.scale * (int(minutes) / 60 if unit.kind == "power" else 1)
    return _Channel(f"{nmi}/{suffix}".upper(), quantity, kwh, int(minutes))


def _readings(row: list[str], minutes: int) -> tuple[list[str], str]:
    """A day's values, which run up to its quality flag."""
    wanted = 1440 // minutes
    flags = (at for at in range(2, len(row)) if row[at][:1].isalpha() and _QUALITY.fullmatch(row[at]))
    end = next(flags, None) or max(at for at, cell in enumerate(row) if cell) + 1
    if end - 2 != wanted:
        problem = (
            f"this 300 record has {max(end - 2, 0)} values, but {minutes}-minute intervals need {wanted}"
        )
        raise InputError(problem, hint="Correct the interval length in the 200 record above it.")
    return row[2:end], "".join(row[end : end + 1])[:1].upper()


def _blank_null_readings(row: list[str], cells: list[str], count: int) -> None:
    if row[3][:1].upper() != "N":
        return
    first, last = (int(cell) if re.fullmatch("[0-9]{1,4}", cell) else 0 for cell in row[1:3])
    if not 1 <= first <= last <= count:
        raise InputError("this 400 record's intervals are not in the day", hint=f"Use 1 to {count}.")
    day = len(cells) - count
    cells[day + first - 1 : day + last] = [""] * (last - first + 1)


def _add_pieces(sheet: Cells, channels: dict[_Channel, _Rows], zone: str, reading: Reading) -> None:
    source, notes = reading.source, reading.notes
    cells = pa.array([cell for rows in channels.values() for cell in rows.cells], pa.string())
    lines = np.concatenate([np.repeat(rows.lines, 1440 // each.minutes) for each, rows in channels.items()])
    # Readings have three decimals, so a mark that nothing else explains is the decimal one.
    delimiter = ";" if pc.any(pc.match_substring(cells, ",")).as_py() else ","
    values = to_numbers([cells], delimiter, source.decimal, lambda at, _: f"line {lines[at]}", notes)
    parts = np.split(values[:, 0], np.cumsum([len(rows.cells) for rows in channels.values()])[:-1])
    for (channel, rows), part in zip(channels.items(), parts, strict=True):
        table = Cells([pa.array(rows.dates)], np.array(rows.lines), delimiter=sheet.delimiter)
        days = read_stamps(table, 0, source.date_order, usual="dmy").wall_s
        kwh = part.reshape(len(days), -1) * channel.kwh
        by_day = ByDay(table, days, kwh, reading.convention(zone, "start"), notes)
        line, placed, where = by_day.place(np.arange(len(days)))
        reading.pieces.append(Fragment(str(channel.quantity), channel.name, "kWh", line, placed[:, 0], where))
    reading.pieces.sort(key=lambda piece: (piece.quantity != "import", piece.name))
