"""A grid's own generators and loads as a book, whose clearing is the DC optimal power flow."""

from itertools import pairwise

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.errors import InputError
from gridbid.core.grid import Generator, Grid
from gridbid.market.book import Book

LEAST_CAP = 10_000.0
Block = tuple[float, float, float]  # price, slope, signed MW


def case_book(grid: Grid) -> tuple[Book, list[str]]:
    """One auction, and its bidders' names: the generators in service, then each bus that has a load."""
    if not grid.generators:
        raise InputError("no generator is in service", place="mpc.gen", hint="Add one.")
    loaded = np.flatnonzero(grid.load_mw).tolist()
    names = [f"gen{number + 1}" for number in range(len(grid.generators))]
    # More than any unit could trade, to stand in for a limit of infinity.
    sizes = [abs(mw) for unit in grid.generators for mw in (unit.min_mw, unit.max_mw) if np.isfinite(mw)]
    ample_mw = 1 + 2 * (np.abs(grid.load_mw).sum() + sum(sizes))
    stacks = [_blocks(unit, name, ample_mw) for unit, name in zip(grid.generators, names, strict=True)]
    dearest = max((price + slope * mw for stack in stacks for price, slope, mw in stack), default=0.0)
    cap = max(LEAST_CAP, 10 * dearest)
    for unit, stack in zip(grid.generators, stacks, strict=True):
        if unit.max_mw < 0:
            stack.append((cap, 0.0, unit.max_mw))
    load_mw = grid.load_mw[loaded].tolist()
    stacks += [[(cap if mw > 0 else 0.0, 0.0, -mw)] for mw in load_mw]
    blocks = np.zeros((3, len(stacks), 1, 1, max(1, *map(len, stacks))))
    for bidder, stack in enumerate(stacks):
        blocks[:, bidder, 0, 0, : len(stack)] = np.reshape(stack, (-1, 3)).T
    least = [unit.min_mw for unit in grid.generators] + [-mw for mw in load_mw]
    book = Book(
        price=blocks[0],
        quantity_mw=blocks[2],
        demand_mw=np.zeros((1, 1)),
        price_cap=cap,
        slope=blocks[1],
        bus=np.array([unit.bus for unit in grid.generators] + loaded),
        min_mw=np.reshape(least, (-1, 1, 1)),
    )
    return book, names + [f"load{grid.buses[bus]}" for bus in loaded]


def _blocks(unit: Generator, name: str, ample_mw: float) -> list[Block]:
    """The marginal cost from no output outwards: sales above zero, and purchases below it."""
    if unit.slope < 0:
        raise InputError(
            "its quadratic cost is concave", place=name, hint="Make the first coefficient 0 or more."
        )
    pieces = _pieces(unit, name) if unit.points else [(-np.inf, np.inf, unit.price)]
    low, high = max(min(unit.min_mw, 0), -ample_mw), min(unit.max_mw, ample_mw)
    blocks = []
    for start, end, price in pieces:
        for left, right in ((max(start, 0), min(end, high)), (max(start, low), min(end, high, 0))):
            if left < right:
                inner, mw = (left, right - left) if left >= 0 else (right, left - right)
                blocks.append((price + unit.slope * inner, unit.slope, mw))
    return blocks


def _pieces(unit: Generator, name: str) -> list[tuple[float, float, float]]:
    """Each straight piece's first MW, last MW and price. The outer two run on without end."""
    mw, cost = np.array(unit.points).T
    if len(mw) < 2 or (np.diff(mw) <= 0).any():
        raise InputError(
            "its cost needs two or more points, in rising order of MW", place=name, hint="Correct them."
        )
    prices = np.diff(cost) / np.diff(mw)
    if (np.diff(prices) < -1e-4 * np.abs(prices).max()).any():  # files round their points
        raise InputError(
            "its piecewise cost is not convex", place=name, hint="Make each piece steeper than the last."
        )
    edges = pairwise([-np.inf, *mw[1:-1], np.inf])
    return [(*edge, price) for edge, price in zip(edges, np.maximum.accumulate(prices), strict=True)]


def case_cost(grid: Grid, output_mw: Array) -> float:
    """The generators' cost an hour, constant terms included."""
    total = 0.0
    for unit, mw in zip(grid.generators, output_mw.tolist(), strict=True):
        total += unit.constant + mw * (unit.price + unit.slope * mw / 2)
        if unit.points:
            piece = sum(mw > corner for corner, _ in unit.points[1:-1])
            (left, start), (right, end) = unit.points[piece : piece + 2]
            total += start + (end - start) * (mw - left) / (right - left)
    return total
