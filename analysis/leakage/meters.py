"""What balancing says of each bidder's award, to an operator that gets the readings in the clear.

A likelihood is [auction, 3]: of the readings, given a bid below, at and above the price.
"""

from collections.abc import Sequence

import numpy as np

from gridbid.actors.runtime.tap import Entry
from gridbid.analysis.leakage.marginal import BELOW
from gridbid.core.arrays import Array
from gridbid.core.clock import Window
from gridbid.simulation.scenario.plan import RunPlan

_NONE_MW = 1e-9


def readings(
    plan: RunPlan, entries: Sequence[Entry], name: str, spans: dict[str, slice], windows: list[Window]
) -> Array | None:
    """[bidder, auction]: the reading of this name, NaN where none was heard, and None if none ever was."""
    markets, bidders = plan.scenario.markets, max(span.stop for span in spans.values())
    by_day: dict[int, Array] = {}  # [bidder, period], in balancing's periods
    for entry in entries:
        given, settings = entry.answer.get(name), markets[entry.market]
        if given is None or settings.BID != "deviation" or settings.operator or entry.group not in spans:
            continue
        day = by_day.setdefault(entry.window.day, np.full((bidders, settings.periods), np.nan))
        into = day[spans[entry.group], entry.window.span]
        if given.shape == (len(into), 1, entry.window.periods):
            into[:] = given[:, 0]
    if not by_day:
        return None
    parts = []
    for window in windows:
        day = by_day.get(window.day, np.full((bidders, 1), np.nan))
        middle = (window.first_period + np.arange(window.periods) + 0.5) * window.minutes / (24 * 60)
        parts.append(day[:, (middle * day.shape[1]).astype(int)])
    return np.concatenate(parts, 1)


def from_shortfalls(deviation_mw: Array, awarded: float) -> Array:
    """Only who has sold can fall short. `awarded` is how often this bidder is thought to sell.

    Shortfalls more frequent than that are put down to its own load, and say less.
    """
    short = (deviation_mw < -_NONE_MW)[:, None]
    if_sold, if_not = min(short.mean() / awarded, 1), max(short.mean() - awarded, 0) / (1 - awarded)
    chance = np.array([if_sold, if_sold, if_not])
    return np.where(np.isnan(deviation_mw)[:, None], 1.0, np.where(short, chance, 1 - chance))


def from_spare_capacity(reserve_mw: Array, sizes_mw: list[Array]) -> Array:
    """A bidder that holds more reserve than it ever withholds has not sold all the energy that it offered."""
    likelihood = np.ones((len(reserve_mw), 3))
    likelihood[reserve_mw > np.array([np.ptp(sizes) for sizes in sizes_mw]) + _NONE_MW, BELOW] = 0
    return likelihood


def from_awards(award_mw: Array, sizes_mw: list[Array], rounding_mw: float) -> Array:
    """No award means a bid above the price, and one of no known size a bid at it."""
    whole = [np.abs(sizes - mw).min() <= rounding_mw for sizes, mw in zip(sizes_mw, award_mw, strict=True)]
    sold = np.where(np.array(whole)[:, None], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0])
    likelihood = np.where((award_mw > rounding_mw)[:, None], sold, [0.0, 0.0, 1.0])
    return np.where(np.isnan(award_mw)[:, None], 1.0, likelihood)
