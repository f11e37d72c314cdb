"""What this process may use of its machine. A container or a batch job gets less than the machine has."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

# A control group's limit, its use, and the prefix of its sums in memory.stat: in version 2, and in 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


class Resources(NamedTuple):
    cpus: int
    memory_bytes: int
    gpus: float = 0


def this_machine(root: Path = Path("/")) -> Resources:
    import psutil

    cpus = [len(psutil.Process().cpu_affinity()) if sys.platform == "linux" else psutil.cpu_count() or 1]
    free_bytes = [psutil.virtual_memory().available]
    for group in _control_groups(root):
        cpus += _quota_cpus(group)
        free_bytes += _free_bytes(group)
    return Resources(min(cpus), min(free_bytes))


def _control_groups(root: Path) -> Iterator[Path]:
    """Ours and all above them, since each one's limit holds. A container may see only the top one."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            ours = PurePosixPath(path.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / each for each in (ours, *ours.parents))


def _quota_cpus(group: Path) -> Iterator[int]:
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # no such file, or "max"
            quota_us, period_us = (int(word) for name in names for word in (group / name).read_text().split())
            if quota_us > 0:
                yield math.ceil(quota_us / period_us)


def _free_bytes(group: Path) -> Iterator[int]:
    """Cached files count as free, since the kernel drops them before it kills."""
    for limit, used, prefix in _MEMORY_FILES:
        with suppress(OSError, ValueError):  # no such file, or "max"
            free_bytes = int((group / limit).read_text()) - int((group / used).read_text())
            sums = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
            cached_bytes = sum(int(sums.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
            yield max(0, free_bytes + cached_bytes)
