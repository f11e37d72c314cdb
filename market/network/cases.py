"""A grid's own generators and loads as a book, whose clearing is the DC optimal power flow."""

import numpy as np

from gridbid.assets.generator import GeneratorCost
from gridbid.core.arrays import Array
from gridbid.core.errors import InputError
from gridbid.core.grid import CaseGenerator, Grid
from gridbid.core.settings import validate
from gridbid.market.book import Book

LEAST_CAP = 10_000.0


def case_book(grid: Grid) -> tuple[Book, list[str]]:
    """One auction, and its bidders' names: the generators in service, then each bus that has a load."""
    costs, loaded = costs_of(grid), np.flatnonzero(grid.load_mw).tolist()
    stacks = [
        [(price, 2 * unit.quadratic_cost, mw) for _, mw, price in unit.blocks()] for unit in costs.values()
    ]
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
    return book, [*costs] + [f"load{grid.buses[bus]}" for bus in loaded]


def cost_of(unit: CaseGenerator, name: str, ample_mw: float) -> GeneratorCost:
    """A case's unit as a generator, within `ample_mw` either way. One that must consume can reach 0 here."""
    if unit.slope < 0:
        hint = "Make the first coefficient 0 or more."
        raise InputError("its quadratic cost is concave", place=name, hint=hint)
    limits = {"capacity_mw": min(max(unit.max_mw, 0.0), ample_mw), "min_mw": max(unit.min_mw, -ample_mw)}
    costs = {"cost_per_mwh": unit.price, "quadratic_cost": unit.slope / 2, "cost_per_hour": unit.constant}
    try:
        return validate(GeneratorCost, limits | costs | {"cost_points": unit.points})
    except InputError as error:
        raise InputError(error.problem, place=name, hint=error.hint) from None


def costs_of(grid: Grid) -> dict[str, GeneratorCost]:
    """The generators in service, by name."""
    if not grid.generators:
        raise InputError("no generator is in service", place="mpc.gen", hint="Add one.")
    # More than any unit could trade, to stand in for a limit of infinity.
    sizes = [abs(mw) for unit in grid.generators for mw in (unit.min_mw, unit.max_mw) if np.isfinite(mw)]
    ample_mw = float(1 + 2 * (np.abs(grid.load_mw).sum() + sum(sizes)))
    names = [f"gen{number + 1}" for number in range(len(grid.generators))]
    return {name: cost_of(unit, name, ample_mw) for name, unit in zip(names, grid.generators, strict=True)}


def case_cost(grid: Grid, output_mw: Array) -> float:
    """The generators' cost an hour, constant terms included."""
    return sum(unit.cost_at(mw) for unit, mw in zip(costs_of(grid).values(), output_mw.tolist(), strict=True))
