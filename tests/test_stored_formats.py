"""What a release stored opens in every later one. Each zip is named after the commit that wrote it.

Never write one again: a new format adds a migration, and a zip of its own.
"""

import json
import zipfile
from pathlib import Path
from unittest.mock import Mock

import pytest
from numpy.testing import assert_array_equal

import gridbid
from gridbid.simulation.running.journal import Journal
from gridbid.simulation.running.parties import Parties
from gridbid.simulation.running.placement import inline_layout
from gridbid.simulation.scenario.check import make_plan

FIXTURES = Path(__file__).parent / "fixtures"
RUNS = [("55657c7", preset) for preset in ("alliances", "storage", "lfas", "two-layer", "joint")]
RUNS += [("f19ccf0", ".")]
# Groups whose third day a later commit plays differently. 505381a gave the swarm other starting points.
REPLAYED = {("f19ccf0", "."): ["two_layer_vpp", "subagents"]}
each_run = pytest.mark.parametrize(("commit", "preset"), RUNS)
pytestmark = pytest.mark.filterwarnings("ignore::gridbid.InputWarning")


@pytest.fixture
def stored(commit, preset, tmp_path, monkeypatch):
    """A run of three days that `finished`, and the same one `interrupted` after two."""
    with zipfile.ZipFile(FIXTURES / f"format-1-{commit}.zip") as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path / preset


@pytest.mark.slow
@each_run
def test_a_run_opens_whole(stored):
    run = gridbid.open_run(stored / "finished")
    frames = [run.public(table) for table in run.tables()]
    frames += [run.private(group, table) for group in run.groups for table in run.tables(group)]
    assert len(frames) == len(list(run.folder.rglob("*.parquet"))) and all(len(frame) for frame in frames)
    assert len(run.profits) == run.summary["days"] * run.summary["participants"]
    means = run.prices.groupby("market", observed=True).price.mean().to_dict()
    assert means == pytest.approx({name: each["mean_price"] for name, each in run.summary["markets"].items()})
    assert run.scenario["name"] in gridbid.write_report(run.folder).read_text(encoding="utf-8")


@pytest.mark.slow
@each_run
def test_a_checkpoint_is_restored_to_the_last_bit(stored):
    plan = make_plan(gridbid.open_run(stored / "finished").scenario)
    parties, journal = Parties(plan, inline_layout(plan)), Journal(stored / "interrupted", plan)
    journal.restore(parties)
    compared = 0
    for piece, state in parties.states():
        for name, values in journal.checkpoint.state(piece).items():
            assert_array_equal(state[name], values, err_msg=f"{piece.group}/{name}")
            compared += 1
    assert compared > len(plan.groups)


@pytest.mark.slow
@each_run
def test_a_checkpoint_resumes_to_the_stored_result(commit, preset, stored):
    finished = gridbid.open_run(stored / "finished")
    run = gridbid.run(finished.scenario, stored / "interrupted", resume=True, report=False)
    assert run.summary["resumed_from_day"] == 2
    assert max(run.summary["balance"].values()) < 1e-9
    before, now = finished.profits, run.profits
    assert now.profit[before.day < 2].tolist() == before.profit[before.day < 2].tolist()
    same = ~before.group.isin(REPLAYED.get((commit, preset), []))
    assert now.profit[same].tolist() == pytest.approx(before.profit[same].tolist(), rel=1e-9, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("commit", "preset"), [("55657c7", "joint")])
def test_a_preset_that_has_changed_resumes_as_it_began_each_time(preset, stored):
    finished = gridbid.open_run(stored / "finished")
    flags = {"days": 3, "replicas": 1, "placement": "inline"}
    for _ in range(2):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Journal, "restore", Mock(side_effect=KeyboardInterrupt))
            gridbid.run(preset, stored / "interrupted", overrides=flags, resume=True, report=False)
    run = gridbid.run(preset, stored / "interrupted", overrides=flags, resume=True, report=False)
    assert run.profits.profit.tolist() == pytest.approx(finished.profits.profit.tolist(), rel=1e-9, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("commit", "preset"), RUNS[:3])
def test_a_trained_policy_earns_what_it_did(preset, stored):
    use = json.loads((stored / "policy-use.json").read_text())
    run = gridbid.run(preset, "used", overrides=use["overrides"], report=False)
    assert run.profits.profit.tolist() == pytest.approx(use["profits"], rel=1e-5)  # its weights are float32


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("run-paper", "alliances.jump = True"),
        ("run-masked", "privacy.price_levels = 64"),
        ("run-called", "lfas.called_energy = 0.0"),
        ("run-storage-paper", None),  # only its [training] has changed, which a run does not read
        ("train-storage-paper", "training.return_steps = 1"),
    ],
)
def test_the_first_command_resumes_though_a_default_has_changed(name, kept, tmp_path, recwarn):
    with zipfile.ZipFile(FIXTURES / "format-1-55657c7-defaults.zip") as archive:
        archive.extractall(tmp_path)
    first = json.loads((tmp_path / "commands.json").read_text())[name]
    flags = {"overrides": first["overrides"], "resume": True, "progress": False}
    if name.startswith("run"):
        run = gridbid.run(first["scenario"], tmp_path / name, report=False, **flags)
        assert run.summary["resumed_from_day"] == 2 and max(run.summary["balance"].values()) < 1e-9
    else:
        for done in (4, 6):
            again = gridbid.train(first["scenario"], tmp_path / name, updates=done + 2, **flags)
            assert again.summary["resumed_from"] == [done]
    said = [str(each.message) for each in recwarn if "as it was begun" in str(each.message)]
    assert said and all(kept in each for each in said) if kept else not said
