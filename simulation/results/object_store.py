"""Results at an object-store URL: they are written to a local folder, which is copied there as it changes."""

import os
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from gridbid.core.errors import GridbidError, InputError, RunWarning
from gridbid.simulation.results.output import new_folder, remove

_LEASE, _RENEWAL_S = ".lease", 10
_LAST = ("manifest.json", "run.json")  # they vouch for the other files
_OPEN: dict[Path, "_RemoteFolder"] = {}


@contextmanager
def local_copy(out: Any, resume: bool = False) -> Iterator[Any]:
    """`out` itself, unless it is a URL. Then a new folder under runs/ that stands for it."""
    if "://" not in str(out):
        yield out
        return
    remote = _RemoteFolder(str(out))
    with remote.leased():
        _OPEN[remote.folder] = remote
        try:
            remote.pull(whole=resume)
            yield remote.folder
        except InputError as error:
            if error.file == remote.folder:
                error.file = remote.shown
                remove(remote.folder)
            raise
        finally:
            del _OPEN[remote.folder]
        remote.push()


def upload_if_remote(folder: Path) -> None:
    """After a checkpoint, so that another machine can resume. A failure costs that alone."""
    try:
        if folder in _OPEN:
            _OPEN[folder].push()
    except GridbidError as error:
        warnings.warn(str(error), RunWarning, stacklevel=2)


class _RemoteFolder:
    def __init__(self, url: str):
        import pyarrow.fs

        self.shown = url.partition("?")[0].replace(url.partition("://")[2].rpartition("@")[0] + "@", "")
        try:
            self.store, root = pyarrow.fs.FileSystem.from_uri(url)
            self.root = root.rstrip("/")
            listed = self.store.get_file_info(pyarrow.fs.FileSelector(self.root, True, recursive=True))
        except (OSError, ValueError) as error:
            hint = "Check the URL (s3://, gs:// or abfs://) and your credentials."
            raise InputError(
                f"cannot read it ({str(error).replace(url, self.shown):.200})", self.shown, hint=hint
            ) from None
        self.stored = {each.path.removeprefix(f"{self.root}/"): each for each in listed if each.is_file}
        self.copied: dict[str, tuple[int, int]] = {}  # each local file's size and time when it last matched

    @contextmanager
    def leased(self) -> Iterator[None]:
        """A store has no locks, so a writer renews a small file, which a second writer finds fresh."""
        lease, done = self.stored.pop(_LEASE, None), threading.Event()
        if lease and time.time() - lease.mtime_ns / 1e9 < 3 * _RENEWAL_S:
            hint = (
                f"Choose another --out, or if that run has just died, try again in {3 * _RENEWAL_S} seconds."
            )
            raise InputError("another run is writing here", self.shown, hint=hint)
        try:
            self._open(_LEASE).close()
        except OSError as error:
            hint = "Check that the bucket exists and that you may write to it."
            raise InputError(f"cannot write here ({error!s:.200})", self.shown, hint=hint) from None
        self.folder = new_folder(PurePosixPath(self.root).name)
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

    def pull(self, whole: bool) -> None:
        """Unless `whole`, empty files stand for the stored ones: enough to refuse or to overwrite them."""
        for name in self.stored:
            path = self.folder / name
            if path.resolve().is_relative_to(self.folder.resolve()):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch()
                if whole:
                    with self.store.open_input_file(f"{self.root}/{name}") as source:
                        source.download(str(path))
                self.copied[name] = _stamp(path)

    def push(self) -> None:
        files = (path for path in self.folder.rglob("*") if path.is_file() and path.name != ".lock")
        now = {path.relative_to(self.folder).as_posix(): _stamp(path) for path in files}
        try:
            for name in sorted(now, key=lambda name: [name.endswith(last) for last in reversed(_LAST)]):
                if self.copied.get(name) != now[name]:
                    with self._open(name) as target, (self.folder / name).open("rb") as source:
                        target.upload(source, 2**22)
                    self.copied[name] = now[name]
            for name in set(self.copied) - set(now):
                self.store.delete_file(f"{self.root}/{name}")
                del self.copied[name]
        except OSError as error:
            raise GridbidError(
                f"{self.shown}: copying failed ({error!s:.200}). The results are in {self.folder}."
            ) from None

    def _open(self, name: str) -> Any:
        if self.store.type_name == "local":
            self.store.create_dir(os.path.dirname(f"{self.root}/{name}"))
        return self.store.open_output_stream(f"{self.root}/{name}", compression=None)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
