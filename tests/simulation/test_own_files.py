"""Workers write and read their own files, on a shared disk or in an object store."""

import io
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sliced import Wire, WireWithoutDisk, inline_plan, run_sliced
from toys import town

from gridbid.core.errors import ActorLostError, RunWarning
from gridbid.simulation.results.folder import RUN_FOLDER
from gridbid.simulation.results.location import Location
from gridbid.simulation.results.manifest import Manifest
from gridbid.simulation.results.object_store import local_copy
from gridbid.simulation.results.writing import files_in
from gridbid.simulation.running import journal, state_files
from gridbid.simulation.running.driver import run
from gridbid.simulation.running.own_records import record_own
from gridbid.simulation.running.placement import Piece

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::gridbid.ResultWarning", "ignore:.*`workers`"),
]
CROWD = {"bidders": 70, "replicas": 2, "days": 6, "checkpoint.every_days": 2, "record.detail_days": 1}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run("alliances", tmp_path_factory.mktemp("whole"), overrides=CROWD, placement="inline")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(journal, "_OWN_PARTS_FROM", 1)
    Path("runs").mkdir()


def play(out, wire, workers=3, **flags):
    return run_sliced("alliances", out, {**CROWD, "workers": workers}, "packed", wire, **flags)


def stopping(wire, error, when):
    """It raises once, after the first orders of which `when` holds have been carried out."""
    finish, errors = wire.finish, [error]

    def finish_or_stop(ticket, patience_s=None):
        answers = finish(ticket)
        if errors and ticket and when(*ticket[0][1:]):
            raise errors.pop()
        return answers

    wire.finish = finish_or_stop
    return wire


def on_day_4(method, arguments):
    return method == "run" and arguments[0].start == 4


def in_checkpoint_4(method, arguments):
    return method is state_files.write_own and "day-0000004" in arguments[-1][0]


def in_records_3(method, arguments):
    return method is record_own and 3 in arguments[2]


def tables_of(result, sort):
    for file in sorted(result.folder.rglob("*.parquet")):
        rows = pd.read_parquet(file)
        places = [axis for axis in rows if axis == "market" or rows[axis].dtype == np.int32]
        yield rows.sort_values(places, ignore_index=True) if sort else rows


def assert_same_tables(result, expected, sort=True):
    """Within a day, the order of the rows follows the slicing."""
    assert result.digest == expected.digest
    for ours, theirs in zip(tables_of(result, sort), tables_of(expected, sort), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def through_driver(wire):
    return {method for _, method, *_ in wire.seen} & {"state", "restore"}


def assert_all_listed(folder):
    manifest = Manifest(folder)
    for path in set(files_in(folder)) - {manifest.path}:
        assert manifest.lists(path) and manifest.unchanged(path), path


@pytest.mark.parametrize("shared", [True, False])
def test_states_pass_through_the_driver_only_without_a_shared_disk(whole, shared):
    out = Path("runs/out")
    first, second = (Wire() if shared else WireWithoutDisk(Path("runs")) for _ in range(2))
    with pytest.raises(KeyboardInterrupt):
        play(out, stopping(first, KeyboardInterrupt(), on_day_4))
    result = play(out, second, workers=2, resume=True)
    assert (result.digest, result.summary["resumed_from_day"]) == (whole.digest, 4)
    assert through_driver(second) == (set() if shared else {"state", "restore"})
    assert_same_tables(result, whole)
    assert_all_listed(out)


def test_workers_without_the_disk_use_the_store(tmp_path, whole):
    url, (first, second) = (tmp_path / "store").as_uri(), (WireWithoutDisk(Path("runs")) for _ in range(2))
    with pytest.raises(KeyboardInterrupt), local_copy(url, RUN_FOLDER) as folder:
        play(folder, stopping(first, KeyboardInterrupt(), on_day_4))
    assert {file.stat().st_size for file in folder.rglob("*.npz")} == {0}
    assert {file.stat().st_size for file in folder.rglob("*_*.arrow")} == {0}
    shutil.rmtree(folder)
    with local_copy(url, RUN_FOLDER, reads=True) as folder:
        result = play(folder, second, workers=2, resume=True)
        assert {file.stat().st_size for file in folder.rglob("*.npz")} == {0}
    assert (result.digest, result.summary["resumed_from_day"]) == (whole.digest, 4)
    assert not through_driver(first) | through_driver(second)
    assert_same_tables(result, whole)
    assert [path.name for path in (tmp_path / "store").glob("checkpoints/day-*/*.json")] == ["manifest.json"]
    assert_all_listed(tmp_path / "store")


@pytest.mark.parametrize(
    ("in_store", "moment"), [(False, in_checkpoint_4), (True, in_checkpoint_4), (True, in_records_3)]
)
def test_a_worker_lost_while_writing_leaves_nothing_half_done(tmp_path, whole, in_store, moment):
    wire = WireWithoutDisk(Path("runs")) if in_store else Wire()
    out = (tmp_path / "out").as_uri() if in_store else tmp_path / "out"
    with local_copy(out, RUN_FOLDER) as folder, pytest.warns(RunWarning, match="lost; going on from day 2"):
        result = play(folder, stopping(wire, ActorLostError("lost"), moment))
    assert_same_tables(result, whole)
    assert_all_listed(tmp_path / "out")


@pytest.mark.filterwarnings("ignore:.*has changed since")
def test_one_changed_bit_is_found_though_workers_read_only_their_slices(whole):
    with pytest.raises(KeyboardInterrupt):
        play("runs/out", stopping(Wire(), KeyboardInterrupt(), on_day_4), workers=1)
    (file,) = Path("runs/out/checkpoints/day-0000004/participants").rglob("*.npz")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    with pytest.warns(RunWarning, match="checksum.*falling back to day-0000002"):
        result = play("runs/out", Wire(), resume=True)
    assert (result.digest, result.summary["resumed_from_day"]) == (whole.digest, 2)
    assert len(result.profits) == len(whole.profits)


def test_a_state_that_was_edited_in_the_store_is_kept(tmp_path):
    url = (tmp_path / "store").as_uri()
    with local_copy(url, RUN_FOLDER) as folder:
        play(folder, Wire())
    file = tmp_path / "store/checkpoints/day-0000006/operator.npz"
    file.write_bytes(edited := file.read_bytes()[:-1] + b"!")
    with local_copy(url, RUN_FOLDER, reads=True) as folder, pytest.warns(RunWarning, match="is kept as"):
        play(folder, Wire(), overwrite=True)
    assert file.with_suffix(".npz.bak").read_bytes() == edited


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [("joint", {"days": 2}), (town(), {"days": 30, "shards": 2}), (town(), {"privacy.mode": "masked"})],
)
def test_workers_parts_join_to_the_tables_that_the_driver_alone_writes(monkeypatch, scenario, overrides):
    overrides, wire = {"replicas": 2, **overrides}, Wire()
    own = run_sliced(scenario, "own", overrides, wire=wire)
    assert any(method is record_own and answer.written for _, method, _, answer in wire.seen)
    assert max(own.summary["balance"].values()) < 1e-9
    monkeypatch.setattr(journal, "_OWN_PARTS_FROM", 10**9)
    assert_same_tables(own, run_sliced(scenario, "driver", overrides), sort=False)


def test_a_groups_share_of_a_worker_decides_who_writes_its_records(monkeypatch):
    monkeypatch.undo()
    plan = inline_plan("alliances", {"bidders": 600, "replicas": 4})

    def recording(slices, workers):
        edges = enumerate(pairwise(range(0, 601, 600 // slices)))
        return journal._recording(
            plan, [Piece("alliances", range(*span), range(4), at % workers) for at, span in edges]
        )

    assert recording(slices=6, workers=2) == set(range(6))
    assert recording(slices=6, workers=3) == recording(slices=60, workers=2) == set()


def test_a_wrong_ledger_is_found_in_its_worker(monkeypatch):
    def balance(out):
        with pytest.warns(RunWarning, match="do not balance.*'sellers' and the operator differ on cash_em"):
            return run_sliced(town(), out, {"participants.sellers.fault": "money"}).summary["balance"]

    own = balance("own")
    monkeypatch.setattr(journal, "_OWN_PARTS_FROM", 10**9)
    assert own == pytest.approx(balance("driver"))


def test_a_slice_is_read_without_the_rest_of_its_file():
    rows, read = np.arange(100_000.0).reshape(100, 10, 100), []
    state = {
        "a/b": rows,
        "by_column": np.asfortranarray(rows[:, :2, 0]),
        "none": rows[:, :0],
        "day": np.array(3),
    }
    np.savez(stored := io.BytesIO(), **state)

    class Counted(io.BytesIO):
        def read(self, size=-1):
            read.append(len(content := super().read(size)))
            return content

    class InMemory(Location):
        def open(self):
            return Counted(stored.getvalue())

    found = state_files.read([(InMemory(""), slice(40, 45))])
    for name, values in state.items():
        assert_array_equal(found[name], values[40:45] if values.ndim else values, strict=True)
    assert sum(read) < 0.06 * rows.nbytes
