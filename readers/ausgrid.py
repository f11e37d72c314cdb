"""Ausgrid's solar-home files: a row for each home, channel and day, in kWh a half hour on Sydney's clock."""

import numpy as np

from gridbid.core.errors import InputError
from gridbid.readers.join import Fragment, Reading
from gridbid.readers.numbers import numbers
from gridbid.readers.rows import ByDay, groups, slots_in
from gridbid.readers.stamps import read_stamps
from gridbid.readers.table import Cells

_CHANNELS = {"GC": "load", "CL": "controlled_load", "GG": "pv"}


def read_ausgrid(sheet: Cells, reading: Reading) -> bool:
    table = sheet.under("customer", "consumptioncategory", "date")
    if table is None or (slots := slots_in(table.header)) is None:
        return False
    reading.format = "ausgrid"
    if not len(table):
        return True
    source, notes = reading.source, reading.notes
    table = table.trimmed(table.need("date"), notes)
    capacity = table.find("Generator Capacity")
    values = numbers(table, slots[0] + ([] if capacity is None else [capacity]), source.decimal, notes)
    days = read_stamps(table, table.need("date"), source.date_order, usual="dmy")
    convention = reading.convention("Australia/Sydney", "end", folded=True)
    by_day = ByDay(table, days.wall_s, values[:, : len(slots[0])], convention, notes)
    for (home, channel), rows in groups(table, [table.need("customer"), table.need("consumptioncategory")]):
        if channel.upper() not in _CHANNELS or not home:
            problem = f"'{channel:.20}' is not a consumption category" if home else "the customer is blank"
            raise InputError(problem, place=table.place(rows[0]), hint="Give a customer, and GC, CL or GG.")
        line, placed, where = by_day.place(rows)
        reading.pieces.append(
            Fragment(_CHANNELS[channel.upper()], home, "kWh", line, placed[:, 0], where, (channel,))
        )
        if capacity is not None and not np.isnan(values[rows[0], -1]):
            reading.pv_capacity_kw[home] = float(values[rows[0], -1])
    reading.pieces.sort(key=lambda piece: list(_CHANNELS.values()).index(piece.quantity))
    if (quality := table.find("Row Quality")) is not None:
        codes, texts = table.codes(quality)
        if "NA" in texts:
            notes.append(f"kept {(codes == texts.index('NA')).sum():,} rows that Ausgrid marks as estimates")
    return True
