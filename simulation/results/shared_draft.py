"""A draft that the parties' own processes write in: in the run's folder, or in its object store."""

import errno
import secrets
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from gridbid.simulation.results import object_store
from gridbid.simulation.results.location import TEST_FILE, Location, Written
from gridbid.simulation.results.writing import adding, new_draft, within

Reach = Collection[str | None]
"""What a process can read and write: None for the run's folder, and the URL for its store."""


class SharedDraft:
    def __init__(self, path: Path):
        self.path, self.locations = path, _locations(path)
        self.in_store: list[Written] = []

    def accept(self, files: Iterable[Written]) -> None:
        """An empty file holds the name of one that is in the store."""
        for file in files:
            path = within(self.path, file.name)
            if file.fingerprint:
                path.write_bytes(b"")
                self.in_store.append(file)
            elif path.stat().st_size != file.size:
                raise OSError(errno.EIO, f"the shared disk shows only a part of {file.name}")


@contextmanager
def adding_shared(folder: Path, durable: bool = True) -> Iterator[SharedDraft]:
    """As `adding`: nothing that a party wrote appears until the block has ended without an error."""
    fingerprints: dict[str, str] = {}
    with adding(folder, durable, fingerprints) as path:
        yield (draft := SharedDraft(path))
        fingerprints |= {file.name: str(file.fingerprint) for file in draft.in_store}
    object_store.adopt(folder, draft.locations[-1], draft.in_store)


def nearest(locations: Iterable[Location], reach: Reach) -> Location | None:
    return next((each for each in locations if each.url in reach), None)


def find_reach(
    folder: Path, askers: Collection[int], ask: Callable[[Sequence[Location]], object]
) -> dict[int, Reach]:
    """`ask` has each of the `askers` copy a test file to its own number. It reaches where that arrives."""
    found: dict[int, list[str | None]] = {asker: [] for asker in askers}
    token = secrets.token_bytes(16)
    with suppress(OSError), new_draft(folder) as path:
        drafts = []
        for draft in _locations(path):
            with suppress(OSError):
                with (draft / TEST_FILE).create() as file:
                    file.write(token)
                drafts.append(draft)
        ask(drafts)
        for asker in askers:
            for draft in drafts:
                with suppress(OSError), (draft / str(asker)).open() as file:
                    found[asker] += [draft.url] * (file.read() == token)
    return dict(found)


def _locations(draft: Path) -> list[Location]:
    root = object_store.root_of(draft.parent)
    return [Location(str(draft.absolute())), *([root / draft.name] if root else [])]
