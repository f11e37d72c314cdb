"""Random books, and a check of their outcomes by SciPy's HiGHS, on a programme written with bus angles."""

import numpy as np
from scipy.optimize import linprog

from gridbid.core.grid import Grid
from gridbid.market.book import Book, Reserve

CAP = 200.0


def random_grid(rng, meshed, round_numbers=True):
    buses = int(rng.integers(3, 9))
    label = rng.permutation(buses)
    ends = [(rng.integers(child), child) for child in range(1, buses)]
    ends += [rng.choice(buses, 2, replace=False) for _ in range(rng.integers(1, 4) if meshed else 0)]
    ends = label[rng.permuted(np.array(ends), axis=1)]
    limit = rng.integers(0, 6, len(ends)) if round_numbers else rng.uniform(0.2, 5, len(ends))
    limit = np.where(rng.random(len(ends)) < 0.3, np.inf, limit)
    load = rng.integers(0, 3, buses) + np.eye(buses)[0]
    susceptance = rng.integers(1, 3, len(ends)) if round_numbers else rng.uniform(1, 20, len(ends))
    return Grid(tuple(map(str, range(buses))), load, *ends.T, susceptance, limit, int(rng.integers(buses)))


def random_book(rng, grid=None, round_numbers=True, slopes=False, ramps=False, reserve=False, periods=4):
    """Round numbers make ties and block edges common."""

    def draw(low, high, *shape):
        return (
            rng.integers(low, high + 1, shape).astype(float)
            if round_numbers
            else rng.uniform(low, high, shape)
        )

    axes = (int(rng.integers(2, 7)), 2, periods)
    shape, products = (*axes, int(rng.integers(1, 4))), int(rng.integers(1, 3))
    quantity = draw(0, 4, *shape) * rng.choice([1, 1, 1, -1], (axes[0], 1, 1, 1))
    total = grid.load_mw.sum() if grid else 5
    offers = (*axes, products)
    needs = draw(0, 4, 2, periods, products)
    return Book(
        price=10 * draw(-1, 5, *shape),
        quantity_mw=quantity,
        demand_mw=total * draw(0, 3, 2, periods) / 2,
        price_cap=CAP,
        slope=draw(0, 4, *shape) * (rng.random(shape) < 0.6) if slopes else None,
        bus=rng.integers(len(grid.buses), size=axes[0]) if grid else None,
        demand_share=grid.load_mw / total if grid else None,
        backstop=bool(rng.integers(2)),
        ramp_mw=np.where(rng.random(axes[:2]) < 0.2, np.inf, draw(0, 3, *axes[:2])) if ramps else None,
        reserve=Reserve(
            10 * draw(0, 3, *offers), draw(0, 4, *offers), draw(0, 7, *axes), needs, np.full(products, 250.0)
        )
        if reserve
        else None,
    )


class Programme:
    """Named columns and rows, for a linear programme that a reader can check."""

    def __init__(self):
        self.columns, self.equal, self.at_most = {}, {}, []

    def column(self, name, cost, low, high, value, **rows):
        self.columns[name] = (cost, low, high, value)
        for row, entry in rows.items():
            self.equal.setdefault(row, {})[name] = entry

    def solve(self, targets):
        names = list(self.columns)
        cost, low, high, _ = np.array(list(self.columns.values())).T

        def dense(rows):
            return np.array([[row.get(name, 0) for name in names] for row in rows]).reshape(-1, len(names))

        at_most = [(row, bound) for row, bound in self.at_most if np.isfinite(bound)]
        upper, bounds = dense([row for row, _ in at_most]), np.array([bound for _, bound in at_most])
        equal, wanted = dense(self.equal.values()), [targets.get(row, 0) for row in self.equal]
        return linprog(cost, upper, bounds, equal, wanted, np.column_stack([low, high]))


def _programme(book, grid, outcome, r, t):
    """Slopes enter by their tangents at the outcome: it is optimal if and only if it solves this too."""
    lp, award = Programme(), outcome.award_mw[:, r, t]
    price = book.price[:, r, t] + (0 if book.slope is None else book.slope[:, r, t] * award)
    for bidder, quantities in enumerate(book.quantity_mw[:, r, t]):
        at = {f"bus{book.bus[bidder] if grid else 0}": 1}
        for block, mw in enumerate(quantities):
            lp.column(
                (bidder, block), price[bidder, block], min(mw, 0), max(mw, 0), award[bidder, block], **at
            )
        net = dict.fromkeys([(bidder, block) for block in range(len(quantities))], 1)
        if book.ramp_mw is not None and t:
            before, ramp = outcome.award_mw[bidder, r, t - 1].sum(), book.ramp_mw[bidder, r]
            least, most = np.clip(
                [before - ramp, before + ramp], quantities.clip(max=0).sum(), quantities.clip(0).sum()
            )
            lp.at_most += [(net, most), (dict.fromkeys(net, -1), -least)]
            assert min(least, 0) - 1e-9 <= award[bidder].sum() <= max(most, 0) + 1e-9
        if reserve := book.reserve:
            for k, mw in enumerate(reserve.quantity_mw[bidder, r, t]):
                held = outcome.reserve_mw[bidder, r, t, k]
                lp.column((bidder, "up", k), reserve.price[bidder, r, t, k], 0, mw, held, **{f"up{k}": 1})
            both = net | {(bidder, "up", k): 1 for k in range(len(reserve.price_cap))}
            lp.at_most.append((both, reserve.capacity_mw[bidder, r, t]))
    return lp


def check_auction(book, grid, outcome, r, t):
    """The outcome is feasible, as cheap as any, and supported by its prices. False if a ramp must yield."""
    lp, demand = _programme(book, grid, outcome, r, t), book.demand_mw[r, t]
    load, root = (demand * book.demand_share, grid.root) if grid else (np.array([demand]), 0)
    targets = {f"bus{bus}": mw for bus, mw in enumerate(load)}
    lp.column("backstop", CAP, 0, 1e3 * book.backstop, outcome.backstop_mw[r, t], **{f"bus{root}": 1})
    for k, need in enumerate(book.reserve.need_mw[r, t] if book.reserve else []):
        lp.column(
            ("short", k),
            book.reserve.price_cap[k],
            0,
            need,
            outcome.reserve_short_mw[r, t, k],
            **{f"up{k}": 1},
        )
        targets[f"up{k}"] = need
    for line in range(len(grid.from_bus) if grid else 0):
        ends, limit = (grid.from_bus[line], grid.to_bus[line]), grid.limit_mw[line]
        rows = {f"bus{ends[0]}": -1, f"bus{ends[1]}": 1, f"line{line}": 1 / grid.susceptance[line]}
        lp.column(("flow", line), 0, -limit, limit, outcome.flow_mw[r, t, line], **rows)
        lp.equal[f"line{line}"] |= {("angle", ends[0]): -1, ("angle", ends[1]): 1}
    for bus, mw in enumerate(load):
        shed = mw - sum(entry * lp.columns[name][3] for name, entry in lp.equal.get(f"bus{bus}", {}).items())
        lp.column(("shed", bus), CAP, 0, mw, shed, **{f"bus{bus}": 1})
    assert np.isclose(sum(lp.columns["shed", bus][3] for bus in range(len(load))), outcome.unserved_mw[r, t])
    _, low, high, value = np.array(list(lp.columns.values())).T
    assert (value >= low - 1e-8).all() and (value <= high + 1e-8).all()
    ours = sum(column[0] * column[3] for column in lp.columns.values())
    for bus in range(len(load)):
        lp.column(("angle", bus), 0, -np.inf, np.inf, 0)
    best = lp.solve(targets)
    if best.status == 2:
        return False
    assert abs(ours - best.fun) < 1e-6, (ours, best.fun)
    assert all(
        sum(lp.columns[name][3] * entry for name, entry in row.items()) <= bound + 1e-8
        for row, bound in lp.at_most
    )
    if book.ramp_mw is None and np.isfinite(outcome.price[r, t]).all():
        _check_prices(lp, targets, outcome, r, t, best.fun)
    return True


def _check_prices(lp, targets, outcome, r, t, least_cost):
    """Strong duality: free to trade any amount at the prices, the market can do no better than it did."""
    prices = {f"bus{bus}": price for bus, price in enumerate(outcome.price[r, t])}
    if outcome.reserve_price is not None:
        prices |= {
            f"up{k}": price for k, price in enumerate(outcome.reserve_price[r, t]) if np.isfinite(price)
        }
    for row, price in prices.items():
        lp.column(("trade", row), price, -20, 20, 0, **{row: 1})
    assert abs(lp.solve(targets).fun - least_cost) < 1e-5


def check_balance(book, outcome):
    net = outcome.award_mw.sum(3)
    served = book.demand_mw - outcome.unserved_mw
    assert (abs(net.sum(0) + outcome.backstop_mw - served) <= 1e-12 * (1 + abs(net).sum(0))).all()
    paid = outcome.paid_price * net
    spent = paid.sum(0) + outcome.backstop_mw * book.price_cap + outcome.rent
    assert (
        abs(outcome.demand_payment - spent) <= 1e-12 * (1 + abs(paid).sum(0) + abs(outcome.demand_payment))
    ).all()
