"""MATPOWER and PGLib cases as a lossless DC grid."""

import re
import warnings
from pathlib import Path
from typing import Literal

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError, InputWarning, suggest
from gridbid.core.grid import CaseGenerator, Grid
from gridbid.readers.files import unpack
from gridbid.readers.matlab import case_tables
from gridbid.readers.text import decode

Susceptance = Literal["pglib", "matpower"]

BUS_I, BUS_TYPE, PD, GS = 0, 1, 2, 4
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
F_BUS, T_BUS, BR_R, BR_X, RATE_A, TAP, SHIFT, BR_STATUS = 0, 1, 2, 3, 5, 8, 9, 10
_SLACK, _ISOLATED = 3, 4
_CASE = re.compile(r"^[ \t]*(?:function\b[^\n=]{0,200}=|\w{1,63}\.(?:bus|baseMVA)[ \t]*=)", re.MULTILINE)


def is_case(text: str) -> bool:
    return _CASE.search(text, 0, 100_000) is not None


def read_case(path: str | Path, susceptance: Susceptance = "pglib") -> Grid:
    """The grid in a case file, with its loads and generators.

    A line's susceptance is `x / (r^2 + x^2)` under "pglib", which PGLib's published DC costs need,
    and `1 / (x * tap)` under "matpower".
    """
    if susceptance not in ("pglib", "matpower"):
        hint = suggest(str(susceptance), ["pglib", "matpower"])
        raise InputError(f"'{susceptance}' is not a rule", place="susceptance", hint=hint)
    members = unpack(path)
    name, data = next(members)
    if next(members, None):
        raise InputError("the archive holds several files", path, hint="Unpack it and name one case.")
    try:
        return _grid(case_tables(decode(data)), susceptance, name)
    except InputError as error:
        raise error.within(name) from None


def _grid(tables: dict[str, Array], rule: Susceptance, name: str) -> Grid:
    bus = _table(tables, "bus", (BUS_I, BUS_TYPE, PD, GS))
    branch = _table(tables, "branch", (F_BUS, T_BUS, BR_R, BR_X, TAP, SHIFT, BR_STATUS))
    numbers, counts = np.unique(bus[:, BUS_I], return_counts=True)
    if (counts > 1).any():
        raise InputError(f"bus {numbers[counts > 1][0]:g} is listed twice", place="mpc.bus", hint="Keep one.")
    live = bus[:, BUS_TYPE] != _ISOLATED
    if not live.any():
        raise InputError("no bus is in service", place="mpc.bus", hint="Add one.")
    position = dict(zip(bus[:, BUS_I].tolist(), np.where(live, live.cumsum() - 1, -1).tolist(), strict=True))
    start, end = (_positions(branch[:, side], position, "branch") for side in (F_BUS, T_BUS))
    used = (branch[:, BR_STATUS] > 0) & (start >= 0) & (end >= 0)
    bus, branch = bus[live], branch[used]
    for present, what in (
        (branch[:, SHIFT].any(), "phase shifts are left out"),
        (len(tables.get("dcline", ())), "DC lines are left out"),
        (bus[:, GS].any(), "shunt conductances count as load, as in any DC power flow"),
    ):
        if present:
            warnings.warn(f"{name}: its {what}", InputWarning, stacklevel=3)
    return Grid(
        buses=tuple(f"{number:.15g}" for number in bus[:, BUS_I]),
        load_mw=bus[:, PD] + bus[:, GS],
        from_bus=start[used],
        to_bus=end[used],
        susceptance=_susceptance(branch, rule),
        limit_mw=np.where(branch[:, RATE_A] > 0, branch[:, RATE_A], np.inf),
        root=int(np.argmax(bus[:, BUS_TYPE] == _SLACK)),
        generators=_generators(tables, position),
    )


def _table(tables: dict[str, Array], name: str, finite: tuple[int, ...]) -> Array:
    if name not in tables:
        raise InputError(f"it sets no mpc.{name}", hint="Give a MATPOWER case file, such as case33bw.m.")
    table, width = tables[name], max(finite) + 1
    if table.size == 0:
        return np.empty((0, width))
    if table.shape[1] < width:
        problem = f"its rows have {table.shape[1]} values, and need at least {width}"
        raise InputError(problem, place=f"mpc.{name}", hint="See MATPOWER's caseformat.")
    for row, column in np.argwhere(~np.isfinite(table[:, finite]))[:1]:
        place = f"mpc.{name}, row {row + 1}"
        raise InputError(
            f"column {finite[column] + 1} is not a finite number", place=place, hint="Correct it."
        )
    return table


def _positions(numbers: Array, position: dict[float, int], table: str) -> IntArray:
    for row, number in enumerate(numbers.tolist()):
        if number not in position:
            place = f"mpc.{table}, row {row + 1}"
            raise InputError(f"there is no bus {number:g}", place=place, hint="Add it to mpc.bus.")
    return np.array([position[number] for number in numbers.tolist()], dtype=np.int64)


def _susceptance(branch: Array, rule: Susceptance) -> Array:
    r, x, tap = branch[:, BR_R], branch[:, BR_X], branch[:, TAP]
    with np.errstate(all="ignore"):
        values = x / (r**2 + x**2) if rule == "pglib" else 1 / (x * np.where(tap == 0, 1, tap))
    for row in branch[~np.isfinite(values) | (values == 0)][:1]:
        problem = f"the line from bus {row[F_BUS]:g} to {row[T_BUS]:g} has a reactance of {row[BR_X]:g}"
        raise InputError(problem, place="mpc.branch", hint="A DC flow needs one: give it a small value.")
    return values


def _generators(tables: dict[str, Array], position: dict[float, int]) -> tuple[CaseGenerator, ...]:
    if "gen" not in tables:
        return ()
    gen = _table(tables, "gen", (GEN_BUS, GEN_STATUS, PMIN))
    costs = _table(tables, "gencost", (0, 3)) if "gencost" in tables else np.empty((0, 4))
    if 0 < len(costs) < len(gen):
        problem = f"it has {len(costs)} rows for {len(gen)} generators"
        raise InputError(problem, place="mpc.gencost", hint="Give each generator a row.")
    units = []
    for row, bus in enumerate(_positions(gen[:, GEN_BUS], position, "gen").tolist()):
        if gen[row, GEN_STATUS] <= 0 or bus < 0:
            continue
        low, high = float(gen[row, PMIN]), float(gen[row, PMAX])
        if not low <= high:
            problem = f"Pmin {low:g} is not at or below Pmax {high:g}"
            raise InputError(problem, place=f"mpc.gen, row {row + 1}", hint="Correct it.")
        units.append(
            _costed(bus, low, high, costs[row], row) if len(costs) else CaseGenerator(bus, low, high)
        )
    return tuple(units)


def _costed(bus: int, low: float, high: float, cost: Array, row: int) -> CaseGenerator:
    place = f"mpc.gencost, row {row + 1}"
    if cost[0] not in (1, 2):
        raise InputError(f"there is no cost model {cost[0]:g}", place=place, hint="Use 1 or 2.")
    count = int(cost[3]) * (2 if cost[0] == 1 else 1)
    terms = cost[4:].tolist()[:count]
    if len(terms) != count or not np.isfinite(terms).all():
        raise InputError(f"it should hold {count:.6g} cost values", place=place, hint="Correct it.")
    if cost[0] == 1:
        return CaseGenerator(bus, low, high, points=tuple(zip(terms[::2], terms[1::2], strict=True)))
    if any(terms[:-3]):
        raise InputError("the cost is of a degree above 2", place=place, hint="Use a quadratic or points.")
    square, price, constant = [0.0, 0.0, 0.0, *terms][-3:]
    return CaseGenerator(bus, low, high, price, 2 * square, constant)
