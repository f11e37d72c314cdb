"""Tables out of workbooks, Parquet files and pandas frames."""

import io
import warnings
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from gridbid.core.errors import InputError, suggest
from gridbid.readers.delimited import from_rows, from_text, joined
from gridbid.readers.files import MAX_CELLS, check_cells
from gridbid.readers.table import Cells, key_of


def tables_in(data: bytes, sheet: str | None) -> Iterator[Cells]:
    """One table, or one for each sheet of a workbook."""
    if data.startswith(b"PAR1"):
        yield _from_parquet(data)
    elif data.startswith(b"PK\x03\x04"):
        yield from _from_workbook(data, sheet)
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
            sheet.reset_dimensions()  # some writers state them wrongly
            yield from_rows(_sheet_rows(sheet), "")
    except InputError:
        raise
    except Exception as error:  # as above
        raise InputError(f"the workbook is damaged ({error!s:.100})", hint="Save it again.") from None


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, str]]:
    cells = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row) + 1
        if cells > MAX_CELLS // 10:
            raise InputError(
                f"the sheet is over the limit of {MAX_CELLS // 10:,} cells", hint="Save it as CSV."
            )
        yield line, joined(map(_cell_text, row))


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)
