"""Reading a full Ausgrid year, beside pandas.read_csv, and how the cost grows with the file."""

import subprocess
import sys
import tempfile
import warnings
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, best_seconds

_PEAK = """
import resource, sys, warnings
import pandas
from gridbid.readers.read import read
warnings.simplefilter("ignore")
def peak():
    # Linux hands a parent's ru_maxrss down to its child, but not its VmHWM.
    if sys.platform == "linux":
        return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
read(sys.argv[1])
before = peak()
read(sys.argv[2])
print(peak() - before)
"""


def write_year(path: Path, homes: int, days: int = 365) -> int:
    """A synthetic file in Ausgrid's layout, where 47% of homes have a controlled load. Returns its rows."""
    rng = np.random.default_rng(0)
    times = ",".join(f"{slot // 2 % 24}:{slot % 2 * 30:02}" for slot in range(1, 49))
    dates = [date(2012, 7, 1) + timedelta(days=day) for day in range(days)]
    readings = [",".join(f"{kwh:g}" for kwh in row) for row in rng.gamma(1.5, 0.25, (5000, 48)).round(3)]
    rows = 0
    with path.open("w") as file:
        file.write(f"Synthetic solar homes{',' * 53}\n")
        file.write(f"Customer,Generator Capacity,Postcode,Consumption Category,date,{times},Row Quality\n")
        for home in range(1, homes + 1):
            for day in dates:
                for channel in ("CL", "GC", "GG")[home * 47 % 100 >= 47 :]:
                    values = readings[rng.integers(len(readings))]
                    file.write(f"{home},1.5,2076,{channel},{day.day}/{day:%m/%Y},{values},\n")
                    rows += 1
    return rows


def _peak_gb(warm_up: Path, file: Path) -> float:
    command = [sys.executable, "-c", _PEAK, warm_up, file]
    return int(subprocess.run(command, check=True, capture_output=True).stdout) / 2**30


def measure() -> list[Row]:
    import pandas as pd

    from gridbid.readers.read import read

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        tiny, tenth, year = (Path(folder, f"{name}.csv") for name in ("tiny", "tenth", "year"))
        write_year(tiny, 1, days=2)
        few, rows = write_year(tenth, 30), write_year(year, 300)
        ours = rows / best_seconds(lambda: read(year), 2)
        theirs = rows / best_seconds(lambda: pd.read_csv(year, skiprows=1), 2)
        small = few / best_seconds(lambda: read(tenth), 2)
        work, smaller = "Read an Ausgrid year of 300 homes", "a tenth of the file"
        return [
            Row(work, "rows a second", ours, "pandas.read_csv", theirs, 1 / 3),
            Row(work, "rows a second", ours, smaller, small, 0.7),
            Row(work, "rows a GB", rows / _peak_gb(tiny, year), smaller, few / _peak_gb(tiny, tenth), 0.7),
        ]
