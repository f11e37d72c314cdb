"""A run's transcripts/ folder. Files are only ever added, so what was seen before a rollback stays seen."""

import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridbid.actors.runtime.tap import Entry
from gridbid.core.clock import Window
from gridbid.core.errors import InputError
from gridbid.simulation.results.object_store import fetch
from gridbid.simulation.results.stored import DamagedError
from gridbid.simulation.results.writing import adding

TRANSCRIPTS = "transcripts"
FORMAT = 1


def append(folder: Path, entries: Sequence[Entry], most_bytes: float) -> None:
    """One .npz with two arrays of bytes: `index` is JSON, whose arrays point into `data`."""
    files = _files(folder)
    if not entries or sum(file.stat().st_size for file in files) >= most_bytes:
        return
    data = bytearray()

    def stored(array: np.ndarray) -> dict[str, Any]:
        at = len(data)
        data.extend(array.tobytes() + bytes(-array.nbytes % 8))
        return {"$at": at, "dtype": array.dtype.str, "shape": array.shape}

    index = json.dumps({"format": FORMAT, "entries": entries}, default=stored).encode()
    with adding(folder) as draft:
        (draft / TRANSCRIPTS).mkdir(mode=0o700)
        file = draft / TRANSCRIPTS / f"{int(files[-1].stem) + 1 if files else 0:06d}.npz"
        np.savez(file, index=np.frombuffer(index, np.uint8), data=np.frombuffer(data, np.uint8))


def read(folder: Path) -> list[Entry]:
    """In the order of delivery. A day that was played again after a fault is there twice."""
    fetch(folder, (f"{TRANSCRIPTS}/{file.name}" for file in _files(folder)))
    return [entry for file in _files(folder) for entry in _read(file)]


def _read(file: Path) -> list[Entry]:
    def restored(part: dict[str, Any]) -> Any:
        if "$at" not in part:
            return part
        return np.frombuffer(data, part["dtype"], int(np.prod(part["shape"])), part["$at"]).reshape(
            part["shape"]
        )

    try:
        with np.load(file, allow_pickle=False) as arrays:
            data = arrays["data"]
            index = json.loads(arrays["index"].tobytes(), object_hook=restored)
        if index["format"] <= FORMAT:
            return [Entry(*entry)._replace(window=Window(*entry[3])) for entry in index["entries"]]
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise DamagedError.of(file, "it is no whole transcript") from None
    raise InputError(f"it has format {index['format']}", file, hint="Upgrade gridbid to open it.")


def _files(folder: Path) -> list[Path]:
    return sorted((folder / TRANSCRIPTS).glob("[0-9]" * 6 + ".npz"))
