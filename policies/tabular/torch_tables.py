"""The tabular learners' tables in torch, for a GPU. Each step mirrors `kernels`.

The draws are the compiled back end's, and sums are float64 as there.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.core.errors import InputError
from gridbid.core.state import State, Stateful
from gridbid.core.torch_draws import TorchDraws
from gridbid.policies.tabular.kernels import ACTING, AVERAGE, BOLD, CAUTIOUS, SAMPLES, TIES, TRIES, WORST, Q
from gridbid.policies.tabular.tables import TableLayout, first_tables


class TorchTables(Stateful):
    """As `Tables`, and with the same state. `act` and `learn` take and give tensors, and transfer nothing."""

    def __init__(self, layout: TableLayout, device: str):
        self.layout, self.device = layout, available(device)
        torch.set_num_threads(1)
        first = first_tables(layout)
        self._shapes = {name: array.shape for name, array in first.items()}
        self._games = layout.keys.shape[1] * layout.periods  # of one member
        rows = len(layout.actions) * self._games
        self._tensors = {name: self._put(a.reshape(rows, *a.shape[3:])) for name, a in first.items()}
        self._values, self._visits, self._safest = self._tensors.values()
        self._price_of = self._put(layout.price_of)
        self._row = torch.arange(rows, device=self.device)
        self._action = torch.arange(layout.price_of.shape[1], device=self.device)
        self._count = self._put(np.repeat(layout.actions, self._games))
        self._allowed = self._action < self._count[:, None]
        self._draws = TorchDraws(layout.keys, layout.periods, self.device)

    def choose(self, state: IntArray, day: int, epsilon: float, boldness: Array) -> tuple[IntArray, Array]:
        action, mean_price, _ = self.act(self._put(state), day, epsilon, self._put(boldness))
        return self._get(action), self._get(mean_price)

    def chances(self, state: IntArray, boldness: Array) -> Array:
        return self._get(self._play(self._put(state), self._put(boldness)))

    def update(
        self, state: IntArray, action: IntArray, profit: Array, worst: Array, next_state: IntArray, day: int
    ) -> None:
        put = self._put
        self.learn(put(state), put(action), put(profit), put(worst), put(next_state), day)

    def act(self, here: Tensor, day: int, epsilon: float, boldness: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The actions drawn, the policy's mean price, and its chances."""
        policy = self._play(here, boldness)
        chances = policy.double()
        explore, draw = self._draws.two_uniforms(day, self.layout.purpose, ACTING)
        below = ((chances.cumsum(1) <= draw[:, None]) & self._allowed).sum(1)
        below = torch.where(below == self._count, self._argmax(chances, torch.zeros_like(draw)), below)
        action = torch.where(explore < epsilon, (draw * self._count).long(), below)
        return action, (chances * self._price_of[here % len(self._price_of)]).cumsum(1)[:, -1], policy

    def learn(
        self, here: Tensor, played: Tensor, profit: Tensor, worst: Tensor, next_state: Tensor, day: int
    ) -> None:
        layout, rates, row = self.layout, self.layout.rates, self._row
        cell = self._values[row, here]
        step: Any = rates.alpha
        if rates.counts_tries:
            cell[row, TRIES, played] += 1
            step = (1 / cell[row, TRIES, played].double()).clamp(min=rates.alpha)
        following = self._masked(self._values[row, next_state, Q]).amax(1).double()
        value = cell[row, Q, played].double()
        cell[row, Q, played] = (value + step * (profit + rates.gamma * following - value)).float()
        if layout.held > 1:
            bold_tie, cautious_tie = self._draws.two_uniforms(day, layout.purpose, TIES)
            delta = self._delta(cell, here)
            best = self._argmax(cell[:, Q], bold_tie)
            cell[:, BOLD] = self._climb(cell[:, BOLD], best, delta)
        if layout.cautious:
            self._note_worst(cell, played, worst.float())
            safest = self._argmax(cell[:, WORST], cautious_tie)
            if layout.keeps_safest:
                self._safest[row, here] = safest.int()
            elif rates.jumps:
                cell[:, CAUTIOUS] = self._jump(safest, best, rates.adds_step * delta)
            else:
                cell[:, CAUTIOUS] = self._climb(cell[:, CAUTIOUS], safest, delta)
        self._values[row, here] = cell

    def state(self) -> State:
        held = {name: tensor for name, tensor in self._tensors.items() if tensor.numel()}
        return {name: self._get(tensor).reshape(self._shapes[name]) for name, tensor in held.items()}

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        for name, tensor in self._tensors.items():
            if tensor.numel():
                tensor.copy_(self._put(np.array(state[name])).reshape(tensor.shape))

    def _play(self, here: Tensor, boldness: Tensor) -> Tensor:
        cell = self._values[self._row, here]
        if self.layout.held == 1:
            best = self._best(cell[:, Q])
            return best * (1 / best.sum(1, keepdim=True).double()).float()
        if not self.layout.cautious:
            return cell[:, BOLD]
        weight = boldness[:, None].expand(-1, self._games).reshape(-1, 1)
        bold, cautious = weight.float() * cell[:, BOLD], (1 - weight).float()
        if not self.layout.keeps_safest:
            return bold + cautious * cell[:, CAUTIOUS]
        safest = self._safest[self._row, here][:, None]
        return torch.where(safest >= 0, bold + cautious * (self._action == safest), cell[:, BOLD])

    def _delta(self, cell: Tensor, here: Tensor) -> Tensor:
        """Move the average policy, and give each row's step: that for winning or for losing."""
        self._visits[self._row, here] += 1
        weight = (1 / self._visits[self._row, here].double()).float()[:, None]
        cell[:, AVERAGE] += weight * (cell[:, BOLD] - cell[:, AVERAGE])
        lead = ((cell[:, BOLD] - cell[:, AVERAGE]).double() * cell[:, Q].double()).cumsum(1)[:, -1]
        return torch.full_like(lead, self.layout.rates.delta_lose).masked_fill(
            lead > 0, self.layout.rates.delta_win
        )

    def _climb(self, policy: Tensor, best: Tensor, delta: Tensor) -> Tensor:
        is_best = self._action == best[:, None]
        left = (policy - (delta / (self._count - 1)).float()[:, None]).clamp(min=0).masked_fill(is_best, 0)
        climbed = torch.where(is_best, (1 - left.double().cumsum(1)[:, -1:]).float(), left)
        return torch.where(policy.gather(1, best[:, None]) == 1, policy, climbed)

    def _note_worst(self, cell: Tensor, played: Tensor, low: Tensor) -> None:
        row, seen = self._row, cell[self._row, WORST, played]
        if self.layout.held > SAMPLES:
            cell[row, SAMPLES, played] += 1
            samples = cell[row, SAMPLES, played].double()
            moved = seen + (1 / samples).clamp(min=self.layout.rates.alpha) * (low.double() - seen)
            cell[row, WORST, played] = torch.where(samples == 1, low, moved.float())
        else:
            cell[row, WORST, played] = torch.where((seen == -torch.inf) | (low < seen), low, seen)

    def _jump(self, safest: Tensor, best: Tensor, delta: Tensor) -> Tensor:
        left = 1 - (delta / (self._count - 1).clamp(min=1) * (best != safest)).float()[:, None]
        return torch.where(
            self._action == safest[:, None], left, (1 - left) * (self._action == best[:, None])
        )

    def _masked(self, values: Tensor) -> Tensor:
        return values.masked_fill(~self._allowed, -torch.inf)

    def _best(self, values: Tensor) -> Tensor:
        return (values == self._masked(values).amax(1, keepdim=True)) & self._allowed

    def _argmax(self, values: Tensor, draw: Tensor) -> Tensor:
        seen = self._best(values).cumsum(1)
        return (seen <= (draw * seen[:, -1]).long()[:, None]).sum(1)

    def _put(self, values: AnyArray) -> Tensor:
        return torch.from_numpy(np.require(values, requirements=["C", "W"])).to(self.device)

    def _get(self, tensor: Tensor) -> AnyArray:
        return tensor.cpu().numpy()


def available(name: str) -> torch.device:
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        problem = f"the device is '{name}', but torch sees {torch.cuda.device_count()} GPUs"
        raise InputError(problem, hint="Give the actors a GPU with --set gpus=1, or remove `device`.")
    return device
