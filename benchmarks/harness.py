"""What every benchmark shares: its result rows, timing, and environments for peers."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Row:
    """Two rates in one unit, where more is better."""

    work: str
    unit: str
    ours: float
    beside: str
    theirs: float
    target: float | None = None  # the least that ours / theirs should be

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs


def print_table(rows: Iterable[Row]) -> None:
    print("| Work | Unit | gridbid | Beside | Its rate | Ratio | Target |\n|---|---|--:|---|--:|--:|---|")
    for row in rows:
        verdict = f"{row.target:.3g}: {'met' if row.ratio >= row.target else 'missed'}" if row.target else ""
        cells = row.work, row.unit, _rate(row.ours), row.beside, _rate(row.theirs), _rate(row.ratio), verdict
        print("|", " | ".join(cells), "|", flush=True)


def _rate(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, after one that warms caches and compiles."""
    work()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def run_peer(script: str, requirements: list[str], *arguments: object) -> Any:
    """Run `benchmarks/peers/<script>.py` in that peer's own environment; its last line is JSON."""
    environment = ROOT / f".venv-{script.split('_')[0]}"
    python, ready = environment / "bin" / "python", environment / f"ready-{script}"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        ready.touch()
    command = [python, ROOT / "benchmarks" / "peers" / f"{script}.py", *map(str, arguments)]
    done = subprocess.run(command, cwd=environment, check=True, capture_output=True, text=True)
    return json.loads(done.stdout.splitlines()[-1])
