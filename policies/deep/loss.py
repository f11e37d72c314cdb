"""TD3's two losses (Fujimoto et al., "Addressing Function Approximation Error in Actor-Critic Methods").

The functions are for autograd, as RLlib's learner needs. `Gradients` gives the same gradients
without it, and a test holds the two equal.
"""

import torch
from torch import Tensor

from gridbid.policies.deep.networks import ActorCritic, Layers, backward, signals
from gridbid.policies.deep.replay import Batch


def critic_loss(nets: ActorCritic, batch: Batch[Tensor], noise: Tensor) -> Tensor:
    """Each critic's mean squared error, summed. `noise` [batch, action] is already clipped."""
    actor, critics = nets.target_actor, nets.target_critics
    wanted = _target_value(actor.layers_in(actor.flat), critics.layers_in(critics.flat), batch, noise)
    values = nets.critics(torch.cat([batch.observation, batch.action], 1))
    return (values - wanted).square().mean((1, 2)).sum()


def actor_loss(nets: ActorCritic, observation: Tensor, saturation_penalty: float = 0.0) -> Tensor:
    """Minus the first critic's value. The critics are frozen, so both losses can share a backward pass."""
    output = nets.actor(observation)[0]
    value = nets.critics(torch.cat([observation, output.tanh()], 1), frozen=True)[0]
    return saturation_penalty * output.square().sum(1).mean() - value.mean()


def _target_value(actor: Layers, critics: Layers, batch: Batch[Tensor], noise: Tensor) -> Tensor:
    """r + discount * min Q'(s', clip(pi'(s') + noise)), as [batch, 1]."""
    action = signals(actor, batch.next_observation)[-1][0].tanh_().add_(noise).clamp_(-1, 1)
    values = signals(critics, torch.cat([batch.next_observation, action], 1))[-1]
    return torch.addcmul(batch.reward, batch.discount, values.amin(0))


class Gradients:
    """Writes each loss's gradient into a flat tensor of its own, `of_critics` or `of_actor`."""

    def __init__(self, nets: ActorCritic):
        self._actor, self._critics, self._target_actor, self._target_critics = (
            net.layers_in(net.flat.detach())
            for net in (nets.actor, nets.critics, nets.target_actor, nets.target_critics)
        )
        self._first_critic = [(weight[:1], bias[:1]) for weight, bias in self._critics]
        self.of_actor = torch.zeros_like(nets.actor.flat)
        self.of_critics = torch.zeros_like(nets.critics.flat)
        self._into_actor = nets.actor.layers_in(self.of_actor)
        self._into_critics = nets.critics.layers_in(self.of_critics)

    def critics(self, batch: Batch[Tensor], noise: Tensor) -> Tensor:
        wanted = _target_value(self._target_actor, self._target_critics, batch, noise)
        found = signals(self._critics, torch.cat([batch.observation, batch.action], 1))
        backward(self._critics, found, found[-1].sub_(wanted).mul_(2 / len(wanted)), self._into_critics)
        return self.of_critics

    def actor(self, observation: Tensor, saturation_penalty: float) -> Tensor:
        size, observed = observation.shape
        acted = signals(self._actor, observation)
        action = acted[-1].tanh()
        valued = signals(self._first_critic, torch.cat([observation, action[0]], 1))
        slope = backward(self._first_critic, valued, valued[-1].fill_(-1 / size))
        slope = torch.bmm(slope, self._first_critic[0][0][:, observed:].mT)
        slope = slope.addcmul(slope, action.square_(), value=-1)  # through tanh
        backward(
            self._actor, acted, slope.add_(acted[-1], alpha=2 * saturation_penalty / size), self._into_actor
        )
        return self.of_actor
