"""OMIE's marginal prices for Portugal and Spain: numbered periods of a day on Madrid's clock."""

from dataclasses import replace

import numpy as np

from gridbid.readers.join import Fragment, Reading
from gridbid.readers.numbers import numbers
from gridbid.readers.rows import by_interval
from gridbid.readers.source import zone_named
from gridbid.readers.stamps import DAY_S, Stamps
from gridbid.readers.table import Cells
from gridbid.readers.timeline import wall_offsets
from gridbid.readers.times import calendar_days, whole_numbers

_HEADER = ("year", "month", "day", "period", "Portugal", "Spain")
_QUARTERS_FROM_S = int(np.datetime64("2025-10-01", "s").astype(np.int64))


def read_omie(sheet: Cells, reading: Reading) -> bool:
    titled = not sheet.header and any(row[0].upper().startswith("MARGINALPDBC") for row in sheet.head[:50])
    if not titled or len(sheet.columns) < len(_HEADER):
        return False
    reading.format = "omie"
    table = sheet.take(sheet.matches(0, r"^\d") & sheet.matches(3, "."))
    table = replace(table, header=(*_HEADER, *[""] * (len(table.columns) - len(_HEADER))))
    if not len(table):
        return True
    table = table.trimmed(0, reading.notes)
    day_s, period = calendar_days(table, [0, 1, 2]) * DAY_S, whole_numbers(table, 3, 1, 100)
    quarters = (day_s >= _QUARTERS_FROM_S) | np.isin(day_s, day_s[period > 25])
    comma = table.matches(4, ",").any() or table.matches(5, ",").any()
    values = numbers(table, [5, 4], reading.source.decimal or ("," if comma else "."), reading.notes)
    offset_s = wall_offsets(day_s, zone_named(reading.source.zone or "Europe/Madrid"))[0]
    for step_s, rows in ((3600, np.flatnonzero(~quarters)), (900, np.flatnonzero(quarters))):
        if len(rows):
            convention = replace(reading.convention("Europe/Madrid", "start", step_s=step_s), ends=False)
            stamps = Stamps(day_s + step_s * (period - 1), offset_s)
            line, placed, where = by_interval(table, rows, stamps, values, convention, reading.notes)
            for (name, code), each in zip((("Spain", "ES"), ("Portugal", "PT")), placed.T, strict=True):
                reading.pieces.append(Fragment("price", name, "EUR/MWh", line, each, where, labels=(code,)))
    return True
