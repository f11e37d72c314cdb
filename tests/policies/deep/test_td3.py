import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from gridbid.core.errors import GridbidError
from gridbid.policies.deep.loss import Gradients, actor_loss, critic_loss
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


@pytest.mark.parametrize(("critics", "hidden"), [(2, (16, 8)), (1, (8,)), (2, (8, 8, 8))])
def test_written_gradients_equal_autograds(critics, hidden):
    nets = ActorCritic(5, 2, hidden, critics, np.random.default_rng(0))
    batch = random_tensors()
    noise = 0.3 * batch.action.flip(0)
    (critic_loss(nets, batch, noise) + actor_loss(nets, batch.observation, 0.1)).backward()
    with torch.no_grad():
        gradients = Gradients(nets)
        assert_allclose(gradients.critics(batch, noise), nets.critics.flat.grad, atol=1e-6)
        assert_allclose(gradients.actor(batch.observation, 0.1), nets.actor.flat.grad, atol=1e-6)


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
    ours, theirs = torch.ones(50), torch.ones(50, requires_grad=True)
    adam, reference = Adam(ours), torch.optim.Adam([theirs], lr=0.01)
    for count, gradient in enumerate(torch.randn(30, 50, generator=torch.Generator().manual_seed(0)), 1):
        adam.step(gradient, 0.01, count)
        theirs.grad = gradient
        reference.step()
    assert_allclose(ours, theirs.detach(), atol=1e-6)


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
