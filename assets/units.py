"""Controllable units: what they cost, what they emit, and how their owner shares output among them."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numba import njit
from pydantic import Field

from gridbid.core.arrays import Array
from gridbid.core.settings import Settings

# The columns of a fleet, an array [unit, column] with the cheapest unit first.
CAPACITY_MW, LOAD_SHARE, LINEAR, QUADRATIC, T_PER_MWH = range(5)


class Unit(Settings):
    """A generator that costs `cost_per_mwh * x + quadratic_cost * x**2` an hour at x MW."""

    capacity_mw: Annotated[float, Field(gt=0)]
    """The most that it can produce."""
    cost_per_mwh: float
    """The linear term of its cost."""
    quadratic_cost: Annotated[float, Field(ge=0)] = 0.0
    """The quadratic term of its cost, in money an hour for each MW squared."""
    emission_t_per_mwh: Annotated[float, Field(ge=0)] = 0.0
    """Tonnes of carbon dioxide that a MWh emits."""


# Zhu et al., Tables II and III. Table II is read as thousands of RMB an hour with x in MW, the fuel
# cell's figure as RMB/kWh, and the constant terms as sunk.
PAPER_UNITS = {
    "mt": Unit(capacity_mw=0.5, cost_per_mwh=10, quadratic_cost=20, emission_t_per_mwh=0.407),
    "chp": Unit(capacity_mw=0.8, cost_per_mwh=49.5, quadratic_cost=0.5, emission_t_per_mwh=0.667),
    "fc": Unit(capacity_mw=0.6, cost_per_mwh=197.6, emission_t_per_mwh=0.543),
}


def fleet_of(units: Sequence[Unit], curtail_share: float = 0.0, curtail_cost_per_mwh: float = 0.0) -> Array:
    """The units as a fleet, in order of their mean cost at full output.

    Load that may be curtailed (Zhu et al., 3-d and 3-e) is one more unit, which emits nothing and
    whose capacity is a share of the owner's load.
    """
    rows = [(u.capacity_mw, 0.0, u.cost_per_mwh, u.quadratic_cost, u.emission_t_per_mwh) for u in units]
    if curtail_share > 0:
        rows.append((0.0, curtail_share, curtail_cost_per_mwh, 0.0, 0.0))
    rows.sort(key=lambda row: row[LINEAR] + row[QUADRATIC] * row[CAPACITY_MW])
    return np.array(rows, float).reshape(-1, 5)


@njit(cache=True, inline="always")
def self_dispatch(fleet: np.ndarray, load_mw: float, need_mw: float) -> tuple[float, float, float, float]:
    """Load the units in the fleet's order until they meet `need_mw` or are full.

    Returns the output in MW, its cost and its tonnes an hour, and the MW of it that is curtailed load.
    """
    output_mw = cost = tonnes = curtailed_mw = 0.0
    for unit in range(len(fleet)):
        capacity_mw = fleet[unit, CAPACITY_MW] + fleet[unit, LOAD_SHARE] * load_mw
        mw = min(max(need_mw - output_mw, 0.0), capacity_mw)
        output_mw += mw
        cost += (fleet[unit, LINEAR] + fleet[unit, QUADRATIC] * mw) * mw
        tonnes += fleet[unit, T_PER_MWH] * mw
        if fleet[unit, LOAD_SHARE] > 0:
            curtailed_mw += mw
    return output_mw, cost, tonnes, curtailed_mw
