"""A party's state in .npz files. Its own process runs these functions, or else the driver does."""

import math
import struct
import zipfile
from collections import defaultdict
from collections.abc import Container, Sequence
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from gridbid.core.arrays import AnyArray
from gridbid.core.errors import ParticipantError
from gridbid.core.state import State
from gridbid.simulation.results import location
from gridbid.simulation.results.location import Location, Written

DAMAGE = (OSError, ValueError, EOFError, zipfile.BadZipFile)
Rows = tuple[Location, slice | None]
"""A file, and which of its members: None for all."""
_ZIP_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of the two fields that follow it


def write(state: State, owner: str, members: int, draft: Location, names: Sequence[str]) -> list[Written]:
    """`names` has one file for all of the members, or one for each."""
    for name, values in state.items():
        stacked = members <= 1 or not values.ndim or len(values) == members
        if values.dtype.hasobject or not stacked:
            raise ParticipantError(
                f"the state '{name}' of '{owner}' cannot be stored. "
                "Keep state in arrays of numbers, with the member as the first axis."
            )
    parts = [state]
    if len(names) > 1:
        parts = [
            {name: values[row : row + 1] if values.ndim else values for name, values in state.items()}
            for row in range(members)
        ]
    return [
        location.write(draft, name, partial(np.savez, **part), durable=True)  # type: ignore[arg-type]
        for name, part in zip(names, parts, strict=True)
    ]


def read(sources: Sequence[Rows], names: Container[str] | None = None) -> State:
    found = defaultdict(list)
    for source, rows in sources:
        with source.open() as file, zipfile.ZipFile(file) as archive:
            for entry in archive.infolist():
                name = entry.filename.removesuffix(".npy")
                if names is None or name in names:
                    found[name].append(_array(file, archive, entry, rows))
    return {
        name: np.concatenate(parts) if parts[0].ndim and parts[1:] else parts[0]
        for name, parts in found.items()
    }


def verify(source: Location) -> None:
    with source.open() as file, zipfile.ZipFile(file) as archive:
        if archive.testzip():
            raise ValueError(f"{source.path.rpartition('/')[2]} fails its checksum")


# These three run in the party's process. Where one fails, the driver does its work, and meets the cause.


def write_own(party: Any, *arguments: Any) -> list[Written] | None:
    try:
        return write(party.state(), *arguments)
    except OSError:
        return None


def verify_own(_party: Any, sources: Sequence[Location]) -> bool:
    try:
        for source in sources:
            verify(source)
    except DAMAGE:
        return False
    return True


def restore_own(party: Any, sources: Sequence[Rows]) -> bool:
    try:
        state = read(sources)
    except DAMAGE:
        return False
    party.restore(state)
    return True


def _array(file: IO[bytes], archive: zipfile.ZipFile, entry: zipfile.ZipInfo, rows: slice | None) -> AnyArray:
    """np.savez does not compress, so some members' rows are read without the others'."""
    if rows is not None and entry.compress_type == zipfile.ZIP_STORED:
        file.seek(entry.header_offset)
        file.seek(sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))), 1)
        header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, by_column, dtype = header(file)
        if shape and not by_column and not dtype.hasobject:
            row_bytes, kept = math.prod(shape[1:]) * dtype.itemsize, range(shape[0])[rows]
            file.seek(kept.start * row_bytes, 1)
            return np.ndarray((len(kept), *shape[1:]), dtype, bytearray(file.read(len(kept) * row_bytes)))
    with archive.open(entry) as inner:
        values = npy.read_array(inner, allow_pickle=False)
    return values[rows] if rows is not None and values.ndim else values
