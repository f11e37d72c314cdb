"""Folders of results: one writer at a time, nothing replaced unasked, and no file half written."""

import fcntl
import json
import os
import re
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import IO, Any

from gridbid.core.errors import InputError

_LOCK = ".lock"


@contextmanager
def claim(
    out: str | os.PathLike[str] | None,
    name: str,
    marker: str,
    entries: Collection[str],
    overwrite: bool = False,
    resume: bool | None = None,
) -> Iterator[Path]:
    """Lock `out`, or a new folder runs/<name>-<time>, for results whose first file is `marker`.

    `overwrite` removes the marker and `entries` alone: a user's own files in the folder stay.
    `resume` is None for a command that has no --resume.
    """
    check_claim(out, marker, entries, overwrite, resume)
    folder = new_folder(name) if out is None else Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("w")
    except OSError as error:
        raise InputError(
            f"cannot write here ({error.strerror})", folder, hint="Choose another --out."
        ) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            hint = "Wait for it to end, or choose another --out."
            raise InputError("another run is writing this folder", folder, hint=hint) from None
        try:
            check_claim(folder, marker, entries, overwrite, resume)
            if overwrite:
                for entry in (*entries, marker):
                    remove(folder / entry)
            yield folder
        finally:
            (folder / _LOCK).unlink(missing_ok=True)
            with suppress(OSError):
                folder.rmdir()  # only if nothing was written


def check_claim(
    out: str | os.PathLike[str] | None,
    marker: str,
    entries: Collection[str],
    overwrite: bool,
    resume: bool | None,
) -> None:
    """Refuse now what `claim` would refuse, before any slow work."""
    if overwrite and resume:
        raise InputError("--resume and --overwrite contradict each other", hint="Keep one.")
    if out is None:
        if resume:
            raise InputError("--resume needs the folder to go on with", hint="Add --out DIR.")
        return
    if "://" in str(out):
        raise InputError(
            "this function writes to a folder, not a URL", out, hint="Name a folder, or use the command."
        )
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError("this is a file", folder, hint="Name a folder for --out.")
    held = {entry.name for entry in folder.glob("*")} - {_LOCK, f".{marker}.new"}
    if marker not in held and (clash := sorted(held & set(entries))):
        raise InputError(
            f"it holds '{clash[0]}', which this command did not write", folder, hint="Choose another --out."
        )
    if held and not overwrite and not (resume and marker in held):
        going_on = "" if resume is None else "--resume to go on with a run in it, "
        hint = f"Pass {going_on}--overwrite to replace its results, or choose another --out."
        raise InputError("this folder is not empty", folder, hint=hint)


@contextmanager
def write_atomic(path: Path) -> Iterator[IO[bytes]]:
    """The file appears whole or not at all."""
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    with write_atomic(path) as file:
        file.write(json.dumps(content, indent=1, default=str).encode())


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def file_safe(text: str) -> str:
    return re.sub(r"[^\w-]+", "-", text, flags=re.ASCII).strip("-")[:40]


def new_folder(name: str) -> Path:
    stem = f"{file_safe(name) or 'run'}-{datetime.now():%Y%m%d-%H%M%S}"
    folders = (Path("runs", f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    while True:
        with suppress(FileExistsError):
            Path("runs").mkdir()
        with suppress(FileExistsError):
            (folder := next(folders)).mkdir()
            return folder
