import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from gridbid.core.errors import GridbidError
from gridbid.policies.deep.loss import critic_loss
from gridbid.policies.deep.networks import ActorCritic
from gridbid.policies.deep.replay import Batch
from gridbid.policies.deep.settings import Td3Settings
from gridbid.policies.deep.td3 import Adam, Td3

ALGORITHMS = ["cnepr-td3", "mepr-td3", "mlepr-td3", "td3", "ddpg"]
torch.set_num_threads(1)


def aiming(count, seed=0):
    """One-step episodes whose best action is the first observation less a half."""
    rng = np.random.default_rng(seed)
    seen, action = rng.random((count, 3)), rng.uniform(-1, 1, (count, 1))
    return Batch(seen, action, -((action - seen[:, :1] + 0.5) ** 2), np.zeros((count, 1)), seen)


def random_tensors(size=32):
    rng = np.random.default_rng(1)
    return Batch(*(torch.tensor(rng.uniform(-1, 1, (size, n)), dtype=torch.float32) for n in (5, 2, 1, 1, 5)))


@pytest.mark.parametrize(
    ("algorithm", "hidden", "batch"), [("td3", (64, 64), 128), ("ddpg", (3,), 5), ("td3", (18, 7, 33), 50)]
)
def test_the_compiled_update_equals_autograds(algorithm, hidden, batch):
    settings = Td3Settings(
        hidden=hidden, batch=batch, saturation_penalty=0.1, soft_update=0.2, actor_rate=3e-3
    )
    ours, theirs = (Td3(5, 2, algorithm, settings) for _ in range(2))
    theirs._update_compiled = theirs._update_by_autograd
    for each in (ours, theirs):
        each.replay.add(random_tensors(200))
        each.learn(3)
        each.learn(4)
    for name, values in theirs.state().items():
        assert_allclose(ours.state()[name], values, rtol=1e-3, atol=1e-5, err_msg=name)
    assert (
        np.abs(ours.state()["actor.flat"] - Td3(5, 2, algorithm, settings).state()["actor.flat"]).max() > 5e-3
    )


def test_the_critics_aim_at_the_lower_target():
    nets = ActorCritic(5, 2, (4,), 2, np.random.default_rng(0))
    with torch.no_grad():
        for net, values in ((nets.target_critics, [7.0, 3.0]), (nets.critics, [1.0, 2.0])):
            net.flat.zero_()[-2:] = torch.tensor(values)
    batch = Batch(
        torch.ones(1, 5), torch.ones(1, 2), torch.ones(1, 1), torch.full((1, 1), 0.5), torch.ones(1, 5)
    )
    assert critic_loss(nets, batch, torch.zeros(1, 2)).item() == (2.5 - 1) ** 2 + (2.5 - 2) ** 2


def test_adam_steps_as_torchs_does():
    ours, theirs = (torch.ones(50, requires_grad=True) for _ in range(2))
    adam, reference = Adam(ours), torch.optim.Adam([theirs], lr=0.01)
    for count, gradient in enumerate(torch.randn(30, 50, generator=torch.Generator().manual_seed(0)), 1):
        adam.step(ours @ gradient, 0.01, count)
        theirs.grad = gradient
        reference.step()
    assert_allclose(ours.detach(), theirs.detach(), atol=1e-6)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_learns_to_aim(algorithm):
    trainer = Td3(3, 1, algorithm, Td3Settings(hidden=(32, 32), batch=64))
    trainer.replay.add(aiming(3000))
    trainer.learn(1200)
    seen = aiming(200, seed=5).observation
    assert np.abs(trainer.weights().act(seen) - seen[:, :1] + 0.5).mean() < 0.08  # doing nothing: 0.25


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_restored_trainer_goes_on_to_identical_weights(algorithm):
    def fresh():
        return Td3(3, 1, algorithm, Td3Settings(hidden=(8,), batch=8, replay={"capacity": 150}), key=4)

    def episodes(trainer, numbers):
        for number in numbers:
            trainer.replay.add(aiming(20, number))
            trainer.learn(3)
        return trainer

    resumed = fresh()
    resumed.restore(episodes(fresh(), range(25)).state())
    whole, resumed = episodes(fresh(), range(40)).state(), episodes(resumed, range(25, 40)).state()
    for name in whole:
        assert_array_equal(whole[name], resumed[name], name)


def test_numpy_acts_as_torch_does():
    trainer, seen = Td3(5, 2), random_tensors().observation
    assert_allclose(trainer.weights().act(seen.numpy()), trainer.nets.act(seen).detach(), atol=1e-6)


def test_an_update_keeps_every_tensor_on_its_device():
    """The meta device refuses tensors from the CPU, as a GPU would."""
    trainer = Td3(3, 1, device="meta")
    trainer.replay.add(aiming(10))
    trainer.learn(2)
    assert trainer.updates == 2
    assert trainer.nets.actor.flat.is_meta


def test_divergence_is_reported():
    trainer, batch = Td3(3, 1), aiming(10)
    batch.reward[:] = np.inf
    trainer.replay.add(batch)
    trainer.learn(4)
    with pytest.raises(GridbidError, match="diverged"):
        trainer.weights()


def test_a_centred_start_is_the_usual_one_on_spread_observations():
    usual, centred = (Td3(5, 2, settings=Td3Settings(centred_start=each)).nets for each in (False, True))
    seen, action = random_tensors().observation, random_tensors().action
    with torch.no_grad():
        assert_allclose(centred.act(seen), usual.act(4 * seen - 2), atol=1e-6)
        values = centred.target_critics(torch.cat([seen, action], 1))
        assert_allclose(values, usual.critics(torch.cat([4 * seen - 2, action], 1)), atol=1e-6)
