"""A grid as the kernels read it, and the flows that awards cause."""

from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import Array, BoolArray, IntArray
from gridbid.core.errors import InputError
from gridbid.core.grid import Grid
from gridbid.core.kernels import njit
from gridbid.market.network.dc_lines import transfers
from gridbid.market.network.shift_factors import loop_flows, shift_factors, walk_feeder

MW, PRICE, SLOPE, FORCED = range(4)


class Limits(NamedTuple):
    """A network as rows that an auction must keep within bounds: each island's balance, then limited lines.

    A node is a bus, or several that must share a price. Node 0 holds the root. After the nodes, `shift` has
    an entry for each of the network's own orders, so that a solver treats those like any other.
    """

    shift: Array  # [node or own order, row]: what one MW adds to the row
    low_mw: Array  # [row]
    high_mw: Array  # [row]
    nudge: Array  # [row]: what one MW adds when it is spread over all nodes
    island: IntArray  # [node]
    islands: int
    roots: IntArray  # the nodes at which a backstop sells
    own: Array  # [own order, 4]: MW, PRICE, SLOPE and FORCED, as in `Transfer`
    parent: IntArray  # [node], on a feeder only: it comes earlier, and row `node` is the line to it


_NONE, _ROOT = np.zeros(0, np.int64), np.zeros(1, np.int64)
ONE_ZONE = Limits(
    np.ones((1, 1)), np.zeros(1), np.zeros(1), np.ones(1), _ROOT, 1, _ROOT, np.zeros((0, 4)), _NONE
)


class Network:
    """What clearing needs of a grid, worked out once."""

    def __init__(self, grid: Grid):
        low, high = grid.flow_range_mw
        for line in np.flatnonzero(low > high)[:1]:
            problem = (
                f"no flow on the line from {grid.line_name(line)} fits both its rating and its angle limits"
            )
            raise InputError(problem, hint="Widen one of them.")
        self.grid, self.island, self.transfers = grid, grid.islands(), transfers(grid)
        limited = grid.limited
        if grid.radial and not grid.dc_lines and (low == -high).all():
            self.shift, self.node, parent, lines = _feeder(grid, limited)
        else:
            self.shift, self.node = shift_factors(grid, self.island), _nodes(grid, self.island, limited)
            parent, lines = _NONE, np.flatnonzero(limited)
        self.nodes, self.loop_mw = int(self.node.max()) + 1, loop_flows(grid, self.shift)
        # The line that phase shifts or a one-sided angle limit leave out of bounds when nothing trades.
        self.gap_mw = np.clip(0.0, low - self.loop_mw, high - self.loop_mw)
        origin_mw = self.loop_mw + self.gap_mw
        self.limits = self._limits(lines, (low - origin_mw)[lines], (high - origin_mw)[lines], parent)

    def _limits(self, lines: IntArray, low_mw: Array, high_mw: Array, parent: IntArray) -> Limits:
        grid, islands = self.grid, int(self.island.max()) + 1

        def rows_of(buses: IntArray) -> Array:
            factors = self.shift[np.ix_(buses, lines)]
            balances = self.island[buses, None] == np.arange(islands)
            return np.hstack([balances, np.abs(factors) if len(parent) else factors])

        heads = np.unique(self.node, return_index=True)[1]
        by_node, own, columns = rows_of(heads), [], []
        for each in self.transfers:
            line = grid.dc_lines[each.line]
            start, end = rows_of(np.array([line.from_bus, line.to_bus]))
            own.append((each.mw, each.price, each.slope, each.forced))
            columns.append(each.received * end - each.sent * start)
        # A forced order closes each gap. It gives way where no bids can, so every auction has an answer.
        for row in np.flatnonzero(gap_mw := self.gap_mw[lines]):
            own.append((abs(gap_mw[row]), 0.0, 0.0, True))
            columns.append(-np.sign(gap_mw[row]) * (np.arange(by_node.shape[1]) == islands + row))
        return Limits(
            np.ascontiguousarray(np.vstack([by_node, *columns]) if own else by_node),
            np.append(np.zeros(islands), low_mw),
            np.append(np.zeros(islands), high_mw),
            by_node.mean(0),
            self.island[heads],
            islands,
            self.node[[grid.root, *grid.other_roots]],
            np.array(own, float).reshape(-1, 4),
            parent,
        )

    def carried(self, flow_mw: Array, own_mw: Array) -> dict[str, Array]:
        """An outcome's flows and losses, from the flows that trades cause and the own orders' awards."""
        if self.grid.phase_shift_mw is not None:
            flow_mw += self.loop_mw
        if not self.grid.dc_lines:
            return {"flow_mw": flow_mw}
        dc_flow_mw = np.zeros((*own_mw.shape[:2], len(self.grid.dc_lines)))
        loss_mw = np.zeros(own_mw.shape[:2])
        for at, each in enumerate(self.transfers):
            line, mw = self.grid.dc_lines[each.line], own_mw[..., at]
            per_mw = each.received * self.shift[line.to_bus] - each.sent * self.shift[line.from_bus]
            flow_mw += mw[..., None] * per_mw
            dc_flow_mw[..., each.line] += each.sent * mw
            loss_mw += (each.sent - each.received) * mw
        return {"flow_mw": flow_mw, "dc_flow_mw": dc_flow_mw, "loss_mw": loss_mw}


def load_shares(grid: Grid) -> Array:
    """[bus]: demand is spread as the grid's own loads are, negative ones too, or else sits at the root.

    Loads that sum to no more than zero cannot be scaled to a demand, so there only the positive ones count.
    """
    load_mw = grid.load_mw if grid.load_mw.sum() > 0 else np.maximum(grid.load_mw, 0.0)
    return load_mw / load_mw.sum() if load_mw.any() else np.eye(1, len(grid.buses), grid.root)[0]


def _feeder(grid: Grid, limited: BoolArray) -> tuple[Array, IntArray, IntArray, IntArray]:
    """Shift factors, each bus's node, each node's parent, and the limited lines from the root outwards."""
    shift, steps = walk_feeder(grid)
    node, parent, lines = np.zeros(len(grid.buses), np.int64), [0], []
    for bus, line, child in steps:
        node[child] = len(parent) if limited[line] else node[bus]
        if limited[line]:
            parent.append(node[bus])
            lines.append(line)
    return shift, node, np.array(parent, np.int64), np.array(lines, np.int64)


def _nodes(grid: Grid, island: IntArray, limited: BoolArray) -> IntArray:
    """[bus]. A line without a limit joins two buses in one node, unless their island has loops and limits."""
    of_line, buses = island[grid.from_bus], np.bincount(island)
    meshed = np.bincount(of_line, minlength=len(buses)) >= buses
    congestible = np.bincount(of_line[limited], minlength=len(buses)) > 0
    return grid.islands(~limited & ~(meshed & congestible)[of_line])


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
