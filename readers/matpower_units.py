"""What a MATPOWER case dispatches: its generators and its DC lines, with their limits and costs."""

from typing import Any

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.errors import InputError
from gridbid.core.grid import CaseGenerator, DcLine
from gridbid.readers.matpower_tables import LARGEST, Case

GEN_BUS, GEN_STATUS, PMAX, PMIN, RAMPS = 0, 7, 8, 9, slice(16, 19)
DC_FROM, DC_TO, DC_STATUS, DC_MIN, DC_MAX, LOSS0, LOSS1 = 0, 1, 2, 9, 10, 15, 16
MODEL, STARTS_AND_STOPS, NCOST = 0, slice(1, 3), 3


def generators(case: Case) -> tuple[CaseGenerator, ...]:
    if "gen" not in case.tables:
        return ()
    gen = case.table("gen", (GEN_BUS, GEN_STATUS), PMIN + 1)
    costs, units = _cost_table(case, "gencost", len(gen), "generator"), []
    for row, bus in enumerate(case.positions("gen", gen[:, GEN_BUS]).tolist()):
        if gen[row, GEN_STATUS] > 0 and bus >= 0:
            limits = _limits(gen[row, PMIN], gen[row, PMAX], f"mpc.gen, row {row + 1}")
            over_time = {
                "ramp rates": gen[row, RAMPS],
                "start-up and shut-down costs": costs[row, STARTS_AND_STOPS],
            }
            unused = tuple(
                name
                for name, values in over_time.items()
                if any(0 < abs(each) < np.inf for each in values.tolist())
            )
            units.append(CaseGenerator(bus, *limits, **_cost(costs[row], "gencost", row), unused=unused))
    return tuple(units)


def dc_lines(case: Case) -> tuple[DcLine, ...]:
    if "dcline" not in case.tables:
        return ()
    if DC_MAX < (width := case.tables["dcline"].shape[1]) <= LOSS1:
        case.notes.append("mpc.dcline lacks columns, so a loss that it does not give is 0")
        case.tables["dcline"] = np.pad(case.tables["dcline"], ((0, 0), (0, LOSS1 + 1 - width)))
    table = case.table("dcline", (DC_FROM, DC_TO, DC_STATUS, LOSS0, LOSS1))
    costs, lines = _cost_table(case, "dclinecost", len(table), "DC line"), []
    starts, ends = (case.positions("dcline", table[:, side]).tolist() for side in (DC_FROM, DC_TO))
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if table[row, DC_STATUS] > 0 and start >= 0 and end >= 0:
            lines.append(_dc_line(start, end, table[row], _cost(costs[row], "dclinecost", row), row))
    for at in [at for at, line in enumerate(lines) if _can_gain(line)][:1]:
        problem = (
            f"DC line {at + 1} can gain energy, since it loses LOSS0 + LOSS1 * flow whichever way it runs"
        )
        case.notes.append(f"{problem}; give each direction a line of its own")
    return tuple(lines)


def _can_gain(line: DcLine) -> bool:
    ends_mw = max(line.min_mw, -LARGEST), min(line.max_mw, LARGEST)
    return min(line.loss_mw + line.loss_share * mw for mw in ends_mw) < 0


def _dc_line(start: int, end: int, values: Array, cost: dict[str, Any], row: int) -> DcLine:
    """MATPOWER's toggle_dcline holds a limit below zero at the second bus, where that flow sets out."""
    place, loss_mw, loss_share = f"mpc.dcline, row {row + 1}", float(values[LOSS0]), float(values[LOSS1])
    if not abs(loss_share) < 1:
        raise InputError(f"its LOSS1 is {loss_share:g}", place=place, hint="Give a share, as 0.03 for 3%.")
    low, high = (
        mw if mw >= 0 else (mw + loss_mw) / (1 - loss_share)
        for mw in _limits(values[DC_MIN], values[DC_MAX], place)
    )
    return DcLine(start, end, *_limits(low, high, place), **cost, loss_mw=loss_mw, loss_share=loss_share)


def _limits(low: float, high: float, place: str) -> tuple[float, float]:
    """One beyond LARGEST is none."""
    if not (low <= high and low <= LARGEST and high >= -LARGEST):
        raise InputError(f"Pmin {low:g} is not at or below Pmax {high:g}", place=place, hint="Correct it.")
    return float(low) if low >= -LARGEST else -np.inf, float(high) if high <= LARGEST else np.inf


def _cost_table(case: Case, name: str, count: int, owner: str) -> Array:
    """A second set of rows prices reactive power, of which a DC flow has none."""
    if name not in case.tables or not len(costs := case.table(name, (MODEL, NCOST))):
        return np.tile([2.0, 0, 0, 0], (count, 1))
    if len(costs) < count:
        problem = f"it has {len(costs)} rows for {count} {owner}s"
        raise InputError(problem, place=f"mpc.{name}", hint=f"Give each {owner} a row.")
    if len(costs) not in (count, 2 * count):
        case.notes.append(
            f"mpc.{name} has {len(costs)} rows for {count} {owner}s, and the last ones are left out"
        )
    return costs


def _cost(cost: Array, name: str, row: int) -> dict[str, Any]:
    place = f"mpc.{name}, row {row + 1}"
    if cost[MODEL] not in (1, 2):
        raise InputError(f"there is no cost model {cost[MODEL]:g}", place=place, hint="Use 1 or 2.")
    count = cost[NCOST] * (2 if cost[MODEL] == 1 else 1)
    terms = cost[NCOST + 1 :].tolist()[: int(count)]
    if len(terms) != count or cost[NCOST] % 1 or not all(abs(term) <= LARGEST for term in terms):
        raise InputError(f"it should hold {count:.6g} cost values", place=place, hint="Correct it.")
    if cost[MODEL] == 1:
        return {"points": tuple(zip(terms[::2], terms[1::2], strict=True))}
    if any(terms[:-3]):
        raise InputError("the cost is of a degree above 2", place=place, hint="Use a quadratic or points.")
    square, price, constant = [0.0, 0.0, 0.0, *terms][-3:]
    return {"price": price, "slope": 2 * square, "constant": constant}
