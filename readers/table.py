"""A grid of cells, from delimited text, a workbook, a Parquet file or a pandas frame."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from gridbid.core.arrays import AnyArray, IntArray
from gridbid.core.errors import InputError, suggest
from gridbid.readers.files import MAX_CELLS, check_cells
from gridbid.readers.text import decode

HEAD_ROWS = 200  # the header must lie within these
_APART = "\x1f"  # between cells, once quotes are resolved


@dataclass(frozen=True, eq=False)
class Table:
    """Arrow columns with no blank row. Cells are text, unless the source gave them a type."""

    columns: list[Any]
    lines: IntArray  # where each row stands in the file
    header: tuple[str, ...] = ()  # empty until it is found
    delimiter: str = ""  # of a text file

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def head(self) -> list[list[str]]:
        return list(self.take(slice(HEAD_ROWS)).rows())

    def rows(self) -> Iterator[list[str]]:
        for start in range(0, len(self), 1000):
            part = self.take(slice(start, start + 1000))
            yield from map(
                list, zip(*(part.text(at).to_pylist() for at in range(len(self.columns))), strict=True)
            )

    def text(self, column: int) -> Any:
        return pc.utf8_trim_whitespace(pc.fill_null(self.columns[column].cast(pa.string()), ""))

    def codes(self, column: int) -> tuple[IntArray, list[str]]:
        """A column's distinct texts, and which of them each row holds."""
        text = self.text(column)
        distinct = pc.unique(text)
        return np.asarray(pc.index_in(text, distinct)), distinct.to_pylist()

    def place(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def take(self, rows: slice | AnyArray) -> "Table":
        if isinstance(rows, slice):
            return replace(self, columns=[column[rows] for column in self.columns], lines=self.lines[rows])
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        return replace(self, columns=[column.take(rows) for column in self.columns], lines=self.lines[rows])

    def below(self, row: int) -> "Table":
        """With that row as its header, less the rows above it and any later copy of it."""
        header = self.head[row]
        body = replace(self.take(slice(row + 1, None)), header=tuple(header))
        copies = np.ones(len(body), dtype=bool)
        for column in [at for at, name in enumerate(header) if name][:3]:
            copies &= np.asarray(pc.equal(body.text(column), header[column]))
        return body.take(~copies)

    def under(self, *keys: str) -> "Table | None":
        """The rows under a header that has all of `keys`, if there is one."""
        if self.header:
            return self if set(keys) <= set(map(key_of, self.header)) else None
        rows = (at for at, cells in enumerate(self.head[:50]) if set(keys) <= set(map(key_of, cells[:200])))
        return next(map(self.below, rows), None)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names, whatever its case and spacing."""
        keys = [key_of(name) for name in self.header]
        return next((keys.index(key_of(name)) for name in names if key_of(name) in keys), None)

    def need(self, *names: str) -> int:
        if (column := self.find(*names)) is None:
            raise InputError(
                f"it has no column '{names[0]}'", mend=suggest(names[0], filter(None, self.header))
            )
        return column

    def refuse_overflow(self) -> None:
        """A value beyond the header means that its row has slipped, as a bare decimal comma makes it."""
        named = max((at for at, name in enumerate(self.header) if name), default=0)
        for column in range(named + 1, len(self.columns)):
            for row in np.flatnonzero(pc.match_substring_regex(self.text(column), r"^[-+.,]?\d"))[:1]:
                mend = "Name every column, and quote any number that has a comma in it."
                raise InputError("this row has more values than the header", place=self.place(row), mend=mend)


def key_of(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.lower())


def tables_in(data: bytes, sheet: str | None) -> Iterator[Table]:
    """One table, or one for each sheet of a workbook."""
    if data.startswith(b"PAR1"):
        yield _from_parquet(data)
    elif data.startswith(b"PK\x03\x04"):
        yield from _from_workbook(data, sheet)
    else:
        yield _from_text(decode(data))


def from_frame(frame: Any) -> Table:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise InputError(f"a {type(frame).__name__} is not a frame", mend="Give a pandas frame or series.")
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
    named = [(level.name or "", level) for level in levels if level.name or level.dtype.kind not in "iu"]
    header, columns = [], []
    for name, values in [*named, *frame.items()]:
        header.append((" ".join(map(str, name)) if isinstance(name, tuple) else str(name)).strip())
        if isinstance(values.dtype, pd.PeriodDtype):
            values = pd.PeriodIndex(values).to_timestamp()
        if values.dtype.kind not in "iufM":
            values = [None if cell is None or cell is pd.NA else str(cell) for cell in values]
        columns.append(pa.array(values, from_pandas=True))
    check_cells(len(frame), len(columns))
    return Table(columns, np.arange(len(frame)) + 1, tuple(header))


def _from_parquet(data: bytes) -> Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_cells(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways, all of them the file's
        raise InputError(f"the Parquet file is damaged ({error!s:.100})", mend="Download it again.") from None
    return from_frame(frame)


def _from_workbook(data: bytes, wanted: str | None) -> Iterator[Table]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = [sheet for sheet in book.worksheets if not wanted or key_of(sheet.title) == key_of(wanted)]
        if not sheets:
            raise InputError(f"it has no sheet '{wanted}'", mend=suggest(wanted or "", book.sheetnames))
        for sheet in sheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            yield _from_rows(_sheet_rows(sheet), "")
    except InputError:
        raise
    except Exception as error:  # as above
        raise InputError(f"the workbook is damaged ({error!s:.100})", mend="Save it again.") from None


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, str]]:
    cells = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row) + 1
        if cells > MAX_CELLS // 10:
            raise InputError(
                f"the sheet is over the limit of {MAX_CELLS // 10:,} cells", mend="Save it as CSV."
            )
        yield line, _joined(map(_cell_text, row))


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)


def _joined(cells: Iterable[str]) -> str:
    return _APART.join(cells).replace("\n", " ").replace("\r", " ")


def _from_text(text: str) -> Table:
    if text.lstrip()[:15].lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{")):
        raise InputError("this is a web page, XML or JSON, not a table", mend="Download or save it as CSV.")
    lines = text.split("\n")
    del text
    if stated := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        lines[0] = ""
    delimiter = stated[1] if stated and stated[1] in ",;\t| " else _delimiter(lines)
    return _from_rows(_unquoted(lines, delimiter), delimiter)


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
            raise InputError("a quote is never closed", place=f"line {number}", mend="Close it or remove it.")
        yield number, _joined(cells)
        del lines[len(lines) - reader.line_num + 1 :]
        number += reader.line_num - 1


def _from_rows(numbered: Iterable[tuple[int, str]], delimiter: str) -> Table:
    """Pad the rows to one width, and let Arrow cut them into columns."""
    lines, rows = [], []
    for line, row in numbered:
        if row := row.rstrip():  # the separator counts as white space
            lines.append(line)
            rows.append(row)
    if not rows:
        return Table([], np.empty(0, dtype=np.int64), delimiter=delimiter)
    counts = [row.count(_APART) for row in rows]
    width, longest = max(counts) + 1, max(map(len, rows))
    check_cells(len(rows), width)
    if longest > 2**24:
        raise InputError("a line is over the limit of 16 MB", mend="Check that this is a table.")
    data = io.BytesIO()
    for at, count in enumerate(counts):
        data.write(f"{rows[at]}{_APART * (width - 1 - count)}\n".encode(errors="replace"))
        rows[at] = ""
    names = [str(at) for at in range(width)]
    table = arrow_csv.read_csv(
        pa.BufferReader(data.getbuffer()),
        arrow_csv.ReadOptions(
            column_names=names, use_threads=False, block_size=max(2**22, 8 * (longest + width))
        ),
        arrow_csv.ParseOptions(delimiter=_APART, quote_char=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return Table(table.columns, np.array(lines), delimiter=delimiter)
