"""Measures of a cash flow. Flows are [..., year] from year 0, each at its year's end."""

import numpy as np

from gridbid.core.arrays import Array


def discounted(flows: Array, interest: float) -> Array:
    return flows / (1 + interest) ** np.arange(flows.shape[-1])


def npv(flows: Array, interest: float) -> Array:
    return discounted(flows, interest).sum(-1)


def rates_of_return(flows: Array) -> Array:
    """Every rate above -100% at which one flow's NPV is zero, lowest first. There may be none."""
    roots = np.roots(flows[::-1])  # NPV is a polynomial in 1 / (1 + rate)
    return np.sort(1 / roots[(roots.imag == 0) & (roots.real > 0)].real - 1)


def irr(flows: Array) -> Array:
    """The internal rate of return: NaN where there is none, and of several the highest.

    A replacement late in the horizon adds a root far below zero. The highest is the one that
    answers an investor's question, since at any higher interest the project loses money.
    """

    def highest(one: Array) -> float:
        rates = rates_of_return(one)
        return rates[-1] if len(rates) else np.nan

    return np.apply_along_axis(highest, -1, flows)


def payback_years(flows: Array) -> Array:
    """When the running total stops being negative for good, between year ends; NaN if it never does."""
    total = np.cumsum(flows, -1)
    last_year = flows.shape[-1] - 1
    owing = total < 0
    year = last_year - np.argmax(owing[..., ::-1], -1, keepdims=True)  # the last that ends in debt
    debt = -np.take_along_axis(total, year, -1)
    next_flow = np.take_along_axis(flows, np.minimum(year + 1, last_year), -1)
    crossing = year + np.divide(debt, next_flow, out=np.full(debt.shape, np.nan), where=year < last_year)
    return np.where(owing.any(-1), crossing[..., 0], 0.0)


def replacements(life_years: Array, years: int) -> Array:
    """How many are bought in each year [..., year]. One that wears out just at the horizon is not."""
    ends = np.minimum(np.arange(years + 1), years - 1e-9)
    return np.diff(np.floor(ends / life_years[..., None] + 1e-12), prepend=0.0)
