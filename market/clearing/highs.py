"""HiGHS, for coupled auctions too large for a dense tableau.

Each auction has a solver of its own, so that no outcome depends on an earlier one. It stays warm while the
lines that turn out to be overloaded are added.
"""

import highspy
import numpy as np
from scipy import sparse

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.market.clearing.coupled import CoupledAuction
from gridbid.market.clearing.merit import CRUMB

ON_BOUND = 1e-8  # MW
FAR = 1e4  # more than any order moves to make room for one unit


class ClearingProgramme:
    """The rows of `coupled`, with each line's row built only when it is needed."""

    def __init__(self, auction: CoupledAuction, shift: Array, capacity_row: IntArray, rows: int):
        orders, column = auction.orders, np.arange(len(auction.orders))
        self.shift, self.is_energy = shift, column < auction.energy
        self.node = np.where(self.is_energy, orders["node"], 0)
        own_row = np.where(self.is_energy, 0, 1 + len(shift) + orders["node"])
        shared_row = np.append(capacity_row, 0)[orders["owner"].clip(-1, len(capacity_row))]  # 0 for none
        shared = shared_row > 0
        cells = (np.append(own_row, shared_row[shared]), np.append(column, column[shared]))
        self.plain = sparse.csr_array((np.ones(len(cells[0])), cells), (rows, len(orders)))
        self.lines = slice(1, 1 + len(shift))

    def sums(self, values: Array) -> Array:
        sums = self.plain @ values
        sums[self.lines] = self.shift @ np.bincount(self.node, values * self.is_energy, self.shift.shape[1])
        return sums

    def earnings(self, duals: Array) -> Array:
        return self.plain.T @ duals + (duals[self.lines] @ self.shift)[self.node] * self.is_energy

    def solve(self, cost: Array, slope: Array, low: Array, high: Array) -> tuple[Array, Array] | None:
        """The columns' values and the rows' duals. The bounds are the columns' and then the rows'."""
        columns, solver = len(cost), _solver(cost, slope, low, high)
        low, high = low[columns:], high[columns:]
        added = fresh = np.delete(np.arange(len(low)), self.lines)
        matrix = self.plain[fresh]
        while len(fresh):
            solver.addRows(
                len(fresh), low[fresh], high[fresh], matrix.nnz, matrix.indptr, matrix.indices, matrix.data
            )
            solver.run()
            if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return None
            values = np.array(solver.getSolution().col_value)
            sums = self.sums(values)
            excess = np.maximum(low - sums, sums - high)
            excess[added] = 0
            fresh = np.argsort(-excess, kind="stable")[: min(20, np.count_nonzero(excess > ON_BOUND / 10))]
            matrix = sparse.csr_array(self.shift[fresh - 1][:, self.node] * self.is_energy)
            added = np.append(added, fresh)
        duals = np.zeros(len(low))
        duals[added] = solver.getSolution().row_dual
        return values, duals


def _solver(cost: Array, slope: Array, low: Array, high: Array) -> highspy.Highs:
    solver, columns = highspy.Highs(), len(cost)
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("qp_iteration_limit", 1000 + 50 * columns)
    solver.setOptionValue("qp_regularization_value", 0.0)
    solver.addVars(columns, low[:columns], high[:columns])
    solver.changeColsCost(columns, np.arange(columns), cost)
    if slope.any():
        sloped = np.flatnonzero(slope)
        starts = np.searchsorted(sloped, np.arange(columns))
        solver.passHessian(
            columns, len(sloped), highspy.HessianFormat.kTriangular, starts, sloped, slope[sloped]
        )
    return solver


def _lowest_duals(
    programme: ClearingProgramme, variables: AnyArray, marginal: Array, products: int
) -> Array | None:
    """The duals of the cheapest way to make room for a little more energy at every node, and of each reserve.

    Where nothing can make room for energy, its price has no lowest value, and only the reserves are nudged.
    """
    nudge = np.zeros(len(variables))
    rows, needs = nudge[len(marginal) :], slice(programme.lines.stop, programme.lines.stop + products)
    rows[needs] = variables["high"][len(marginal) :][needs] > 0
    for energy in (1.0, 0.0):
        rows[0], rows[programme.lines] = energy, energy * programme.shift.mean(1)
        low = np.where(variables["value"] <= variables["low"] + ON_BOUND, -nudge, -FAR)
        high = np.where(variables["value"] >= variables["high"] - ON_BOUND, -nudge, FAR)
        if solved := programme.solve(marginal, np.zeros(len(marginal)), low, high):
            return solved[1]
    return None


def solve(
    auction: CoupledAuction, variables: AnyArray, shift: Array, capacity_row: IntArray, products: int
) -> bool:
    """Write each variable's value and reduced cost, as the simplex does. Says whether it succeeded."""
    columns, slope = len(auction.orders), auction.orders["slope"]
    programme = ClearingProgramme(auction, shift, capacity_row, len(variables) - columns)
    solved = programme.solve(variables["cost"][:columns], slope, variables["low"], variables["high"])
    if solved is None:
        return False
    values, duals = solved
    crumb = CRUMB * (1 + np.abs(values).sum())
    for bound in (variables["low"][:columns], variables["high"][:columns]):
        values = np.where(np.abs(values - bound) <= crumb, bound, values)
    variables["value"] = np.append(values, programme.sums(values)).clip(variables["low"], variables["high"])
    marginal = variables["cost"][:columns] + slope * values
    lowest = _lowest_duals(programme, variables, marginal, products)
    duals = duals if lowest is None else lowest
    variables["cost"] = np.append(marginal - programme.earnings(duals), duals)
    return True
