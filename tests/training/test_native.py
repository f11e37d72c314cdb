import gc
import json

import numpy as np
import pytest
from storage_runs import PROVIDER, SMALL, hourly
from trainings import TINY, assert_same_arrays, market, task_of

import gridbid
from gridbid.core.errors import InputError, RunWarning
from gridbid.simulation.scenario.check import make_plan
from gridbid.training.native.trainer import NativeTraining
from gridbid.training.train import task_for, train


def trained(folder, updates=8, more=None, **flags):
    return train("storage", folder, updates=updates, overrides=TINY | (more or {}), progress=False, **flags)


def test_the_best_policy_is_kept_and_not_the_last(monkeypatch):
    settings = {"training.updates_per_episode": 2, "training.evaluate_every": 1}
    task, scores, shown = task_of(market(), settings), iter([3, 9, 4]), []
    monkeypatch.setattr(
        task, "evaluate", lambda weights, part: shown.append(weights) or {"score": next(scores)}
    )
    assert NativeTraining(task, "td3", task.settings, 0).run(6) is shown[1]


def test_forty_episodes_equal_twenty_five_a_restart_and_fifteen(tmp_path):
    whole = trained(tmp_path / "whole", 160)
    trained(tmp_path / "parts", 102)  # it stops within an episode and off the evaluations' schedule
    parts = trained(tmp_path / "parts", 160, resume=True)
    assert parts.summary["resumed_from"] == [100]
    assert parts.summary["returns"] == whole.summary["returns"]
    assert parts.curves.equals(whole.curves)
    for file in ("policy.npz", "seeds/0/checkpoint.npz"):
        assert_same_arrays(whole.folder / file, parts.folder / file)


def test_a_seed_fixes_everything(tmp_path):
    once, again = trained(tmp_path / "a", seed=11, seeds=2), trained(tmp_path / "b", seed=11)
    assert_same_arrays(once.folder / "seeds/11/checkpoint.npz", again.folder / "seeds/11/checkpoint.npz")
    assert again.summary["returns"][0] == once.summary["returns"][0] != once.summary["returns"][1]
    kept = once.curves.seed[once.curves.score.idxmax()]
    assert_same_arrays(once.folder / "policy.npz", once.folder / f"seeds/{kept}/policy.npz")


def test_memory_does_not_pile_up():
    settings = TINY | {
        "training.updates_per_episode": 1,
        "training.replay.capacity": 900,
        "training.evaluate_every": 50,
    }
    task = task_for(make_plan("storage", settings), "storage", settings)
    training, held = NativeTraining(task, "cnepr-td3", task.settings, 0), []
    training.run(1)
    for updates in (50, 200):
        training.run(updates)
        gc.collect()
        held.append(len(gc.get_objects()))
    assert held[1] < held[0] + 150  # fewer than one object an episode
    assert len(training.learners["provider.0.em"].replay) == 900


def test_the_parts_share_no_day_and_repeated_prices_are_not_unseen():
    settings = SMALL | {"days": 364, "data.prices": hourly("price ($/MWh)", np.arange(60 * 24) + 10)}
    with pytest.warns(gridbid.InputWarning, match="stand in"):
        task = task_for(make_plan("storage", settings), "storage", settings)
    assert task.starts == {"training": [0, 14, 28, 42], "validation": [7, 35], "test": [21, 49]}


def test_a_run_earns_with_the_policy_what_its_test_did(tmp_path):
    policy = trained(tmp_path / "policy")
    settings = SMALL | {PROVIDER + "trained": str(policy.folder), "start": "2021-07-04", "days": 1}
    result = gridbid.run("storage", tmp_path / "run", overrides=settings, progress=False)
    assert result.private("provider").arbitrage_per_member.item() == pytest.approx(
        policy.summary["returns"][0]
    )
    assert "like for like" in (result.folder / "report.html").read_text()


@pytest.mark.filterwarnings("ignore::gridbid.core.errors.InputWarning")
def test_it_beats_the_rule_on_unseen_real_weeks(tmp_path, real_data):
    files = {
        "prices": "aemo/*_202*.csv",
        "load": "ausgrid/homes_2012-13_load_kwh.csv",
        "pv": "ausgrid/homes_2012-13_pv_kwh.csv",
    }
    data = {f"data.{key}": str(real_data / file) for key, file in files.items()}
    summary = train(
        "storage", tmp_path, algorithm="td3", updates=5000, overrides=data, progress=False
    ).summary
    assert summary["rule"] < summary["returns"][0] < summary["bound"]


@pytest.mark.parametrize(
    ("flags", "more", "words"),
    [
        ({"algorithm": "td4"}, {}, "Did you mean 'td3'"),
        ({"trainer": "native", "algorithm": "ppo"}, {}, "--trainer rllib"),
        ({"trainer": "rlib"}, {}, "Did you mean 'rllib'"),
        ({"open": "provder"}, {}, "Did you mean 'provider'"),
        ({"open": "cohorts"}, {}, "no decisions.*Choose from: provider"),
        ({"runners": -1}, {}, "--runners"),
        ({"address": "127.0.0.1:1"}, {}, "Add --runners"),
        ({"seeds": 0}, {}, "--seeds"),
        ({}, {"training.discont": 0.9}, "Did you mean 'discount'"),
        ({}, {"training.replay.labels": [99]}, "outside the observation"),
        ({}, {"days": 3}, "too few"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, flags, more, words):
    with pytest.raises(InputError, match=words):
        trained(tmp_path / "out", more=more, **flags)
    assert not (tmp_path / "out").exists()


def test_a_folder_in_use_is_never_lost_or_mixed(tmp_path):
    trained(tmp_path)
    before = (tmp_path / "policy.npz").read_bytes()
    for flags, words in (
        ({}, "--resume.*--overwrite"),
        ({"resume": True, "algorithm": "ddpg"}, "algorithm was 'cnepr-td3'"),
        ({"resume": True, "updates": 4}, "8 updates already"),
    ):
        with pytest.raises(InputError, match=words):
            trained(tmp_path, **flags)
    (tmp_path / "seeds/0/checkpoint.npz").write_bytes(b"cut")
    with pytest.warns(RunWarning, match="starts again"):
        assert trained(tmp_path, resume=True).summary["resumed_from"] == [0]
    assert (tmp_path / "policy.npz").read_bytes() == before


def test_the_command(cli, tmp_path):
    settings = [word for key, value in TINY.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    done = cli(
        "train", "--algorithm", "ddpg", "--updates", 8, "--seeds", 2, "--out", "p", "--json", *settings
    )
    assert len(done.answer["returns"]) == 2
    assert max(*done.answer["returns"], done.answer["rule"]) <= done.answer["bound"]
    assert done.answer["updates"] == 8
    assert "8 of 8" in done.stderr
    assert "perfect foresight" in (tmp_path / "p" / "report.html").read_text()
