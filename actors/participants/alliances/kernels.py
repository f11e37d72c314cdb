"""An alliance's arithmetic for one day, compiled. Arrays are [member, replica, period] unless said.

`fleet` and `own` are those of Holdings, `profile` is today's [period, 3], and `actual` is that
profile in each realisation, [realisation, period, 3]. The kernels fill in `day`, whose first axis
is named below. This is a portfolio's arithmetic for the same assets, fused for speed:
benchmarks/portfolios.py compares the two, and tests/actors/alliances/test_as_portfolio.py holds them equal.
"""

import numpy as np

from gridbid.actors.participants.alliances.holdings import (
    CURTAIL_COST,
    CURTAIL_SHARE,
    FIRM_MW,
    FIRM_SHARE,
    LOAD,
    QUOTA,
    SET_ASIDE,
    SOLAR,
    UNITS_MW,
    WIND,
)
from gridbid.assets.merit_order import self_dispatch
from gridbid.core.draws import four_uniforms
from gridbid.core.kernels import njit

(
    RENEWABLES,  # MW scheduled, and after metering, used
    OUTPUT,  # MW of the units, with curtailed load
    GENERATED,  # the same without it
    SERVED,  # MW of own load, less what is curtailed or shed
    FUEL,  # money an hour
    CURTAILING,  # money an hour, for load curtailed or shed
    TONNES,  # an hour
    SPARE,  # MW that may still be sold as reserve
    HELD,  # MW sold as reserve
    INCOME,  # money an hour from all markets
    WORST_SHORT,  # MW, in the worst realisation
) = range(11)
LINES = WORST_SHORT + 1

# An energy option is (whether optional units are offered, the share of the renewable forecast offered).
ENERGY_OPTIONS = np.array([(1, 1), (0, 1), (1, 0.5), (0, 0.5), (1, 1)], float)
ABSTAIN = 4


@njit(cache=True, inline="always")
def _forecast(own: np.ndarray, shape: np.ndarray) -> tuple[float, float]:
    """One member's renewables and own load, in MW."""
    return own[SOLAR] * shape[SOLAR] + own[WIND] * shape[WIND], own[LOAD] * shape[LOAD]


@njit(cache=True, inline="always")
def _controllable(own: np.ndarray, load_mw: float) -> float:
    return own[UNITS_MW] + own[CURTAIL_SHARE] * load_mw


@njit(cache=True)
def energy_offers(own: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """The MW of each option, [member, period, option]. A negative offer buys for own load (Zhu et al., 3)."""
    offers = np.empty((len(own), len(profile), len(ENERGY_OPTIONS)))
    for m in range(len(own)):
        for p in range(len(profile)):
            renewables, load = _forecast(own[m], profile[p])
            whole = _controllable(own[m], load) - own[m, SET_ASIDE] * own[m, UNITS_MW]
            firm = own[m, FIRM_MW] + own[m, FIRM_SHARE] * load
            for option in range(len(ENERGY_OPTIONS)):
                units = whole if ENERGY_OPTIONS[option, 0] else min(firm, whole)
                offers[m, p, option] = ENERGY_OPTIONS[option, 1] * renewables + units - load
            offers[m, p, ABSTAIN] = min(offers[m, p, 0], 0.0)
    return offers


@njit(cache=True)
def one_block(
    offers: np.ndarray, option: np.ndarray, price: np.ndarray, cap: float
) -> tuple[np.ndarray, ...]:
    """The chosen option of `offers` [member, replica, period, option] as a bid. A purchase bids the cap."""
    prices, quantities = price.flatten(), np.empty(option.size)
    rows, chosen = offers.reshape(option.size, -1), option.ravel()
    for game in range(option.size):
        quantities[game] = rows[game, chosen[game]]
        if quantities[game] < 0:
            prices[game] = cap
    return prices.reshape((*option.shape, 1)), quantities.reshape((*option.shape, 1))


@njit(cache=True)
def schedule(
    fleet: np.ndarray,
    own: np.ndarray,
    profile: np.ndarray,
    option: np.ndarray,
    award_mw: np.ndarray,
    shed_price: float,
    day: np.ndarray,
) -> None:
    """Self-dispatch of the energy award and own load: offered renewables first, then the units.

    Own load that neither the units nor a purchase cover is shed, at `shed_price`.
    """
    for m in range(award_mw.shape[0]):
        mine, units = own[m], fleet[m]
        for r in range(award_mw.shape[1]):
            for p in range(award_mw.shape[2]):
                renewables, load = _forecast(mine, profile[p])
                need = max(award_mw[m, r, p] + load, 0.0)
                scheduled = min(need, ENERGY_OPTIONS[option[m, r, p], 1] * renewables)
                output, cost, tonnes, curtailed = self_dispatch(units, load, need - scheduled)
                shed = min(need - scheduled - output, load - curtailed)
                spare = _controllable(mine, load) - output
                if mine[SET_ASIDE] > 0:
                    spare = min(spare, mine[SET_ASIDE] * mine[UNITS_MW])
                day[RENEWABLES, m, r, p], day[OUTPUT, m, r, p] = scheduled, output
                day[GENERATED, m, r, p], day[SERVED, m, r, p] = output - curtailed, load - curtailed - shed
                day[FUEL, m, r, p] = cost - curtailed * mine[CURTAIL_COST]
                day[CURTAILING, m, r, p] = curtailed * mine[CURTAIL_COST] + shed * shed_price
                day[TONNES, m, r, p], day[SPARE, m, r, p] = tonnes, max(spare, 0.0)


@njit(cache=True)
def joint_limits(
    own: np.ndarray, profile: np.ndarray, option: np.ndarray, offered_mw: np.ndarray, day: np.ndarray
) -> np.ndarray:
    """Before any award: the most reserve that could be held, and the capacity of Zhu et al. (1-a, 2-a)."""
    capacity_mw = np.empty(option.shape)
    for m, r, p in np.ndindex(option.shape):
        renewables, load = _forecast(own[m], profile[p])
        units = _controllable(own[m], load)
        capacity = ENERGY_OPTIONS[option[m, r, p], 1] * renewables + units - load
        most = own[m, SET_ASIDE] * own[m, UNITS_MW] if own[m, SET_ASIDE] > 0 else units
        day[SPARE, m, r, p] = max(min(most, capacity - min(offered_mw[m, r, p], 0.0)), 0.0)
        capacity_mw[m, r, p] = max(capacity, 0.0)
    return capacity_mw


@njit(cache=True)
def shares_of(available: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each option's part of what is available, [member, replica, period, option]. A lack is bought whole."""
    whole, offers = available.ravel(), np.empty((available.size, len(shares)))
    for option in range(len(shares)):
        for game in range(len(whole)):
            offers[game, option] = whole[game] * (shares[option] if whole[game] > 0 else 1.0)
    return offers.reshape((*available.shape, len(shares)))


@njit(cache=True)
def take_award(
    award_mw: np.ndarray, paid_price: np.ndarray, full_mw: np.ndarray, bins: int, day: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The award's money an hour, and its bin among equal shares of `full_mw` [member, period]."""
    money, state = np.empty(award_mw.shape), np.empty(award_mw.shape, np.int64)
    for m in range(award_mw.shape[0]):
        for r in range(award_mw.shape[1]):
            for p in range(award_mw.shape[2]):
                money[m, r, p] = award_mw[m, r, p] * paid_price[m, r, p]
                day[INCOME, m, r, p] += money[m, r, p]
                share = bins * max(award_mw[m, r, p], 0.0) / full_mw[m, p] if full_mw[m, p] > 0 else 0.0
                # Awards often sit on a bin's edge, where rounding must not choose the state.
                state[m, r, p] = int(min(share + 1e-9, bins - 1.0))
    return money, state


@njit(cache=True)
def draw_realisations(
    keys: np.ndarray, tick: int, periods: int, purpose: int, odds: np.ndarray
) -> np.ndarray:
    """Each member's own realisation for every period. One counter serves four periods."""
    realisation = np.zeros((*keys.shape, periods), np.int64)
    edges = np.cumsum(odds)[:-1]
    for m, r in np.ndindex(keys.shape):
        for first in range(0, periods, 4):
            uniforms = four_uniforms(keys[m, r], tick, first, purpose, 0)
            for p in range(first, min(first + 4, periods)):
                for edge in edges:
                    realisation[m, r, p] += uniforms[p - first] > edge
    return realisation


@njit(cache=True)
def meter(
    own: np.ndarray, profile: np.ndarray, actual: np.ndarray, realisation: np.ndarray, day: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The deviation from the schedule, and the reserve that could be delivered.

    Renewables follow the schedule and any error in own load as far as they can, and the rest is
    spilled. Reserve is deliverable as far as 2-a still holds at the actual net load.
    """
    deviation_mw, deliverable_mw = np.empty(realisation.shape), np.empty(realisation.shape)
    for m in range(realisation.shape[0]):
        mine = own[m]
        for p in range(realisation.shape[2]):
            _, load = _forecast(mine, profile[p])
            least = np.inf
            for shape in actual[:, p]:
                renewables, actual_load = _forecast(mine, shape)
                least = min(least, renewables - (actual_load - load))
            for r in range(realisation.shape[1]):
                renewables, actual_load = _forecast(mine, actual[realisation[m, r, p], p])
                wanted = day[RENEWABLES, m, r, p] + (actual_load - load)
                used = min(max(wanted, 0.0), renewables)
                headroom = _controllable(mine, load) - day[OUTPUT, m, r, p] + min(used - wanted, 0.0)
                deviation_mw[m, r, p] = used - wanted
                deliverable_mw[m, r, p] = min(max(headroom, 0.0), day[HELD, m, r, p])
                day[WORST_SHORT, m, r, p] = max(day[RENEWABLES, m, r, p] - least, 0.0)
                day[RENEWABLES, m, r, p] = used
                day[SERVED, m, r, p] += actual_load - load
    return deviation_mw, deliverable_mw


@njit(cache=True)
def deliver(
    fleet: np.ndarray,
    own: np.ndarray,
    profile: np.ndarray,
    called_mw: np.ndarray,
    emits: bool,
    day: np.ndarray,
) -> None:
    """Raise the units' output by the reserve that was called."""
    for m, r, p in np.ndindex(called_mw.shape):
        if called_mw[m, r, p] > 0:
            _, load = _forecast(own[m], profile[p])
            before = day[OUTPUT, m, r, p] - day[GENERATED, m, r, p]
            output, cost, tonnes, curtailed = self_dispatch(
                fleet[m], load, day[OUTPUT, m, r, p] + called_mw[m, r, p]
            )
            day[OUTPUT, m, r, p], day[GENERATED, m, r, p] = output, output - curtailed
            day[SERVED, m, r, p] -= curtailed - before
            day[FUEL, m, r, p] = cost - curtailed * own[m, CURTAIL_COST]
            day[CURTAILING, m, r, p] += (curtailed - before) * own[m, CURTAIL_COST]
            if emits:
                day[TONNES, m, r, p] = tonnes


@njit(cache=True)
def carbon_surplus(own: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Tonnes an hour of unused quota. Zhu et al. print the deficiency with this sign."""
    surplus = np.empty(day.shape[1:])
    for m, r, p in np.ndindex(surplus.shape):
        surplus[m, r, p] = own[m, QUOTA] - day[TONNES, m, r, p]
    return surplus


@njit(cache=True)
def expected_costs(
    fleet: np.ndarray,
    own: np.ndarray,
    profile: np.ndarray,
    actual: np.ndarray,
    penalties: np.ndarray,
    sold_mw: np.ndarray,
    renewable_shares: np.ndarray,
) -> np.ndarray:
    """Fuel and expected penalty an hour of selling `sold_mw` [member, replica, period, case].

    `penalties` is each realisation's probability times the penalty, and a case offers its `renewable_shares`.
    """
    costs = np.empty(sold_mw.shape)
    available = np.empty(len(actual))
    for m in range(sold_mw.shape[0]):
        for p in range(sold_mw.shape[2]):
            renewables, load = _forecast(own[m], profile[p])
            for k in range(len(actual)):
                actual_renewables, actual_load = _forecast(own[m], actual[k, p])
                available[k] = actual_renewables - (actual_load - load)
            for r in range(sold_mw.shape[1]):
                for case in range(sold_mw.shape[3]):
                    need = sold_mw[m, r, p, case] + load
                    scheduled = min(need, renewable_shares[case] * renewables)
                    cost = self_dispatch(fleet[m], load, need - scheduled)[1]
                    for k in range(len(actual)):
                        cost += penalties[k] * max(scheduled - available[k], 0.0)
                    costs[m, r, p, case] = cost
    return costs
