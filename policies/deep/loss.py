"""TD3's two losses (Fujimoto et al., "Addressing Function Approximation Error in Actor-Critic Methods").

They are for autograd, as RLlib's learner and a GPU need. compiled.py follows them on a CPU.
A batch may have a first axis of seeds, whose losses are summed so that each has its own gradient.
"""

import torch
from torch import Tensor

from gridbid.policies.deep.networks import ActorCritic, Layers, outputs
from gridbid.policies.deep.replay import Batch


def critic_loss(nets: ActorCritic, batch: Batch[Tensor], noise: Tensor) -> Tensor:
    """Each critic's mean squared error, summed. `noise` [batch, action] is already clipped."""
    actor, critics = nets.target_actor, nets.target_critics
    wanted = _target_value(actor.layers_in(actor.flat), critics.layers_in(critics.flat), batch, noise)
    values = nets.critics(torch.cat([batch.observation, batch.action], -1))
    return (values - wanted).square().mean((-2, -1)).sum()


def actor_loss(nets: ActorCritic, observation: Tensor, saturation_penalty: float = 0.0) -> Tensor:
    """Minus the first critic's value. The critics are frozen, so both losses can share a backward pass."""
    output = nets.actor(observation)[0]
    value = nets.critics(torch.cat([observation, output.tanh()], -1), frozen=True)[0]
    return (saturation_penalty * output.square().sum(-1).mean(-1) - value.mean((-2, -1))).sum()


def _target_value(actor: Layers, critics: Layers, batch: Batch[Tensor], noise: Tensor) -> Tensor:
    """r + discount * min Q'(s', clip(pi'(s') + noise)), as [batch, 1]."""
    action = outputs(actor, batch.next_observation)[0].tanh_().add_(noise).clamp_(-1, 1)
    values = outputs(critics, torch.cat([batch.next_observation, action], -1))
    return torch.addcmul(batch.reward, batch.discount, values.amin(0))
