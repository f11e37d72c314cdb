"""Exact clearing on a radial feeder, by merit orders alone.

Clear the feeder as one zone. If that overloads a line, find the set of nodes whose surplus most exceeds what
its border can carry: those border lines are full at the optimum. Fix their flows, and clear each part that
they separate in the same way. This is the decomposition method for convex costs over a network's cuts.
"""

import numpy as np

from gridbid.core.arrays import AnyArray, Array
from gridbid.market.clearing.auctions import Bids, Results, gather, order_space, settle
from gridbid.market.clearing.merit import CRUMB, fill, kernel
from gridbid.market.network.dc import Limits

# `limit` and `export` are those of the line to the parent. `top` is the first node of the part it lies in.
NODE = np.dtype(
    [(name, np.float64) for name in ("limit", "export", "surplus", "low", "high")]
    + [(name, np.int32) for name in ("parent", "top", "side", "stale")]
)


@kernel
def _split(orders: AnyArray, nodes: AnyArray, slack_mw: float) -> bool:
    """Fix the lines of the worst cut in each part at their limits. Says whether there were any."""
    for at in range(len(nodes)):
        nodes[at]["surplus"] = 0.0
    for i in range(len(orders)):
        nodes[orders[i]["node"]]["surplus"] += orders[i]["award"]
    for at in range(len(nodes) - 1, 0, -1):
        node = nodes[at]
        if node["top"] == at:
            node["surplus"] -= node["export"]
        else:
            node["export"] = min(max(node["surplus"], -node["limit"]), node["limit"])
        nodes[node["parent"]]["surplus"] += node["export"]
    found = False
    for at in range(len(nodes)):
        node, parent = nodes[at], nodes[nodes[at]["parent"]]
        own_side = 1 if node["surplus"] > 0 else -1
        if node["top"] == at:
            node["side"] = own_side
        elif abs(node["surplus"]) > node["limit"] + slack_mw and own_side != parent["side"]:
            node["side"], node["top"], found = own_side, at, True
            node["stale"] = nodes[parent["top"]]["stale"] = 1
        else:
            node["side"], node["top"] = parent["side"], parent["top"]
    return found


@kernel
def _clear_part(orders: AnyArray, nodes: AnyArray, top: int, scratch: AnyArray) -> None:
    net_mw, count = nodes[top]["export"], 0
    for at in range(top + 1, len(nodes)):
        if nodes[at]["top"] == at and nodes[nodes[at]["parent"]]["top"] == top:
            net_mw -= nodes[at]["export"]
    for i in range(len(orders)):
        if nodes[orders[i]["node"]]["top"] == top:
            scratch[count] = orders[i]
            count += 1
    fill(scratch[:count], net_mw)
    for i in range(len(orders) - 1, -1, -1):
        if nodes[orders[i]["node"]]["top"] == top:
            count -= 1
            orders[i]["award"] = scratch[count]["award"]


@kernel
def _price(orders: AnyArray, nodes: AnyArray, slack_mw: float, node_price: Array) -> None:
    """The lowest valid prices: at each node, that of the dearest supply in use which it could replace."""
    for at in range(len(nodes)):
        nodes[at]["low"], nodes[at]["high"] = -np.inf, np.inf
    for i in range(len(orders)):
        order, node = orders[i], nodes[orders[i]["node"]]
        marginal = order["price"] + order["slope"] * order["award"]
        if order["award"] > min(order["quantity"], 0.0) + slack_mw:
            node["low"] = max(node["low"], marginal)
        if order["award"] < max(order["quantity"], 0.0) - slack_mw:
            node["high"] = min(node["high"], marginal)
    for step in range(1 - len(nodes), len(nodes)):  # in from the leaves, then out again
        node = nodes[abs(step)]
        parent = nodes[node["parent"]]
        can_export = node["export"] < node["limit"] - slack_mw
        can_import = node["export"] > slack_mw - node["limit"]
        if can_import:
            parent["low"], node["high"] = max(parent["low"], node["low"]), min(node["high"], parent["high"])
        if can_export:
            node["low"], parent["high"] = max(node["low"], parent["low"]), min(parent["high"], node["high"])
    # A node that can replace nothing has no lowest price, so it takes the nearest valid one to the rest.
    dearest = -np.inf
    for at in range(len(nodes)):
        dearest = max(dearest, nodes[at]["low"])
    for at in range(len(nodes)):
        node_price[at] = nodes[at]["low"] if nodes[at]["low"] > -np.inf else min(dearest, nodes[at]["high"])


@kernel
def clear_feeders(bids: Bids, limits: Limits, results: Results) -> None:
    """Every auction of a book on a radial feeder."""
    space, scratch = order_space(bids), order_space(bids)
    nodes, node_price = np.empty(len(limits.parent), NODE), np.empty(len(limits.parent))
    for at in range(len(nodes)):
        nodes[at]["parent"], nodes[at]["limit"] = limits.parent[at], limits.high_mw[at]
    for replica in range(bids.demand_mw.shape[0]):
        for period in range(bids.demand_mw.shape[1]):
            orders = space[: gather(bids, results.award_mw, replica, period, space)[0]]
            level, slack_mw, congested = fill(orders, 0.0), 0.0, False
            for at in range(len(nodes)):
                nodes[at]["top"], nodes[at]["stale"], nodes[at]["export"], node_price[at] = 0, 0, 0.0, level
            for i in range(len(orders)):
                slack_mw += 4 * CRUMB * abs(orders[i]["award"])
            while _split(orders, nodes, slack_mw):
                congested = True
                for at in range(len(nodes)):
                    if nodes[at]["stale"]:
                        _clear_part(orders, nodes, at, scratch)
                        nodes[at]["stale"] = 0
            if congested:
                _price(orders, nodes, slack_mw, node_price)
            settle(orders, node_price, replica, period, results)
