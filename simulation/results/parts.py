"""Turns records into the Arrow parts of a run's tables, in a worker or in the driver."""

from collections import defaultdict
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa

from gridbid.core.arrays import IntArray
from gridbid.core.records import Block
from gridbid.simulation.results.digest import Digest

PARTS = "parts"
_BATCH_ROWS = 2**14  # the join holds one batch of each of a day's parts


def part_name(table: str, first_day: int, slot: int | None = None) -> str:
    """Its path in the run folder. A party's own sorts after the common part of the same days."""
    return f"{PARTS}/{table}/{first_day:07d}{'' if slot is None else f'_{slot:06d}'}.arrow"


def first_day_of(name: str) -> str:
    return name.rpartition("/")[2][:7]


def tabulate(blocks: Sequence[Block], digest: Digest) -> dict[str, pa.Table]:
    """By table, in the order of the days. The digest takes in every row."""
    pieces = defaultdict(list)
    for block in blocks:
        if not block.table.startswith("accounts/"):
            indices = _indices(block)
            digest.add(block, indices)
            pieces[block.table].append(_rows(block, indices))
    return {table: _by_day(pieces.pop(table)) for table in list(pieces)}


def write_part(rows: pa.Table, file: IO[bytes]) -> None:
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_file(file, rows.schema, options=options) as writer:
        writer.write_table(rows, _BATCH_ROWS)


def _by_day(pieces: list[pa.Table]) -> pa.Table:
    rows = pa.concat_tables(pieces, promote_options="permissive").unify_dictionaries()
    days = rows["day"].to_numpy()
    return rows.take(np.argsort(days, kind="stable")) if (days[1:] < days[:-1]).any() else rows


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
