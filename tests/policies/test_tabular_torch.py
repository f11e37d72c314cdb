import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from small_games import game, learn, quote
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from gridbid.core.errors import InputError
from gridbid.policies.check import check_policy
from gridbid.policies.tabular.learners import MlWolfPhc, QLearning, TunedWolf, WolfPhc
from gridbid.policies.tabular.torch_tables import TorchTables

FORMS = [
    (QLearning, {}),
    (WolfPhc, {}),
    (TunedWolf, {}),
    (MlWolfPhc, {}),
    (MlWolfPhc, {"jump": True, "changes": True}),
    (MlWolfPhc, {"jump": "step", "changes": True, "mean_worst": True}),
    (MlWolfPhc, {"mean_worst": True}),
]
NO_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="torch sees no GPU")


def build(learner, form, device=None):
    options = [[1, 1, 1], [1, 0, 1]]
    setting = game(range(5), options=options, replicas=3, periods=4, states=3, risk=(0.2, 0.7), **form)
    return learner(learner.Settings(device=device, explore_days=30), setting)


def day_of(policy, day):
    rng = np.random.default_rng(day)
    made = quote(policy, day, rng.integers(3, size=(2, 3, 4)))
    mixture = policy.mixture()
    # Often exactly 0, as when a bid is left out, so that there are ties to break.
    profit = np.maximum(0, made.price - made.option + rng.normal(size=(2, 3, 4)) - 2)
    learn(policy, day, profit, rng.integers(3, size=(2, 3, 4)), worst_profit=profit // 2)
    return made, mixture


@pytest.mark.slow
@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=NO_GPU)])
@pytest.mark.parametrize(("learner", "form"), FORMS)
def test_torch_tables_equal_the_compiled_ones(learner, form, device):
    compiled, other = build(learner, form), build(learner, form, device)
    for day in range(300):
        (ours, our_mixture), (theirs, their_mixture) = day_of(compiled, day), day_of(other, day)
        assert_array_equal(theirs.price, ours.price)
        assert_array_equal(theirs.option, ours.option)
        assert_array_equal(their_mixture, our_mixture)
        assert_allclose(theirs.mean_price, ours.mean_price, rtol=1e-12)
    assert other.state().keys() == compiled.state().keys()
    for name, table in compiled.state().items():
        assert_array_equal(other.state()[name], table, err_msg=name)


def test_torch_tables_survive_slicing_and_checkpoints():
    check_policy(MlWolfPhc, MlWolfPhc.Settings(device="cpu"))


class OneDevice(TorchDispatchMode):
    """Stricter than a GPU: a CPU tensor may only be copied over."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        seen = {leaf.device.type for leaf in tree_leaves((args, kwargs, result)) if torch.is_tensor(leaf)}
        crossing = operation.__name__.startswith(("_to_copy", "lift_fresh"))
        assert crossing or seen <= {"meta"}, f"{operation} met a CPU tensor"
        return result


@pytest.fixture
def stand_in(monkeypatch):
    """The meta device computes nothing, so what comes back from it is zeros."""
    monkeypatch.setattr("gridbid.policies.tabular.torch_tables.available", lambda name: torch.device("meta"))
    monkeypatch.setattr(TorchTables, "_get", lambda _, t: np.zeros(t.shape, str(t.dtype).split(".")[1]))


@pytest.mark.parametrize(("learner", "form"), FORMS)
def test_every_tensor_stays_on_the_device(learner, form, stand_in):
    with OneDevice():
        day_of(build(learner, form, "cuda"), 0)


def test_a_stray_cpu_tensor_fails_on_the_stand_in(stand_in):
    policy = build(MlWolfPhc, {}, "cuda")
    policy.tables._row = torch.arange(24)
    with OneDevice(), pytest.raises(AssertionError, match="CPU tensor"):
        day_of(policy, 0)


def test_a_gpu_that_is_not_there_is_an_error_at_once():
    with pytest.raises(InputError, match="torch sees"):
        build(MlWolfPhc, {}, "cuda:99")
