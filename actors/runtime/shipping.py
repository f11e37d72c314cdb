"""Carries users' own modules to workers that share no disk with the driver."""

import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Mapping
from importlib import invalidate_caches
from pathlib import Path

_MOST_FILES = 2000


def user_modules(classes: Iterable[type]) -> dict[str, bytes]:
    """The source of each class's package, and of the loaded modules beside it, by relative path.

    Installed packages are left out: a cluster's workers must have them installed too.
    """
    installed = [Path(path) for name, path in sysconfig.get_paths().items() if name.endswith("lib")]
    tops = {name: _location(name) for name in list(sys.modules) if "." not in name and name != "gridbid"}
    own = {name: path for name, path in tops.items() if path and not any(map(path.is_relative_to, installed))}
    roots = {own[top].parent for top in (kind.__module__.partition(".")[0] for kind in classes) if top in own}
    sources = {}
    for name, path in own.items():
        if path.parent in roots and name != "__main__":
            for file in sorted(path.rglob("*.py"))[:_MOST_FILES] if path.is_dir() else [path]:
                sources[file.relative_to(path.parent).as_posix()] = file.read_bytes()
    return sources


def unpack(sources: Mapping[str, bytes]) -> tempfile.TemporaryDirectory | None:
    """Make them importable here, for as long as the returned folder is held."""
    if not sources:
        return None
    folder = tempfile.TemporaryDirectory(prefix="gridbid-modules-")
    for name, source in sources.items():
        Path(folder.name, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder.name, name).write_bytes(source)
    sys.path.append(folder.name)
    invalidate_caches()
    return folder


def _location(name: str) -> Path | None:
    names = getattr(sys.modules.get(name), "__dict__", {})
    file = names.get("__file__") or next(iter(names.get("__path__", ())), None)
    if not isinstance(file, str) or not Path(file).exists():
        return None
    return Path(file).parent if Path(file).name == "__init__.py" else Path(file)
