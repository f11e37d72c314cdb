"""A null control for the expert rule."""

import numpy as np

from gridbid.policies.planning.lfas_plans import DayForecast, Plan, Planner


class RandomOffers(Planner):
    """Caps each interval's offer, up and down, at a random share of the power, the same every day."""

    needs_charge = False

    def plan(self, forecast: DayForecast) -> Plan:
        periods = len(forecast.site_mw)
        return Plan(np.zeros(periods), self.battery.power_mw * np.random.default_rng(0).random((periods, 2)))


RANDOM_OFFERS = f"{__name__}:{RandomOffers.__name__}"
