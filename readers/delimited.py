"""A table out of text whose cells are parted by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from gridbid.core.errors import InputError
from gridbid.readers.files import check_cells, check_line, count_lines
from gridbid.readers.table import Cells
from gridbid.readers.text import decode

_APART = "\x1f"  # between cells, once quotes are resolved
_TOP_BYTES = 2**15


def joined(cells: Iterable[str]) -> str:
    return _APART.join(cells).replace("\n", " ").replace("\r", " ")


def from_text(data: bytes) -> Cells:
    # Arrow takes ASCII as it stands, and two copies of a large file would cost a fifth of reading it.
    data = data.rstrip(b"\x1a") if data.isascii() and b"\0" not in data else decode(data).encode()
    cut = data.find(b"\n", _TOP_BYTES) + 1 or len(data)
    top, count = decode(data[:cut]), count_lines(data)
    delimiter = _delimiter(top[: 2**20])
    check_cells(count, 1 + max(line.count(delimiter) for line in re.sub('"[^"]*"', "", top).split("\n")))
    rest = memoryview(data)[cut:]
    if rest and data.find(b'"', cut) < 0 and (table := _regular(top, rest, count, delimiter)):
        return table
    return from_rows(_unquoted((top + decode(data[cut:])).split("\n"), delimiter), delimiter)


def _delimiter(top: str) -> str:
    from clevercsv import Detector

    if stated := re.match(r'"?sep=([,;\t| ])"?[,;\t ]*\n', top, re.IGNORECASE):  # Excel's own first line
        return stated[1]
    lines = [line[:300] for line in top.split("\n") if line.strip(" ,;\t|")]
    dialect = Detector().detect("\n".join(lines[:: len(lines) // 20 + 1]), delimiters=list(",;\t|"))
    return getattr(dialect, "delimiter", None) or ","  # one column has none


def _regular(top: str, rest: memoryview, count: int, delimiter: str) -> Cells | None:
    """The quick way, for a long file that has neither quotes nor ragged rows below its top."""
    head = from_rows(_unquoted(top.split("\n"), delimiter), delimiter)
    first = bytes(rest[:_TOP_BYTES]).split(b"\n", 1)[0]
    width = max(first.count(delimiter.encode()) + 1, len(head.columns))
    check_cells(count, width)
    try:
        body = _cut(rest, delimiter, width, max(2**20, 2**12 * width))
    except pa.ArrowInvalid:
        return None
    above = head.columns + [pa.chunked_array([[""] * len(head)], pa.string())] * (width - len(head.columns))
    columns = [pa.chunked_array(a.chunks + b.chunks) for a, b in zip(above, body, strict=True)]
    lines = np.append(head.lines, top.count("\n") + 1 + np.arange(len(body[0])))
    table, blank = Cells(columns, lines, delimiter=delimiter), np.ones(len(lines), dtype=bool)
    for column in range(width):
        if blank.any():
            blank &= np.asarray(pc.equal(table.text(column), ""))
    return table.take(~blank)


def _unquoted(lines: list[str], delimiter: str) -> Iterator[tuple[int, str]]:
    lines.reverse()  # so that each is freed once it is used
    number = 0
    while lines:
        line, number = lines.pop(), number + 1
        if '"' not in line:
            yield number, line.replace(delimiter, _APART)
            continue
        # A quoted cell may span lines, as a wrapped header does.
        following = (f"{each}\n" for each in chain([line], islice(reversed(lines), 10), [""]))
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            cells = []
        if not cells or reader.line_num > min(10, len(lines)) + 1:
            raise InputError("a quote is never closed", place=f"line {number}", hint="Close it or remove it.")
        yield number, joined(cells)
        del lines[len(lines) - reader.line_num + 1 :]
        number += reader.line_num - 1


def from_rows(numbered: Iterable[tuple[int, str]], delimiter: str) -> Cells:
    """Pad the rows to one width, and let Arrow cut them into columns."""
    lines, rows = [], []
    for line, row in numbered:
        if row := row.rstrip():  # the separator counts as white space
            lines.append(line)
            rows.append(row)
    if not rows:
        return Cells([], np.empty(0, dtype=np.int64), delimiter=delimiter)
    counts = [row.count(_APART) for row in rows]
    width, longest = max(counts) + 1, max(map(len, rows))
    check_cells(len(rows), width)
    check_line(longest)
    data = io.BytesIO()
    for at, count in enumerate(counts):
        data.write(f"{rows[at]}{_APART * (width - 1 - count)}\n".encode(errors="replace"))
        rows[at] = ""
    columns = _cut(data.getbuffer(), _APART, width, max(2**22, 8 * (longest + width)))
    return Cells(columns, np.array(lines), delimiter=delimiter)


def _cut(data: bytes | memoryview, delimiter: str, width: int, block_bytes: int) -> list[Any]:
    names = [str(at) for at in range(width)]
    return arrow_csv.read_csv(
        pa.BufferReader(data),
        arrow_csv.ReadOptions(
            column_names=names, use_threads=len(data) > 2**22 and pa.cpu_count() > 1, block_size=block_bytes
        ),
        arrow_csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    ).columns
