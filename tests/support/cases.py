"""MATPOWER cases as tables, and their DC optimal power flow as a linear programme in bus angles.

The programme is MATPOWER's, with a DC line as a pair of generators. It uses nothing of gridbid.
"""

import numpy as np
from scipy.optimize import linprog

BASE_MVA = 100


def bus(number, load=0, kind=1, shunt=0):
    return [number, kind, load, 0, shunt, 0, 1, 1, 0, 230, 1, 1.1, 0.9]


def gen(at, most=200, least=0, status=1):
    return [at, 0, 0, np.inf, -np.inf, 1, 100, status, most, least]


def branch(start, end, x=0.1, rating=0, tap=0, shift=0, status=1, angles=(-360, 360)):
    return [start, end, 0, x, 0, rating, 0, 0, tap, shift, status, *angles]


def dcline(start, end, least=0, most=30, loss=(0, 0), status=1):
    return [start, end, status, 0, 0, 0, 0, 1, 1, least, most, 0, 0, 0, 0, *loss]


def cost(*terms):
    return [2, 0, 0, len(terms), *terms]


def two_buses(**tables):
    """Bus 1 offers at 10 and bus 2 at 50, where the load is 100 MW."""
    return {
        "bus": [bus(1, kind=3), bus(2, 100)],
        "gen": [gen(1), gen(2)],
        "branch": [branch(1, 2)],
        "gencost": [cost(10, 0), cost(50, 0)],
    } | tables


def written(tables, after="", base_mva=BASE_MVA):
    text = f"function mpc = example\nmpc.version = '2';\nmpc.baseMVA = {base_mva};\n"
    for name, rows in tables.items():
        width = max(map(len, rows), default=0)
        lines = (" ".join(f"{cell:.12g}" for cell in [*row, *[0] * (width - len(row))]) for row in rows)
        text += f"mpc.{name} = [\n" + "".join(f"\t{line};\n" for line in lines) + "];\n"
    return text + after


def random_case(seed, most_buses=9):
    """Up to three islands, with some of everything that a DC optimal power flow reads."""
    rng = np.random.default_rng(seed)
    numbers = rng.permutation(10 * most_buses)[: rng.integers(3, most_buses + 1)] + 1
    islands = np.array_split(numbers, rng.choice([1, 1, 2, 3]))
    tables = {name: [] for name in ("bus", "gen", "branch", "gencost", "dcline", "dclinecost")}
    for island in islands:
        for at, number in enumerate(island):
            load, shunt = rng.choice([0, 20, 35, 50, 60, -10]), rng.choice([0, 0, 0, 2])
            tables["bus"].append(bus(number, load, 1 if at else 3, shunt))
            if not at or rng.random() < 0.7:
                limits = [(150, 0), (150, 0), (90, 0), (120, 10), (0, -25), (60, -20), (-5, -15)]
                tables["gen"].append(gen(number, *limits[rng.integers(7 if at else 1)], rng.random() < 0.95))
                tables["gencost"].append(_random_cost(rng, rng.integers(5, 60)))
        ends = [(island[rng.integers(at)], island[at]) for at in range(1, len(island))]
        ends += [rng.choice(island, 2, replace=False) for _ in range(rng.integers(len(island)))]
        tables["branch"] += [_random_branch(rng, *rng.permutation(pair)) for pair in ends]
    for _ in range(rng.integers(4)):
        limits = [(0, 30), (-40, 40), (5, 25), (-20, 0), (-30, -5)][rng.integers(5)]
        loss = rng.choice([0, 0, 1]), rng.choice([0, 0.04])
        tables["dcline"].append(dcline(*rng.choice(numbers, 2, False), *limits, loss, rng.random() < 0.9))
        tables["dclinecost"].append(_random_cost(rng, 2) if rng.random() < 0.4 else cost(0))
    return tables


def _random_cost(rng, price):
    pieces = [1, 0, 0, 3, 0, 7, 20, 7 + 20 * price, 50, 7 + 50 * price + 30 * rng.integers(1, 9)]
    return [cost(price, 0), cost(price, 11), cost(0.04, price, 0), pieces][rng.integers(4)]


def _random_branch(rng, start, end):
    angles = [(-360, 360), (0, 0), (-3, 3), (-2, 5), (-360, 2), (0, 6), (-30, 30)][rng.integers(7)]
    x, rating, tap = rng.integers(3, 16) / 100, rng.choice([0, 0, 40, 70]), rng.choice([0, 0, 0.9])
    return branch(start, end, x, rating, tap, rng.choice([0, 0, 0, 0, -2, 1]), rng.random() < 0.95, angles)


class OptimalFlow:
    """Quadratic costs are replaced by their tangents at `near`: the generators' MW and then the DC lines'.

    A dispatch is optimal under convex costs if and only if it is optimal under its own tangents.
    """

    def __init__(self, tables, near=None):
        self.costs, self.bounds, self.rows, self.constant = [], [], [], 0.0
        self.near = iter(() if near is None else near)
        self.load = {row[0]: row[2] + row[4] for row in tables["bus"]}
        self.injected = {number: {} for number in self.load}
        self.angle = {
            row[0]: self._variable(*((0, 0) if row[1] == 3 else (-10, 10))) for row in tables["bus"]
        }
        for row, curve in zip(tables["gen"], tables["gencost"], strict=True):
            if row[7]:
                self.injected[row[0]][self._costed(row[9], row[8], curve)] = 1
        for row, curve in zip(tables["dcline"], tables["dclinecost"], strict=True):
            if row[2]:
                self._dc_line(row, curve)
        self.flows = [self._line(row) for row in tables["branch"] if row[10]]

    def _variable(self, low=None, high=None, price=0.0):
        self.costs.append(price)
        self.bounds.append((low, high))
        return len(self.costs) - 1

    def _costed(self, low, high, curve):
        mw, near = self._variable(low, high), next(self.near, 0.0)
        if curve[0] == 2:
            square, price, constant = [0, 0, *curve[4:]][-3:]
            self.costs[mw] = price + 2 * square * near
            self.constant += constant - square * near**2
        else:
            money, x, y = self._variable(price=1.0), np.array(curve[4::2]), np.array(curve[5::2])
            for at, price in enumerate(np.diff(y) / np.diff(x)):
                self.rows.append(({money: 1, mw: -price}, y[at] - price * x[at], np.inf))
        return mw

    def _dc_line(self, row, curve):
        least, most = row[9:11]
        sent = self._costed(least if least >= 0 else None, most if most >= 0 else None, curve)
        received = self._variable(least if least < 0 else None, most if most < 0 else None)
        self.rows.append(({sent: 1 - row[16], received: -1}, row[15], row[15]))
        self.injected[row[0]][sent], self.injected[row[1]][received] = -1, 1

    def _line(self, row):
        mw_per_radian, start, end = BASE_MVA / row[3] / (row[8] or 1), self.angle[row[0]], self.angle[row[1]]
        flow = self._variable(*((-row[5], row[5]) if row[5] else ()))
        shift_mw = -mw_per_radian * np.radians(row[9])
        self.rows.append(({flow: 1, start: -mw_per_radian, end: mw_per_radian}, shift_mw, shift_mw))
        if row[11] or row[12]:
            self.rows.append(({start: 1, end: -1}, *np.radians(row[11:13])))
        self.injected[row[0]][flow], self.injected[row[1]][flow] = -1, 1
        return flow

    def least_cost(self, prices=None, flows=None):
        """None if nothing is feasible. A bus with a price need not balance, and trades the gap at that price.

        Prices are valid if and only if that lowers no cost. `flows` fixes the AC lines' flows.
        """
        costs, rows, constant = np.array(self.costs, float), list(self.rows), self.constant
        for number, terms in self.injected.items():
            if (price := (prices or {}).get(str(number))) is None:
                rows.append((terms, self.load[number], self.load[number]))
            else:
                costs[list(terms)] -= price * np.array(list(terms.values()))
                constant += price * self.load[number]
        if flows is not None:
            rows += [({at: 1}, mw - 2e-6, mw + 2e-6) for at, mw in zip(self.flows, flows, strict=True)]
        matrix, sides = np.zeros((len(rows), len(costs))), np.array([row[1:] for row in rows], float)
        for cells, (terms, _, _) in zip(matrix, rows, strict=True):
            cells[list(terms)] = list(terms.values())
        upper = np.append(-sides[:, 0], sides[:, 1])
        kept = np.isfinite(upper)
        found = linprog(costs, np.vstack([-matrix, matrix])[kept], upper[kept], bounds=self.bounds)
        return found.fun + constant if found.success else None
