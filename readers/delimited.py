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
from gridbid.readers.files import MAX_LINES, SPLIT_IT, check_cells
from gridbid.readers.table import HEAD_ROWS, Cells
from gridbid.readers.text import decode

_APART = "\x1f"  # between cells, once quotes are resolved
_TOP_BYTES = 2**16


def joined(cells: Iterable[str]) -> str:
    return _APART.join(cells).replace("\n", " ").replace("\r", " ")


def from_text(data: bytes) -> Cells:
    # Plain ASCII is left as it is, since each copy of a large file costs as much as parsing it.
    if not data.isascii() or b"\0" in data or data.endswith(b"\x1a") or b"\n" not in data[:_TOP_BYTES]:
        data = decode(data).encode()
    parts = np.array_split(np.frombuffer(data, np.uint8), 1 + len(data) // 2**18)  # each fits the cache
    count = sum(int(np.count_nonzero(part == ord("\n"))) for part in parts)
    if count > MAX_LINES:
        raise InputError(f"it is over the limit of {MAX_LINES:,} lines", hint=SPLIT_IT)
    cut = data.find(b"\n", _TOP_BYTES) + 1 or len(data)
    top = decode(data[:cut])
    if top.lstrip()[:20].lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{")):
        raise InputError("this is a web page, XML or JSON, not a table", hint="Download or save it as CSV.")
    stated = re.match(r'"?sep=([,;\t| ])"?[,;\t ]*(?=\n)', top, re.IGNORECASE)
    top = top[stated.end() :] if stated else top
    delimiter = stated[1] if stated else _delimiter(top.split("\n", HEAD_ROWS))
    if data.find(b'"', cut) < 0 and (table := _regular(top, memoryview(data)[cut:], count, delimiter)):
        return table
    return from_rows(_unquoted((top + decode(data[cut:])).split("\n"), delimiter), delimiter)


def _regular(top: str, rest: memoryview, count: int, delimiter: str) -> Cells | None:
    """The quick way, for a long file that has neither quotes nor ragged rows below its top."""
    if not rest:
        return None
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


def _delimiter(lines: list[str]) -> str:
    """Commas also stand in numbers, so any other mark that is on most lines wins."""
    sample = [re.sub(r'"[^"]*"', "", line[:2000]) for line in lines[:HEAD_ROWS]]
    counts = {mark: sum(mark in line.strip(" \t") for line in sample) for mark in ";\t|,"}
    return next((mark for mark, count in counts.items() if count > 0.7 * max(counts.values())), ",")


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
    if longest > 2**24:
        raise InputError("a line is over the limit of 16 MB", hint="Check that this is a table.")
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
