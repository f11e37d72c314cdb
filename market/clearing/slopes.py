"""The quadratic programme of sloped orders, by an active-set method in the simplex's own tableau.

From a feasible corner it frees one column at a time and takes Newton steps in the free ones, pivoting
wherever a basic variable meets a bound. It ends at the exact optimum, and not near it.
"""

import numpy as np

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.market.clearing.merit import kernel, lean_kernel
from gridbid.market.clearing.simplex import PIVOT, SLACK, pivot, solve

# A nonbasic column. `gain` is its reduced cost, and `step` its part in the move being tried.
COLUMN = np.dtype([("gain", np.float64), ("step", np.float64), ("variable", np.int64), ("free", np.int64)])


@lean_kernel
def _gains(tableau: Array, variables: AnyArray, slope: Array, basic: IntArray, columns: AnyArray) -> float:
    """Update the basic values and the reduced costs. Returns the rounding in the latter."""
    noise = SLACK
    for column in columns:
        at = column["variable"]
        column["gain"] = variables[at]["cost"] + slope[at] * variables[at]["value"]
    for row in range(len(basic)):
        value = 0.0
        for j in range(len(columns)):
            value += tableau[row, j] * variables[columns[j]["variable"]]["value"]
        variables[basic[row]]["value"] = value
        marginal = variables[basic[row]]["cost"] + slope[basic[row]] * value
        noise = max(noise, SLACK * abs(marginal))
        for j in range(len(columns)):
            columns[j]["gain"] += marginal * tableau[row, j]
    return noise


@kernel
def _newton(tableau: Array, slope: Array, basic: IntArray, columns: AnyArray, free: IntArray) -> None:
    """The step to the least cost over the free columns, by Cholesky. With no curvature it is vast."""
    lower, step = np.zeros((len(free), len(free))), np.empty(len(free))
    for row in range(len(basic)):
        if slope[basic[row]] != 0:
            for i in range(len(free)):
                for j in range(i + 1):
                    lower[i, j] += slope[basic[row]] * tableau[row, free[i]] * tableau[row, free[j]]
    for i in range(len(free)):
        lower[i, i] += slope[columns[free[i]]["variable"]]
        least, step[i] = 1e-15 * lower[i, i] + 1e-30, -columns[free[i]]["gain"]
        for j in range(i + 1):
            rest = lower[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = rest / lower[j, j] if j < i else np.sqrt(max(rest, least))
            step[i] = step[i] - lower[i, j] * step[j] if j < i else step[i] / lower[i, i]
    for i in range(len(free) - 1, -1, -1):
        for j in range(i + 1, len(free)):
            step[i] -= lower[j, i] * step[j]
        step[i] /= lower[i, i]
        columns[free[i]]["step"] = step[i]


@lean_kernel
def _move(tableau: Array, variables: AnyArray, basic: IntArray, columns: AnyArray, free: IntArray) -> bool:
    """Take as much of the step as fits, and fix whatever stops it at its bound. Says whether anything did."""
    share, stop, speed, noise = 1.0, -1, 0.0, 0.0
    for j in free:
        noise = max(noise, PIVOT * abs(columns[j]["step"]))
    for each in range(len(free) + len(basic)):
        row, move = each - len(free), 0.0
        if row < 0:
            variable, move = variables[columns[free[each]]["variable"]], columns[free[each]]["step"]
        else:
            variable = variables[basic[row]]
            for j in free:
                move += tableau[row, j] * columns[j]["step"]
        if abs(move) > (0.0 if row < 0 else noise):
            fits = max(((variable["high"] if move > 0 else variable["low"]) - variable["value"]) / move, 0.0)
            if fits < share or (fits == share and abs(move) > abs(speed)):
                share, stop, speed = fits, each, move
    for j in free:
        variables[columns[j]["variable"]]["value"] += share * columns[j]["step"]
    if stop < 0:
        return False
    row, column = stop - len(free), free[min(stop, len(free) - 1)]
    if row >= 0:
        for j in free:
            column = j if abs(tableau[row, j]) > abs(tableau[row, column]) else column
        basic[row], columns[column]["variable"] = columns[column]["variable"], basic[row]
        pivot(tableau, row, column)
    stopped, columns[column]["free"] = variables[columns[column]["variable"]], 0
    stopped["value"] = stopped["high"] if speed > 0 else stopped["low"]
    return True


@kernel
def _descend(tableau: Array, variables: AnyArray, slope: Array, basic: IntArray, nonbasic: IntArray) -> bool:
    columns, free = np.empty(len(nonbasic), COLUMN), np.empty(len(nonbasic), np.int64)
    for j in range(len(columns)):
        columns[j]["variable"], columns[j]["free"] = nonbasic[j], 0
    whole_steps = 2  # the second in a row sheds the rounding of the first
    for _ in range(200 + 30 * len(variables)):
        most, best, count = _gains(tableau, variables, slope, basic, columns), -1, 0
        if whole_steps == 2:
            for j in range(len(columns)):
                variable, gain = variables[columns[j]["variable"]], columns[j]["gain"]
                can_move = (
                    variable["value"] > variable["low"] if gain > 0 else variable["value"] < variable["high"]
                )
                if can_move and abs(gain) > most and not columns[j]["free"]:
                    most, best = abs(gain), j
            if best < 0:
                return True
            columns[best]["free"], whole_steps = 1, 0
        for j in range(len(columns)):
            free[count] = j
            count += columns[j]["free"]
        _newton(tableau, slope, basic, columns, free[:count])
        whole_steps = 0 if _move(tableau, variables, basic, columns, free[:count]) else whole_steps + 1
    return False


@kernel
def solve_sloped(tableau: Array, variables: AnyArray, orders: AnyArray) -> bool:
    """As `simplex.solve`, with each column's cost rising by its order's slope. A failure writes nothing."""
    slope, trial, working = np.zeros(len(variables)), variables.copy(), tableau.copy()
    for i in range(len(orders)):
        slope[i] = orders[i]["slope"]
        trial[i]["cost"] += slope[i] * orders[i]["quantity"] / 2
    solved, basic, nonbasic = solve(working, trial)
    for i in range(len(variables)):
        trial[i]["cost"] = variables[i]["cost"]
    if not solved or not _descend(working, trial, slope, basic, nonbasic):
        return False
    # The optimum also solves the linear programme of its own marginal costs, which gives the lowest prices.
    priced, crumb = variables.copy(), 0.0
    for i in range(len(orders)):
        priced[i]["cost"] += slope[i] * trial[i]["value"]
        crumb += SLACK * abs(trial[i]["value"])
    if not solve(tableau, priced)[0]:
        return False
    for i in range(len(variables)):
        low, high, value = trial[i]["low"], trial[i]["high"], trial[i]["value"]
        variables[i]["value"] = low if value <= low + crumb else high if value >= high - crumb else value
        variables[i]["cost"] = priced[i]["cost"]
    return True
