"""One trainer for TD3 and DDPG, with the replay as a part. Arrays in, arrays out, on any torch device."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from gridbid.core import draws
from gridbid.core.arrays import AnyArray
from gridbid.core.errors import GridbidError
from gridbid.core.state import State, Stateful
from gridbid.policies.deep.loss import Gradients
from gridbid.policies.deep.networks import ActorCritic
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
            observation_size, action_size, self.settings.hidden, critics_of(algorithm), rng
        )
        self.nets.to(self.device)
        self.replay = replay_for(algorithm, observation_size, action_size, self.settings.replay)
        self.updates = 0
        self._gradients = Gradients(self.nets)
        self._actor_adam, self._critic_adam = Adam(self.nets.actor.flat), Adam(self.nets.critics.flat)

    def learn(self, updates: int) -> None:
        last = self.updates + updates
        with torch.no_grad():
            while self.updates < last:
                for rows, noise in zip(*self._draw(min(last - self.updates, BATCHES_AT_ONCE)), strict=True):
                    self._update(rows, noise)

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

    def _draw(self, batches: int) -> tuple[Tensor, Tensor]:
        settings = self.settings
        rng = draws.generator(self.key, self.updates, draws.purpose("replay"))
        rows = self.replay.sample(rng, batches, settings.batch)
        noise = rng.standard_normal((batches, settings.batch, self.action_size), np.float32)
        noise = (settings.target_noise * noise).clip(-settings.target_noise_clip, settings.target_noise_clip)
        return torch.from_numpy(rows).to(self.device), torch.from_numpy(noise).to(self.device)

    def _update(self, rows: Tensor, noise: Tensor) -> None:
        settings, batch = self.settings, self.replay.unpack(rows)
        rate_share = settings.rate_share(self.updates)
        self.updates += 1
        gradient = self._gradients.critics(batch, noise)
        self._critic_adam.step(gradient, settings.critic_rate * rate_share, self.updates)
        actor_updates, waiting = divmod(self.updates, settings.policy_delay)
        if not waiting:
            gradient = self._gradients.actor(batch.observation, settings.saturation_penalty)
            self._actor_adam.step(gradient, settings.actor_rate * rate_share, actor_updates)
            self.nets.update_targets(settings.soft_update)

    def _tensors(self) -> dict[str, Tensor]:
        moments = {"actor_moments": self._actor_adam.moments, "critic_moments": self._critic_adam.moments}
        return dict(self.nets.state_dict()) | moments


class Adam:
    """torch.optim.Adam's defaults on one flat tensor, without the bookkeeping that outweighs a small step."""

    def __init__(self, flat: Tensor):
        self.flat = flat.detach()
        self.moments = self.flat.new_zeros(2, len(flat))
        self._mean, self._mean_square = self.moments

    def step(self, gradient: Tensor, rate: float, count: int) -> None:
        self._mean.lerp_(gradient, 0.1)
        self._mean_square.lerp_(gradient.square(), 0.001)
        unbias = (1 - 0.999**count) ** 0.5
        size = self._mean_square.sqrt().add_(1e-8 * unbias)
        self.flat.addcdiv_(self._mean, size, value=-rate * unbias / (1 - 0.9**count))
