"""Policies in games small enough to follow by hand."""

import numpy as np

from gridbid.core import draws
from gridbid.policies.base import Feedback, Game, View
from gridbid.policies.check import FlatCosts


def game(prices=(10, 20, 30), members=1, replicas=1, periods=1, options=None, states=1, risk=0.5, **form):
    options = np.ones((members, 1), bool) if options is None else np.array(options, bool)
    keys = draws.keys_for(0, "test", range(len(options)), range(replicas))
    risk = np.broadcast_to(np.array(risk, float), len(options))
    return Game("em", keys, periods, np.array(prices, float), options, states, risk, **form)


def full(policy, value):
    return np.broadcast_to(value, (*policy.game.keys.shape, policy.game.periods)).copy()


def quote(policy, day, state=0, quantity_mw=(1.0,), cost=0.0):
    state = full(policy, state)
    quantity_mw = np.broadcast_to(np.array(quantity_mw, float), (*state.shape, policy.game.options.shape[1]))
    return policy.quote(View(day, state, quantity_mw, np.ones(state.shape[1:]), FlatCosts(quantity_mw, cost)))


def learn(policy, day, profit, next_state=0, award_mw=1.0, price=20.0, **more):
    arrays = (full(policy, value) for value in (profit, award_mw, price, next_state))
    policy.learn(Feedback(day, *arrays, **{name: full(policy, value) for name, value in more.items()}))


def play(policy, day, action, state=0, **view):
    """Quote, and make the policy believe that it drew `action`."""
    quote(policy, day, state, **view)
    policy._action[:] = action
    if hasattr(policy, "_slot"):
        policy._slot[:] = action // len(policy.game.prices)
