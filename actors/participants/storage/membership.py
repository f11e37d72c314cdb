"""Section IV, as the provider sees it: construction, operation, rebuilding and the split of the profit."""

import numpy as np

from gridbid.core.arrays import Array, BoolArray
from gridbid.core.state import Stateful
from gridbid.market.shared_storage.settings import Matching


class Phases(Stateful):
    """Where each replica stands. `rejoin` and `match` say what is due before the next day."""

    STATE = ("rejoin", "match", "trial_days_left", "reference", "low_days")

    def __init__(self, settings: Matching, replicas: int):
        self.settings = settings
        self.rejoin: BoolArray = np.ones(replicas, bool)
        self.match: BoolArray = np.zeros(replicas, bool)
        self.trial_days_left = np.full(replicas, settings.trial_days if settings.enabled else 0)
        self.reference = np.zeros(replicas)  # the trial's mean daily profit
        self.low_days = np.zeros(replicas, int)

    def close_day(self, profit: Array, members: Array) -> None:
        settings, trying = self.settings, self.trial_days_left > 0
        if settings.rebuild_on == "member":
            profit = profit / np.maximum(members, 1)
        self.reference = self.reference + trying * profit / settings.trial_days
        # Taken as a distance, so that a trial that lost money has a mark below it too.
        mark = self.reference - (1 - settings.rebuild_below) * np.abs(self.reference)
        self.low_days = np.where(~trying & ((profit < mark) | (members == 0)), self.low_days + 1, 0)
        self.match = self.trial_days_left == 1
        self.rejoin = (self.low_days >= settings.rebuild_after_days) & settings.rebuild & settings.enabled
        self.trial_days_left = np.where(self.rejoin, settings.trial_days, self.trial_days_left - trying)
        self.reference = np.where(self.rejoin, 0.0, self.reference)


def members_shapley_value(
    together: Array, provider_alone: Array | float, members_alone: Array | float
) -> Array:
    """Eq. 11 and 12 for two parties: what the members earn alone, and half of what cooperating adds."""
    return members_alone + (together - provider_alone - members_alone) / 2
