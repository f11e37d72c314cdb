"""The provider's problem as a learner meets it: observation, action and reward."""

from typing import NamedTuple

import numpy as np

from gridbid.actors.participants.storage.settings import ProviderSettings
from gridbid.core.arrays import Array
from gridbid.policies.forecasting.price_features import FEATURES

REWARD_CLIP = 5.0  # in units of a typical price for 10 kWh


class Choice(NamedTuple):
    """Each [replica]. Trades are shares of the battery's power."""

    buy: Array
    sell: Array
    deposit_coefficient: Array
    withdrawal_coefficient: Array


def sizes(settings: ProviderSettings) -> tuple[int, int]:
    """Of an observation, which begins with the three factors, and of an action."""
    observed = 3 if settings.setup == "paper" else 4 + FEATURES
    return observed, (2 if settings.flows == "gross" else 1) + (
        2 if settings.coefficients == "learned" else 0
    )


def observation(settings: ProviderSettings, factors: Array, credit_share: Array, prices: Array) -> Array:
    """[replica, number]. `credit_share` is the members' credit over their batteries' capacity."""
    if settings.setup == "paper":
        return factors.T
    return np.concatenate([factors.T, credit_share[:, None] / 2, prices], 1)


def choice_of(settings: ProviderSettings, action: Array) -> Choice:
    """An action [replica, number] is the trade, then the coefficients, each from -1 to 1.

    A net trade is one number, positive to sell. Gross trades are a purchase and a sale, each
    idle at 0 and below, so that an untrained policy does not do both at half power.
    """
    action = action.clip(-1, 1)
    buy, sell = action.T[:2] if settings.flows == "gross" else (-action[:, 0], action[:, 0])
    trades, shares = (np.maximum(buy, 0), np.maximum(sell, 0)), (1 + action.T) / 2
    if settings.coefficients == "fixed":
        return fixed_choice(settings, *trades)
    deposit = 1 + shares[-2] * (settings.most_deposit_coefficient - 1)
    withdrawal = 1 - shares[-1] * (1 - settings.least_withdrawal_coefficient)
    return Choice(*trades, deposit, withdrawal)


def fixed_choice(settings: ProviderSettings, buy: Array, sell: Array) -> Choice:
    coefficients = (settings.deposit_coefficient, settings.withdrawal_coefficient)
    return Choice(buy, sell, *(np.full(buy.shape, each) for each in coefficients))


def reward_units(settings: ProviderSettings, money: Array) -> Array:
    """Money a home, made independent of the currency."""
    return money * 100 / settings.typical_price


def reward(settings: ProviderSettings, money: Array) -> Array:
    """Clipped, so that a spike does not swamp the rest."""
    return reward_units(settings, money).clip(-REWARD_CLIP, REWARD_CLIP)
