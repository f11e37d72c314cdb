"""HiGHS, for coupled auctions too large for a dense tableau.

Each auction has a solver of its own, so that no outcome depends on an earlier one. It stays warm while the
lines that turn out to be overloaded are added.
"""

import highspy
import numpy as np
from scipy import sparse

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.market.clearing.merit import CRUMB
from gridbid.market.clearing.programme import CoupledAuction, Rows

ON_BOUND = 1e-8  # MW
FAR = 1e4  # more than any order moves to make room for one unit


class ClearingProgramme:
    """The rows of an auction, with each line's row built only when it is needed."""

    def __init__(self, auction: CoupledAuction, rows: Rows, count: int):
        orders, column = auction.orders, np.arange(len(auction.orders))
        self.shift, self.is_energy = rows.shift, column < auction.energy
        self.node, self.network = np.where(self.is_energy, orders["node"], 0), self.shift.shape[1]
        self.islands, reserve = rows.islands, column[auction.energy :]
        shared_row = np.append(rows.capacity_row, 0)[orders["owner"].clip(-1, len(rows.capacity_row))]
        shared = np.flatnonzero(shared_row)
        cells = (
            np.append(self.network + orders["node"][reserve], shared_row[shared]),
            np.append(reserve, shared),
        )
        self.plain = sparse.csr_array((np.ones(len(cells[0])), cells), (count, len(orders)))

    def sums(self, values: Array) -> Array:
        sums = self.plain @ values
        sums[: self.network] = np.bincount(self.node, values * self.is_energy, len(self.shift)) @ self.shift
        return sums

    def earnings(self, duals: Array) -> Array:
        return self.plain.T @ duals + (self.shift @ duals[: self.network])[self.node] * self.is_energy

    def _of_network(self, rows: IntArray) -> sparse.csr_array:
        return sparse.csr_array(self.shift[:, rows][self.node].T * self.is_energy)

    def solve(self, cost: Array, slope: Array, low: Array, high: Array) -> tuple[Array, Array] | None:
        """The columns' values and the rows' duals. The bounds are the columns' and then the rows'."""
        columns, solver = len(cost), _solver(cost, slope, low, high)
        low, high = low[columns:], high[columns:]
        added = fresh = np.delete(np.arange(len(low)), slice(self.islands, self.network))
        matrix = sparse.vstack([self._of_network(fresh[: self.islands]), self.plain[self.network :]], "csr")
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
            matrix = self._of_network(fresh)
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
    programme: ClearingProgramme, variables: AnyArray, marginal: Array, rows: Rows
) -> Array | None:
    """The duals of the cheapest way to make room for a little more energy at every node, and of each reserve.

    An island on which nothing can make room for energy has no lowest price, and is not nudged.
    """
    nudge = np.zeros(len(variables))
    added, needs = nudge[len(marginal) :], slice(programme.network, programme.network + rows.products)
    added[needs] = variables["high"][len(marginal) :][needs] > 0
    island, columns = rows.island, variables[: len(marginal)]
    falling = programme.node[programme.is_energy & (columns["value"] > columns["low"] + ON_BOUND)]
    has_room = np.isin(island, island[falling[falling < len(island)]])
    for nudged in (np.ones(len(island)), has_room, np.zeros(len(island))):
        added[: programme.network] = nudged @ programme.shift[: len(island)] / len(island)
        low = np.where(variables["value"] <= variables["low"] + ON_BOUND, -nudge, -FAR)
        high = np.where(variables["value"] >= variables["high"] - ON_BOUND, -nudge, FAR)
        if solved := programme.solve(marginal, np.zeros(len(marginal)), low, high):
            return solved[1]
    return None


def solve(auction: CoupledAuction, variables: AnyArray, rows: Rows) -> bool:
    """Write each variable's value and reduced cost, as the simplex does. Says whether it succeeded."""
    columns, slope = len(auction.orders), auction.orders["slope"]
    programme = ClearingProgramme(auction, rows, len(variables) - columns)
    solved = programme.solve(variables["cost"][:columns], slope, variables["low"], variables["high"])
    if solved is None:
        return False
    values, duals = solved
    crumb = CRUMB * (1 + np.abs(values).sum())
    for bound in (variables["low"][:columns], variables["high"][:columns]):
        values = np.where(np.abs(values - bound) <= crumb, bound, values)
    variables["value"] = np.append(values, programme.sums(values)).clip(variables["low"], variables["high"])
    marginal = variables["cost"][:columns] + slope * values
    lowest = _lowest_duals(programme, variables, marginal, rows)
    duals = duals if lowest is None else lowest
    variables["cost"] = np.append(marginal - programme.earnings(duals), duals)
    return True
