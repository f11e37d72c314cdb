"""A game of three alliances, small enough to solve by brute force, and policies of a user's own."""

import numpy as np

import gridbid
from gridbid.policies.base import Policy, Quote

CHEAP_MW, DEAR_MW = np.array([1.0, 0.5, 1.5]), np.array([1.0, 0.5, 0.0])
CHEAP, DEAR, TONNES = np.array([20.0, 60.0, 40.0]), 130.0, 0.5
QUOTA = np.array([0.2, 0.6, 0.9])
DEMAND_MW = [1.0, 2.0, 3.2, 5.0]  # two on the edge of a block, and one beyond all supply
RESERVE_MW = 0.7
RANGES = {"em": (100, 200), "asm": (10, 50), "ceam": (40, 120)}


def member(index):
    blocks = [(CHEAP_MW[index], CHEAP[index]), (DEAR_MW[index], DEAR)]
    units = [
        {"capacity_mw": mw, "cost_per_mwh": cost, "emission_t_per_mwh": TONNES} for mw, cost in blocks if mw
    ]
    return {"name": "ABC"[index], "bus": (18, 22, 2)[index], "units": units, "quota_t_per_hour": QUOTA[index]}


def scenario(markets):
    own = {
        "em": {"demand_mw": DEMAND_MW},
        "asm": {"product": "reserve", "demand_mw": RESERVE_MW},
        "ceam": {"product": "carbon", "timing": "after"},
    }
    limits = {name: {"price_floor": low, "price_cap": high} for name, (low, high) in RANGES.items()}
    shared = {"kind": "alliance", "learner": "wolf", "price_levels": 3, "optional_above_per_mwh": 100}
    return {
        "days": 40,
        "replicas": 2,
        "grid": {"case": "feeder33", "limits": [{"between": [17, 18], "limit_mw": 0.6}]},
        "markets": {
            name: {"kind": "auction", "minutes": 360, **own[name], **limits[name]} for name in markets
        },
        "participants": {"all": {**shared, "members": [member(index) for index in range(3)]}},
    }


def play(folder, markets=("em",), **overrides):
    quiet = {"placement": "inline", "report": False, "progress": False}
    overrides |= {} if overrides.get("markets.em.network") else {"grid.limits": []}
    return gridbid.run(scenario(markets), folder, overrides=overrides, **quiet)


class BidsCap(Policy):
    def quote(self, view):
        return Quote(self.game.prices[-1])


class Undercuts(Policy):
    def quote(self, view):
        return Quote(self.game.prices[-1] - 1)


class ClimbsDaily(Policy):
    def quote(self, view):
        return Quote(100.0 + view.day % 100)


class Buyer(gridbid.Participant):
    """From day 20 on it buys 0.8 MW at any price, in the second replica only."""

    def bid(self, call):
        if call.market != "em":
            return None
        blocks = np.ones((*self.spec.shape, call.window.periods, 1))
        wanted_mw = 0.8 * (call.window.day >= 20) * np.array(self.spec.replicas)[:, None, None]
        return {"price": blocks * RANGES["em"][1], "quantity_mw": -blocks * wanted_mw}

    def settle(self, award):
        super().settle(award)
        if award.market == "em":
            self.ledger.energy("use", award.own["award_mw"], award.window.hours)
