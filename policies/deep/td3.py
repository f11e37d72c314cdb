"""One trainer for TD3 and DDPG, with the replay as a part. Arrays in, arrays out, on any torch device."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from gridbid.core import draws
from gridbid.core.arrays import AnyArray, Array
from gridbid.core.errors import GridbidError
from gridbid.core.state import State, Stateful
from gridbid.policies.deep import compiled
from gridbid.policies.deep.loss import actor_loss, critic_loss
from gridbid.policies.deep.networks import ActorCritic, Mlp
from gridbid.policies.deep.replay import replay_for
from gridbid.policies.deep.settings import Algorithm, Td3Settings, critics_of
from gridbid.policies.deep.weights import Weights

BATCHES_AT_ONCE = 64  # sampled together and moved to the device in one copy


class Td3(Stateful):
    """Add transitions to `replay`, then `learn`. Every draw follows from `key` and the update's number."""

    STATE = ("replay", "updates")

    def __init__(
        self,
        observation_size: int,
        action_size: int,
        algorithm: Algorithm = "td3",
        settings: Td3Settings | None = None,
        key: int = 0,
        device: str = "cpu",
    ):
        self.settings = (settings or Td3Settings()).for_algorithm(algorithm)
        self.action_size, self.key, self.device = action_size, key, torch.device(device)
        rng = draws.generator(key, 0, draws.purpose("first weights"))
        self.nets = ActorCritic(
            observation_size,
            action_size,
            self.settings.hidden,
            critics_of(algorithm),
            rng,
            self.settings.centred_start,
        )
        self.nets.to(self.device)
        self.replay = replay_for(algorithm, observation_size, action_size, self.settings.replay)
        self.updates = 0
        self._actor_adam, self._critic_adam = Adam(self.nets.actor.flat), Adam(self.nets.critics.flat)

    def learn(self, updates: int) -> None:
        last = self.updates + updates
        update = self._update_compiled if self.device.type == "cpu" else self._update_by_autograd
        while self.updates < last:
            batches = min(last - self.updates, BATCHES_AT_ONCE)
            update(*self._draw(batches))
            self.updates += batches

    def weights(self) -> Weights:
        weights = self.nets.actor.weights()
        if not all(np.isfinite(weight).all() for weight, _ in weights.layers):
            hint = "Scale the rewards down, or lower the learning rates."
            raise GridbidError(f"training diverged by update {self.updates}. {hint}")
        return weights

    def state(self) -> State:
        return super().state() | {name: tensor.cpu().numpy() for name, tensor in self._tensors().items()}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        super().restore(state)
        for name, tensor in self._tensors().items():
            tensor.copy_(torch.tensor(state[name]))

    def _draw(self, batches: int) -> tuple[Array, Array, Array]:
        """For each update: its rows, the target's noise, and the actor's and the critics' rate."""
        settings = self.settings
        rng = draws.generator(self.key, self.updates, draws.purpose("replay"))
        rows = self.replay.sample(rng, batches, settings.batch)
        noise = rng.standard_normal((batches, settings.batch, self.action_size), np.float32)
        noise = (settings.target_noise * noise).clip(-settings.target_noise_clip, settings.target_noise_clip)
        shares = [settings.rate_share(self.updates + each) for each in range(batches)]
        return rows, noise, np.outer(shares, (settings.actor_rate, settings.critic_rate))

    def _update_compiled(self, batches: Array, noises: Array, rates: Array) -> None:
        nets, settings = self.nets, self.settings
        actor = _flat(nets.actor, nets.target_actor, self._actor_adam)
        critics = _flat(nets.critics, nets.target_critics, self._critic_adam)
        constants = settings.policy_delay, float(settings.soft_update), float(settings.saturation_penalty)
        compiled.learn(actor, critics, batches, noises, rates, int(self.updates), *constants)

    def _update_by_autograd(self, batches: Array, noises: Array, rates: Array) -> None:
        nets, settings = self.nets, self.settings
        moved = (torch.from_numpy(each).to(self.device) for each in (batches, noises))
        for count, (rows, noise, rate) in enumerate(
            zip(*moved, rates.tolist(), strict=True), self.updates + 1
        ):
            batch = self.replay.unpack(rows)
            self._critic_adam.step(critic_loss(nets, batch, noise), rate[1], count)
            actor_updates, waiting = divmod(count, settings.policy_delay)
            if not waiting:
                loss = actor_loss(nets, batch.observation, settings.saturation_penalty)
                self._actor_adam.step(loss, rate[0], actor_updates)
                nets.update_targets(settings.soft_update)

    def _tensors(self) -> dict[str, Tensor]:
        moments = {"actor_moments": self._actor_adam.moments, "critic_moments": self._critic_adam.moments}
        return dict(self.nets.state_dict()) | moments


class Adam:
    """torch.optim.Adam's defaults on one flat tensor, without the bookkeeping that outweighs a small step."""

    def __init__(self, flat: Tensor):
        self.flat = flat
        self.moments = flat.new_zeros(2, len(flat))
        self._mean, self._mean_square = self.moments

    def step(self, loss: Tensor, rate: float, count: int) -> None:
        (gradient,) = torch.autograd.grad(loss, self.flat)
        self._mean.lerp_(gradient, 0.1)
        self._mean_square.lerp_(gradient.square(), 0.001)
        unbias = (1 - 0.999**count) ** 0.5
        size = self._mean_square.sqrt().add_(1e-8 * unbias)
        self.flat.detach().addcdiv_(self._mean, size, value=-rate * unbias / (1 - 0.9**count))


def _flat(net: Mlp, target: Mlp, adam: Adam) -> compiled.FlatNetwork:
    """The tensors' own memory, so that the compiled update changes them in place."""
    arrays = (each.detach().numpy() for each in (net.flat, target.flat, adam.moments))
    return compiled.FlatNetwork(np.array(net.sizes), net.copies, *arrays)
