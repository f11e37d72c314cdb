"""A file's bytes, out of any gzip or zip wrapping, within stated limits."""

import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from gridbid.core.errors import InputError

MAX_BYTES = 2 * 2**30  # of one file, packed or unpacked
MAX_GROWTH = 200  # unpacked over packed, once past FREE_BYTES; real files grow 5 to 30 times
FREE_BYTES = 256 * 2**20
MAX_NESTING = 4
MAX_MEMBERS = 20_000
MAX_CELLS = 300_000_000  # of one table or series
MAX_COLUMNS = 50_000
MAX_LINES = 30_000_000

SPLIT_IT = "Split it, or keep only the part that you need."
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_PAPERS = {".pdf", ".md", ".doc", ".docx", ".html", ".png", ".jpg"}


def read_bytes(path: str | Path, limit: int = MAX_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size to check beforehand.
            data = b"" if size > limit else file.read(size or min(limit, FREE_BYTES) + 1)
    except FileNotFoundError:
        raise InputError("no such file", path, hint="Check the path.") from None
    except IsADirectoryError:
        raise InputError("this is a folder", path, hint="Name a file in it.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"it cannot be read ({getattr(error, 'strerror', error)})", path) from None
    if size > limit or (not size and len(data) > min(limit, FREE_BYTES)):
        raise InputError(f"it is larger than the limit of {limit >> 20:,} MB", path, hint=SPLIT_IT)
    return data


def unpack(path: str | Path) -> Iterator[tuple[str, bytes]]:
    """The name and bytes of the file itself or of each file packed in it. A workbook stays whole."""
    data = read_bytes(path)
    return _Unpacker(len(data)).members(str(path), data, 0)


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


class _Unpacker:
    """Holds one allowance for all the levels of one file."""

    def __init__(self, packed: int):
        self.limit = min(MAX_BYTES, max(FREE_BYTES, MAX_GROWTH * packed))
        self.bytes = self.files = 0

    def members(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        zipped = data.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        if not zipped and not data.startswith(b"\x1f\x8b"):
            yield name, data
            return
        if depth == MAX_NESTING:
            raise InputError(f"archives nest deeper than the limit of {MAX_NESTING}", name, hint="Unpack it.")
        try:
            if zipped:
                yield from self._unzip(name, data, depth)
            else:
                yield from self.members(name, self._gunzip(name, data), depth + 1)
        except InputError:
            raise
        except _DAMAGE as error:
            problem = f"the archive is damaged, cut short or locked ({error})"
            raise InputError(problem, name, hint="Download it again, or unpack it yourself.") from None

    def _gunzip(self, name: str, data: bytes) -> bytes:
        chunks = []
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while chunk := file.read(2**24):
                self._spend(name, len(chunk), 0)
                chunks.append(chunk)
        return b"".join(chunks)

    def _unzip(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
            self._spend(name, sum(entry.file_size for entry in entries), len(entries))
            if "xl/workbook.xml" in archive.namelist():
                yield name, data
                return
            if "mimetype" in archive.namelist():
                raise InputError("OpenDocument files are not read", name, hint="Save it as .xlsx or CSV.")
            entries = [each for each in entries if each.file_size and not is_paperwork(each.filename)]
            if not entries:
                raise InputError("the archive holds no data file", name, hint="Check the download.")
            for entry in entries:
                with archive.open(entry) as file:
                    inner = file.read(entry.file_size)
                yield from self.members(f"{name}/{entry.filename}", inner, depth + 1)

    def _spend(self, name: str, size: int, files: int) -> None:
        self.bytes += size
        self.files += files
        if self.bytes > self.limit:
            problem = f"it unpacks to more than the limit of {self.limit >> 20:,} MB for a file of its size"
            raise InputError(problem, name, hint=SPLIT_IT)
        if self.files > MAX_MEMBERS:
            raise InputError(f"it holds more than the limit of {MAX_MEMBERS:,} files", name, hint=SPLIT_IT)
