"""The game that an alliance's learner plays in each market, and how its quote becomes a bid."""

import numpy as np

from gridbid.actors.participants.alliances import kernels
from gridbid.actors.participants.alliances.holdings import (
    CURTAIL_SHARE,
    FIRM_MW,
    FIRM_SHARE,
    SOLAR,
    UNITS_MW,
    WIND,
    Holdings,
)
from gridbid.actors.participants.base import ParticipantSpec
from gridbid.core.arrays import Array, BoolArray, IntArray
from gridbid.market.messages import Bid
from gridbid.policies.base import Game, Quote

# The shares of its spare capacity or quota that an alliance may offer, by its `quantities`.
SHARES = {"none": np.ones(1), "energy": np.ones(1), "all": np.array([1.0, 0.5, 0.0])}
_ENERGY_OPTIONS = {"none": 1, "energy": kernels.ABSTAIN, "all": kernels.ABSTAIN + 1}
_DEMAND_EDGES = np.array([0.95, 1.05])  # of announced over usual demand: low, usual and high


def games_of(spec: ParticipantSpec, holdings: Holdings) -> dict[str, Game]:
    shared, roles = spec.members[0], holdings.roles
    states = shared.award_states
    if shared.markov:
        states = 1 if holdings.usual_demand_mw is None else len(_DEMAND_EDGES) + 1
    games = {}
    for name in roles.strategic:
        settings = spec.markets[name]
        options = np.ones((len(spec.members), len(SHARES[shared.quantities])), bool)
        if name == roles.energy:
            options = _energy_options(holdings)[:, : _ENERGY_OPTIONS[shared.quantities]].copy()
        prices = np.linspace(settings.price_floor, settings.price_cap, shared.price_levels)
        rules = {
            "changes": shared.markov,
            "jump": shared.jump,
            "mean_worst": shared.worst_case == "uncertainty",
            "sloped": holdings.sloped and name == roles.energy,
        }
        games[name] = Game(
            name, spec.keys, settings.periods, prices, options, states, spec.column("risk"), **rules
        )
    return games


def _energy_options(holdings: Holdings) -> BoolArray:
    """Nobody chooses to withhold what it does not own."""
    own = holdings.own
    optional = (own[:, FIRM_MW] < own[:, UNITS_MW]) | (own[:, FIRM_SHARE] < own[:, CURTAIL_SHARE])
    renewables = own[:, SOLAR] + own[:, WIND] > 0
    always = np.ones(len(own), bool)
    return np.stack([always, optional, renewables, optional & renewables, always], 1)


def demand_state(demand_mw: Array, usual_mw: Array, members: int) -> IntArray:
    """Whether the announced demand is low, usual or high for its period: [member, replica, period]."""
    return (demand_mw[..., None] > usual_mw[:, None] * _DEMAND_EDGES).sum(-1)[None].repeat(members, 0)


def bid_for(quote: Quote, option: IntArray, offers: Array, cap: float) -> Bid:
    """Where the option's offer is negative, the alliance must buy, and does so at any price."""
    if quote.quantity_mw is None:
        price, quantity = kernels.one_block(offers, option, np.ascontiguousarray(quote.price, float), cap)
    else:
        whole = offers[..., :1]
        price = np.where(whole < 0, cap, quote.price)
        quantity = np.where(whole < 0, whole * (np.arange(price.shape[-1]) == 0), quote.quantity_mw)
    if quote.slope is None:
        return {"price": price, "quantity_mw": quantity}
    slope = np.where(quantity < 0, 0.0, quote.slope.reshape(price.shape))
    return {"price": price, "quantity_mw": quantity, "slope": slope}
