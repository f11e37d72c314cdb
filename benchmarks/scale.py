"""Time and memory as the population grows. `python -m benchmarks.scale` prints the curves."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import Any

import psutil

CURVES = (
    (
        "Households, a year",
        "storage",
        "households",
        (1_000, 10_000, 100_000, 1_000_000),
        ("--days", "365"),
        "packed",
    ),
    ("Bidders, 200 days", "alliances", "bidders", (10, 100, 1_000, 10_000), ("--days", "200"), "packed"),
    (
        "Bidders with an actor each, 200 days",
        "alliances",
        "bidders",
        (5, 10, 20, 50),
        ("--days", "200"),
        "actors",
    ),
)


def watched(*arguments: str) -> tuple[Any, float]:
    """A run's summary, and the peak GB of all its processes together, Ray's included.

    Memory is the proportional set size, which counts a shared page once.
    """
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "gridbid", "run", *arguments, "--out", out, "--json"]
        driver = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        peak_bytes = 0
        while driver.poll() is None:
            with suppress(psutil.Error):
                family = (driver, *driver.children(recursive=True))
                peak_bytes = max(peak_bytes, sum(process.memory_full_info().pss for process in family))
            time.sleep(1)
        return json.load(driver.stdout), peak_bytes / 2**30


def main() -> None:
    print("| Curve | Size | Seconds | Peak GB | ms for each | Growth |\n|---|--:|--:|--:|--:|--:|")
    for title, preset, key, sizes, flags, placement in CURVES:
        before_ms = None
        for size in sizes:
            summary, gb = watched(
                preset, *flags, "--replicas", "1", "--placement", placement, "--set", f"{key}={size}"
            )
            seconds = summary["loop_seconds"]
            each_ms = 1000 * seconds / size
            growth = "" if before_ms is None else f"{each_ms / before_ms:.2f}"
            print(f"| {title} | {size:,} | {seconds:.1f} | {gb:.2f} | {each_ms:.3g} | {growth} |", flush=True)
            title, before_ms = "", each_ms


if __name__ == "__main__":
    main()
