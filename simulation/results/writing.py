"""The only way in which a file enters or leaves a folder of results.

A file that the folder's manifest does not list is never touched, and no link is followed. A listed file that
has changed since is set aside, where it would have been removed or replaced.
"""

import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gridbid.core.errors import InputError
from gridbid.core.files import set_aside
from gridbid.simulation.results.manifest import Manifest, fingerprint_at

DRAFT = re.compile(r"\.gridbid-draft-[0-9a-f]{16}")


@contextmanager
def adding(folder: Path, durable: bool = True, in_store: Mapping[str, str] | None = None) -> Iterator[Path]:
    """An empty draft folder, to write in by any means and from any process.

    Unless the block raises, its files are then listed and moved to the same places in `folder`. Each file
    appears whole, and so does each new subfolder. `durable` waits until they are on the disk. By the end of
    the block, `in_store` has the fingerprint of each file of an object store that an empty one stands for.
    """
    with new_draft(folder) as draft:
        yield draft
        drafts = {folder / path.relative_to(draft): path for path in files_in(draft)}
        manifest = Manifest(folder)
        for path, written in drafts.items():
            _require_free(manifest, path)
            if durable:
                sync(written)
        for path in filter(os.path.lexists, drafts):
            _keep_if_changed(manifest, path)
        known = {folder / name: each for name, each in (in_store or {}).items()}
        manifest.note({path: known.get(path) or fingerprint_at(written) for path, written in drafts.items()})
        _move(draft, folder)


def write_bytes(folder: Path, name: str, content: bytes) -> Path:
    with adding(folder) as draft:
        within(draft, name).write_bytes(content)
    return folder / name


def write_json(folder: Path, name: str, content: Any) -> None:
    write_bytes(folder, name, json.dumps(content, indent=1, default=str).encode())


def within(draft: Path, name: str) -> Path:
    """A path in a draft folder, with its parents made."""
    if name.startswith("/") or ".." in name.split("/"):
        raise ValueError(f"'{name}' lies outside the folder of results")
    (path := draft / name).parent.mkdir(parents=True, exist_ok=True)
    return path


def require_free(folder: Path, *names: str) -> None:
    """Refuse now, before slow work, what writing these files would refuse."""
    manifest = Manifest(folder)
    for name in names:
        _require_free(manifest, folder / name)


def listed(folder: Path, *names: str) -> list[Path]:
    """gridbid's own files at or below these names."""
    manifest = Manifest(folder)
    reached = (folder / name for name in names if _obstacle(folder, folder / name) is None)
    return [path for top in reached for path in files_in(top) if manifest.lists(path)]


def remove(folder: Path, *names: str) -> int:
    """Remove those that `listed` gives, in order, and the subfolders that this empties. Returns how many."""
    manifest, paths = Manifest(folder), listed(folder, *names)
    if paths and not manifest.path.exists():
        manifest.note({})  # an earlier release's files are known by the first of them
    for path in paths:
        _keep_if_changed(manifest, path)
        path.unlink(missing_ok=True)
        with suppress(OSError):
            for parent in path.relative_to(folder).parents[:-1]:
                (folder / parent).rmdir()
    return len(paths)


def tidy(folder: Path) -> None:
    """For the folder's one writer: drop the drafts that a crash left, and the manifest's spent lines."""
    for path in folder.iterdir():
        if DRAFT.fullmatch(path.name):
            shutil.rmtree(path, ignore_errors=True)
    if (manifest := Manifest(folder)).path.exists():
        with suppress(OSError), new_draft(folder) as draft:
            present = (path for top in manifest.top_entries() for path in files_in(top))
            (shorter := draft / manifest.path.name).write_bytes(manifest.shortened(present))
            sync(shorter)
            shorter.replace(manifest.path)


def files_in(path: Path) -> list[Path]:
    """Every plain file at or below `path`, without following a link."""
    if path.is_symlink():
        return []
    if path.is_dir():
        return [file for inner in sorted(path.iterdir()) for file in files_in(inner)]
    return [path] if path.is_file() else []


def sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


@contextmanager
def new_draft(folder: Path) -> Iterator[Path]:
    (draft := folder / f".gridbid-draft-{secrets.token_hex(8)}").mkdir(mode=0o700)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _obstacle(folder: Path, path: Path) -> Path | None:
    """A link or a file, where the way to `path` needs a subfolder."""
    parents = (folder / parent for parent in reversed(path.relative_to(folder).parents[:-1]))
    return next((each for each in parents if each.is_symlink() or each.is_file()), None)


def _require_free(manifest: Manifest, path: Path) -> None:
    found = _obstacle(manifest.folder, path)
    if found or (os.path.lexists(path) and not manifest.lists(path)):
        hint = "Move it away and repeat the command, with --resume if a run had begun."
        raise InputError("gridbid did not write this, and needs its name", found or path, hint=hint)


def _keep_if_changed(manifest: Manifest, path: Path) -> None:
    if path.stat().st_size and not manifest.unchanged(path):
        set_aside(path, "it has changed since gridbid wrote it")


def _move(draft: Path, folder: Path) -> None:
    for path in sorted(draft.iterdir()):
        if path.is_dir() and (folder / path.name).is_dir():
            _move(path, folder / path.name)
        else:
            path.replace(folder / path.name)
