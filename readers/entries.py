"""A table with a header and one entry a row, such as a list of assets."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gridbid.core.errors import InputError, InputWarning
from gridbid.readers.containers import tables_in
from gridbid.readers.files import read_bytes
from gridbid.readers.numbers import is_number, numbers
from gridbid.readers.table import Cells


def read_entries(file: Path, known: set[str], text: set[str]) -> list[tuple[str, dict[str, Any]]]:
    """Each row's place and its filled cells, by header in lower case with underscores.

    The header is the first row that holds two `known` names. Cells are numbers where they can be, but in the
    `text` columns.
    """
    try:
        tables = [each for table in tables_in(read_bytes(file), None) if (each := _headed(table, known))]
        if not tables:
            hint = f"Give it a header with such columns as {', '.join(sorted(known)[:6])}, and rows below it."
            raise InputError("it holds no table that is known", hint=hint)
        notes: list[str] = []
        entries = [entry for table in tables for entry in _entries(table, text, notes)]
    except InputError as error:
        raise error.within(file) from None
    for note in dict.fromkeys(notes):
        warnings.warn(f"{file}: {note}", InputWarning, stacklevel=2)
    return entries


def _key(header: str) -> str:
    return re.sub(r"[\s-]+", "_", header.strip().lower())


def _headed(table: Cells, known: set[str]) -> Cells | None:
    row = next((at for at, cells in enumerate(table.head) if len(known & set(map(_key, cells))) > 1), None)
    return None if row is None else table.below(row)


def _entries(table: Cells, text: set[str], notes: list[str]) -> list[tuple[str, dict[str, Any]]]:
    keys, rows = [_key(header) for header in table.header], list(table.rows())
    if twice := next((key for key in keys if key and keys.count(key) > 1), None):
        raise InputError(f"two columns are headed '{twice}'", hint="Keep one.")
    entries: list[dict[str, Any]] = [
        {key: cell for key, cell in zip(keys, row, strict=True) if cell} for row in rows
    ]
    for column, key in enumerate(keys):
        numeric = np.array([key not in text and bool(row[column]) and is_number(row[column]) for row in rows])
        if numeric.any():
            values = numbers(table.take(numeric), [column], None, notes)[:, 0].tolist()
            for row, value in zip(np.flatnonzero(numeric), values, strict=True):
                entries[row][key] = int(value) if value.is_integer() else value
    return [(table.place(row), entry) for row, entry in enumerate(entries)]
