"""Which rows of a long table make each series, and what the series is called."""

from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import IntArray
from gridbid.readers.choose import NOT_ENERGY, role_of, words_of
from gridbid.readers.columns import REMARKS, is_naming
from gridbid.readers.numbers import is_number
from gridbid.readers.rows import groups
from gridbid.readers.source import Source
from gridbid.readers.table import Cells, key_of
from gridbid.readers.units import unit_in


class Series(NamedTuple):
    rows: IntArray
    name: str  # empty for a table's only one
    labels: tuple[str, ...]  # its other names, such as a node's name beside its number
    register: str = ""  # of a meter, as the table writes it
    flow: str | None = None  # the register's: import or export


def keys_of(table: Cells, instants: IntArray, candidates: list[int]) -> list[int]:
    """The columns that tell apart the rows of one time, as a home's name does in a long table."""
    combined = times = np.unique(instants, return_inverse=True)[1]
    keys, held = [], np.ones(times.max(initial=0) + 1)
    for column in candidates:
        if words_of(table.header[column]) & REMARKS and key_of(table.header[column]) != "unit":
            continue
        codes, texts = table.codes(column)
        _, firsts, finer = np.unique(combined * len(texts) + codes, return_index=True, return_inverse=True)
        series = np.bincount(times[firsts])
        # A remark that differs on a few duplicate rows names no series.
        apart = (series > held).mean() > 0.2
        # Nor does a column of readings that happens to be headed `meter`.
        names = "id" in words_of(table.header[column]) or not any(map(is_number, texts))
        named = names and is_naming(table.header[column]) and 1 < len(texts) <= len(table) / 2
        if apart or named or _flows(texts):
            keys.append(column)
            combined, held = finer, series
    return keys


def series_in(
    table: Cells, instants: IntArray, naming: list[int], keys: list[int], source: Source
) -> list[Series]:
    register, flows = _register(table, keys, source)
    grouped = table if register is None else _by_flow(table, instants, keys, register, flows)
    found = list(groups(grouped, keys))
    coded = {at: table.codes(at) for at in naming}
    others = [
        (codes, texts)
        for at, (codes, texts) in coded.items()
        if at not in keys and (len(texts) == len(found) or "name" in words_of(table.header[at]))
    ]
    series = []
    for names, rows in found:
        labels = tuple(texts[codes[rows[0]]] for codes, texts in others if np.ptp(codes[rows]) == 0)
        text = "" if register is None else coded[register][1][coded[register][0][rows[0]]]
        if text in flows and grouped is not table:
            del names[keys.index(register or 0)]
        series.append(Series(rows, "/".join(names), tuple(filter(None, labels)), text, flows.get(text)))
    return series


def _flows(texts: list[str]) -> dict[str, str]:
    """For a meter's registers, such as `Offtake Day` and `Injection Day`, which way each counts."""
    roles = {
        text: role_of(text, getattr(unit_in(text), "name", None))
        for text in (texts if len(texts) <= 20 else ())
        if words_of(text).isdisjoint(NOT_ENERGY.split())
    }
    kinds = set(roles.values())
    ways = {"load" if kinds == {"load", "export"} else "import": "import", "export": "export"}
    return {text: ways[role] for text, role in roles.items() if role in ways} if set(ways) <= kinds else {}


def _register(table: Cells, keys: list[int], source: Source) -> tuple[int | None, dict[str, str]]:
    """The column of registers, unless the user has asked for one of them by name."""
    wanted = set(map(key_of, source.columns)) - {"import", "export"}
    for column in keys:
        if (flows := _flows(table.codes(column)[1])) and wanted.isdisjoint(map(key_of, flows)):
            return column, flows
    return None, {}


def _by_flow(table: Cells, instants: IntArray, keys: list[int], column: int, flows: dict[str, str]) -> Cells:
    """Registers that take turns, as day and night do, make one series."""
    codes, texts = table.codes(column)
    merged = table.with_column(
        column, table.header[column], np.array([flows.get(each, each) for each in texts])[codes]
    )
    counts = [
        sum(len(np.unique(instants[rows])) for _, rows in groups(each, keys)) for each in (table, merged)
    ]
    return merged if counts[0] == counts[1] else table
