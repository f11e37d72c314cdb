"""A prefix in an object store, and the local folder that stands for it.

An empty local file holds the name of an object that was not fetched, or that a worker wrote.
"""

import io
import os
import shutil
import threading
import time
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path, PurePosixPath
from typing import IO, Any

from gridbid.core.errors import GridbidError, InputError
from gridbid.core.files import BACKUP
from gridbid.simulation.results.location import Location, store_at
from gridbid.simulation.results.manifest import MANIFEST, Manifest, fingerprint
from gridbid.simulation.results.output import LOCK
from gridbid.simulation.results.writing import DRAFT, files_in, new_draft

_LEASE, _RENEWAL_S = ".gridbid-lease", 10
_LAST = ("manifest.json", "run.json")  # they vouch for the other files
_REQUESTS = 8  # at once


class RemoteFolder:
    folder: Path

    def __init__(self, url: str):
        self.shown = url.partition("?")[0].replace(url.partition("://")[2].rpartition("@")[0] + "@", "")
        try:
            store_at.cache_clear()  # the credentials may have changed since an earlier command
            self.store, self.root = store_at(url)
            self.location = Location(self.root, url)
            self.stored = self._listing()
        except (OSError, ValueError) as error:
            hint = "Check the URL (s3://, gs:// or abfs://) and your credentials."
            raise InputError(
                f"cannot read it ({str(error).replace(url, self.shown):.200})", self.shown, hint=hint
            ) from None
        self.copied: dict[str, tuple[int, int]] = {}  # each local file's size and time when it last matched
        self.manifests: dict[str, bytes] = {}  # as the store has them
        self.sizes: dict[str, int] = {}  # of the objects that empty files stand for
        self.drafted: dict[str, Location] = {}  # those of them that still lie where a worker wrote them

    def named(self, path: Any) -> Any:
        """By its URL, if it is a path in the local folder."""
        if isinstance(path, Path) and path.is_relative_to(self.folder):
            return f"{self.shown.rstrip('/')}{str(path).removeprefix(str(self.folder))}"
        return path

    def list_again(self, unchanged: Iterable[str]) -> None:
        """Refuses if one of these objects has been written since the last listing."""
        try:
            now = self._listing()
        except OSError as error:
            raise self._unreadable(error) from None
        for name in unchanged:
            if (
                len(
                    {(each := found.get(name)) and (each.size, each.mtime_ns) for found in (self.stored, now)}
                )
                > 1
            ):
                raise InputError(
                    "these results have changed since they were opened", self.shown, hint="Open them again."
                )
        self.stored = now

    @contextmanager
    def leased(self) -> Iterator[None]:
        """A store has no locks, so a writer renews a small file, which a second writer finds fresh."""
        lease, done = self.stored.pop(_LEASE, None), threading.Event()
        if lease and time.time() - lease.mtime_ns / 1e9 < 3 * _RENEWAL_S:
            hint = f"Wait for it to end, or if it has just died, try again in {3 * _RENEWAL_S} seconds."
            raise InputError("another run is writing here", self.shown, hint=hint)
        try:
            self._open(_LEASE).close()
        except OSError as error:
            hint = "Check that the bucket exists and that you may write to it."
            raise InputError(f"cannot write here ({error!s:.200})", self.shown, hint=hint) from None
        renewing = threading.Thread(target=self._renew, args=(done,), daemon=True)
        renewing.start()
        try:
            yield
        finally:
            done.set()
            renewing.join()
            with suppress(OSError):
                self.store.delete_file(f"{self.root}/{_LEASE}")

    def _renew(self, done: threading.Event) -> None:
        while not done.wait(_RENEWAL_S):
            with suppress(OSError):
                self._open(_LEASE).close()

    def pull(self, entries: Collection[str]) -> None:
        """Fetch what lies under these names at the top. Empty files hold the names of the rest."""
        inside = self.folder.resolve()
        for name, found in self.stored.items():
            passing = name == _LEASE or DRAFT.fullmatch(_top(name))
            if (path := self.folder / name).resolve().is_relative_to(inside) and not passing:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch()
                self.sizes[name] = found.size
        self.copied = self.local_files()
        self.fetch({MANIFEST} & set(self.sizes))
        self.fetch([name for name in self.sizes if _top(name) in entries and not self._stays(name)])
        for name in self.sizes:
            if PurePosixPath(name).name == MANIFEST:
                self.manifests[name] = (self.folder / name).read_bytes()

    def _stays(self, name: str) -> bool:
        """A run's states and parts are read where they are needed, if they are as gridbid wrote them."""
        bulky = name.startswith(("checkpoints/", "parts/")) and name.endswith((".npz", ".arrow"))
        if not bulky or MANIFEST not in self.sizes:
            return False
        with (self.location / name).open() as file:
            return Manifest(self.folder).vouches_for(self.folder / name, fingerprint(file, name))

    def fetch(self, names: Iterable[str]) -> None:
        with ThreadPoolExecutor(_REQUESTS) as pool:
            try:
                list(pool.map(self._download, filter(self._unfetched, names)))
            except OSError as error:
                raise self._unreadable(error) from None

    def _unreadable(self, error: OSError) -> GridbidError:
        return GridbidError(
            f"{self.shown}: fetching failed ({error!s:.200}). Try again when the store answers."
        )

    def _download(self, name: str) -> None:
        path, source = self.folder / name, self.copies(name)[0]
        with new_draft(self.folder) as draft, self.store.open_input_file(source.path) as file:
            file.download(str(draft / path.name))
            (draft / path.name).replace(path)
        if not self.drafted.pop(name, None):
            self.copied[name] = _stamp(path)

    def _unfetched(self, name: str) -> bool:
        path = self.folder / name
        return bool(self.sizes.get(name)) and path.is_file() and not path.stat().st_size

    def copies(self, name: str) -> list[Location]:
        path, stored = self.folder / name, self.location / name
        if self._unfetched(name):
            return [self.drafted.get(name, stored)]
        same = path.is_file() and self.copied.get(name) == _stamp(path)
        return [Location(str(path.absolute())), *[stored] * same]

    def drop_unfetched_checkpoints(self) -> None:
        """At the end, from the local folder alone: there they would pass for damaged ones."""
        for name in filter(self._unfetched, self.sizes):
            if name.startswith("checkpoints/day-") and name.endswith(".npz"):
                shutil.rmtree(self.folder.joinpath(*name.split("/")[:2]))

    def push(self) -> None:
        now = self.local_files()
        changed = [name for name in now if self.copied.get(name) != now[name]]
        manifests = [name for name in changed if PurePosixPath(name).name == MANIFEST]
        try:
            stored = self._listing()
            if added := sorted((set(changed) - set(self.copied)) & set(stored)):
                raise FileExistsError(f"something else has put {added[0]} there")
            for name in manifests:  # first with the old lines and the new, for a copy that is cut short
                text, before = (self.folder / name).read_bytes(), self.manifests.get(name, b"")
                self.manifests[name] = text if text.startswith(before) else before + b"\n" + text
                self._upload(name, io.BytesIO(self.manifests[name]))
            with ThreadPoolExecutor(_REQUESTS) as pool:
                for _, names in groupby(sorted(set(changed) - set(manifests), key=_turn), _turn):
                    list(pool.map(lambda name: self._copy(name, now[name]), names))
            for name in sorted(set(self.copied) - set(now), key=lambda name: name.endswith(MANIFEST)):
                with suppress(FileNotFoundError):
                    self.store.delete_file(f"{self.root}/{name}")
                del self.copied[name]
            for name in manifests:
                self._copy(name, now[name])
                self.manifests[name] = (self.folder / name).read_bytes()
            for draft in set(filter(DRAFT.fullmatch, map(_top, stored))):  # a crash's too
                self.store.delete_dir(f"{self.root}/{draft}")
        except OSError as error:
            raise GridbidError(
                f"{self.shown}: copying failed ({error!s:.200}). The results are in {self.folder}."
            ) from None

    def local_files(self) -> dict[str, tuple[int, int]]:
        """Each one's size and time."""
        files = {path.relative_to(self.folder).as_posix(): path for path in files_in(self.folder)}
        return {
            name: _stamp(path)
            for name, path in files.items()
            if not name.endswith(LOCK) and not DRAFT.search(name)
        }

    def _listing(self) -> dict[str, Any]:
        import pyarrow.fs

        found = self.store.get_file_info(pyarrow.fs.FileSelector(self.root, True, recursive=True))
        return {each.path.removeprefix(f"{self.root}/"): each for each in found if each.is_file}

    def _copy(self, name: str, stamp: tuple[int, int]) -> None:
        if (drafted := self.drafted.get(name)) and not stamp[0]:
            self.copied[name] = (0, 0)
            # A store copies within itself, and not every one can rename.
            place = self.store.move if self.store.type_name == "local" else self.store.copy_file
            place(drafted.path, self._key(name))
        else:
            with (self.folder / name).open("rb") as source:
                self._upload(name, source)
        self.drafted.pop(name, None)
        self.copied[name] = stamp

    def _upload(self, name: str, source: IO[bytes]) -> None:
        self.copied[name] = (0, 0)  # ours, even if only a part arrives
        with self._open(name) as target:
            target.upload(source, 2**22)

    def _open(self, name: str) -> Any:
        return self.store.open_output_stream(self._key(name), compression=None)

    def _key(self, name: str) -> str:
        """Ready to be written."""
        if self.store.type_name == "local":
            self.store.create_dir(os.path.dirname(f"{self.root}/{name}"))
        return f"{self.root}/{name}"


def _top(name: str) -> str:
    return name.partition("/")[0]


def _stamp(path: Path) -> tuple[int, int]:
    return (status := path.stat()).st_size, status.st_mtime_ns


def _turn(name: str) -> tuple[bool, ...]:
    """A file that was set aside is copied before its old name is written again."""
    return not name.endswith(BACKUP), *(name.endswith(last) for last in reversed(_LAST))
