"""How an injection spreads over the AC lines, by the DC power flow equations.

A shift factor [bus, line] is the flow that one MW causes on its way from the bus to its island's slack bus.
"""

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError
from gridbid.core.grid import Grid

MOST_FACTORS = 10**9


def shift_factors(grid: Grid, island: IntArray) -> Array:
    """[bus, line], on any network."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    shift = _none_yet(grid)
    buses, lines = shift.shape
    slack, roots = np.unique(island, return_index=True)[1], [grid.root, *grid.other_roots]
    slack[island[roots]] = roots
    others = np.delete(np.arange(buses), slack)
    if not len(others):
        return shift
    ends = (np.tile(np.arange(lines), 2), np.concatenate([grid.from_bus, grid.to_bus]))
    incidence = sparse.csc_array((np.repeat([1.0, -1.0], lines), ends), (lines, buses))[:, others]
    flow_per_angle = sparse.diags_array(grid.susceptance.astype(float)) @ incidence
    try:
        shift[others] = splu(sparse.csc_array(incidence.T @ flow_per_angle)).solve(flow_per_angle.T.toarray())
    except RuntimeError:
        raise InputError("the lines' reactances cancel out", hint="Check those below zero.") from None
    shift[np.abs(shift) < 1e-13] = 0.0
    return shift


def walk_feeder(grid: Grid) -> tuple[Array, list[tuple[int, int, int]]]:
    """A feeder's exact shift factors, and each step out from its root as (bus, line, the bus beyond)."""
    lines_at: list[list[tuple[int, int, float]]] = [[] for _ in grid.buses]
    for line, (start, end) in enumerate(zip(grid.from_bus.tolist(), grid.to_bus.tolist(), strict=True)):
        lines_at[start].append((line, end, -1.0))
        lines_at[end].append((line, start, 1.0))
    shift, steps = _none_yet(grid), [(-1, -1, grid.root)]
    for _, arrived_by, bus in steps:
        for line, child, direction in lines_at[bus]:
            if line != arrived_by:
                steps.append((bus, line, child))
                shift[child] = shift[bus]
                shift[child, line] = direction
    return shift, steps[1:]


def loop_flows(grid: Grid, shift: Array) -> Array:
    """[line]: the MW that phase shifters drive around the loops when no bus injects."""
    if grid.phase_shift_mw is None:
        return np.zeros(len(grid.from_bus))
    flow_mw = grid.phase_shift_mw.astype(float)
    for line in np.flatnonzero(grid.phase_shift_mw):
        flow_mw -= grid.phase_shift_mw[line] * (shift[grid.from_bus[line]] - shift[grid.to_bus[line]])
    return np.where(np.abs(flow_mw) > 1e-12 * np.abs(grid.phase_shift_mw).max(initial=0), flow_mw, 0.0)


def _none_yet(grid: Grid) -> Array:
    buses, lines = len(grid.buses), len(grid.from_bus)
    if buses * lines > MOST_FACTORS:
        problem = f"{buses:,} buses times {lines:,} lines are over the limit of {MOST_FACTORS:,}"
        raise InputError(problem, hint="Reduce the network, or keep only a part of it.")
    return np.zeros((buses, lines))
