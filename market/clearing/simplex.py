"""A dense dual simplex method for the small programmes of one auction.

A general solver spends longer setting such a programme up than this takes to solve it, and starting each one
cold keeps an outcome free of whatever was cleared before.
"""

import numpy as np

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.market.clearing.merit import kernel, lean_kernel

# An order's award, or a row's sum. `cost` is the reduced cost, which for a row is its dual price.
VARIABLE = np.dtype([(name, np.float64) for name in ("low", "high", "value", "cost")])
PIVOT = 1e-9  # anything smaller in the tableau is rounding
SLACK = 1e-12  # the share of the volume by which a bound may be missed


@lean_kernel
def _leaving(tableau: Array, variables: AnyArray, basic: IntArray, values: Array) -> tuple[int, float, float]:
    """Update the basic values. Returns the row furthest out of bounds, the way it must move, and how far.

    When all are within bounds, a row on a bound that the nudge would push it over counts as out by zero.
    """
    slack = 0.0
    for column in range(len(values)):
        slack += SLACK * abs(values[column])
    worst, direction, excess = -1, 0.0, -np.inf
    for row in range(len(basic)):
        variable, value, nudge = variables[basic[row]], 0.0, tableau[row, len(values)]
        for column in range(len(values)):
            value += tableau[row, column] * values[column]
        under, over = variable["low"] - value, value - variable["high"]
        variable["value"] = (
            variable["low"] if under >= -slack else variable["high"] if over >= -slack else value
        )
        if under > slack and under - slack > excess:
            worst, direction, excess = row, 1.0, under - slack
        elif over > slack and over - slack > excess:
            worst, direction, excess = row, -1.0, over - slack
        elif worst < 0 and ((under >= -slack and nudge < -PIVOT) or (over >= -slack and nudge > PIVOT)):
            worst, direction, excess = row, -np.sign(nudge), 0.0
    return worst, direction, excess


@lean_kernel
def _entering(
    row: Array, direction: float, excess: float, variables: AnyArray, nonbasic: IntArray, values: Array
) -> int:
    """The column that closes the excess, or -1. Cheaper ones too small to do so go to their other bound."""
    while True:
        best, least, pull = -1, np.inf, 0.0
        for column in range(len(values)):
            variable, effect = variables[nonbasic[column]], direction * row[column]
            rises = effect > PIVOT and values[column] < variable["high"]
            if rises or (effect < -PIVOT and values[column] > variable["low"]):
                ratio = max(variable["cost"] / effect, 0.0)
                if ratio < least or (ratio == least and abs(effect) > pull):
                    best, least, pull = column, ratio, abs(effect)
        if best < 0:
            return best
        variable = variables[nonbasic[best]]
        excess -= pull * (variable["high"] - variable["low"])
        if excess <= 0:
            return best
        values[best] = variable["high"] if values[best] == variable["low"] else variable["low"]


@lean_kernel
def pivot(tableau: Array, row: int, column: int) -> None:
    entry = tableau[row, column]
    tableau[row, column] = -1.0
    for other in range(tableau.shape[1]):
        tableau[row, other] /= -entry
    for each in range(tableau.shape[0]):
        factor = tableau[each, column]
        if each != row and factor != 0:
            tableau[each, column] = 0.0
            for other in range(tableau.shape[1]):
                tableau[each, other] += factor * tableau[row, other]


@kernel
def solve(tableau: Array, variables: AnyArray) -> tuple[bool, IntArray, IntArray]:
    """Minimise the cost of the columns, each within finite bounds, with each row's sum within its own.

    `variables` holds the columns and then the rows, and takes the answer. The tableau's extra, last column is
    a nudge: where several dual prices are valid, those returned stay valid when a trace of it is added.
    Returns whether it succeeded, and the variables of the final tableau's rows and of its columns.
    """
    rows, columns = tableau.shape[0], tableau.shape[1] - 1
    basic, nonbasic, values = np.empty(rows, np.int64), np.empty(columns, np.int64), np.empty(columns)
    for row in range(rows):
        basic[row] = columns + row
    for column in range(columns):
        variable, nonbasic[column] = variables[column], column
        values[column] = variable["low"] if variable["cost"] >= 0 else variable["high"]
    for _ in range(50 + 10 * (rows + columns)):
        row, direction, excess = _leaving(tableau, variables, basic, values)
        if row < 0:
            for column in range(columns):
                variables[nonbasic[column]]["value"] = values[column]
            return True, basic, nonbasic
        column = _entering(tableau[row], direction, excess, variables, nonbasic, values)
        if column < 0:
            if excess > 0:
                return False, basic, nonbasic
            tableau[row, columns] = 0.0  # nothing can make room for the nudge, so this row goes without
            continue
        leaving, step = variables[basic[row]], variables[nonbasic[column]]["cost"] / tableau[row, column]
        for other in range(columns):
            variables[nonbasic[other]]["cost"] -= step * tableau[row, other]
        leaving["cost"], variables[nonbasic[column]]["cost"] = step, 0.0
        values[column] = leaving["low"] if direction > 0 else leaving["high"]
        basic[row], nonbasic[column] = nonbasic[column], basic[row]
        pivot(tableau, row, column)
    return False, basic, nonbasic
