"""The provider's training episodes in torch, for all seeds at once. It follows `Provider` and `ShapedTurns`.

Equations are those of Lu et al. Tensors are [seed, replica], in double precision as in the engine, and the
battery is the standard home's. No step branches on a tensor, so the host never waits for the device.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from gridbid.actors.participants.storage import learning
from gridbid.training.stacked.battery import netted, step_both_ways
from gridbid.training.stacked.homes import Homes, TrialPhases
from gridbid.training.stacked.inputs import EpisodeInputs
from gridbid.training.tasks.storage_reward import worth_of_a_kwh


class Played(NamedTuple):
    """As `Experience`, with a first axis of seeds."""

    observations: Tensor
    actions: Tensor
    rewards: Tensor


def play(inputs: EpisodeInputs, seeds: int, act: Callable[[int, Tensor], Tensor]) -> Played:
    """`act` gives the actions [seed, replica, number] for a decision's number and its observations."""
    episode, (days, periods) = _Episode(inputs, seeds), inputs.prices.price.shape[:2]
    observations, actions, rewards, stored_kwh, shares = (list[Tensor]() for _ in range(5))
    for day in range(days):
        episode.begin(day)
        shares.append(episode.batteries / episode.recruited)
        for period in range(periods):
            observations.append(episode.observe(period))
            stored_kwh.append(episode.stored_kwh)
            actions.append(act(len(actions), observations[-1]))
            rewards.append(episode.step(period, actions[-1]))
        episode.phases.close_day(episode.profit, episode.members)
    shaped = _shaped(inputs, torch.stack(rewards[:-1], 1), torch.stack(stored_kwh, 1), torch.stack(shares, 1))
    return Played(torch.stack(observations, 1).float(), torch.stack(actions[:-1], 1).float(), shaped)


class _Episode:
    def __init__(self, inputs: EpisodeInputs, seeds: int):
        provider, self.prices = inputs.provider, inputs.prices
        self.settings, self.battery, self.hours = provider.settings, provider.battery, provider.hours
        service = provider.market_settings
        self.zeros = self.prices.price.new_zeros(seeds, self.prices.price.shape[2])
        self.homes, self.phases = (
            Homes(service, inputs.demand, seeds),
            TrialPhases(service.matching, self.zeros),
        )
        self.stored_kwh = self.recruited = self.zeros
        self._least, self._most = self.zeros + torch.inf, self.zeros - torch.inf
        self._settling_period = 60 * service.settlement_hour // service.minutes

    def begin(self, day: int) -> None:
        """A review changes nothing where none is due, so every day has one."""
        phases, self.day = self.phases, day
        self.profit, self.members, self.batteries, held_kwh = self.homes.review(
            phases.match, phases.rejoin, self.stored_kwh
        )
        self._per_battery = torch.where(self.batteries > 0, 1 / self.batteries, 0.0)
        self.recruited = self.recruited.maximum(self.members)
        self.stored_kwh = torch.where(phases.rejoin, held_kwh * self._per_battery, self.stored_kwh)
        self.homes.begin(day)

    def observe(self, period: int) -> Tensor:
        """Meter the homes, and give the three factors (eq. 2 to 4) and the rest of the observation."""
        if period == self._settling_period:
            self.profit = self.profit + self.homes.settle(self.homes.member)
        now = self._now = self.homes.meter(period)
        supply = (now.deposit_kw - now.withdrawal_kw) * self._per_battery / self.battery.power_mw
        opportunity = self.prices.opportunity[self.day, period].expand_as(supply)
        self._factors = [self._scaled(supply), self.stored_kwh / self.battery.energy_mwh, opportunity]
        if self.settings.setup == "paper":
            return torch.stack(self._factors, -1)
        credit = now.credit_kwh * self._per_battery / (2 * self.battery.energy_mwh)
        features = self.prices.features[self.day, period].expand(*supply.shape, -1)
        return torch.cat([torch.stack([*self._factors, credit], -1), features], -1)

    def step(self, period: int, action: Tensor) -> Tensor:
        """Credit the homes, run the battery, add to the day's profit (eq. 14) and give the reward."""
        settings, now, action = self.settings, self._now, action.clamp(-1, 1)
        self.homes.credit(*self._coefficients(action))
        before_kwh, per_kw = self.stored_kwh, self.prices.price[self.day, period] * (self.hours / 1000)
        self.stored_kwh, power_kw, delivered_kwh = step_both_ways(
            self.battery, before_kwh, *self._flows_kw(action), self.hours
        )
        arbitrage = per_kw * power_kw - self.battery.wear_per_mwh * delivered_kwh
        traded = arbitrage * self.batteries + per_kw * (now.deposit_kw - now.withdrawal_kw)
        self.profit = self.profit + traded
        if settings.setup == "paper":  # eq. 27
            money = (traded + now.baseline_bill - now.retail_bill) / self.recruited
        else:
            money = arbitrage - self.prices.reference[self.day] / 1000 * (before_kwh - self.stored_kwh)
            if settings.coefficients == "learned":
                money = money - (now.retail_bill - per_kw * now.retail_kw) * self._per_battery
        return learning.reward(settings, money)  # type: ignore[arg-type, return-value]

    def _scaled(self, supply: Tensor) -> Tensor:
        if self.settings.factor_scaling == "fixed":
            return (0.5 + supply / 2).clamp(0, 1)
        self._least, self._most = self._least.minimum(supply), self._most.maximum(supply)
        span = self._most - self._least
        return torch.where(span > 1e-9, (supply - self._least) / span, 0.5)

    def _coefficients(self, action: Tensor) -> tuple[Tensor, Tensor]:
        settings = self.settings
        if settings.coefficients == "fixed":
            return self.zeros + settings.deposit_coefficient, self.zeros + settings.withdrawal_coefficient
        deposit, withdrawal = ((1 + action[..., -2:]) / 2).unbind(-1)
        return (
            1 + deposit * (settings.most_deposit_coefficient - 1),
            1 - withdrawal * (1 - settings.least_withdrawal_coefficient),
        )

    def _flows_kw(self, action: Tensor) -> tuple[Tensor, Tensor]:
        """Into and out of the battery: the trade, and those of the homes' flows that are not virtual."""
        gross, trade_kw = self.settings.flows == "gross", action * self.battery.power_mw
        in_kw, out_kw = trade_kw[..., :2].clamp(min=0).unbind(-1) if gross else netted(trade_kw[..., 0])
        if self.settings.triggers.mode != "all-virtual":
            sold_on, bought_in = self._virtual()
            in_kw = in_kw + self._now.deposit_kw * self._per_battery * ~sold_on
            out_kw = out_kw + self._now.withdrawal_kw * self._per_battery * ~bought_in
        return (in_kw, out_kw) if gross else netted(out_kw - in_kw)

    def _virtual(self) -> tuple[Tensor, Tensor]:
        """Section III.D: whether deposits, and whether withdrawals, go straight to the market."""
        triggers = self.settings.triggers
        if triggers.mode == "none":
            return self.zeros != 0, self.zeros != 0
        marked = list(zip(self._factors, (triggers.sdr, triggers.soc, triggers.ao), strict=True))
        low, high = [each < marks[0] for each, marks in marked], [each > marks[1] for each, marks in marked]
        if triggers.mode == "ao-reversed":
            low[2], high[2] = high[2], low[2]
        return high[0] | high[1] | high[2], low[0] | low[1] | low[2]


def _shaped(inputs: EpisodeInputs, rewards: Tensor, stored_kwh: Tensor, batteries_a_home: Tensor) -> Tensor:
    """Tensors are [seed, decision, replica], but `batteries_a_home` is by day."""
    prices, periods = inputs.prices, inputs.prices.price.shape[1]
    if "stock" in inputs.shaping:
        worth = worth_of_a_kwh(inputs.provider, prices.usual, batteries_a_home[:, :, None])
        # A day's last period ends at that same day's first usual price.
        before, after = (each.flatten(1, 2)[:, :-1] for each in (worth, worth.roll(-1, 2)))
        rewards = rewards + after * stored_kwh[:, 1:] - before * stored_kwh[:, :-1]
    if inputs.idle_rewards is not None:
        rewards = rewards - inputs.idle_rewards
    if "scale" in inputs.shaping:
        level = prices.reference[:, None].expand(-1, periods, -1).flatten(0, 1)[:-1]
        rewards = (rewards / (level / inputs.provider.settings.typical_price)).clamp(-1, 1)
    return rewards
