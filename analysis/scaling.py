"""Times a scenario at several sizes or worker counts, one run at a time, and draws the curves."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Chart, Page, Section, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.report.page import PAGE_FILE, STORED_FILE, publish
from gridbid.analysis.sweep.points import grid_of, text_of
from gridbid.core.errors import InputError, ResultWarning
from gridbid.simulation.results.output import FolderKind, check_claim, claim
from gridbid.simulation.results.writing import new_draft, write_bytes, write_json
from gridbid.simulation.running.driver import run_plan
from gridbid.simulation.scenario.check import make_plan
from gridbid.simulation.scenario.plan import RunPlan

MARKER, TABLE_FILE = "scaling.json", "scaling.csv"
SCALING_FOLDER = FolderKind(MARKER, (TABLE_FILE, PAGE_FILE, STORED_FILE))
_CURVES = {
    "loop_seconds": Axis("Time in the loop", "s", log=True),
    "bids_per_second": Axis("Speed", "bids a second", log=True),
    "operator_cpu_seconds": Axis("The operator's CPU time", "s"),
    "operator_mb": Axis("What the operator received", "MB"),
}
Row = dict[str, Any]


def scaling(
    scenario: str,
    vary: Mapping[str, Sequence[Any]],
    overrides: Mapping[str, Any],
    out: Path | None,
    address: str | None,
    overwrite: bool,
) -> tuple[Path, list[Row]]:
    """The first key of `vary` is the x axis. What is written is whole after each run."""
    points = [point.settings for point in grid_of(vary, 1)]
    _check(vary, overrides)
    plans = [make_plan(scenario, {**overrides, **point}) for point in points]
    check_claim(out, SCALING_FOLDER, overwrite, None, plans[0].inputs.hashes)
    rows: list[Row] = []
    with claim(out, "scaling", SCALING_FOLDER, overwrite) as folder:
        for point, plan in zip(points, plans, strict=True):
            if not rows:
                _timed(plan, folder, address)  # or the first figure would include compiling
            rows.append({**point, **_timed(plan, folder, address)})
            write_json(folder, MARKER, {"format": 1, "runs": rows})
            write_bytes(folder, TABLE_FILE, table("", rows).to_csv())
            publish(_page(plan.scenario.name, list(vary), rows), folder)
    return folder, rows


def _check(vary: Mapping[str, Sequence[Any]], overrides: Mapping[str, Any]) -> None:
    along = next(iter(vary.values()), ())
    if len(along) < 2 or not all(type(value) in (int, float) and value > 0 for value in along):
        hint = "Write it as in --vary bidders=1000,10000 --vary workers=1,2."
        raise InputError("the first key needs two or more positive numbers", "--vary", hint=hint)
    for key in vary.keys() & overrides.keys():
        raise InputError(f"'{key}' is both varied and set", "--vary", hint="Keep one of the two.")


def _timed(plan: RunPlan, folder: Path, address: str | None) -> Row:
    """The run lies within `folder`, so that workers which share its disk write their own files."""
    with new_draft(folder) as draft, warnings.catch_warnings(action="ignore", category=ResultWarning):
        summary = run_plan(plan, draft / "run", address=address, progress=True).summary
    seconds, operator = summary["loop_seconds"], summary["operator"]
    return {
        "actors": summary["actors"],
        "nodes": summary["nodes"],
        "loop_seconds": seconds,
        "bids_per_second": summary["bids"] / seconds,
        "operator_cpu_seconds": operator["cpu_seconds"],
        "operator_mb": operator["bytes_received"] / 1e6,
    }


def _page(name: str, keys: list[str], rows: list[Row]) -> Page:
    curves = [_curve(column, y, keys, rows) for column, y in _CURVES.items()]
    text = "Each point is one run. Its time includes records and checkpoints, and leaves out starting Ray."
    sections = [Section("Curves", [*curves], text), Section("Runs", [table("Every run", rows)])]
    return Page(name, f"Scaling over {' and '.join(keys)}", sections)


def _curve(column: str, y: Axis, keys: list[str], rows: list[Row]) -> Chart:
    lines: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda each: each[keys[0]]):
        label = ", ".join(f"{key}={text_of(row[key])}" for key in keys[1:])
        lines.setdefault(label or y.name, []).append(row)
    traces = {
        label: charts.Trace([row[keys[0]] for row in own], [row[column] for row in own])
        for label, own in lines.items()
    }
    return charts.lines(y.name, Axis(keys[0], None, log=True), y, traces)
