"""Estimates with confidence intervals. Samples must be independent: replicas or seeds, never days of one run.

NaN samples are left out. Too few samples give an unbounded interval, so that nothing is concluded from them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridbid.core.arrays import Array

LEVEL = 0.95


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def __str__(self) -> str:
        width, size = self.high - self.low, abs(self.value)
        if math.isnan(self.value) or self.low == self.high or width < 1e-6 * size:
            return figure(self.value)
        if math.isinf(self.low) and math.isinf(self.high):
            return f"{figure(self.value)} [no interval]"
        if width < 0.03 * size:  # three digits would not tell the ends apart
            decimals = max(0, 1 - math.floor(math.log10(width)))
            return "{:,.{d}f} [{:,.{d}f}, {:,.{d}f}]".format(*self, d=decimals)
        return f"{figure(self.value)} [{figure(self.low)}, {figure(self.high)}]"

    def scaled(self, factor: float) -> "Estimate":
        """The same estimate in another unit, such as 100 for per cent."""
        low, high = sorted((self.low * factor, self.high * factor))
        return Estimate(self.value * factor, low, high)


def figure(value: float) -> str:
    """A number as a reader wants it: three significant digits, and every digit before the point."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value + 0.0:.3g}"


def exact(value: float) -> Estimate:
    """A figure with no sampling error: a worked example, or a run that draws nothing."""
    return Estimate(float(value), float(value), float(value))


def mean(samples: ArrayLike, level: float = LEVEL) -> Estimate:
    """Student's t interval for a mean."""
    from scipy.special import stdtrit

    (values,) = _complete(samples)
    if len(values) < 2:
        return _unbounded(values[0] if len(values) else math.nan)
    centre = float(values.mean())
    half = float(stdtrit(len(values) - 1, (1 + level) / 2) * values.std(ddof=1) / math.sqrt(len(values)))
    return Estimate(centre, centre - half, centre + half)


def paired_difference(treated: ArrayLike, baseline: ArrayLike, level: float = LEVEL) -> Estimate:
    """The mean of `treated - baseline`, where the samples at one position share a seed."""
    first, second = _complete(treated, baseline)
    return mean(first - second, level)


def proportion(outcomes: ArrayLike, level: float = LEVEL) -> Estimate:
    """Wilson's interval for the share of true outcomes, which stays honest at 0 and 1."""
    from scipy.special import ndtri

    (values,) = _complete(outcomes)
    if not len(values):
        return _unbounded(math.nan)
    count, share, z = len(values), float(values.mean()), float(ndtri((1 + level) / 2))
    centre = share + z * z / (2 * count)
    half = z * math.sqrt(share * (1 - share) / count + z * z / (4 * count * count))
    scale = 1 + z * z / count
    low, high = (centre - half) / scale, (centre + half) / scale
    return Estimate(share, 0.0 if share == 0 else low, 1.0 if share == 1 else high)


def correlation(x: ArrayLike, y: ArrayLike, level: float = LEVEL) -> Estimate:
    """Pearson's r.

    For two vectors of independent pairs the interval is Fisher's. If either is [replica, point], it is the
    interval of the mean of each replica's own r, which needs no independence between points.
    """
    from scipy.special import ndtri

    if max(np.ndim(x), np.ndim(y)) == 2:
        rows = zip(*np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float)), strict=True)
        each = mean([_pearson(*_complete(first, second)) for first, second in rows], level)
        return Estimate(each.value, max(each.low, -1.0), min(each.high, 1.0))
    first, second = _complete(x, y)
    r = _pearson(first, second)
    if len(first) < 4 or math.isnan(r):
        return _unbounded(r)
    if abs(r) == 1:
        return exact(r)
    half = float(ndtri((1 + level) / 2)) / math.sqrt(len(first) - 3)
    return Estimate(r, math.tanh(math.atanh(r) - half), math.tanh(math.atanh(r) + half))


def bootstrap(
    statistic: Callable[..., Any], *samples: ArrayLike, level: float = LEVEL, resamples: int = 2000
) -> Estimate:
    """The percentile interval of `statistic(*samples)`. All samples are resampled together, by first axis.

    A ratio of means is `bootstrap(lambda a, b: a.mean() / b.mean(), a, b)`. NaN is the statistic's business.
    """
    arrays = [np.asarray(sample, float) for sample in samples]
    count = len(arrays[0])
    if any(len(array) != count for array in arrays):
        raise ValueError("samples that are resampled together must be equally long")
    value = float(statistic(*arrays)) if count else math.nan
    if count < 3:
        return _unbounded(value)
    draw = np.random.default_rng(0)
    picks = (draw.integers(count, size=count) for _ in range(resamples))
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.array([statistic(*(array[pick] for array in arrays)) for pick in picks], float)
    values = values[~np.isnan(values)]
    if not len(values):
        return _unbounded(value)
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
    return Estimate(value, float(low), float(high))


def cvar(profits: ArrayLike, tail: float = 0.05, axis: int = -1) -> Any:
    """The mean of the worst (lowest) `tail` share of profits. The sample on the edge counts in part."""
    ordered = np.sort(np.moveaxis(np.asarray(profits, float), axis, -1))
    mass = tail * np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    weights = np.clip(mass - np.arange(ordered.shape[-1]), 0, 1)
    with np.errstate(invalid="ignore"):
        return np.where(weights > 0, ordered * weights, 0).sum(-1) / mass[..., 0]


def _complete(*samples: ArrayLike) -> list[Array]:
    """The samples as vectors, without the positions at which any is NaN."""
    arrays = [np.atleast_1d(np.asarray(sample, float)) for sample in samples]
    if any(array.ndim != 1 or array.shape != arrays[0].shape for array in arrays):
        raise ValueError(f"expected one number a replica, got shapes {[array.shape for array in arrays]}")
    keep = ~np.isnan(arrays).any(0)
    return [array[keep] for array in arrays]


def _pearson(x: Array, y: Array) -> float:
    if len(x) < 2 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return math.nan
    return float(np.corrcoef(x, y)[0, 1])


def _unbounded(value: float) -> Estimate:
    return Estimate(float(value), -math.inf, math.inf)
