"""Checkpoints: every party's arrays as .npz, with a manifest. One appears whole or not at all."""

import json
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gridbid.core.errors import ParticipantError, RunWarning
from gridbid.core.state import State
from gridbid.simulation.results.output import file_safe
from gridbid.simulation.results.stored import DamagedError, Shape, read_stored
from gridbid.simulation.results.tables import PARTS
from gridbid.simulation.results.writing import adding, listed, remove, within
from gridbid.simulation.running.placement import Piece
from gridbid.simulation.scenario.plan import RunPlan

FORMAT = 1
CHECKPOINTS = "checkpoints"
_MANIFEST = "manifest.json"
_A_FILE_EACH = 64  # a larger group is stored by slice


_Pair = Annotated[list[int], Field(min_length=2, max_length=2)]


class _FileShape(Shape):
    file: str
    group: str | None
    members: _Pair
    replicas: _Pair


class _GapsShape(Shape, extra="forbid"):
    energy_error: float
    money_error: float
    worst: str


class _ProgressShape(Shape):
    digest: dict[str, _Pair]
    balance: _GapsShape
    parts: dict[str, int]


class _CheckpointShape(Shape):
    day: int
    files: list[_FileShape]
    progress: _ProgressShape


class Checkpoint:
    """Any placement can restore it, whichever wrote it."""

    def __init__(self, path: Path):
        self.path = path
        self.manifest = read_stored(path / _MANIFEST, _CheckpointShape, FORMAT)
        self.day: int = self.manifest["day"]
        files = self.manifest["files"]
        if path.name != _name(self.day) or not any(entry["group"] is None for entry in files):
            raise DamagedError.of(path / _MANIFEST, "its day or its list of files is wrong")

    def verify(self, records: bool = True) -> None:
        """Raises if a file is cut off or changed, its own or one of the `records` that it counts on."""
        try:
            for entry in self.manifest["files"]:
                with zipfile.ZipFile(self.path / entry["file"]) as archive:
                    if archive.testzip():
                        raise ValueError(f"{entry['file']} fails its checksum")
            for name, size in self.manifest["progress"]["parts"].items():
                if records and (self.path.parents[1] / PARTS / name).stat().st_size != size:
                    raise ValueError(f"the records in {name} are cut off")
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise DamagedError.of(self.path, error) from None

    @property
    def shards(self) -> list[range]:
        """The replicas of each operator."""
        return [
            range(*span) for span in sorted({tuple(entry["replicas"]) for entry in self.manifest["files"]})
        ]

    def state(self, piece: Piece, names: Container[str] | None = None) -> State:
        found = defaultdict(list)
        for entry in self.manifest["files"]:
            first, end = entry["members"]
            ours = entry["group"] == piece.group and range(*entry["replicas"]) == piece.replicas
            if ours and (piece.group is None or (first < piece.members.stop and piece.members.start < end)):
                rows = slice(max(piece.members.start - first, 0), piece.members.stop - first)
                whole = piece.group is None or end - first == 1
                with np.load(self.path / entry["file"], allow_pickle=False) as arrays:
                    for name in (name for name in arrays if names is None or name in names):
                        values = arrays[name]
                        found[name].append(values if whole or not values.ndim else values[rows])
        return {name: np.concatenate(parts) if parts[0].ndim else parts[0] for name, parts in found.items()}


def save(
    folder: Path, plan: RunPlan, day: int, states: Iterable[tuple[Piece, State]], progress: dict[str, Any]
) -> None:
    """Keeps the one before too, in case this one is cut off later."""
    with adding(folder) as draft:
        path = draft / CHECKPOINTS / _name(day)
        files = [
            _write(path, plan, *part) for piece, state in states for part in _by_member(plan, piece, state)
        ]
        manifest = {"format": FORMAT, "day": day, "files": files, "progress": progress}
        within(path, _MANIFEST).write_text(json.dumps(manifest, indent=1, default=str), encoding="utf-8")
    prune(folder, 2)


def prune(folder: Path, keep: int) -> None:
    for path in stored(folder)[keep:]:
        remove(folder, f"{CHECKPOINTS}/{path.name}")


def final(folder: Path, days: int) -> Checkpoint | None:
    """That of a finished run's end, if it is still there."""
    path = folder / CHECKPOINTS / f"day-{days:07d}"
    return Checkpoint(path) if (path / _MANIFEST).exists() else None


def last_good(folder: Path) -> Checkpoint | None:
    """The newest checkpoint that is whole. Each that is not is reported and removed."""
    paths = stored(folder)
    for path, before in zip(paths, [*(each.name for each in paths[1:]), "the first day"], strict=False):
        try:
            checkpoint = Checkpoint(path)
            checkpoint.verify()
            return checkpoint
        except DamagedError as error:
            message = f"{error.file}: {error.problem}; falling back to {before}"
            warnings.warn(message, RunWarning, stacklevel=2)
            remove(folder, f"{CHECKPOINTS}/{path.name}")
    return None


def stored(folder: Path) -> list[Path]:
    """The newest first. A pruned one that stays for a user's file in it is not among them."""
    paths = sorted((folder / CHECKPOINTS).glob("day-" + "[0-9]" * 7), reverse=True)
    return [
        path for path in paths if (path / _MANIFEST).exists() or listed(folder, f"{CHECKPOINTS}/{path.name}")
    ]


def _name(day: int) -> str:
    return f"day-{day:07d}"


def _by_member(plan: RunPlan, piece: Piece, state: State) -> Iterator[tuple[Piece, State]]:
    for name, values in state.items():
        stacked = len(piece.members) <= 1 or not values.ndim or len(values) == len(piece.members)
        if values.dtype.hasobject or not stacked:
            raise ParticipantError(
                f"the state '{name}' of '{piece.group or 'the operator'}' cannot be stored. "
                "Keep state in arrays of numbers, with the member as the first axis."
            )
    if len(piece.members) <= 1 or plan.groups[str(piece.group)].size > _A_FILE_EACH:
        yield piece, state
        return
    for row, index in enumerate(piece.members):
        own = {name: values[row : row + 1] if values.ndim else values for name, values in state.items()}
        yield piece._replace(members=range(index, index + 1)), own


def _write(draft: Path, plan: RunPlan, piece: Piece, state: State) -> dict[str, Any]:
    group, members, replicas, _ = piece
    stem = group or "operator"
    if group in plan.groups:
        name = (
            file_safe(plan.groups[group].member_name(members.start))
            if len(members) == 1
            else f"to-{members[-1]}"
        )
        stem = f"participants/{group}/{members.start}-{name}"
    file = f"{stem}.from-replica-{replicas.start}.npz" if replicas.start else f"{stem}.npz"
    np.savez(within(draft, file), **state)  # type: ignore[arg-type]
    spans = {"members": [members.start, members.stop], "replicas": [replicas.start, replicas.stop]}
    return {"file": file, "group": group, **spans}
