"""Results at an object-store URL: they are written to a local folder, which is copied there as it changes."""

import io
import os
import shutil
import threading
import time
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any

from gridbid.core.errors import GridbidError, InputError, RunWarning
from gridbid.core.files import BACKUP
from gridbid.simulation.results.manifest import MANIFEST
from gridbid.simulation.results.output import LOCK, FolderKind, new_folder
from gridbid.simulation.results.writing import DRAFT, files_in

_LEASE, _RENEWAL_S = ".gridbid-lease", 10
_LAST = ("manifest.json", "run.json")  # they vouch for the other files
_OPEN: dict[Path, "_RemoteFolder"] = {}


@contextmanager
def local_copy(out: Any, kind: FolderKind, reads: bool = False) -> Iterator[Any]:
    """`out` itself, unless it is a URL. Then a new folder under runs/ that stands for it.

    `reads` fetches the results that are there: to go on with them, or to tell them from a user's files.
    """
    if "://" not in str(out):
        yield out
        return
    remote = _RemoteFolder(str(out))
    with remote.leased():
        _OPEN[remote.folder] = remote
        try:
            remote.pull({MANIFEST, *(name for name in kind.names if reads or Path(name).suffix)})
            yield remote.folder
        except InputError as error:
            if isinstance(error.file, Path) and error.file.is_relative_to(remote.folder):
                error.file = f"{remote.shown}{str(error.file).removeprefix(str(remote.folder))}"
            if remote.local_files() == remote.copied:
                shutil.rmtree(remote.folder)  # it was new, and holds only what the store does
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
            self.stored = self._listing()
        except (OSError, ValueError) as error:
            hint = "Check the URL (s3://, gs:// or abfs://) and your credentials."
            raise InputError(
                f"cannot read it ({str(error).replace(url, self.shown):.200})", self.shown, hint=hint
            ) from None
        self.copied: dict[str, tuple[int, int]] = {}  # each local file's size and time when it last matched
        self.manifests: dict[str, bytes] = {}  # as the store has them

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

    def pull(self, entries: Collection[str]) -> None:
        """Fetch what lies under these names at the top. Empty files hold the names of the rest."""
        for name in self.stored:
            path = self.folder / name
            if path.resolve().is_relative_to(self.folder.resolve()):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch()
                if name.partition("/")[0] in entries:
                    with self.store.open_input_file(f"{self.root}/{name}") as source:
                        source.download(str(path))
                if path.name == MANIFEST:
                    self.manifests[name] = path.read_bytes()
        self.copied = self.local_files()

    def push(self) -> None:
        now = self.local_files()
        changed = [name for name in now if self.copied.get(name) != now[name]]
        manifests = [name for name in changed if PurePosixPath(name).name == MANIFEST]
        try:
            if added := sorted((set(changed) - set(self.copied)) & set(self._listing())):
                raise FileExistsError(f"something else has put {added[0]} there")
            for name in manifests:  # first with the old lines and the new, for a copy that is cut short
                text, before = (self.folder / name).read_bytes(), self.manifests.get(name, b"")
                self.manifests[name] = text if text.startswith(before) else before + b"\n" + text
                self._upload(name, io.BytesIO(self.manifests[name]))
            for name in sorted(set(changed) - set(manifests), key=_turn):
                self._copy(name, now[name])
            for name in sorted(set(self.copied) - set(now), key=lambda name: name.endswith(MANIFEST)):
                with suppress(FileNotFoundError):
                    self.store.delete_file(f"{self.root}/{name}")
                del self.copied[name]
            for name in manifests:
                self._copy(name, now[name])
                self.manifests[name] = (self.folder / name).read_bytes()
        except OSError as error:
            raise GridbidError(
                f"{self.shown}: copying failed ({error!s:.200}). The results are in {self.folder}."
            ) from None

    def local_files(self) -> dict[str, tuple[int, int]]:
        """Each one's size and time."""
        files = {path.relative_to(self.folder).as_posix(): path.stat() for path in files_in(self.folder)}
        return {
            name: (status.st_size, status.st_mtime_ns)
            for name, status in files.items()
            if not name.endswith(LOCK) and not DRAFT.search(name)
        }

    def _listing(self) -> dict[str, Any]:
        import pyarrow.fs

        found = self.store.get_file_info(pyarrow.fs.FileSelector(self.root, True, recursive=True))
        return {each.path.removeprefix(f"{self.root}/"): each for each in found if each.is_file}

    def _copy(self, name: str, stamp: tuple[int, int]) -> None:
        with (self.folder / name).open("rb") as source:
            self._upload(name, source)
        self.copied[name] = stamp

    def _upload(self, name: str, source: IO[bytes]) -> None:
        self.copied[name] = (0, 0)  # ours, even if only a part arrives
        with self._open(name) as target:
            target.upload(source, 2**22)

    def _open(self, name: str) -> Any:
        if self.store.type_name == "local":
            self.store.create_dir(os.path.dirname(f"{self.root}/{name}"))
        return self.store.open_output_stream(f"{self.root}/{name}", compression=None)


def _turn(name: str) -> tuple[bool, ...]:
    """A file that was set aside is copied before its old name is written again."""
    return not name.endswith(BACKUP), *(name.endswith(last) for last in reversed(_LAST))
