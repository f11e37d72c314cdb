"""gridbid deletes and replaces only what it wrote."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from toys import town
from trainings import market, quiet_train
from write_guard import PACKAGE, TRUSTED

import gridbid
from gridbid.core.errors import InputError, RunWarning
from gridbid.simulation.results import unlisted, writing
from gridbid.simulation.results.manifest import MANIFEST
from gridbid.simulation.running import checkpoints
from gridbid.simulation.running.driver import run
from gridbid.simulation.scenario.scaffold import write_init_folder

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.InputWarning")
AUDITED = {"privacy.transcript": True, "checkpoint.every_days": 1}


def a_run(out, **flags):
    result = gridbid.run(town(), out, overrides=AUDITED, progress=False, **flags)
    gridbid.audit(result)
    gridbid.analyse(result, effort=0.1)


def a_sweep(out, **flags):
    options = {"keep_runs": True, "placement": "inline", "effort": 0, "progress": False}
    assert not gridbid.sweep(town(), {"markets.em.demand_mw": [5, 7]}, out, **options, **flags).failed


def a_study(out, **flags):
    gridbid.study("lfas", out, quick=True, only=["auction"], progress=False, **flags)


def a_training(out, **flags):
    quiet_train(market(), out, updates=10, **flags)


COMMANDS = {
    "run.json": a_run,
    "sweep.json": a_sweep,
    "claims.json": a_study,
    "training.json": a_training,
}


def contents(folder):
    return {
        path: path.readlink() if path.is_symlink() else path.read_bytes()
        for path in folder.rglob("*")
        if path.is_symlink() or path.is_file()
    }


def put(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def planted(folder, outside):
    """A user's files in every subfolder: notes, links, and a copy of each of ours under another name."""
    before = contents(folder)
    for path in before:
        shutil.copy(path, path.with_stem(f"{path.stem}_old"))
    for inner in [folder, *(path for path in folder.rglob("*") if path.is_dir())]:
        put(inner / "notes.txt"), put(inner / ".lock"), put(inner / "more" / "model.npz")
        pd.DataFrame({"day": [0]}).to_parquet(inner / "mine.parquet", compression="zstd")
        (inner / "link").symlink_to(outside)
    return {path: content for path, content in contents(folder).items() if path not in before}


def refused(words, folder, command, *given, **flags):
    before = contents(folder)
    with pytest.raises(InputError, match=words) as refusal:
        command(*given, **flags)
    assert contents(folder) == before
    return str(refusal.value)


@pytest.fixture
def out(tmp_path):
    return run(town(), tmp_path / "out").folder


@pytest.mark.slow
@pytest.mark.parametrize("marker", COMMANDS)
def test_overwrite_removes_all_that_the_command_wrote_and_nothing_else(tmp_path, marker):
    out, outside = tmp_path / "out", put(tmp_path / "outside" / "public" / "daily.parquet").parents[1]
    COMMANDS[marker](out)
    ours = [path for path in contents(out) if path.name != MANIFEST]
    assert len(ours) > 5
    theirs = planted(out, outside) | contents(outside)
    for _ in ("with its manifests", "and then without, as in format 1"):
        for path in ours:
            (tmp_path / f"pin-{path.stat().st_ino}").hardlink_to(path)
        COMMANDS[marker](out, overwrite=True)
        assert theirs.items() <= contents(tmp_path).items()
        assert {pin.stat().st_nlink for pin in tmp_path.glob("pin-*")} == {1}  # each was removed or replaced
        assert not [*out.rglob("*.bak"), *out.rglob(".gridbid*")]
        for manifest in list(out.rglob(MANIFEST)):
            manifest.unlink()


@pytest.mark.parametrize("flag", [None, "overwrite", "resume"])
@pytest.mark.parametrize("marker", COMMANDS)
def test_another_programs_folder_is_refused_untouched(tmp_path, marker, flag):
    put(tmp_path / marker, '{"format": 1, "epochs": 3}')
    put(tmp_path / "private" / "notes.txt"), put(tmp_path / "checkpoints" / "model.pt")
    flags = {flag: True} if flag == "overwrite" or (flag and marker in ("run.json", "training.json")) else {}
    message = refused("another program wrote it", tmp_path, COMMANDS[marker], tmp_path, **flags)
    assert "--overwrite" not in message


@pytest.mark.slow
@pytest.mark.parametrize("state", ["finished", "interrupted"])
def test_a_stored_format_1_run_keeps_a_users_files(tmp_path, state):
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-1-55657c7.zip") as archive:
        archive.extractall(tmp_path, [name for name in archive.namelist() if name.startswith("alliances/")])
    out, scenario = tmp_path / "alliances" / state, gridbid.open_run(tmp_path / "alliances/finished").scenario
    assert set(unlisted.recognised(out)) == set(contents(out))
    theirs = planted(out, tmp_path / "nowhere")
    assert run(scenario, out, resume=True).summary["resumed_from_day"] >= 2
    run(town(), out, overwrite=True)
    assert theirs.items() <= contents(out).items()
    assert not [path for path in contents(out).keys() - theirs if "alliances" in path.relative_to(out).parts]


def test_pruning_leaves_a_users_file_in_a_checkpoint(tmp_path, monkeypatch):
    prune, note = checkpoints.prune, tmp_path / "checkpoints" / "day-0000001" / "notes.txt"
    monkeypatch.setattr(checkpoints, "prune", lambda *given: (put(note), prune(*given)))
    run(town(), tmp_path, overrides=AUDITED)
    assert list(note.parent.iterdir()) == [note]
    assert [path.name for path in checkpoints.stored(tmp_path)] == ["day-0000003"]


def test_overwrite_keeps_the_new_runs_own_input(out):
    rows = "".join(f"2021-07-01 {hour:02}:00,{hour + 1}\n" for hour in range(24))
    load = put(out / "private" / "load.csv", f"time,load_mw\n{rows}")
    run(town(), out, overrides={"data.load": load, "markets.em.follows_load": True}, overwrite=True)
    assert load.read_text().endswith(rows)


def test_overwrite_refuses_to_remove_a_result_that_is_an_input(tmp_path):
    scenario = market()
    quiet_train(scenario, tmp_path, updates=10)
    rival = {"participants.sellers.members.1.trained": str(tmp_path)}
    flags = {"updates": 10, "overrides": rival, "overwrite": True}
    refused(r"policy\.npz: .* is an input", tmp_path, quiet_train, scenario, tmp_path, **flags)


@pytest.mark.parametrize("name", ["private", "checkpoints", "run.json"])
def test_a_link_in_place_of_results_is_never_followed(tmp_path, out, name):
    (out / name).symlink_to((out / name).rename(tmp_path / "moved"))
    refused("not write|another program", tmp_path, run, town(), out, overwrite=True)


def test_a_deeper_link_is_neither_emptied_nor_written_through(tmp_path, out):
    group = out / "private" / "sellers"
    group.symlink_to(moved := group.rename(tmp_path / "moved"))
    refused(r"sellers: gridbid did not write this", moved, run, town(), out, overwrite=True)
    group.unlink()  # as the message advises
    assert len(run(town(), out, resume=True).profits) == 9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("report.html", gridbid.write_report),
        ("analysis.json", gridbid.analyse),
        ("audit.json", gridbid.audit),
        ("report.html", lambda out: run(town(), out, overwrite=True)),
    ],
)
@pytest.mark.parametrize("format_1", [False, True])
def test_a_users_file_with_one_of_our_names_is_not_replaced(out, name, command, format_1):
    if format_1:
        (out / MANIFEST).unlink()
    put(out / name, "{}")
    refused("did not write", out, command, out)


@pytest.mark.slow
def test_a_result_that_was_edited_is_kept(tmp_path):
    a_sweep(tmp_path)
    table, edited = tmp_path / "sweep.csv", []
    for flags in ({}, {"overwrite": True}):
        edited.append(table.read_text().replace("5", str(len(edited))))
        table.write_text(edited[-1])
        with pytest.warns(RunWarning, match=r"sweep\.csv: it has changed"):
            a_sweep(tmp_path, **flags)
    assert [(tmp_path / name).read_text() for name in ("sweep.csv.bak", "sweep.csv.2.bak")] == edited


def test_a_manifest_that_names_other_files_removes_none(tmp_path, out):
    victims = [put(tmp_path / "victim.txt"), put(out / "notes.txt"), put(tmp_path / "far" / "victim.txt")]
    (out / "private" / "link").symlink_to(tmp_path / "far")
    (tmp_path / "lists").mkdir()
    writing.write_bytes(tmp_path / "lists", "x", b"mine")
    fingerprint = (tmp_path / "lists" / MANIFEST).read_text().split()[-2]
    names = [
        "../victim.txt",
        "private/../../victim.txt",
        victims[0],
        "notes.txt",
        "private/link/victim.txt",
        ".",
    ]
    with (out / MANIFEST).open("a") as file:
        file.write("".join(f"\n{fingerprint} {name}" for name in names))
    run(town(), out, overwrite=True)
    assert [path.read_text() for path in victims] == ["mine"] * 3


def test_a_damaged_manifest_is_refused_with_advice_that_works(out):
    put(out / MANIFEST, "something else")
    refused("damaged. Move it away", out, run, town(), out, overwrite=True)
    (out / MANIFEST).unlink()
    assert run(town(), out, overwrite=True, days=2).summary["days"] == 2


# Dies at each step in turn that changes the folder, in a child of one warm process.
CRASHES = """
import os, sys, warnings
from pathlib import Path
from gridbid.simulation.results.folder import RUN_FOLDER
from gridbid.simulation.results.output import claim
from gridbid.simulation.results.writing import adding, files_in, within, write_json

def results(out, text):
    with claim(out, "run", RUN_FOLDER, overwrite=True):
        for _ in range(2):
            write_json(out, "run.json", text := text + "!")
        with adding(out) as draft:
            for name in (f"public/{text}.parquet", "private/a/daily.parquet"):
                within(draft, name).write_text(text)

def die_at(step):
    steps = iter(range(step, -1, -1))
    changes = ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir")
    sys.addaudithook(lambda event, _: event in changes and not next(steps) and os._exit(9))

warnings.simplefilter("error")
for step in range(1000):
    out = Path(sys.argv[1], str(step))
    results(out, "first")
    (out / "private" / "notes.txt").write_text("mine")
    if not (child := os.fork()):
        die_at(step)
        results(out, "second")
        os._exit(0)
    died = os.waitpid(child, 0)[1]
    results(out, "third")
    print(*(path.relative_to(out) for path in files_in(out)))
    if not died:
        break
"""


@pytest.mark.slow
def test_a_crash_at_any_step_leaves_no_file_unlisted(tmp_path):
    done = subprocess.run([sys.executable, "-c", CRASHES, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert 30 < len(left := done.stdout.splitlines()) < 1000
    assert set(left) == {
        f"{MANIFEST} private/a/daily.parquet private/notes.txt public/third!!.parquet run.json"
    }


@pytest.mark.parametrize("name", ["../victim.txt", "a/../../victim.txt", "{}/victim.txt"])
def test_no_name_leads_out_of_the_folder(tmp_path, name):
    (out := tmp_path / "out").mkdir()
    with pytest.raises(ValueError, match="lies outside"):
        writing.write_bytes(out, name.format(tmp_path), b"")
    assert list(tmp_path.rglob("*")) == [out]


def test_a_users_lock_and_empty_folder_stay(tmp_path):
    lock = put(tmp_path / "a" / ".lock")
    run(town(), lock.parent)
    assert lock.read_text() == "mine"
    (empty := tmp_path / "a" / "private" / "later").mkdir()
    run(town(), lock.parent, overwrite=True)
    assert empty.is_dir()


def test_init_keeps_what_it_replaces(tmp_path):
    put(tmp_path / "scenario.toml"), put(tmp_path / "data" / "grid.m", "my grid")
    files = {"scenario.toml": "new", "data/grid.m": b"new grid"}
    refused(r"scenario\.toml: this file exists", tmp_path, write_init_folder, tmp_path, files, False)
    in_data = {"scenario.toml": "", "grid.m": ""}
    refused(r"grid\.m: this file exists", tmp_path, write_init_folder, tmp_path / "data", in_data, False)
    with pytest.warns(RunWarning, match=r"kept as (scenario\.toml|grid\.m)\.bak"):
        write_init_folder(tmp_path, files, True)
    found = {path.name: content for path, content in contents(tmp_path).items()}
    assert found == {
        "scenario.toml": b"new",
        "scenario.toml.bak": b"mine",
        "grid.m": b"new grid",
        "grid.m.bak": b"my grid",
    }


def test_init_writes_through_no_link(tmp_path):
    (tmp_path / "new" / "data").mkdir(parents=True)
    (tmp_path / "new" / "data" / "load.csv").symlink_to(tmp_path / "absent")
    (tmp_path / "new" / "scenario.toml").symlink_to(target := put(tmp_path / "target"))
    with pytest.warns(RunWarning, match="kept as"):
        gridbid.init("alliances", tmp_path / "new", overwrite=True)
    assert target.read_text() == "mine" and not (tmp_path / "absent").exists()


def test_the_guard_of_every_test_catches_a_writer_that_goes_round_the_manifest(tmp_path, write_guard):
    source = "json.dump({}, open(folder / 'a.json', 'w'))\n(folder / 'a.json').unlink()"
    exec(compile(source, f"{PACKAGE}analysis/export.py", "exec"), {"json": json, "folder": tmp_path})
    assert [each.split()[:2] for each in write_guard.caught] == [
        ["analysis/export.py:", "open"],
        ["analysis/export.py:", "os.remove"],
    ]
    write_guard.caught.clear()


def test_no_other_source_file_deletes():
    """For what runs in other processes, beyond that guard. Ray's scratch folder is gridbid's own."""
    deletes = re.compile(
        r"\.(unlink|rmdir|rmtree|delete_file|delete_dir\w*)\(|\b(os\.re(move|name|place)|shutil\.move)"
    )
    files = [
        file for top in Path(PACKAGE).iterdir() for file in (top, *top.rglob("*")) if file.suffix == ".py"
    ]
    found = {
        file.relative_to(PACKAGE).as_posix() for file in files if deletes.search(file.read_text("utf-8"))
    }
    assert found - set(TRUSTED) == {"actors/runtime/cluster.py"}
