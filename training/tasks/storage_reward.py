"""Eq. 27 as a learner can use it. The paper gives the sum, and not how it is booked hour by hour."""

from collections.abc import Collection
from typing import Any, cast

import numpy as np

from gridbid.actors.participants.storage.learning import reward_units
from gridbid.actors.participants.storage.provider import Provider
from gridbid.core.arrays import Array
from gridbid.market.messages import Decision
from gridbid.policies.forecasting.price_features import reference_price
from gridbid.policies.forecasting.price_median import usual_prices
from gridbid.simulation.running.stepping import Stepper
from gridbid.training.environments.turns import Turns


class ShapedTurns(Turns):
    """A provider's training episode, under the corrections that `training.shaping` names.

    `stock` books stored energy at each hour's usual price, so that a purchase is no loss until it is sold: at
    a discount of 0.9 an hour, the evening's revenue counts for less than half by noon. `baseline` takes away
    `idle` [decision, replica], the reward of the same hour with idle batteries, which no action moves.
    `scale` divides by the week's price level and clips to [-1, 1], or a few dear weeks would drown the rest.
    """

    def __init__(self, stepper: Stepper, shaping: Collection[str], idle: Array | None):
        self._idle = None if idle is None else iter(idle[:, stepper.replicas])
        self._shaping, self._priced_on = shaping, -1
        super().__init__(stepper)

    def _take(self, decisions: list[Decision]) -> None:
        super()._take(decisions)
        provider = cast(Provider, self.stepper.participants(self.stepper.open_groups[0])[0])
        period = decisions[0].window.first_period if decisions else 0
        for role, reward in self.rewards.items():
            if "stock" in self._shaping:
                now, before = self._worth[:, period], self._worth[:, period - 1]
                reward = reward + now * provider.stored_kwh - before * self._stored_kwh
            if self._idle is not None:
                reward = reward - next(self._idle, 0)
            self.rewards[role] = np.clip(reward / self._level, -1, 1) if "scale" in self._shaping else reward
        self._stored_kwh: Array = provider.stored_kwh
        if self._priced_on != self.day:
            self._priced_on, typical = self.day, provider.settings.typical_price
            usual = usual_prices(provider.past_price, typical)
            share = (provider.batteries / provider.recruited)[:, None]
            self._worth: Array = worth_of_a_kwh(provider, usual, share)
            self._level: Array = reference_price(usual, typical) / typical


def worth_of_a_kwh(provider: Provider, price: Any, batteries_a_home: Any) -> Any:
    """What a kWh in each battery would fetch, after losses and wear, as a reward. Arrays or tensors."""
    battery = provider.battery
    money = (price / 1000 - battery.wear_per_mwh) * battery.discharge_efficiency
    return reward_units(provider.settings, money * batteries_a_home)
