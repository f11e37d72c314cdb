"""What a learner is told of prices. Every number for a period comes from that period and earlier ones."""

import numpy as np

from gridbid.core.arrays import Array

HOURS_AHEAD = (1, 2)
HORIZONS_HOURS = (4, 12)
FEATURES = 6 + len(HOURS_AHEAD) + 2 * len(HORIZONS_HOURS)


def reference_price(usual: Array, scale: float) -> Array:
    """[replica]: the mean of the usual day, and at least a fifth of a typical price."""
    return np.maximum(usual.mean(-1), 0.2 * scale)


def price_features(price: Array, past: Array, usual: Array, scale: float) -> Array:
    """[replica, period, FEATURES] from today, the `past` [replica, day, period] and the usual day."""
    periods = price.shape[1]
    an_hour = max(periods // 24, 1)
    reference = reference_price(usual, scale)[:, None]
    known = np.concatenate([np.where(np.isnan(past[:, -1]), usual, past[:, -1]), price], 1)
    ahead = np.stack([np.roll(usual, -steps, 1) for steps in range(1, max(HORIZONS_HOURS) * an_hour + 1)])
    levels = [price, known[:, periods - an_hour : -an_hour]]
    levels.append(np.median(np.lib.stride_tricks.sliding_window_view(known, periods, 1)[:, 1:], axis=2))
    levels += [ahead[hours * an_hour - 1] for hours in HOURS_AHEAD]
    levels += [pick(ahead[: hours * an_hour], 0) for hours in HORIZONS_HOURS for pick in (np.min, np.max)]
    angle = 2 * np.pi * np.arange(periods) / periods
    numbers = [np.sin(angle), np.cos(angle), np.log(reference / scale)]
    numbers += [np.arcsinh((level - reference) / (scale / 2)) / 2 for level in levels]
    return np.stack(np.broadcast_arrays(*numbers), -1)
