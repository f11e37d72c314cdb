"""Pro rata sharing where lines or capacities couple the orders.

A solver hands a tie to whichever order it meets first. Among all the cheapest dispatches, this finds the one
with the least sum of award**2 / quantity, which is pro rata wherever the limits allow it. It is a primal
active-set method, so every step is feasible and as cheap as the first.
"""

import numpy as np

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.market.clearing.merit import CRUMB, NETWORK, SELL, kernel, lean_kernel

RANK_WEIGHT = 16.0  # enough that a rank outweighs any evening out of shares
NOISE = 1e-10
# A DC line takes no share of its own. Its flow is pulled towards where it stands, so weakly that each round
# leaves 1e-4 of its effect on the others' shares.
LINE_SCALE, LINE_ROUNDS = 100.0, 5
WORK = 10**10  # multiplications after which the shares stay as even as they have become

# One tied order, in units of the square root of its quantity, in which pro rata is a plain projection.
TIED = np.dtype([(name, np.float64) for name in ("scale", "low", "high", "value", "pull", "held")])


@lean_kernel
def _project(matrix: Array, tied: AnyArray, held: Array, basis: Array, mix: Array, active: IntArray) -> int:
    """Gram-Schmidt on the held rows and then on the pull, whose remainder is the step.

    Returns the number of independent rows; that row of `basis` is the step, and of `mix` their multipliers.
    """
    count = 0
    for row in range(len(held) + 1):
        if row < len(held) and held[row] == 0:
            continue
        before = after = 0.0
        for j in range(len(tied)):
            entry = matrix[row, j] if row < len(held) else tied[j]["pull"] - tied[j]["value"]
            basis[count, j] = entry if tied[j]["held"] == 0 else 0.0
            before += entry * entry
        for earlier in range(count + 1):
            mix[count, earlier] = 0.0
        for turn in range(2 * count):  # twice over, to shed the rounding of the first pass
            earlier, overlap = turn % count, 0.0
            for j in range(len(tied)):
                overlap += basis[earlier, j] * basis[count, j]
            for j in range(len(tied)):
                basis[count, j] -= overlap * basis[earlier, j]
            for each in range(earlier + 1):
                mix[count, each] -= overlap * mix[earlier, each]
        for j in range(len(tied)):
            after += basis[count, j] ** 2
        if after <= NOISE**2 * before:
            for j in range(len(tied)):
                basis[count, j] = 0.0
        elif row < len(held):
            mix[count, count], active[count], length = 1.0, row, np.sqrt(after)
            for j in range(len(tied)):
                basis[count, j] /= length
            for each in range(count + 1):
                mix[count, each] /= length
            count += 1
    return count


@lean_kernel
def _advance(matrix: Array, room: Array, tied: AnyArray, held: Array, step: Array) -> bool:
    """Take as much of the step as fits, and hold whatever stops it. Says whether anything did."""
    share, stop, side, noise = 1.0, -1, 0.0, 0.0
    for j in range(len(tied)):
        noise = max(noise, NOISE * abs(step[j]))
    for j in range(len(tied)):
        if abs(step[j]) > noise:
            fits = max(
                ((tied[j]["high"] if step[j] > 0 else tied[j]["low"]) - tied[j]["value"]) / step[j], 0.0
            )
            if fits < share:
                share, stop, side = fits, j, np.sign(step[j])
    for row in range(len(held)):
        move = size = 0.0
        for j in range(len(tied)):
            move, size = move + matrix[row, j] * step[j], size + abs(matrix[row, j])
        room[row, 2] = move
        if held[row] == 0 and abs(move) > noise * size:
            fits = max(room[row, 1 if move > 0 else 0] / move, 0.0)
            if fits < share:
                share, stop, side = fits, len(tied) + row, np.sign(move)
    for j in range(len(tied)):
        tied[j]["value"] += share * step[j]
    for row in range(len(held)):
        room[row, 0], room[row, 1] = room[row, 0] - share * room[row, 2], room[row, 1] - share * room[row, 2]
    if stop >= len(tied):
        held[stop - len(tied)] = side
    elif stop >= 0:
        tied[stop]["held"] = side
    return stop >= 0


@lean_kernel
def _release(matrix: Array, tied: AnyArray, held: Array, multipliers: Array, active: IntArray) -> bool:
    """Let go of the limit that is most wrongly held. Says whether there was one."""
    worst, found = NOISE, -1
    for each in range(len(active)):
        if abs(held[active[each]]) == 1 and multipliers[each] * held[active[each]] > worst:
            worst, found = multipliers[each] * held[active[each]], len(tied) + active[each]
    for j in range(len(tied)):
        if tied[j]["held"] != 0:
            pull = tied[j]["pull"] - tied[j]["value"]
            for each in range(len(active)):
                pull += multipliers[each] * matrix[active[each], j]
            if -pull * tied[j]["held"] / tied[j]["scale"] > worst:
                worst, found = -pull * tied[j]["held"] / tied[j]["scale"], j
    if found >= len(tied):
        held[found - len(tied)] = 0.0
    elif found >= 0:
        tied[found]["held"] = 0.0
    return found >= 0


@lean_kernel
def _simplify(matrix: Array, room: Array, tied: AnyArray) -> int:
    """Turn each row of one order into bounds on it, and move the rest to the front. Returns their count."""
    kept = 0
    for row in range(len(matrix)):
        entries, last = 0, 0
        for j in range(len(tied)):
            matrix[kept, j] = matrix[row, j] * tied[j]["scale"]
            if matrix[kept, j] != 0:
                entries, last = entries + 1, j
        room[kept, 0], room[kept, 1] = room[row, 0], room[row, 1]
        if entries == 1 and abs(matrix[kept, last]) > NOISE * tied[last]["scale"]:
            only, down, up = (
                tied[last],
                room[kept, 0] / matrix[kept, last],
                room[kept, 1] / matrix[kept, last],
            )
            only["low"] = max(only["low"], only["value"] + min(down, up))
            only["high"] = min(only["high"], only["value"] + max(down, up))
        kept += entries > 1
    return kept


@kernel
def share_ties(orders: AnyArray, chosen: IntArray, matrix: Array, room: Array) -> None:
    """Even out the awards of the chosen orders. Overwrites `matrix` [row, chosen] and `room` [row, 3].

    A row's sum may fall by -room[row, 0] and rise by room[row, 1]; the third column is working space.
    """
    tied, volume, rounds = np.empty(len(chosen), TIED), 0.0, 1
    for j in chosen:
        volume += abs(orders[j]["quantity"]) if orders[j]["owner"] != NETWORK else 0.0
    for j in range(len(chosen)):
        order, each = orders[chosen[j]], tied[j]
        scale = np.sqrt(abs(order["quantity"]))
        if order["owner"] == NETWORK and order["rank"] == SELL:
            scale, rounds = LINE_SCALE * np.sqrt(1 + volume), LINE_ROUNDS
        each["low"], each["high"] = min(order["quantity"], 0.0) / scale, max(order["quantity"], 0.0) / scale
        each["scale"], each["value"], each["held"] = scale, order["award"] / scale, 0.0
        each["pull"] = each["low"] - RANK_WEIGHT * (order["rank"] - SELL) * scale
    rows = _simplify(matrix, room, tied)
    most = min(rows, len(chosen)) + 1
    held, active = np.empty(rows), np.empty(most, np.int64)
    basis, mix = np.empty((most, len(chosen))), np.empty((most, most))
    for row in range(rows):
        held[row] = 2.0 if room[row, 0] == room[row, 1] else 0.0  # 2 for good; 1 or -1 at a bound, for now
    steps, work = rounds * (20 + 4 * (rows + len(chosen))), 0
    while steps and work < WORK:
        count = _project(matrix, tied, held, basis, mix, active)
        steps, work = steps - 1, work + (4 * count**2 + rows) * len(chosen)
        stopped = _advance(matrix, room, tied, held, basis[count])
        if not stopped and not _release(matrix, tied, held, mix[count], active[:count]):
            if not (rounds := rounds - 1):
                break
            for j in range(len(chosen)):
                if orders[chosen[j]]["owner"] == NETWORK and orders[chosen[j]]["rank"] == SELL:
                    tied[j]["pull"] = tied[j]["value"]
    for j in range(len(chosen)):
        order = orders[chosen[j]]
        award, quantity = tied[j]["value"] * tied[j]["scale"], order["quantity"]
        crumb = CRUMB * max(abs(award), abs(order["award"]), min(abs(quantity), 1.0))
        share = award * np.sign(quantity)
        order["award"] = 0.0 if share <= crumb else quantity if share >= abs(quantity) - crumb else award
