"""TD3 and its kin on RLlib's new API stack, with the native trainer's networks and losses."""

from typing import Any

import numpy as np
import torch
from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.core.columns import Columns
from ray.rllib.core.learner.torch.torch_learner import TorchLearner
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.torch import TorchRLModule

from gridbid.policies.deep.loss import actor_loss, critic_loss
from gridbid.policies.deep.networks import ActorCritic
from gridbid.policies.deep.replay import Batch
from gridbid.policies.deep.settings import Td3Settings, critics_of

DISCOUNT, NOISE, UPDATE = "discount", "target_noise", "update"  # columns of a batch, beside RLlib's own


class Td3Module(TorchRLModule):
    """Its `model_config` holds the `algorithm`, its `settings` and a `key` for the first weights."""

    def setup(self) -> None:
        config = self.model_config
        self.settings = Td3Settings(**config["settings"]).for_algorithm(config["algorithm"])
        sizes = self.observation_space.shape[0], self.action_space.shape[0]
        rng = np.random.default_rng(config["key"])
        self.nets = ActorCritic(
            *sizes, self.settings.hidden, critics_of(config["algorithm"]), rng, self.settings.centred_start
        )
        self.register_buffer("updates", torch.zeros((), dtype=torch.int64))  # it travels with the weights

    def _forward(self, batch: dict, **kwargs: Any) -> dict:
        return {Columns.ACTIONS: self.nets.act(batch[Columns.OBS])}

    def _forward_exploration(self, batch: dict, **kwargs: Any) -> dict:
        with torch.no_grad():
            action = self.nets.act(batch[Columns.OBS])
        if not self.updates:
            return {Columns.ACTIONS: action.uniform_(-1, 1)}
        return {
            Columns.ACTIONS: (action + self.settings.explore_noise * torch.randn_like(action)).clamp(-1, 1)
        }

    def _forward_train(self, batch: dict, **kwargs: Any) -> dict:
        """The loss is formed here, where several learners' gradients are averaged."""
        self.updates.copy_(batch[UPDATE][0])
        return {"loss": self.loss(batch, self.actor_is_due)}

    def loss(self, batch: dict, with_actor: bool) -> torch.Tensor:
        columns = Columns.OBS, Columns.ACTIONS, Columns.REWARDS, DISCOUNT, Columns.NEXT_OBS
        loss = critic_loss(self.nets, Batch(*(batch[name] for name in columns)), batch[NOISE])
        if with_actor:
            loss = loss + actor_loss(self.nets, batch[Columns.OBS], self.settings.saturation_penalty)
        return loss

    @property
    def actor_is_due(self) -> bool:
        return int(self.updates) % self.settings.policy_delay == 0


class Td3Learner(TorchLearner):
    """One backward pass serves both losses, so the actor meets the critic of one update before."""

    def configure_optimizers_for_module(self, module_id: str, config: Any = None) -> None:
        module = self.module[module_id].unwrapped()
        for name, net in (("actor", module.nets.actor), ("critic", module.nets.critics)):
            self.register_optimizer(
                module_id=module_id,
                optimizer_name=name,
                optimizer=torch.optim.Adam([net.flat], fused=True),
                params=[net.flat],
                lr_or_lr_schedule=getattr(module.settings, f"{name}_rate"),
            )

    def compute_loss_for_module(self, *, module_id: str, config: Any, batch: dict, fwd_out: dict) -> Any:
        return fwd_out["loss"]

    def postprocess_gradients(self, gradients_dict: dict) -> dict:
        return gradients_dict  # nothing is clipped

    def apply_gradients(self, gradients_dict: dict) -> None:
        for module_id, wrapped in self.module.items():
            module = wrapped.unwrapped()
            settings, share = module.settings, module.settings.rate_share(int(module.updates) - 1)
            for name in ("critic", "actor")[: 1 + module.actor_is_due]:
                optimizer = self.get_optimizer(module_id, name)
                optimizer.param_groups[0]["lr"] = getattr(settings, f"{name}_rate") * share
                optimizer.step()
            if module.actor_is_due:
                module.nets.update_targets(settings.soft_update)


class Td3Config(AlgorithmConfig):
    def __init__(self, algo_class: type | None = None):
        self.exploration_config: dict = {}
        super().__init__(algo_class)
        self.torch_ddp_kwargs = {"find_unused_parameters": True}  # the actor sits out some updates

    def get_default_rl_module_spec(self) -> RLModuleSpec:
        return RLModuleSpec(Td3Module)

    def get_default_learner_class(self) -> type:
        return Td3Learner
