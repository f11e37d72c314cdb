"""A grid as the kernels read it, and the flows that awards cause."""

from typing import NamedTuple

import numpy as np
from numba import njit

from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError
from gridbid.core.grid import Grid


class Limits(NamedTuple):
    """The lines that have a limit. A node is a bus or, on a feeder, all the buses that no limit parts."""

    shift: Array  # [line, node]: the flow that a MW causes on its way from the node to the root
    limit_mw: Array  # [line]
    parent: IntArray  # [node], on a feeder only: it comes earlier, and line `node - 1` leads to it


NO_LIMITS = Limits(np.zeros((0, 1)), np.zeros(0), np.zeros(0, np.int64))


class Network:
    """What clearing needs of a grid, worked out once."""

    def __init__(self, grid: Grid):
        if cut_off := grid.unreachable():
            names = ", ".join(f"'{name}'" for name in cut_off[:10]) + (", ..." if len(cut_off) > 10 else "")
            problem = f"an island: no line joins bus {names} to bus '{grid.buses[grid.root]}'"
            raise InputError(problem, hint="Add a line, or clear the island by itself.")
        self.radial = grid.radial
        self.shift, self.node, self.limits = _feeder(grid) if self.radial else _mesh(grid)
        self.nodes = self.limits.shift.shape[1]
        total = grid.load_mw.sum()
        self.load_share = grid.load_mw / total if total > 0 else np.eye(1, len(grid.buses), grid.root)[0]


def _feeder(grid: Grid) -> tuple[Array, IntArray, Limits]:
    """Shift factors [bus, line], each bus's node, and the limits, by a walk out from the root."""
    lines_at: list[list[tuple[int, int, float]]] = [[] for _ in grid.buses]
    for line, (start, end) in enumerate(zip(grid.from_bus.tolist(), grid.to_bus.tolist(), strict=True)):
        lines_at[start].append((line, end, -1.0))
        lines_at[end].append((line, start, 1.0))
    shift, node = np.zeros((len(grid.buses), len(grid.from_bus))), np.zeros(len(grid.buses), np.int64)
    parent, heads, limited, walk = [0], [grid.root], [], [(grid.root, -1)]
    for bus, arrived_by in walk:
        for line, child, direction in lines_at[bus]:
            if line == arrived_by:
                continue
            walk.append((child, line))
            shift[child], node[child] = shift[bus], node[bus]
            shift[child, line] = direction
            if np.isfinite(grid.limit_mw[line]):
                node[child] = len(parent)
                parent.append(node[bus])
                heads.append(child)
                limited.append(line)
    towards_root = np.ascontiguousarray(np.abs(shift[heads][:, limited]).T)
    return shift, node, Limits(towards_root, grid.limit_mw[limited].astype(float), np.array(parent, np.int64))


def _mesh(grid: Grid) -> tuple[Array, IntArray, Limits]:
    """The same for any network, from the DC power flow equations."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    buses, lines = len(grid.buses), len(grid.from_bus)
    ends = (np.tile(np.arange(lines), 2), np.concatenate([grid.from_bus, grid.to_bus]))
    others = np.delete(np.arange(buses), grid.root)
    incidence = sparse.csc_array((np.repeat([1.0, -1.0], lines), ends), (lines, buses))[:, others]
    flow_per_angle = sparse.diags_array(grid.susceptance.astype(float)) @ incidence
    shift = np.zeros((buses, lines))
    try:
        shift[others] = splu(sparse.csc_array(incidence.T @ flow_per_angle)).solve(flow_per_angle.T.toarray())
    except RuntimeError:
        raise InputError("the lines' reactances cancel out", hint="Check those below zero.") from None
    shift[np.abs(shift) < 1e-13] = 0.0
    root_first, limited = np.append(grid.root, others), np.isfinite(grid.limit_mw)
    if not limited.any():
        return shift, np.zeros(buses, np.int64), NO_LIMITS
    by_node = np.ascontiguousarray(shift[root_first][:, limited].T)
    node = np.argsort(root_first).astype(np.int64)
    return shift, node, Limits(by_node, grid.limit_mw[limited].astype(float), NO_LIMITS.parent)


@njit(cache=True, error_model="numpy")
def line_flows(
    award_mw: Array,
    bus: IntArray,
    demand_mw: Array,
    share: Array,
    shed_mw: Array,
    node: IntArray,
    shift: Array,
) -> Array:
    """Flows [replica, period, line]. A node's buses share its unserved demand by their load."""
    lines, nodes = shift.shape[1], shed_mw.shape[2]
    per_demand, per_shed, load = np.zeros(lines), np.zeros((nodes, lines)), np.zeros(nodes)
    for at in range(len(share)):
        load[node[at]] += share[at]
        for line in range(lines):
            per_demand[line] -= share[at] * shift[at, line]
            per_shed[node[at], line] += share[at] * shift[at, line]
    flow_mw = np.empty((demand_mw.shape[0], demand_mw.shape[1], lines))
    for replica in range(demand_mw.shape[0]):
        for period in range(demand_mw.shape[1]):
            flow, demand = flow_mw[replica, period], demand_mw[replica, period]
            for line in range(lines):
                flow[line] = demand * per_demand[line] + 0.0
            for at in range(nodes):
                if shed_mw[replica, period, at] != 0:
                    for line in range(lines):
                        flow[line] += shed_mw[replica, period, at] / load[at] * per_shed[at, line]
            for bidder in range(len(bus)):
                net, at = 0.0, bus[bidder]
                for block in range(award_mw.shape[3]):
                    net += award_mw[bidder, replica, period, block]
                if net != 0:
                    for line in range(lines):
                        flow[line] += net * shift[at, line]
    return flow_mw
