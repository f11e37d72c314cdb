"""Several tables in one file, each under a header of its own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gridbid.core.arrays import Array, IntArray
from gridbid.readers.choose import words_of
from gridbid.readers.layout import TIME_WORDS
from gridbid.readers.numbers import is_number
from gridbid.readers.rows import groups
from gridbid.readers.table import DATED, Cells

OR_VERSIONS = "set `duplicates` if they are versions of one"
_MOST_HEADERS = 20


def stacked(table: Cells, time: int, notes: list[str]) -> Iterator[Cells]:
    """For each different header, the rows of all its tables, less the titles between them."""
    if not pa.types.is_string(table.columns[time].type):
        yield table
        return
    dated = table.matches(time, DATED)
    headers = dict.fromkeys((0, *table.repeats), table.header) | _other_headers(table, time, dated)
    if len(headers) == 1 or len(set(headers.values())) > _MOST_HEADERS:
        yield table
        return
    lines = sorted(headers)
    section = np.searchsorted(lines, table.lines, side="right") - 1
    last = np.full(len(lines), -1)
    np.maximum.at(last, section[dated], np.flatnonzero(dated))
    titles = (np.arange(len(table)) > last[section]) & (section < len(lines) - 1)
    if titles.any():
        first = table.place(int(titles.argmax()))
        notes.append(f"left out {titles.sum():,} rows with no date between its tables, the first on {first}")
    for header in dict.fromkeys(headers[line] for line in lines):
        own = np.array([headers[line] == header for line in lines])[section]
        if len(part := table.take(own & ~titles & ~np.isin(table.lines, lines))):
            yield replace(part, header=header, repeats=tuple(lines[1:]))


def _other_headers(table: Cells, time: int, dated: np.ndarray) -> dict[int, tuple[str, ...]]:
    """Rows between data that name the time and hold no number, by their lines."""
    rows = np.flatnonzero(~dated[:-1] & dated[1:] & np.logical_or.accumulate(dated)[:-1])
    above = np.searchsorted(table.repeats, table.lines[rows]) == np.searchsorted(
        table.repeats, table.lines[rows + 1]
    )
    found = table.take(rows[above])
    return {
        int(line): tuple(row)
        for line, row in zip(found.lines, found.rows(), strict=True)
        if words_of(row[time]) & TIME_WORDS and sum(map(bool, row)) > 1 and not any(map(is_number, row))
    }


def number_tables(table: Cells, instants: IntArray, keys: list[int], values: Array) -> Cells | None:
    """With a last column that numbers them, if its tables give the same times other values, as meters do."""
    if not table.repeats:
        return None
    section, count = np.searchsorted(table.repeats, table.lines), len(table.repeats) + 1
    slot = np.unique(instants, return_inverse=True)[1]
    for at, (_, rows) in enumerate(groups(table, keys)):
        slot[rows] += at * len(table)
    pairs, pair = np.unique(slot * count + section, return_inverse=True)
    earlier = (np.arange(len(pairs)) - np.searchsorted(pairs // count, pairs // count))[pair]
    turn = np.round(np.bincount(section, earlier)[section] / np.bincount(section)[section]).astype(int)
    _, firsts, first = np.unique(slot, return_index=True, return_inverse=True)
    differs = np.abs(values - values[firsts[first]]) > 0
    if not turn.any() or differs[turn > 0].any(axis=1).mean() <= 0.25:
        return None
    return table.with_column(len(table.columns), "", [f"table {each + 1}" for each in turn.tolist()])
