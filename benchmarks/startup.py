"""How soon the command line answers, beside `import pandas`."""

import subprocess
import sys
from pathlib import Path

from benchmarks.harness import Row, best_seconds


def _starts_a_second(*command: str) -> float:
    return 1 / best_seconds(lambda: subprocess.run(command, capture_output=True, check=False))


def measure() -> list[Row]:
    gridbid = str(Path(sys.executable).with_name("gridbid"))
    pandas = _starts_a_second(sys.executable, "-c", "import pandas")
    mistake = _starts_a_second(gridbid, "run", "--set", "participants.alliances.rsik=1")
    return [
        Row("gridbid --help", "starts/s", _starts_a_second(gridbid, "--help"), "import pandas", pandas, 1),
        Row("A misspelt key of a participant", "starts/s", mistake, "import pandas", pandas, 1 / 3),
    ]
