"""Turns records into a run folder's tables: Arrow parts while it runs, one Parquet file each at the end."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gridbid.core.arrays import IntArray
from gridbid.core.records import Block
from gridbid.simulation.results.digest import Digest
from gridbid.simulation.results.object_store import fetch
from gridbid.simulation.results.writing import adding, listed, remove, require_free, sync, within

PARTS = "parts"
_ROW_GROUP, _WRITERS = 200_000, 4


class TableWriter:
    def __init__(
        self, folder: Path, names: Callable[[str], list[str]], parts: Mapping[str, int] | None = None
    ):
        """Parts on disk that `parts` does not list came after the checkpoint, and are removed."""
        self.folder, self.names = folder, names
        self.parts = dict(parts or {})  # bytes by path within parts/
        self._unsynced: list[Path] = []
        stored = (file.relative_to(folder / PARTS).as_posix() for file in listed(folder, PARTS))
        remove(folder, *(f"{PARTS}/{name}" for name in stored if name not in self.parts))

    def add(self, blocks: Sequence[Block], first_day: int, digest: Digest) -> None:
        pieces = defaultdict(list)
        for block in blocks:
            if not block.table.startswith("accounts/"):
                indices = _indices(block)
                digest.add(block, indices)
                pieces[block.table].append(_rows(block, indices))
        require_free(self.folder, *(f"{table}.parquet" for table in pieces))  # now, not after the last day
        with adding(self.folder, durable=False) as draft:
            for table, rows in pieces.items():
                joined = pa.concat_tables(rows, promote_options="permissive")
                self._write_part(draft, f"{table}/{first_day:07d}.arrow", joined)

    def _write_part(self, draft: Path, name: str, rows: pa.Table) -> None:
        rows, days = rows.unify_dictionaries(), rows["day"].to_numpy()
        if (days[1:] < days[:-1]).any():
            rows = rows.take(np.argsort(days, kind="stable"))
        path = within(draft, f"{PARTS}/{name}")
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with path.open("wb") as file, pa.ipc.new_file(file, rows.schema, options=options) as writer:
            writer.write_table(rows)
        self.parts[name] = path.stat().st_size
        self._unsynced.append(self.folder / PARTS / name)

    def sync(self) -> None:
        """Make the parts durable, before a checkpoint counts on them."""
        for path in self._unsynced:
            sync(path)
        self._unsynced = []

    def finish(self) -> None:
        fetch(self.folder, (f"{PARTS}/{name}" for name in self.parts))
        by_table = defaultdict(list)
        for name in sorted(self.parts):
            by_table[name.rpartition("/")[0]].append(self.folder / PARTS / name)
        with adding(self.folder) as draft, ThreadPoolExecutor(_WRITERS) as pool:
            list(pool.map(partial(self._join, draft), by_table, by_table.values()))

    def _join(self, draft: Path, table: str, parts: list[Path]) -> None:
        schemas = [pa.ipc.open_file(pa.memory_map(str(part))).schema for part in parts]
        schema = pa.unify_schemas(schemas, promote_options="permissive")
        names = None
        if "member" in schema.names and table.startswith("private/"):
            names = pa.array(self.names(table.split("/")[1]), pa.string())
            field = pa.field("name", pa.dictionary(pa.int32(), pa.string()))
            schema = schema.insert(schema.names.index("member") + 1, field)
        path = within(draft, f"{table}.parquet")
        ledger = table.rpartition("/")[2] in ("daily", "system")
        # Dictionaries and statistics of every column would take most of the time, and zstd does as well.
        labels = [field.name for field in schema if pa.types.is_dictionary(field.type)]
        options = {"compression": "zstd", "use_dictionary": labels, "write_statistics": ["day"]}
        with path.open("wb") as file, pq.ParquetWriter(file, schema, **options) as writer:
            waiting: list[pa.Table] = []
            for part in parts:
                waiting.append(
                    _widened(pa.ipc.open_file(pa.memory_map(str(part))).read_all(), schema, names, ledger)
                )
                if part == parts[-1] or sum(map(len, waiting)) >= _ROW_GROUP:
                    writer.write_table(pa.concat_tables(waiting))
                    waiting = []


def _indices(block: Block) -> dict[str, IntArray]:
    shape = next(iter(block.columns.values())).shape
    grids: tuple[IntArray, ...] = np.indices(shape, np.int32, sparse=True)
    entry, *positions = grids
    origins: dict[str, Any] = {
        "member": block.first_member,
        "replica": block.first_replica,
        "period": block.first_periods[entry],
    }
    sparse = {"day": block.days[entry]} | {
        axis: position + origins.get(axis, 0) for axis, position in zip(block.axes, positions, strict=True)
    }
    return {axis: np.broadcast_to(each.astype(np.int32), shape).flatten() for axis, each in sparse.items()}


def _rows(block: Block, indices: dict[str, IntArray]) -> pa.Table:
    columns = {**indices, **{name: values.reshape(-1) for name, values in block.columns.items()}}
    if block.market is not None:
        market = pa.DictionaryArray.from_arrays(np.zeros(len(indices["day"]), np.int32), [block.market])
        columns = {"market": market, **columns}
    return pa.table(columns)


def _widened(rows: pa.Table, schema: pa.Schema, names: pa.Array | None, ledger: bool) -> pa.Table:
    """With all of the schema's columns. A ledger's line that a party never used is 0."""
    columns = []
    for field in schema:
        if field.name == "name" and names is not None:
            column = pa.DictionaryArray.from_arrays(rows["member"].combine_chunks(), names)
        elif field.name in rows.column_names:
            column = rows[field.name]
            column = column if column.type == field.type else column.cast(field.type)
        else:
            column = pa.nulls(len(rows), field.type)
        columns.append(column.fill_null(0) if ledger and column.null_count else column)
    return pa.table(columns, schema=schema)
