"""What the tables of other markets' operators leave unsaid: their clock, and which rows are the price."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridbid.readers.join import Reading
from gridbid.readers.stamps import is_stamp
from gridbid.readers.table import Cells, key_of
from gridbid.readers.units import unit_in


class Publisher(NamedTuple):
    """Columns and texts are given as `key_of` spells them."""

    signature: str = ""  # a pattern, sought in the header and the first row
    zone: str | None = None
    date_order: str | None = None
    price_unit: str | None = None
    prices: tuple[str, ...] = ()  # columns that hold a price, whatever their headers say
    kind: tuple[str, ...] = ()  # the column that says what a row is
    usual: tuple[str, ...] = ()  # the kinds of row that count, unless the user names another
    stamp: str | None = None


_US = Publisher(date_order="mdy", price_unit="$/MWh")
_PUBLISHERS = {
    "CAISO": _US._replace(
        signature=r" lmptype | xmldataitem .*prc ",
        prices=("mw", "value", "prc"),
        kind=("lmptype",),
        usual=("lmp",),
        stamp="start",
    ),
    "ERCOT": _US._replace(
        signature=r" (settlementpointprice|repeatedhourflag) | deliverydate .* dstflag | farwest | fwest ",
        zone="America/Chicago",
    ),
    "ISO New England": _US._replace(signature=r"^ h date ", zone="America/New_York"),
    "MISO": _US._replace(
        signature=r" node type value he0?1 ",
        zone="-05:00",
        prices=("value",),
        kind=("value",),
        usual=("lmp",),
    ),
    "NYISO": _US._replace(signature=r" timestamp .*ptid | ptid .*timestamp ", zone="America/New_York"),
    "PJM": _US._replace(
        signature=r" datetimebeginning(utc|ept) ", kind=("rowiscurrent",), usual=("true", "1")
    ),
    "SPP": _US._replace(signature=r" gmtintervalend ", zone="America/Chicago", stamp="end"),
    "ENTSO-E": Publisher(
        signature=r" mtu(utc|[cew]et\w*)? | timecetcest | resolutioncode ",
        date_order="dmy",
        kind=("sequence",),
        usual=("withoutsequence", "sequence1", "1", ""),
    ),
}


def published(table: Cells, reading: Reading) -> tuple[Cells, Publisher]:
    """The table's publisher, if it is a known one, and the rows that count."""
    first = (
        [cell for row in table.take(slice(1)).head for cell in row[:40]] if len(table.columns) < 40 else []
    )
    keys = f" {' '.join(map(key_of, [*table.header[:40], *first]))} "
    found = next((each for each in _PUBLISHERS.values() if re.search(each.signature, keys)), Publisher())
    if (column := table.find(*found.kind)) is None:
        return table, found
    codes, texts = table.codes(column)
    asked = set(map(key_of, reading.source.columns)) & set(map(key_of, texts))
    kept = [key_of(text) in (asked or found.usual) for text in texts]
    if all(kept) or not any(kept):
        return table, found
    if not asked:
        others = ", ".join([text for text, keep in zip(texts, kept, strict=True) if not keep][:6])
        reading.notes.append(f"left out the rows whose {table.header[column]} is {others}")
    return table.take(np.array(kept)[codes]), found


def headed(sheet: Cells) -> Cells:
    """The two reports whose header or dates do not stand as a table's do."""
    if sheet.header or len(sheet.columns) < 3:
        return sheet
    marked = [row for row in sheet.head[:20] if row[0].upper() == "H"]
    if marked and any(
        row[0].upper() == "D" for row in sheet.head
    ):  # ISO New England: names, then types or units
        units = marked[1] if len(marked) > 1 else [""] * len(marked[0])
        names = (f"{a} ({b})" if unit_in(b) else a for a, b in zip(marked[0], units, strict=True))
        return replace(sheet.take(sheet.matches(0, "^D$")), header=tuple(names))
    for at, row in enumerate(sheet.head[:10]):  # MISO: the day stands in the title
        if list(map(key_of, row[:4])) == ["node", "type", "value", "he1"]:
            for day in filter(is_stamp, (title[0] for title in sheet.head[:at])):
                table = sheet.below(at)
                return table.with_column(len(table.columns), "Date", [day] * len(table))
    return sheet
