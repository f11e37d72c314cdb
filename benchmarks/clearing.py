"""Clearing beside warm-started HiGHS and PyPSA, on the same generated input. Costs must agree."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np

from benchmarks.harness import Row, best_seconds, run_peer
from gridbid.core.grid import Grid
from gridbid.market.book import Book, Outcome, Reserve
from gridbid.market.clearing.rules import Uniform
from gridbid.market.network.dc import Network

PERIODS = 24
DAY = 0.8 + 0.2 * np.sin(np.linspace(0, 2 * np.pi, PERIODS, endpoint=False))


def measure() -> list[Row]:
    grid, book = feeder_days(replicas=100)
    axes, rng = book.price.shape[:3], np.random.default_rng(2)
    capacity_mw, price = book.quantity_mw[..., 0], 10.0 * rng.integers(16, 26, (*axes, 1))
    reserve = Reserve(price, book.quantity_mw, capacity_mw, np.full((*axes[1:], 1), 0.5), np.array([250.0]))
    joint = replace(book, reserve=reserve, ramp_mw=np.full(axes[:2], 0.7))
    return [
        beside_highs("A 33-bus feeder with binding lines", grid, book, target=5),
        beside_highs("That feeder with ramps and joint reserve", grid, joint),
        beside_pypsa(*meshed_day()),
    ]


def feeder_days(replicas: int) -> tuple[Grid, Book]:
    """Five bidders at ten price levels, on a trunk with three branches and four limited lines."""
    rng, parent = np.random.default_rng(0), np.arange(32)
    parent[[17, 21, 24]] = 1, 2, 5
    limit = np.full(32, np.inf)
    limit[[8, 17, 21, 24]] = 0.6, 0.7, 0.9, 0.8
    grid = Grid(tuple(map(str, range(33))), np.ones(33), parent, np.arange(1, 33), np.ones(32), limit)
    shape = (5, replicas, PERIODS, 1)
    price, quantity = 10.0 * rng.integers(11, 21, shape), rng.uniform(1.4, 2.2, shape)
    demand, bus = np.tile(6.5 * DAY, (replicas, 1)), np.array([3, 17, 21, 24, 32])
    return grid, Book(
        price, quantity, demand, 200.0, bus=bus, demand_share=np.full(33, 1 / 33), backstop=True
    )


def meshed_day() -> tuple[Grid, Book]:
    """A ring of 30 buses with 11 chords and 12 sellers. Limits lie below the flows of the merit order."""
    rng, ring = np.random.default_rng(1), np.arange(30)
    chord = rng.choice(30, 11, replace=False)
    start, end = np.append(ring, chord), np.append(ring + 1, chord + rng.integers(3, 15, 11)) % 30
    load = rng.uniform(2, 17, 30)
    grid = Grid(tuple(map(str, ring)), load, start, end, rng.uniform(3, 20, 41), np.full(41, np.inf))
    shape = (12, 1, PERIODS, 1)
    price = np.linspace(15, 70, 12).reshape(-1, 1, 1, 1) + rng.uniform(0, 5, shape)
    bus = rng.choice(30, 12, replace=False)
    book = Book(price, np.full(shape, 60.0), load.sum() * DAY[None], 10_000.0, None, bus, load / load.sum())
    free = np.abs(Uniform(grid=grid).clear(book).flow_mw).max((0, 1))
    return replace(grid, limit_mw=np.maximum(0.7 * free, 22)), book


def _congested(grid: Grid, outcome: Outcome) -> float:
    return float((np.abs(outcome.flow_mw) > grid.limit_mw - 1e-9).any(2).mean())


def _cost(book: Book, outcome: Outcome) -> float:
    outside_mw = outcome.backstop_mw.sum() + outcome.unserved_mw.sum()
    cost = (book.price * outcome.award_mw).sum() + book.price_cap * outside_mw
    if book.reserve:
        cost += (book.reserve.price * outcome.reserve_mw).sum()
        cost += (book.reserve.price_cap * outcome.reserve_short_mw).sum()
    return float(cost)


class WarmHighs:
    """One model over the limited lines alone, whose costs and bounds change from auction to auction.

    Its columns are the offers, the backstop, the shed load of each node, and any reserve and its shortfall.
    The arrays are laid out beforehand, with the ramps' bounds taken from our awards: only HiGHS is timed.
    """

    def __init__(self, grid: Grid, book: Book, outcome: Outcome):
        network, bidders = Network(grid), len(book.price)
        nodes, matrix, room = network.nodes, network.limits.shift.T, network.limits.high_mw
        load = book.demand_mw[..., None] * np.bincount(network.node, book.demand_share)
        price, high, award = (
            np.moveaxis(x[..., 0], 0, 2) for x in (book.price, book.quantity_mw, outcome.award_mw)
        )
        low, high, one = np.zeros_like(high), high.copy(), np.ones_like(load[..., :1])
        if book.ramp_mw is not None:
            ramp = book.ramp_mw.T[:, None]
            low[:, 1:] = np.clip(award[:, :-1] - ramp, 0, np.minimum(high, award)[:, 1:])
            high[:, 1:] = np.minimum(high[:, 1:], award[:, :-1] + ramp)
        demand = load @ matrix.T
        matrix = matrix[:, [*network.node[book.bus], 0, *range(nodes)]]
        cost, highs = [price, np.full((*one.shape[:2], 1 + nodes), book.price_cap)], [high, 1e3 * one, load]
        row_low, row_high = [demand - room], [demand + room]
        if reserve := book.reserve:
            own, width = np.eye(bidders), matrix.shape[1]
            need = [[np.zeros((1, width)), np.ones((1, bidders + 1))]]
            capacity = [[np.eye(bidders, width), np.hstack([own, np.zeros((bidders, 1))])]]
            matrix = np.block([[matrix, np.zeros((len(matrix), bidders + 1))], *need, *capacity])
            cost += [np.moveaxis(reserve.price[..., 0], 0, 2), reserve.price_cap * one]
            highs += [np.moveaxis(reserve.quantity_mw[..., 0], 0, 2), reserve.need_mw]
            row_low += [reserve.need_mw, 0 * low]
            row_high += [reserve.need_mw, np.moveaxis(reserve.capacity_mw, 0, 2)]
        lows = [low, np.zeros((*one.shape[:2], matrix.shape[1] - bidders))]
        tables = (np.concatenate(part, 2) for part in (cost, lows, highs, row_low, row_high))
        self.auctions = list(zip(*(table.reshape(one.size, -1) for table in tables), strict=True))
        self.rows, self.columns = (np.arange(size, dtype=np.int32) for size in matrix.shape)
        self.solver = highspy.Highs()
        self.solver.setOptionValue("output_flag", False)
        self.solver.setOptionValue("presolve", "off")
        self.solver.addVars(len(self.columns), *self.auctions[0][1:3])
        for row in matrix:
            self.solver.addRow(0, 0, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])

    def clear(self) -> float:
        solver, total = self.solver, 0.0
        for cost, low, high, row_low, row_high in self.auctions:
            solver.changeColsCost(len(cost), self.columns, cost)
            solver.changeColsBounds(len(cost), self.columns, low, high)
            solver.changeRowsBounds(len(row_low), self.rows, row_low, row_high)
            solver.run()
            total += solver.getObjectiveValue()
        return total


def beside_highs(work: str, grid: Grid, book: Book, target: float | None = None) -> Row:
    rule = Uniform(grid=grid)
    outcome, auctions = rule.clear(book), book.demand_mw.size
    peer = WarmHighs(grid, book, outcome)
    np.testing.assert_allclose(peer.clear(), _cost(book, outcome), rtol=1e-9)
    ours, theirs = best_seconds(lambda: rule.clear(book)), best_seconds(peer.clear, repeats=3)
    work = f"{work} ({_congested(grid, outcome):.0%} of auctions congested)"
    return Row(work, "auctions/s", auctions / ours, "HiGHS, warm", auctions / theirs, target)


def beside_pypsa(grid: Grid, book: Book) -> Row:
    rule = Uniform(grid=grid)
    outcome = rule.clear(book)
    day = {
        "load_mw": np.outer(book.demand_mw, book.demand_share),
        "from_bus": grid.from_bus,
        "to_bus": grid.to_bus,
        "reactance": 1 / grid.susceptance,
        "limit_mw": grid.limit_mw,
        "bus": book.bus,
        "price": book.price[:, 0, :, 0].T,
        "mw": book.quantity_mw[:, 0, 0, 0],
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "day.json"
        path.write_text(json.dumps({key: values.tolist() for key, values in day.items()}))
        peer = run_peer("pypsa_day", ["pypsa==1.4.0", "highspy"], path)
    np.testing.assert_allclose(peer["cost"], _cost(book, outcome), rtol=1e-7)
    work = f"A meshed 30-bus day ({_congested(grid, outcome):.0%} of periods congested)"
    return Row(work, "days/s", 1 / best_seconds(lambda: rule.clear(book)), "PyPSA", 1 / peer["seconds"], 100)
