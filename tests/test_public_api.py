"""What was released keeps working. `fixtures/public-api.json` may gain entries, and never loses one.

To add today's entries to it: python tests/test_public_api.py
"""

import inspect
import json
import re
import zipfile
from pathlib import Path

import pytest
import typer
from numpy.testing import assert_array_equal

import gridbid
from gridbid.cli import build_app
from gridbid.simulation.cast import Cast
from gridbid.simulation.journal import Journal
from gridbid.simulation.placement import inline_layout
from gridbid.simulation.plan import make_plan
from gridbid.simulation.reference import reference

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        f"{at}:{each.name}" if each.kind is each.POSITIONAL_OR_KEYWORD else each.name
        for at, each in enumerate(found)
    ]


def members(thing):
    if not isinstance(thing, type):
        return parameters(thing)
    ours = [base for base in thing.__mro__ if base.__module__.startswith("gridbid.")]
    names = {name for base in ours for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    return [name for name in names if not name.startswith(("_", "model_"))]


def surface():
    entries = {f"gridbid.{name}": members(getattr(gridbid, name)) for name in gridbid.__all__}
    for name, command in typer.main.get_command(build_app()).commands.items():
        entries[f"gridbid {name}"] = [
            flag for each in command.params for flag in each.opts if flag.startswith("-")
        ]
    for section in reference().split("\n## ")[1:]:
        entries[f"keys: {section.splitlines()[0]}"] = re.findall(r"^\| `(\w+)`", section, re.M)
    entries["gRPC"] = re.findall(r"rpc (\w+)", (ROOT / "actors/gateway/gateway.proto").read_text())
    return entries


def released():
    return json.loads((FIXTURES / "public-api.json").read_text())


def test_nothing_released_has_gone():
    now = surface()
    assert set(released()) <= set(now)
    assert [
        (name, part) for name, parts in released().items() for part in parts if part not in now[name]
    ] == []


def test_every_public_name_is_deliberate():
    assert {f"gridbid.{name}" for name in gridbid.__all__} <= set(released())


def test_the_scenario_reference_is_current():
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == reference(), "run make docs"


@pytest.fixture
def format_1(tmp_path):
    with zipfile.ZipFile(FIXTURES / "format-1.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_a_run_of_format_1_opens_whole(format_1):
    run = gridbid.open_run(format_1 / "finished")
    frames = [run.public(table) for table in run.tables()]
    frames += [run.private(group, table) for group in run.groups for table in run.tables(group)]
    assert len(frames) == len(list(run.folder.rglob("*.parquet"))) and all(len(frame) for frame in frames)
    assert len(run.profits) == run.summary["days"] * run.summary["participants"]
    assert run.prices.query("market == 'em'").price.mean() == pytest.approx(
        run.summary["markets"]["em"]["mean_price"]
    )
    assert gridbid.write_report(run.folder).stat().st_size > 0


def test_a_checkpoint_of_format_1_is_restored_to_the_last_bit(format_1):
    plan = make_plan(gridbid.open_run(format_1 / "finished").scenario)
    cast, journal = Cast(plan, inline_layout(plan)), Journal(format_1 / "interrupted", plan)
    journal.restore(cast)
    for piece, state in cast.states():
        stored = journal.checkpoint.state(piece)
        assert stored
        for name, values in stored.items():
            assert_array_equal(state[name], values, err_msg=f"{piece.group}/{name}")


def test_a_checkpoint_of_format_1_resumes(format_1):
    finished = gridbid.open_run(format_1 / "finished")
    run = gridbid.run(finished.scenario, format_1 / "interrupted", resume=True, report=False)
    assert run.summary["resumed_from_day"] == 2
    assert max(run.summary["balance"].values()) < 1e-9
    stored = finished.profits.day < 2
    assert run.profits.profit[stored].tolist() == finished.profits.profit[stored].tolist()
    # The day that is left is played by today's policies, whose searches may end a little elsewhere.
    assert run.profits.profit.tolist() == pytest.approx(finished.profits.profit.tolist(), rel=1e-2, abs=1e-6)


if __name__ == "__main__":
    before = released() if (FIXTURES / "public-api.json").exists() else {}
    merged = before | {name: sorted({*parts, *before.get(name, ())}) for name, parts in surface().items()}
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(parts)}" for name, parts in merged.items())
    (FIXTURES / "public-api.json").write_text(f"{{\n{lines}\n}}\n")
