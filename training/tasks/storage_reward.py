"""Eq. 27 as a learner can use it. The paper gives the sum, and not how it is booked hour by hour."""

from collections.abc import Collection
from typing import cast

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

    `stock` books stored energy at the usual price, so that a purchase is no loss until it is sold: at a
    discount of 0.9 an hour, the evening's revenue counts for less than half by noon. `baseline` takes away
    `idle` [decision, replica], the reward of the same hour with idle batteries, which no action moves.
    """

    def __init__(self, stepper: Stepper, shaping: Collection[str], idle: Array | None):
        self._idle = None if idle is None else iter(idle[:, stepper.replicas])
        self._with_stock, self._priced_on = "stock" in shaping, -1
        super().__init__(stepper)

    def _take(self, decisions: list[Decision]) -> None:
        super()._take(decisions)
        provider = cast(Provider, self.stepper.participants(self.stepper.open_groups[0])[0])
        for role, reward in self.rewards.items():
            if self._with_stock:
                reward = reward + self._worth * (provider.stored_kwh - self._stored_kwh)
            self.rewards[role] = reward - (0 if self._idle is None else next(self._idle, 0))
        self._stored_kwh: Array = provider.stored_kwh
        if self._priced_on != self.day:
            self._priced_on = self.day
            self._worth: Array = _worth_of_a_kwh(provider)


def _worth_of_a_kwh(provider: Provider) -> Array:
    """What a kWh in each battery would fetch at the usual price, after losses and wear, as a reward."""
    scale, battery = provider.settings.typical_price, provider.battery
    usual = reference_price(usual_prices(provider.past_price, scale), scale) / 1000
    money = (usual - battery.wear_per_mwh) * battery.discharge_efficiency
    return reward_units(provider.settings, money * provider.batteries / provider.recruited)
