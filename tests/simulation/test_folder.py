import errno
import json
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from toys import town

import gridbid
from gridbid.core.errors import GridbidError, InputError, RunWarning
from gridbid.simulation.results import tables
from gridbid.simulation.results.folder import MARKER, RUN_FOLDER, check_unchanged, describe
from gridbid.simulation.results.output import claim
from gridbid.simulation.running.driver import run, run_plan
from gridbid.simulation.running.parties import Parties
from gridbid.simulation.scenario.check import make_plan

TEN_DAYS = {"days": 10, "replicas": 2, "checkpoint.every_days": 3}


def interrupt(out, overrides=TEN_DAYS, scenario=None):
    """Ctrl-C on day 9, after the checkpoints of days 3, 6 and 9."""

    class Interrupted(Parties):
        def start(self, days):
            if days.start == 9:
                raise KeyboardInterrupt
            return super().start(days)

    @contextmanager
    def launcher(plan, layout):
        yield Interrupted(plan, layout)

    with pytest.raises(KeyboardInterrupt):
        run_plan(make_plan(scenario or town(), overrides), out, launcher=launcher)


@pytest.fixture
def whole(tmp_path):
    return run(town(), tmp_path / "whole", overrides=TEN_DAYS)


def test_resume_gives_the_same_rows(tmp_path, whole):
    interrupt(tmp_path / "out")
    with pytest.raises(InputError, match=r"not finished.*--resume"):
        gridbid.open_run(tmp_path / "out")
    result = run(town(), tmp_path / "out", overrides=TEN_DAYS, resume=True)
    assert (result.digest, result.summary["resumed_from_day"]) == (whole.digest, 9)
    pd.testing.assert_frame_equal(result.private("sellers", "bids"), whole.private("sellers", "bids"))
    assert run(town(), tmp_path / "out", overrides=TEN_DAYS, resume=True).summary["resumed_from_day"] == 10


@pytest.mark.slow
@pytest.mark.parametrize(
    "victim", ["checkpoints/day-0000009/**/*.npz", "checkpoints/day-0000009/*.json", "parts/**/0000006.arrow"]
)
def test_a_cut_off_checkpoint_falls_back_and_says_so(tmp_path, whole, victim):
    interrupt(tmp_path / "out")
    file = next((tmp_path / "out").glob(victim))
    file.write_bytes(file.read_bytes()[:-30])
    with pytest.warns(RunWarning, match=r"damaged.*falling back to day-0000006"):
        result = run(town(), tmp_path / "out", overrides=TEN_DAYS, resume=True)
    assert (result.digest, result.summary["resumed_from_day"]) == (whole.digest, 6)
    assert len(result.profits) == len(whole.profits)


def no_space(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_disk_too_full_for_a_checkpoint_keeps_the_last_good_one(tmp_path, whole, monkeypatch):
    savez = np.savez
    monkeypatch.setattr(
        np, "savez", lambda file, **state: (savez if "day-0000003" in file.name else no_space)(file, **state)
    )
    with pytest.warns(RunWarning, match=r"No space.*last good one is of day 3"):
        interrupt(tmp_path / "out")
    monkeypatch.undo()
    result = run(town(), tmp_path / "out", overrides=TEN_DAYS, resume=True)
    assert (result.digest, result.summary["resumed_from_day"]) == (whole.digest, 3)


def test_a_disk_too_full_for_the_records_stops_with_the_way_on(tmp_path, whole, monkeypatch):
    monkeypatch.setattr(tables.TableWriter, "finish", no_space)
    with pytest.raises(GridbidError, match=r"No space.*--resume goes on from day 10"):
        run(town(), tmp_path / "out", overrides=TEN_DAYS)
    monkeypatch.undo()
    assert run(town(), tmp_path / "out", overrides=TEN_DAYS, resume=True).digest == whole.digest


def test_resuming_a_changed_scenario_or_input_is_refused(tmp_path):
    load = tmp_path / "load.csv"
    load.write_text("time,load_mw\n" + "".join(f"2021-07-01 {hour:02}:00,{hour + 1}\n" for hour in range(24)))
    overrides = {**TEN_DAYS, "data.load": load, "markets.em.follows_load": True}
    interrupt(tmp_path / "out", overrides)
    with pytest.raises(InputError, match=r"markets.em.price_cap was 300.0 and is now 200.0"):
        run(town(), tmp_path / "out", overrides={**overrides, "markets.em.price_cap": 200}, resume=True)
    load.write_text(load.read_text().replace(",24\n", ",25\n"))
    with pytest.raises(InputError, match=r"load.csv has changed"):
        run(town(), tmp_path / "out", overrides=overrides, resume=True)


def test_resuming_with_a_rule_setting_that_was_not_given_before_is_refused(tmp_path):
    changed = make_plan("two-layer", {"markets.inside_a.rule_settings.objective": "weighted"})
    with pytest.raises(InputError, match=r"rule_settings\.objective was None"):
        check_unchanged(tmp_path, describe(make_plan("two-layer")), describe(changed))


def test_a_folder_is_never_overwritten_unasked(whole):
    (whole.folder / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"--resume.*--overwrite"):
        run(town(), whole.folder)
    with pytest.raises(InputError, match="dyas"):
        run(town(), whole.folder, overrides={"dyas": 3}, overwrite=True)
    assert gridbid.open_run(whole.folder).digest == whole.digest
    assert run(town(), whole.folder, overwrite=True).summary["days"] == 3
    assert (whole.folder / "notes.txt").read_text() == "mine"


def test_overwrite_spares_a_folder_that_is_not_ours(tmp_path):
    (tmp_path / "public").mkdir()
    with pytest.raises(InputError, match="'public', which this command did not write"):
        run(town(), tmp_path, overwrite=True)


def test_two_runs_cannot_write_one_folder(tmp_path):
    with claim(tmp_path / "out", "x", RUN_FOLDER), pytest.raises(InputError, match="another run"):
        run(town(), tmp_path / "out", overwrite=True)


def test_each_member_is_checkpointed_under_its_name_and_detail_is_kept_as_asked(tmp_path):
    result = run(town({"name": "../a"}, {"name": "b"}), tmp_path, days=9, overrides={"record.detail_days": 2})
    files = (tmp_path / "checkpoints" / "day-0000009" / "participants" / "sellers").iterdir()
    assert sorted(file.name for file in files) == ["0-a.npz", "1-b.npz"]
    assert set(result.prices.day) == {7, 8}
    assert set(result.public("daily").day) == set(range(9))


def test_a_folder_of_a_later_format_asks_for_an_upgrade(whole):
    (whole.folder / MARKER).write_text(json.dumps({**whole.description, "format": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        gridbid.open_run(whole.folder)
