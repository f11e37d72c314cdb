"""Fig. 4 and Table IV of Zhu et al.: the parameters with which MLWoLF-PHC converges soonest."""

import math
from functools import partial
from typing import Any

import numpy as np

from gridbid.analysis.intervals import Estimate, mean, paired_difference
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.core.arrays import Array
from gridbid.studies.alliances.cases import Cases, both_cases, lacking
from gridbid.studies.alliances.noon import Noon
from gridbid.studies.alliances.readings import CLIMBING, LOWEST_EVER, claim, explained, read_as
from gridbid.studies.framework.claims import Alternative, above
from gridbid.studies.framework.study import Context, Findings

TABLE_IV = {"learning rate": 0.01, "modification rate": 0.008, "discount rate": 0.8, "risk coefficient": 0.5}
RIVALS = dict(zip(TABLE_IV, [(0.003, 0.03), (0.002, 0.032), (0.5, 0.95), (0.2, 0.8)], strict=True))
READINGS = (LOWEST_EVER, CLIMBING)
_THEIR_GRID = "It is the best of the values that the authors tried, and their text does not list those."
_UNKNOWN = Estimate(math.nan, -math.inf, math.inf)


def sweep(ctx: Context) -> Findings:
    if missing := lacking(ctx, "balancing"):
        return missing
    main = both_cases(ctx)[0]
    noon, usual = Noon(main, True), _usual(main)
    once, again = (
        _days(noon, run) for run in noon.runs({0: usual, 1: usual | {"seed": ctx.seed + 1}}).values()
    )
    claims = [
        claim(
            main,
            f"A {name} of {value} converges soonest",
            partial(_lead_of, name),
            READINGS,
            paper="optimal",
            holds_if=above(0),
            measure=f"lead over {' and '.join(map(str, _rivals(ctx, name)))}",
            unit="days",
            source="Fig. 4, Table IV",
            control=Alternative("the same values on another seed", lead(once, [again])),
            recommended=None,
            untested=noon.untested() or _THEIR_GRID,
        )
        for name, value in TABLE_IV.items()
    ]
    blocks: list[Block] = [*explained(ctx, READINGS)]
    rows = []
    for name in TABLE_IV:
        days = {reading: _by_value(cases, name) for reading, cases in read_as(main, READINGS).items()}
        values = list(next(iter(days.values())))
        series = {reading: [mean(each[value]) for value in values] for reading, each in days.items()}
        axes = Axis(name.capitalize(), None), Axis("Time to converge", "days")
        blocks.append(charts.bars(f"Fig. 4: the {name}", *axes, values, series))
        rows += [
            {"Parameter": name, "Value": value} | {f"Days, {key}": each[at] for key, each in series.items()}
            for at, value in enumerate(values)
        ]
    text = (
        f"MLWoLF-PHC in the noon game with penalties, one parameter at a time; {noon.replicas} replicas. A "
        f"replica that has not converged by day {noon.horizon:,} counts as that day. A lead is over the "
        "faster rival. The rival values are ours."
    )
    return Findings(claims, [*blocks, table("Time to converge against Table IV's parameters", rows)], text)


def lead(days: Array, rivals: list[Array]) -> Estimate:
    """How much sooner `days` is than the fastest rival. Unknown if neither ever converged.

    The interval is wide enough to hold for every rival at once (Bonferroni).
    """
    fastest = min(rivals, key=np.mean)
    return paired_difference(fastest, days, 1 - 0.05 / len(rivals)) if (fastest != days).any() else _UNKNOWN


def _lead_of(name: str, cases: Cases) -> Estimate:
    days = _by_value(cases, name)
    return lead(days.pop(TABLE_IV[name]), list(days.values()))


def _rivals(ctx: Context, name: str) -> tuple[float, ...]:
    return ctx.size(RIVALS[name], quick=RIVALS[name][1:])


def _by_value(cases: Cases, name: str) -> dict[float, Array]:
    noon = Noon(cases, True)
    variants = {value: _tuned(cases, TABLE_IV | {name: value}) for value in _rivals(cases.ctx, name)}
    runs = noon.runs(variants | {TABLE_IV[name]: _usual(cases)})
    return {value: _days(noon, runs[value]) for value in sorted(runs)}


def _days(noon: Noon, run: Any) -> Array:
    return np.minimum(noon.converged_day(run), noon.horizon)


def _usual(cases: Cases) -> dict[str, Any]:
    """Nothing where the scenario has Table IV's values already, so that the run is shared with Fig. 5."""
    settings = cases.plan.learners.get("mlwolf", (None, None))[1]
    risks = {member.risk for member in cases.plan.groups[cases.group].listed}
    rates = settings and (settings.alpha, settings.delta_win, settings.gamma, *risks)
    return {} if rates == tuple(TABLE_IV.values()) else _tuned(cases, TABLE_IV)


def _tuned(cases: Cases, values: dict[str, float]) -> dict[str, Any]:
    alpha, delta, gamma, risk = values.values()
    rates = {"alpha": alpha, "delta_win": delta, "delta_lose": 2 * delta, "gamma": gamma}
    return {f"learners.mlwolf.{key}": value for key, value in rates.items()} | cases.members(risk=risk)
