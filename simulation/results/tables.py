"""A run folder's tables: Arrow parts while it runs, joined into one Parquet file each at the end."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gridbid.core.records import Block
from gridbid.simulation.results import location
from gridbid.simulation.results.digest import Digest
from gridbid.simulation.results.location import Location, Written
from gridbid.simulation.results.object_store import fetch
from gridbid.simulation.results.parts import PARTS, first_day_of, part_name, tabulate, write_part
from gridbid.simulation.results.writing import adding, listed, remove, require_free, sync, within

_ROW_GROUP, _WRITERS = 200_000, 4


class TableWriter:
    def __init__(
        self, folder: Path, names: Callable[[str], Iterable[str]], parts: Mapping[str, int] | None = None
    ):
        """Parts on disk that `parts` does not list came after the checkpoint, and are removed."""
        self.folder = folder
        self.names = cache(lambda group: pa.array(names(group), pa.string()))
        self.parts = dict(parts or {})  # bytes by path within parts/
        self._unsynced: list[Path] = []
        stored = (file.relative_to(folder / PARTS).as_posix() for file in listed(folder, PARTS))
        remove(folder, *(f"{PARTS}/{name}" for name in stored if name not in self.parts))

    def add(self, blocks: Sequence[Block], first_day: int, digest: Digest) -> None:
        with adding(self.folder, durable=False) as draft:
            self.count(
                location.write(
                    Location(str(draft)), part_name(table, first_day), partial(write_part, rows), False
                )
                for table, rows in tabulate(blocks, digest).items()
            )

    def count(self, parts: Iterable[Written]) -> None:
        """Take these parts into the tables, as they are about to appear."""
        sizes = {part.name.removeprefix(f"{PARTS}/"): part.size for part in parts}
        tables = {name.rpartition("/")[0] for name in sizes}
        require_free(self.folder, *(f"{table}.parquet" for table in tables))  # now, not after the last day
        self.parts |= sizes
        self._unsynced += [self.folder / PARTS / name for name in sizes]

    def sync(self) -> None:
        """Make the parts durable, before a checkpoint counts on them."""
        for path in self._unsynced:
            sync(path)
        self._unsynced = []

    def finish(self) -> None:
        fetch(self.folder, (f"{PARTS}/{name}" for name in self.parts))
        by_table = defaultdict(list)
        for name in sorted(self.parts):
            by_table[name.rpartition("/")[0]].append(str(self.folder / PARTS / name))
        with adding(self.folder) as draft, ThreadPoolExecutor(_WRITERS) as pool:
            list(pool.map(partial(self._join, draft), by_table, by_table.values()))

    def _join(self, draft: Path, table: str, parts: list[str]) -> None:
        schema = pa.unify_schemas([_layout(part)[0] for part in parts], promote_options="permissive")
        names = None
        if "member" in schema.names and table.startswith("private/"):
            names = self.names(table.split("/")[1])
            field = pa.field("name", pa.dictionary(pa.int32(), pa.string()))
            schema = schema.insert(schema.names.index("member") + 1, field)
        path = within(draft, f"{table}.parquet")
        ledger = table.rpartition("/")[2] in ("daily", "system")
        # Dictionaries and statistics of every column would take most of the time, and zstd does as well.
        labels = [field.name for field in schema if pa.types.is_dictionary(field.type)]
        options = {"compression": "zstd", "use_dictionary": labels, "write_statistics": ["day"]}
        with path.open("wb") as file, pq.ParquetWriter(file, schema, **options) as writer:
            for rows in _row_groups(_in_order(parts)):
                writer.write_table(_widened(rows, schema, names, ledger))


def _layout(part: str) -> tuple[pa.Schema, int]:
    """Its columns, and how many batches it has."""
    with pa.OSFile(part) as file:
        reader = pa.ipc.open_file(file)
        return reader.schema, reader.num_record_batches


def _batches(part: str) -> Iterator[pa.RecordBatch]:
    """The file is closed between them, since a day may have more parts than a process may open."""
    for index in range(_layout(part)[1]):
        with pa.OSFile(part) as file:
            batch = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False)).get_batch(index)
        yield batch


def _in_order(parts: Sequence[str]) -> Iterator[pa.RecordBatch]:
    """By day, and within a day by party."""
    for _, same_days in groupby(parts, first_day_of):
        first, *others = same_days
        if others:
            merged = heapq.merge(*map(_single_days, (first, *others)), key=lambda each: each[0])
            yield from (batch for _, batch in merged)
        else:
            yield from _batches(first)


def _single_days(part: str) -> Iterator[tuple[int, pa.RecordBatch]]:
    for batch in filter(len, _batches(part)):
        days = batch["day"].to_numpy()
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(days)) + 1, len(days)]):
            yield days[start], batch[start:stop]


def _row_groups(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    waiting, rows = [], 0
    for batch in batches:
        waiting.append(pa.table(batch))
        if (rows := rows + len(batch)) >= _ROW_GROUP:
            yield pa.concat_tables(waiting, promote_options="permissive")
            waiting, rows = [], 0
    if waiting:
        yield pa.concat_tables(waiting, promote_options="permissive")


def _widened(rows: pa.Table, schema: pa.Schema, names: pa.Array | None, ledger: bool) -> pa.Table:
    """With all of the schema's columns. A ledger's line that a party never used is 0."""
    columns = []
    for field in schema:
        if field.name == "name" and names is not None:
            column = _named(rows["member"].combine_chunks(), names)
        elif field.name in rows.column_names:
            column = rows[field.name]
            column = column if column.type == field.type else column.cast(field.type)
        else:
            column = pa.nulls(len(rows), field.type)
        columns.append(column.fill_null(0) if ledger and column.null_count else column)
    return pa.table(columns, schema=schema).unify_dictionaries()


def _named(members: pa.Array, names: pa.Array) -> pa.Array:
    """Each row group stores its dictionary, so that of a crowd has only the names that it uses."""
    if len(names) <= _ROW_GROUP:
        return pa.DictionaryArray.from_arrays(members, names)
    used = members.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, names.take(used.dictionary))
