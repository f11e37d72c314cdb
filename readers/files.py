"""A file's bytes, out of any compression or zip archive, within stated limits."""

import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
from xopen import xopen

from gridbid.core.errors import InputError

MAX_BYTES = 2 * 2**30  # of one file, packed or unpacked
MAX_GROWTH = 200  # unpacked over packed, once past FREE_BYTES; real files grow 5 to 30 times
FREE_BYTES = 256 * 2**20
MAX_NESTING = 4
MAX_MEMBERS = 20_000
MAX_CELLS = 300_000_000  # of one table or series
MAX_COLUMNS = 50_000
MAX_LINES = 30_000_000
MAX_XML_BYTES = 64 * 2**20

SPLIT_IT = "Split it, or keep only the part that you need."
_PAPERS = {".pdf", ".md", ".doc", ".docx", ".html", ".png", ".jpg"}
_CHUNK_BYTES = 2**18  # fits the processor's cache


@contextmanager
def _opened(path: str | Path, limit: int = MAX_BYTES) -> Iterator[Any]:
    """The file, as one that can seek and has no name, so that only its content says what it is."""
    try:
        file = open(path, "rb")  # noqa: SIM115
    except FileNotFoundError:
        raise InputError("no such file", path, hint="Check the path.") from None
    except IsADirectoryError:
        raise InputError("this is a folder", path, hint="Name a file in it.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"it cannot be read ({getattr(error, 'strerror', error)})", path) from None

    def check(size: int) -> None:
        if size > limit:
            raise InputError(f"it is larger than the limit of {limit >> 20:,} MB", path, hint=SPLIT_IT)

    with file:
        check(size := os.fstat(file.fileno()).st_size)
        if not size:  # a pipe has none to check beforehand
            limit = min(limit, FREE_BYTES)
        with open(file.fileno(), "rb", closefd=False) if size else _spooled(file, check) as content:
            yield content


def read_bytes(path: str | Path, limit: int = MAX_BYTES) -> bytes:
    with _opened(path, limit) as file:
        return bytes(file.read())


def unpack(path: str | Path) -> Iterator[tuple[str, bytes]]:
    """The name and bytes of the file itself or of each file packed in it. A workbook stays whole."""
    with _opened(path) as file:
        yield from _Unpacker(_size(file)).members(str(path), file, 0)


def is_paperwork(name: str) -> bool:
    """Notes and system files, which travel with data in a folder or an archive."""
    path = PurePosixPath(name)
    stem = path.stem.lower()
    return (
        "__MACOSX" in path.parts
        or path.suffix.lower() in _PAPERS
        or stem.startswith((".", "readme", "licen"))
    )


def check_cells(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"its {columns:,} columns are over the limit of {MAX_COLUMNS:,}", hint=SPLIT_IT)
    if rows * columns > MAX_CELLS:
        raise InputError(f"its {rows * columns:,} values are over the limit of {MAX_CELLS:,}", hint=SPLIT_IT)


def check_line(length: int) -> None:
    if length > 2**24:
        raise InputError("a line is over the limit of 16 MB", hint="Check that this is a table.")


def is_xml(data: bytes) -> bool:
    start = rb"[^\w<]*<(?:[?]|!(?!doctype html)|[\w:]*(?:feed|entry|document)\b)"
    return re.match(start, data[:400].replace(b"\0", b""), re.IGNORECASE) is not None


def count_lines(data: bytes | memoryview) -> int:
    """Several times as fast as `bytes.count`."""
    codes = np.frombuffer(data, np.uint8)
    parts = (codes[at : at + _CHUNK_BYTES] for at in range(0, len(codes), _CHUNK_BYTES))
    return sum(int(np.count_nonzero(part == ord("\n"))) for part in parts)


def _size(file: Any) -> int:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    return size


@contextmanager
def _spooled(stream: Any, check: Callable[[int], None]) -> Iterator[Any]:
    """A copy that moves to disk as it grows, so that nothing over a limit is ever held in memory."""
    with SpooledTemporaryFile(2**25) as copy:
        while chunk := stream.read(_CHUNK_BYTES):
            copy.write(chunk)
            check(copy.tell())
        copy.seek(0)
        yield copy


def _within_limits(file: Any) -> bytes:
    """Lines and values are counted before the file is loaded. Its top stands for the width of its rows."""
    if (size := _size(file)) > MAX_LINES:
        top = file.read(_CHUNK_BYTES)
        if size > MAX_XML_BYTES and is_xml(top):
            raise InputError(f"it is over the limit of {MAX_XML_BYTES >> 20} MB for XML", hint=SPLIT_IT)
        lines = top.count(b"\n")
        width = 1 + max(map(top.count, b",;\t|")) // max(lines, top.count(b"\r"), 1)
        while chunk := file.read(_CHUNK_BYTES):
            lines += count_lines(chunk)
            if lines > MAX_LINES:
                raise InputError(f"it is over the limit of {MAX_LINES:,} lines", hint=SPLIT_IT)
        if b"\r" not in top and not is_xml(top):
            check_line(size // (lines + 1))
        if lines:
            check_cells(lines, width)
        file.seek(0)
    return file.read(size)


class _Unpacker:
    """Holds one allowance for all the levels of one file."""

    def __init__(self, packed: int):
        self.limit = min(MAX_BYTES, max(FREE_BYTES, MAX_GROWTH * packed))
        self.bytes = self.files = 0

    def members(self, name: str, file: Any, depth: int) -> Iterator[tuple[str, bytes]]:
        try:
            if depth > MAX_NESTING:
                raise InputError(f"archives nest deeper than the limit of {MAX_NESTING}", hint="Unpack it.")
            packed = _size(file)
            if (stream := xopen(file, "rb", threads=0)) is not file:
                with _spooled(stream, lambda size: self._foresee(size, file.tell() / packed)) as inner:
                    self._spend(_size(inner))
                    yield from self.members(name, inner, depth + 1)
            elif zipfile.is_zipfile(file):
                yield from self._unzip(name, file, depth)
            else:
                yield name, _within_limits(file)
        except InputError as error:
            raise error.within(name) from None
        except Exception as error:  # each format's library has errors of its own, all of them the file's
            problem = f"the archive is damaged, cut short or locked ({error!s:.100})"
            raise InputError(problem, name, hint="Download it again, or unpack it yourself.") from None

    def _unzip(self, name: str, file: Any, depth: int) -> Iterator[tuple[str, bytes]]:
        with zipfile.ZipFile(file) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
            self._spend(sum(entry.file_size for entry in entries), len(entries))
            if "xl/workbook.xml" in archive.namelist():
                yield name, _within_limits(file)
                return
            if "mimetype" in archive.namelist():
                raise InputError("OpenDocument files are not read", hint="Save it as .xlsx or CSV.")
            entries = [each for each in entries if each.file_size and not is_paperwork(each.filename)]
            if not entries:
                raise InputError("the archive holds no data file", hint="Check the download.")
            for entry in entries:
                with archive.open(entry) as stream, _spooled(stream, lambda size: None) as inner:
                    yield from self.members(f"{name}/{entry.filename}", inner, depth + 1)

    def _foresee(self, size: int, share: float) -> None:
        """A stream states no size, but `size` bytes out of a `share` of it show where it is heading."""
        if self.bytes + size > FREE_BYTES and self.bytes + size / share > self.limit:
            self._spend(round(size / share) + 1)

    def _spend(self, size: int, files: int = 0) -> None:
        self.bytes += size
        self.files += files
        if self.bytes > self.limit:
            problem = f"it unpacks to more than the limit of {self.limit >> 20:,} MB for a file of its size"
            raise InputError(problem, hint=SPLIT_IT)
        if self.files > MAX_MEMBERS:
            raise InputError(f"it holds more than the limit of {MAX_MEMBERS:,} files", hint=SPLIT_IT)
