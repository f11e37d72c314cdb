"""numba's `njit`, with a cache that a machine fills once and that is never stale.

Left to itself, numba lets every actor compile the same kernel at the same time. And it keeps a compiled
kernel until the kernel's own file changes, although it has built in whatever that file imports.
"""

import fcntl
import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from gridbid\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        kernel = numba.njit(**options)(function)
        if isinstance(getattr(kernel, "_cache", None), FunctionCache):  # not with numba's JIT turned off
            files = sorted(_imported_by(Path(function.__code__.co_filename)))
            kernel._cache._cache_file._source_stamp = [_read(file)[0] for file in files]
            kernel.compile = _in_turn(kernel, kernel.compile)
        return kernel

    return decorate


def compiled_log() -> Path:
    """It gains a line whenever any process of this installation starts to compile a kernel."""
    return Path(FunctionCache(compiled_log).cache_path, "compiled.log")


def _in_turn(kernel: Any, compile_or_load: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Whoever comes second waits, and then finds the kernel in the cache. Kernels call none in a circle."""
    name = f"{kernel.__module__}.{kernel.__qualname__}"
    load = kernel._cache.load_overload

    def noting_a_miss(*arguments: Any) -> Any:
        if (found := load(*arguments)) is None:
            with compiled_log().open("a", encoding="utf-8") as log:
                print(name, file=log)
        return found

    def locked(signature: Any) -> Any:
        with global_compiler_lock, Path(kernel._cache.cache_path, f"{name}.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return compile_or_load(signature)

    kernel._cache.load_overload = noting_a_miss
    return locked


@cache
def _imported_by(file: Path) -> set[Path]:
    """The file, and all of gridbid's that it imports at any remove."""
    found, waiting = set(), [file]
    while waiting:
        if (each := waiting.pop()) not in found:
            found.add(each)
            waiting += _read(each)[1]
    return found


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """Its hash, and the modules that it imports at its top level."""
    source, named = file.read_bytes(), []
    for module, names in _IMPORT.findall(source):
        path = _PACKAGE.joinpath(*module.decode().split("."))
        named += [path, *(path / name.decode() for name in re.findall(rb"\w+", names) if path.is_dir())]
    return hashlib.sha256(source).digest(), [
        each for path in named if (each := path.with_suffix(".py")).exists()
    ]
