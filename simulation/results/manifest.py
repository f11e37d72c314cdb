"""A folder's manifest: a line for each file that gridbid wrote there, with a fingerprint of its content.

Lines are added before their files appear, so a crash leaves no file of ours unlisted. A line is only ever
compared with a file that was found in the folder: no path is taken from it, so none can lead outside.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import IO

from gridbid.core.errors import InputError
from gridbid.simulation.results import unlisted

MANIFEST = "gridbid-files.txt"
_HEADER = "The files that gridbid wrote in this folder. It removes and replaces no others."
# These end in an index of their content, so the end and the size tell a large one from any other.
_INDEXED, _END_BYTES = (".arrow", ".npz", ".parquet"), 2**16
_LAST_PARSED: dict[Path, tuple[bytes, dict[str, list[str]]]] = {}


class Manifest:
    """In a folder that has none, it lists what an earlier release wrote."""

    def __init__(self, folder: Path):
        self.folder, self.path = folder, folder / MANIFEST

    def lists(self, path: Path) -> bool:
        return self._name(path) in self._fingerprints and not path.is_symlink() and not path.is_dir()

    def unchanged(self, path: Path) -> bool:
        return self.vouches_for(path, fingerprint_at(path))

    def vouches_for(self, path: Path, fingerprint: str) -> bool:
        return fingerprint in self._fingerprints.get(self._name(path), ())

    def note(self, fingerprints: Mapping[Path, str]) -> None:
        """List these paths, with the content that they are about to have."""
        text = _lines((self._name(path), each) for path, each in fingerprints.items())
        if not self._begun():
            text = _HEADER + _lines((name, each[0]) for name, each in self._fingerprints.items()) + text
        with self.path.open("ab") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())

    def shortened(self, present: Iterable[Path]) -> bytes:
        """Its text, with only the last line of each of these files."""
        names = sorted(self._name(path) for path in present if self.lists(path))
        return (_HEADER + _lines((name, self._fingerprints[name][-1]) for name in names)).encode()

    def top_entries(self) -> list[Path]:
        """The folder's own files and subfolders that any line falls under."""
        tops = {name.partition("/")[0] for name in self._fingerprints}
        return [path for path in self.folder.iterdir() if self._name(path) in tops]

    def _name(self, path: Path) -> str:
        return json.dumps(path.relative_to(self.folder).as_posix())[1:-1]  # on one line, in ASCII

    def _begun(self) -> bool:
        if not os.path.lexists(self.path):
            return False
        if self.path.is_file() and not self.path.is_symlink():
            with self.path.open("rb") as file:
                if (first := file.read(len(_HEADER))) in (b"", _HEADER.encode()):
                    return bool(first)
        hint = "Move it away: gridbid then knows its own files by their names and content."
        raise InputError("it is damaged", self.path, hint=hint)

    @cached_property
    def _fingerprints(self) -> dict[str, list[str]]:
        if not self._begun():
            return {self._name(path): [fingerprint_at(path)] for path in unlisted.recognised(self.folder)}
        return _parsed(self.path)


def _parsed(path: Path) -> dict[str, list[str]]:
    """A run asks at each checkpoint, so only the lines added since the last call are parsed."""
    text, (before, found) = path.read_bytes(), _LAST_PARSED.pop(path, (b"", {}))
    if text != before and not text.startswith(before + b"\n"):
        before, found = b"", {}
    for line in text[len(before) :].decode("ascii", "replace").splitlines()[1:]:
        fingerprint, _, name = line.partition(" ")
        found.setdefault(name, []).append(fingerprint)
    _LAST_PARSED.clear()
    _LAST_PARSED[path] = text, found
    return found


def _lines(files: Iterable[tuple[str, str]]) -> str:
    """Each begins with its line break, so that none joins a line that a crash cut off."""
    return "".join(f"\n{fingerprint} {name}" for name, fingerprint in files)


def fingerprint_at(path: Path) -> str:
    with path.open("rb") as file:
        return fingerprint(file, path.name)


def fingerprint(file: IO[bytes], name: str) -> str:
    size = file.seek(0, os.SEEK_END)
    if name.endswith(_INDEXED):
        file.seek(max(size - _END_BYTES, 0))
        digest = hashlib.sha256(file.read())
    else:
        file.seek(0)
        digest = hashlib.file_digest(file, "sha256")  # type: ignore[call-overload]
    return f"{digest.hexdigest()[:16]}:{size}"
