"""Tables out of text, workbooks, Parquet files and pandas frames."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from gridbid.core.errors import InputError, suggest
from gridbid.readers.delimited import from_rows, from_text, joined
from gridbid.readers.files import MAX_CELLS, check_cells
from gridbid.readers.table import Cells, key_of
from gridbid.readers.text import decode

_SHEET_ROWS = 2**20  # as in Excel
_SHEET_CELLS = MAX_CELLS // 10


def tables_in(data: bytes, sheet: str | None) -> Iterator[Cells]:
    """One table, or one for each sheet of a workbook."""
    if data.startswith(b"PAR1"):
        yield _from_parquet(data)
    elif data.startswith(b"PK\x03\x04"):
        yield from _from_workbook(data, sheet)
    elif decode(data[:400]).lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{")):
        raise InputError("this is a web page, XML or JSON, not a table", hint="Download or save it as CSV.")
    else:
        yield from_text(data)


def from_frame(frame: Any) -> Cells:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise InputError(f"a {type(frame).__name__} is not a frame", hint="Give a pandas frame or series.")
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
    return Cells(columns, np.arange(len(frame)) + 1, tuple(header))


def _from_parquet(data: bytes) -> Cells:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_cells(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways, all of them the file's
        raise InputError(f"the Parquet file is damaged ({error!s:.100})", hint="Download it again.") from None
    return from_frame(frame)


def _from_workbook(data: bytes, wanted: str | None) -> Iterator[Cells]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = [sheet for sheet in book.worksheets if not wanted or key_of(sheet.title) == key_of(wanted)]
        if not sheets:
            raise InputError(f"it has no sheet '{wanted}'", hint=suggest(wanted or "", book.sheetnames))
        for sheet in sheets:
            yield replace(from_rows(_sheet_rows(sheet), ""), sheet=sheet.title)
    except InputError:
        raise
    except Exception as error:  # as above
        raise InputError(f"the workbook is damaged ({error!s:.100})", hint="Save it again.") from None


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, str]]:
    cells, stated_rows, stated_columns = 0, sheet.max_row or 0, sheet.max_column
    sheet.reset_dimensions()  # some writers state them wrongly, or as the whole sheet
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        foreseen = stated_rows * len(row) if len(row) == stated_columns and stated_rows < _SHEET_ROWS else 0
        if max(cells, foreseen) > _SHEET_CELLS or line > _SHEET_ROWS:
            problem = f"'{sheet.title}' is over the limit of {_SHEET_CELLS:,} cells or {_SHEET_ROWS:,} rows"
            raise InputError(problem, hint="Save it as CSV.")
        if row:
            yield line, joined(["" if value is None else _cell_text(value) for value in row])


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return str(value)
