"""Five one-generator portfolios beside five alliances that own the same generators, in the same markets."""

import tempfile
import tomllib
from typing import Any

from benchmarks.harness import Row
from gridbid.simulation.running.driver import run
from gridbid.simulation.scenario.file import preset_text

_UNITS = [
    {"capacity_mw": 1.6, "cost_per_mwh": 110 + 8 * firm, "emission_t_per_mwh": 0.4 + 0.05 * firm}
    for firm in range(5)
]
_GROUPS = {
    "alliance": {"quantities": "none", "members": [{"units": [unit]} for unit in _UNITS]},
    "portfolio": {"levels": 10, "members": [{"assets": [{"kind": "generator", **unit}]} for unit in _UNITS]},
}


def scenario(kind: str, markets: tuple[str, ...]) -> dict[str, Any]:
    every = tomllib.loads(preset_text("alliances"))["markets"]
    group = {"kind": kind, "learner": "mlwolf", "quota_t_per_hour": 0.5, **_GROUPS[kind]}
    return {"markets": {name: every[name] for name in markets}, "participants": {"firms": group}}


def days_a_second(kind: str, markets: tuple[str, ...], replicas: int, days: int) -> float:
    with tempfile.TemporaryDirectory() as out:
        summary = run(scenario(kind, markets), out, placement="inline", replicas=replicas, days=days).summary
    return days / summary["loop_seconds"]


def measure() -> list[Row]:
    rows = []
    for label, markets in (("energy", ("em",)), ("all markets", ("em", "asm", "rt", "ceam"))):
        for replicas, days in ((1, 1000), (100, 300)):
            rates = [[days_a_second(kind, markets, replicas, days) for kind in _GROUPS] for _ in range(3)]
            theirs, ours = map(max, zip(*rates, strict=True))
            work = f"5 portfolios, {label}, inline, {replicas} replica{'s' * (replicas > 1)}"
            rows.append(Row(work, "days/s", ours, "5 alliances", theirs, 0.5))
    return rows
