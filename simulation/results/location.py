"""A file on a disk or in an object store, as any process of a run can name it."""

import io
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple

from gridbid.simulation.results.manifest import fingerprint

TEST_FILE = "test"
_TEST_S = 15  # a store that a firewall hides gives no answer at all
_BUFFER_BYTES = 2**16


class Location(NamedTuple):
    path: str  # absolute on a disk; in a store, with its bucket
    url: str | None = None  # the store's

    def __truediv__(self, name: str) -> "Location":
        return self._replace(path=f"{self.path}/{name}")

    def open(self) -> IO[bytes]:
        """It can seek, so that a part of the file is read without the rest."""
        if self.url is None:
            return open(self.path, "rb")
        file = store_at(self.url)[0].open_input_file(self.path)
        if file.size() > _BUFFER_BYTES:
            return io.BufferedReader(file, _BUFFER_BYTES)
        with file:  # zipfile seeks to before the start of an empty archive, which Arrow takes for an error
            return io.BytesIO(file.read())

    @contextmanager
    def create(self) -> Iterator[IO[bytes]]:
        store = self.url and store_at(self.url)[0]
        if not store or store.type_name == "local":
            Path(self.path).parent.mkdir(parents=True, exist_ok=True)
        with (
            store.open_output_stream(self.path, compression=None) if store else open(self.path, "wb") as file
        ):
            yield file


class Written(NamedTuple):
    """A file in a draft, as its writer reports it to the driver."""

    name: str
    size: int
    fingerprint: str | None = None  # if it went to the store, from where the driver does not read it back


@cache
def store_at(url: str) -> tuple[Any, str]:
    """Arrow's file system, and the URL's path in it."""
    import pyarrow.fs

    store, root = pyarrow.fs.FileSystem.from_uri(url)
    return store, root.rstrip("/")


def write(draft: Location, name: str, fill: Callable[[IO[bytes]], Any], durable: bool) -> Written:
    if draft.url is None:
        with (draft / name).create() as file:
            fill(file)
            file.flush()
            if durable:
                os.fsync(file.fileno())
            return Written(name, file.tell())
    fill(content := io.BytesIO())
    with (draft / name).create() as file:
        file.write(content.getbuffer())
    return Written(name, content.getbuffer().nbytes, fingerprint(content, name))


def answer_test(_party: Any, drafts: Sequence[Location], answer: str) -> None:
    """Copy the driver's test file to `answer`, in each draft where this process finds it and may write."""

    def copy(draft: Location) -> None:
        with suppress(OSError, ValueError), (draft / TEST_FILE).open() as test:
            content = test.read()
            with (draft / answer).create() as file:
                file.write(content)

    for draft in drafts:
        (trying := threading.Thread(target=copy, args=(draft,), daemon=True)).start()
        trying.join(_TEST_S)
