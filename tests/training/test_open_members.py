import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from trainings import BRIEF, TINY, assert_same_arrays, market, quiet_train, task_of

import gridbid
from gridbid.core.errors import InputError
from gridbid.policies.deep.agent import Agent, Policies
from gridbid.policies.deep.weights import Weights, read_arrays
from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.check import make_plan
from gridbid.training.environments.turns import OpenMembers, Turns, play
from gridbid.training.native.trainer import NativeTraining, Rollout
from gridbid.training.tasks.base import TrainingSettings
from gridbid.training.tasks.profit import ProfitTask

QUIET = {"placement": "inline", "report": False, "progress": False}
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="torch finds no CUDA device")
needs_no_gpu = pytest.mark.skipif(
    torch.cuda.is_available() or torch.backends.mps.is_available(), reason="this machine has a GPU"
)


def test_each_markets_learner_is_paid_each_days_whole_profit():
    plan = make_plan("alliances", {"days": 3, "replicas": 2})
    turns, paid = Turns(OpenMembers(plan, "VPP1").stepper(plan)), {}
    while turns.due:
        turns.step({role: np.zeros((2, 48)) for role in turns.due})
        for role, reward in turns.rewards.items():
            paid.setdefault(role, []).append(reward)
    energy, reserve, carbon = paid.values()
    assert_array_equal(energy, reserve)
    assert_array_equal(energy, carbon)
    assert_allclose(np.sum(energy, 0), turns.stepper.scores()["alliances"][1])


def test_dividing_an_episodes_replicas_changes_nothing():
    task = task_of("alliances", BRIEF | {"replicas": 3})
    rollout = Rollout(NativeTraining(task, "td3", task.settings, 0).policies(), 0.2, 7, 1)
    whole, last = rollout.play(task), rollout.play(task, range(1, 3))
    for role in whole:
        for name, values in vars(whole[role]).items():
            assert_array_equal(values[:, 1:], getattr(last[role], name))


def test_it_learns_to_bid_just_under_its_rival(tmp_path):
    summary = quiet_train(market(critic_rate=0.01), tmp_path, algorithm="td3", updates=600).summary
    best = (80 - 10) * 7 * 24
    assert summary["own_policy"] == 0  # at cost
    assert summary["random"][0] < 0.6 * best < 0.75 * best < summary["returns"][0] < 1.03 * best


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "open_members"),
    [
        ("alliances", ["VPP1"]),
        ("alliances", ["alliances"]),
        ("lfas", None),
        ("two-layer", ["vpp_a", "DE1"]),
        ("joint", ["lfas_vpp", "provider", "CDG"]),
    ],
)
def test_a_run_earns_with_the_saved_policy_what_the_open_members_do(tmp_path, preset, open_members):
    overrides = BRIEF | {"learner": "truthful"}
    trained = quiet_train(preset, tmp_path / "policy", open=open_members, updates=2, overrides=overrides)
    task = trained.task
    actors = Policies.from_arrays(read_arrays(trained.folder / "policy.npz")).actors
    turns = Turns(task.open_members.stepper(make_plan(preset, overrides | {"days": 2})))
    play(turns, Policies(dict(zip(task.open_members.roles, actors.values(), strict=True))).act)

    result = gridbid.run(preset, tmp_path / "run", overrides=overrides | trained.overrides, days=2, **QUIET)
    for group, position, _ in task.open_members.members:
        daily = result.private(group).query(f"member == {position}")
        earned = np.concatenate([each.earned for each in turns.stepper.participants(group)])[position]
        assert_allclose(daily.groupby("replica").profit.sum(), earned, err_msg=group)
    assert "own policy" in (trained.folder / "report.html").read_text()


def test_an_actor_is_given_no_rivals_weights(tmp_path):
    trained = quiet_train(market(open=["sellers"]), tmp_path, updates=2)
    plan = make_plan(market(), trained.overrides)
    given = plan.blueprint("sellers", range(1, 2), range(1)).weights
    stored = read_arrays(tmp_path / "policy.npz")
    assert 2 * len(given) == len(stored)
    assert_array_equal(given["weight_0"], stored["sellers.1.em/weight_0"])
    with pytest.raises(InputError, match="not for member 2 of 'sellers'"):
        make_plan(market(), trained.overrides | {"participants.sellers.count": 3}).blueprint(
            "sellers", range(3), range(1)
        )


def test_a_policy_fits_only_the_decisions_that_it_was_trained_for():
    actor = Weights(((np.ones((3, 2)), np.zeros(2)),))
    one, two = (
        Agent(Policies(dict.fromkeys(roles, actor)).shortest())
        for roles in (["a.0.em"], ["a.0.em", "a.0.asm"])
    )
    one.check({"inside": (3, 2)})
    two.check({"asm": (3, 2)})
    for agent, spaces in (
        (one, {"em": (3, 2), "asm": (3, 2)}),
        (one, {"em": (3, 1)}),
        (two, {"em": (3, 2), "ceam": (3, 2)}),
        (two, {}),
    ):
        with pytest.raises(InputError, match="trained"):
            agent.check(spaces)


def test_a_test_counts_money_whatever_the_learners_reward():
    task = ProfitTask(make_plan("storage", TINY), "storage", TINY, TrainingSettings(episode_days=1))
    stepper = Stepper(task.plan)
    stepper.reset(int(task._generator("test", 3).integers(2**62)), first_day=3, days=1)
    assert task.references["test"]["own_policy"] == stepper.participants("provider")[0].earned.item() != 0


def test_a_scenario_that_keeps_a_transcript_can_be_learned():
    assert not task_of(market(), {"privacy.transcript": True}).plan_of("test").scenario.privacy.transcript
    gridbid.gym_env(market(), overrides={"privacy.transcript": True}).reset()


def test_an_episode_with_nothing_to_learn_from_is_refused():
    with pytest.raises(InputError, match="less than twice"):
        task_of(market(episode_days=1))


# Stops itself with a real signal while its third checkpoint is half written.
STOPPED = """
import os, sys
from pathlib import Path
from trainings import market, quiet_train
from gridbid.training import train

folder, checkpoints, sync = Path(sys.argv[1]), [], os.fsync

def stopping(file):
    checkpoints.extend(folder.glob(".gridbid-draft-*/seeds/0/checkpoint.npz.partial"))
    if len(checkpoints) == 3:
        checkpoints.append(None)
        os.ftruncate(file, 1000)
        os.kill(os.getpid(), int(sys.argv[2]))
    sync(file)

train.CHECKPOINT_S, os.fsync = 0, stopping
quiet_train(market(), folder, updates=60)
"""


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_resuming_after_a_stop_during_a_checkpoint_gives_the_same_weights(tmp_path, stop):
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){STOPPED}"
    command = [sys.executable, "-c", script, tmp_path / "stopped", str(int(stop))]
    done = subprocess.run(command, cwd=Path(__file__).parents[1] / "support", capture_output=True, text=True)
    assert done.returncode == -stop, done.stderr
    resumed = quiet_train(market(), tmp_path / "stopped", updates=60, resume=True)
    whole = quiet_train(market(), tmp_path / "whole", updates=60)
    assert resumed.summary["resumed_from"] == [20]
    for file in ("policy.npz", "seeds/0/checkpoint.npz"):
        assert_same_arrays(whole.folder / file, resumed.folder / file)


@needs_no_gpu
@pytest.mark.parametrize("flags", [{}, {"learners": 2}, {"trainer": "rllib"}])
def test_a_gpu_that_is_not_there_is_refused_before_anything_starts(tmp_path, flags):
    with pytest.raises(InputError, match="no GPU"):
        quiet_train(market(), tmp_path / "out", gpus=0.5, **flags)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("learners", "gpus"), [(2, 1), (2, 0.5), (3, 2.5)])
def test_rllibs_learners_cannot_share_a_gpu(tmp_path, learners, gpus):
    with pytest.raises(InputError, match=f"needs a whole GPU.*Give --gpus {learners},"):
        quiet_train(market(), tmp_path, trainer="rllib", learners=learners, gpus=gpus)


@needs_no_gpu
def test_rllib_is_refused_a_macs_gpu(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    with pytest.raises(InputError, match="RLlib cannot use Apple's GPU"):
        quiet_train(market(), tmp_path, algorithm="ppo", gpus=1)


def test_the_gpus_of_a_run_reach_the_tabular_learners():
    for gpus, device in ((0, None), (0.5, "cuda")):
        spec = make_plan("alliances", {"gpus": gpus}).spec("alliances", range(1), range(1))
        assert spec.learner_settings.device == device


def test_every_roles_tensors_stay_on_a_stand_in_device():
    """The meta device refuses tensors from the CPU, as a GPU would."""
    task = task_of(market(open=["sellers"]))
    training = NativeTraining(task, "cnepr-td3", task.settings, 0, "meta")
    training.learn(4)
    assert [(each.updates, each.nets.actor.flat.is_meta) for each in training.learners.values()] == [
        (4, True)
    ] * 2


@needs_gpu
def test_a_gpu_learns_what_the_cpu_does():
    task = task_of(market())
    on_cpu, on_gpu = (
        NativeTraining(task, "td3", task.settings, 0, device).run(10) for device in ("cpu", "cuda")
    )
    for name, values in on_cpu.arrays().items():
        if values.dtype.kind == "f":
            assert_allclose(on_gpu.arrays()[name], values, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("timing", ["ahead", "after"])
def test_shaping_pays_an_idle_battery_nothing_and_keeps_what_an_action_gains(timing):
    blocks = {"markets.lfas.block": 1, "markets.energy.block": 1, "markets.energy.timing": timing}
    plan = make_plan("lfas", {"days": 2, "replicas": 2} | blocks)

    def played(action, shaped):
        turns, rewards = Turns(OpenMembers(plan).stepper(plan), shaped=shaped), []
        while turns.due:
            turns.step({role: np.tile(action, (2, 1)) for role in turns.due})
            rewards += turns.rewards.values()
        return np.array(rewards), turns.stepper.participants("vpp")[0].dispatch.stored_mwh[0]

    idle, busy = [0, -1, -1], [-0.1, 0, 0]
    (idle_money, opening_mwh), (money, stored_mwh) = played(idle, False), played(busy, False)
    assert idle_money.std() > 1 and (stored_mwh != opening_mwh).all()
    assert_allclose(played(idle, True)[0], 0, atol=1e-9)
    gain = (money - idle_money).sum(0) + 50 * (stored_mwh - opening_mwh)
    assert_allclose(played(busy, True)[0].sum(0), gain)
