"""Training on a torch device, against the engine and the compiled trainer."""

import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from storage_runs import COHORTS, PAPER, PROVIDER, SERVICE
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from trainings import TINY, assert_same_arrays, market, quiet_train, task_of

import gridbid
from gridbid.core.errors import GridbidError, InputError
from gridbid.policies.deep.weights import read_arrays
from gridbid.training.devices import on_device
from gridbid.training.environments import turns
from gridbid.training.native.trainer import NativeTraining
from gridbid.training.seeds import TrainingJob, stacks
from gridbid.training.stacked.inputs import EpisodeInputs
from gridbid.training.stacked.rollout import play
from gridbid.training.stacked.trainer import StackedTraining

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.ResultWarning", "ignore::gridbid.InputWarning")
torch.set_num_threads(1)
CUDA = pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU"))
MATCHING = SERVICE + "matching."
# A trial, matching and a second trial fit in an episode.
PHASES = {"days": 20, "training.episode_days": 5, "training.replicas": 4, "households": 41}
PHASES |= {MATCHING + "trial_days": 1, MATCHING + "rebuild_after_days": 1, MATCHING + "rebuild_below": 1.0}
PHASES |= {COHORTS + "min_households": 3, COHORTS + "pv_kw": 3, COHORTS + "battery_spread": 0.5}
MORE_COHORTS = {
    "households": None,
    COHORTS + "households": 25,
    COHORTS + "min_change": 12,
    "participants.others": {"kind": "cohort", "households": 12, "threshold": 0.9, "pv_kw": 5},
    SERVICE + "bidders": ["cohorts", "others"],
}
HALF_HOURS = {"markets.em.minutes": 30, SERVICE + "minutes": 30, SERVICE + "settlement_hour": 0}
SMALL_BATTERY = {SERVICE + "battery.power_kw": 0.8, SERVICE + "battery.standing_loss_per_hour": 0.01}


def trained(folder, updates=8, more=None, **flags):
    return quiet_train("storage", folder, updates=updates, overrides=TINY | (more or {}), **flags)


def trainings(seeds, algorithm="cnepr-td3", more=None):
    task = task_of("storage", TINY | (more or {}))
    return [NativeTraining(task, algorithm, task.settings, seed) for seed in seeds]


def assert_close(ours, theirs):
    assert ours.keys() == theirs.keys()
    for name, values in theirs.items():
        assert ours[name].dtype == values.dtype, name
        if values.dtype.kind == "f":
            assert_allclose(ours[name], values, rtol=1e-4, atol=1e-5, err_msg=name)
        else:
            assert_array_equal(ours[name], values, name)


@pytest.mark.slow
@pytest.mark.parametrize("device", ["cpu", CUDA])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        PAPER,
        PAPER | MORE_COHORTS | {PROVIDER + "triggers.mode": "ao-reversed", "training.shaping": ["stock"]},
        HALF_HOURS | SMALL_BATTERY | {PROVIDER + "coefficients": "fixed", PROVIDER + "triggers.mode": "none"},
        SMALL_BATTERY | {SERVICE + "cap_withdrawals": False, MATCHING + "test": "like-for-like"},
        PAPER | {MATCHING + "threshold": 50},
        {MATCHING + "enabled": False, PROVIDER + "flows": "gross", "markets.em.past_days": 2},
    ],
    ids=["recommended", "paper", "two groups", "half hours", "like for like", "all leave", "no matching"],
)
def test_rollouts_equal_the_engines(changes, device):
    task = task_of("storage", TINY | PHASES | changes)
    inputs, (role,) = EpisodeInputs(task, torch.device(device)), task.open_members.roles.values()
    shape = (2, inputs.prices.price.shape[:2].numel(), task.replicas, role.acted)
    actions = np.random.default_rng(0).uniform(-1.2, 1.2, shape)
    ours = play(inputs, 2, lambda decision, seen: torch.from_numpy(actions[:, decision]).to(device))
    for seed, own in enumerate(map(iter, actions)):
        (theirs,) = turns.play(task.episode(0), lambda role, seen, own=own: next(own)).values()
        assert_allclose(ours.observations[seed].cpu(), theirs.observations, atol=1e-6)
        assert_allclose(ours.rewards[seed].cpu(), theirs.rewards, atol=1e-9)


def test_homes_leave_and_rejoin_in_those_rollouts():
    episode, members = task_of("storage", TINY | PHASES).episode(0), []
    (provider,) = episode.stepper.participants("provider")
    turns.play(episode, lambda role, seen: members.append(provider.members) or np.zeros((len(seen), 3)))
    changes = np.diff(members, axis=0)
    assert changes.min() < 0 < changes.max()


@pytest.mark.slow
@pytest.mark.parametrize("device", ["cpu", CUDA])
@pytest.mark.parametrize(
    ("algorithm", "more"),
    [
        ("cnepr-td3", {}),
        ("cnepr-td3", PAPER | {"training.replicas": 2, "training.replay.capacity": 20}),
        ("mepr-td3", {}),
        ("mlepr-td3", {}),
        ("td3", {"training.falling_updates": 30}),
        ("ddpg", {}),
    ],
)
def test_each_seed_ends_in_the_compiled_trainers_state(algorithm, more, device):
    """Through the warm-up and round the replay's ring. The pools' queues must agree exactly."""
    more = {"training.replay.capacity": 100} | more
    stack, alone = (
        StackedTraining(trainings([3, 4], algorithm, more), device),
        trainings([3, 4], algorithm, more),
    )
    for updates in (4, 20, 3):
        for each in (stack, *alone):
            each.learn(updates)
    assert stack.first.updates == 23
    for ours, theirs in zip(stack.states(), alone, strict=True):
        assert_close(ours, theirs.state())


def test_a_seed_does_not_depend_on_those_stacked_with_it():
    states = []
    for seeds in ([5, 1], [2, 7, 5], [5]):
        stack = StackedTraining(trainings(seeds), "cpu")
        stack.run(12)
        states.append(stack.states()[seeds.index(5)])
    for other in states[1:]:
        assert_close(other, states[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "more"), [("cnepr-td3", {}), ("mlepr-td3", PAPER | PHASES | {"training.episode_days": 3})]
)
def test_nothing_passes_to_or_from_the_device_in_a_round(algorithm, more):
    """The meta device holds no values to read back, and the mode catches every tensor from the host."""

    class OnlyMeta(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            tensors = [each for each in tree_leaves((args, kwargs, result)) if torch.is_tensor(each)]
            assert all(each.is_meta or not each.ndim for each in tensors), function
            return result

    few_periods = {"markets.em.minutes": 360, SERVICE + "minutes": 360, "training.warm_up": 0}
    stack = StackedTraining(trainings([0, 1], algorithm, more | few_periods), "meta")
    for _ in range(2):  # at random, and then with the actors
        drawn = stack.drawn(2)
        with OnlyMeta():
            stack.on_device(drawn)
    assert stack.td3.updates == 4


@pytest.mark.slow
def test_the_results_are_the_ordinary_ones(tmp_path):
    ordinary, stacked = (
        trained(tmp_path / "a", 10, seeds=2),
        trained(tmp_path / "b", 10, seeds=2, device="cpu"),
    )
    assert stacked.summary.keys() == ordinary.summary.keys()
    assert_allclose(stacked.summary["returns"], ordinary.summary["returns"], rtol=1e-4)
    assert_allclose(stacked.curves, ordinary.curves, rtol=1e-4)
    files = [
        {path.relative_to(each.folder) for path in each.folder.rglob("*")} for each in (ordinary, stacked)
    ]
    assert files[0] == files[1]
    assert_close(*(read_arrays(each.folder / "policy.npz") for each in (stacked, ordinary)))
    gridbid.run("storage", tmp_path / "run", overrides=TINY | stacked.overrides, report=False)


@pytest.mark.slow
def test_a_resumed_stack_gives_the_same_weights_and_takes_more_seeds(tmp_path):
    whole = trained(tmp_path / "whole", 16, seeds=4, device="cpu")
    trained(tmp_path / "parts", 10, seeds=2, device="cpu")
    parts = trained(tmp_path / "parts", 16, seeds=4, device="cpu", resume=True)
    assert parts.summary["resumed_from"] == [8, 8, 0, 0]
    for seed in range(4):
        assert_same_arrays(*(each.folder / f"seeds/{seed}/checkpoint.npz" for each in (whole, parts)))
    assert trained(tmp_path / "parts", 20, resume=True).summary["resumed_from"] == [16]


def test_gpus_imply_the_device_and_each_takes_a_shard(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    task, other = task_of("storage", TINY), task_of(market())

    def placed(task, **flags):
        return on_device(TrainingJob(task, "td3", task.settings, 4, **flags), None, 5, here=True)

    job = placed(task, gpus=2)
    assert (job.device, job.learners) == ("cuda", 2)
    assert [each.seeds for each in stacks(job, range(5), None)] == [[0, 1], [2, 3, 4]]
    assert (placed(task, gpus=1).device, placed(task, gpus=1).learners) == ("cuda", 0)
    with pytest.raises(InputError, match="Ray chooses"):
        on_device(job, "cuda:1", 5, here=True)
    with pytest.raises(InputError, match="leave --gpus idle"):
        on_device(job, "cpu", 5, here=True)
    for job in (placed(task), placed(task, gpus=1, runners=2), placed(other, gpus=1)):
        assert job.device is None


@pytest.mark.parametrize(
    ("flags", "more", "words"),
    [
        ({"device": "gpu"}, {}, "unknown device 'gpu'"),
        ({"device": "cuda:99"}, {}, "torch sees"),
        ({"device": "cuda", "learners": 2}, {}, "Add --gpus"),
        ({"runners": 2}, {}, "Leave out --runners"),
        ({"algorithm": "ppo"}, {}, "only the native trainer"),
        ({}, {COHORTS + "kind": "storage_runs:OwnCohort"}, "participants.cohorts.kind: --device cannot"),
        ({}, {"markets.other": {"kind": "posted", "bidders": ["provider"]}}, "markets.other.bidders"),
    ],
)
def test_what_a_device_cannot_do_is_refused_before_anything_starts(tmp_path, flags, more, words):
    with pytest.raises(InputError, match=words):
        trained(tmp_path / "out", more=more, **{"device": "cpu"} | flags)
    assert not (tmp_path / "out").exists()


def test_a_full_device_is_reported(tmp_path, monkeypatch):
    def overflow(*given):
        raise torch.OutOfMemoryError

    monkeypatch.setattr(StackedTraining, "on_device", overflow)
    with pytest.raises(GridbidError, match="Give fewer --seeds"):
        trained(tmp_path, device="cpu")


def test_other_participants_are_refused_a_device(tmp_path):
    with pytest.raises(InputError, match="for a storage provider"):
        quiet_train(market(), tmp_path, device="cpu")


@pytest.mark.slow
def test_the_benchmark_checks_and_times_without_ray(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    from benchmarks import gpu_training

    differences = gpu_training.differences("cpu", "small")
    assert len(differences) == 6
    assert 0 < max(differences.values()) < 1e-4
    assert all(0 < row.ratio < np.inf for row in gpu_training.rows("cpu", "small"))
