"""What the risk coefficient and each mechanism of the paper's model change, with all markets open."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.analysis.intervals import cvar, mean, paired_difference
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.views import by_member, columns_of, measured_days, replicas_of
from gridbid.core.arrays import Array
from gridbid.studies.alliances.cases import Cases, both, both_cases, lacking, mean_over
from gridbid.studies.framework.claims import Claim, above, below
from gridbid.studies.framework.study import Context, Findings

if TYPE_CHECKING:
    from gridbid.simulation.results.result import Result

_PENALTIES, _MEAN, _WORST, _CVAR = "Penalties", "Mean profit", "Worst profit", "CVaR at 5%"

# Each mechanism's keys, by the role of their market, or "members" for the alliances' own.
MECHANISMS: dict[str, dict[str, tuple[str, ...]]] = {
    "Ramp limits": {"members": ("ramps",)},
    "Microgrids' own load": {"members": ("own_load",), "energy": ("demand_mw",), "reserve": ("need_factor",)},
    "Line limits": {"energy": ("network",), "grid": ("limits",)},
    "Energy and reserve together": {"reserve": ("cleared_with",)},
    "Real time": {
        "members": ("emissions",),
        "balancing": ("penalty", "call_reserve", "called_per_mwh", "scenarios"),
    },
    "Quantity and abstention": {"members": ("quantities",)},
    "Markov game": {"members": ("markov",)},
    "Equation 15 as printed": {"members": ("jump", "worst_case")},
}


def _replicas(ctx: Context) -> int:
    return ctx.size(10, quick=3)


def _daily(cases: Cases, run: Result, column: str, days: range) -> Array:
    """[member, replica, day], and 0 for a line that the run does not have."""
    if column not in columns_of(run, cases.group):
        return np.zeros((1, len(replicas_of(run)), len(days)))
    return by_member(run, cases.group, "daily", column, days)


def _penalties(cases: Cases, run: Result, days: range) -> Array:
    lines = (f"cash_{cases.balancing}", f"cash_{cases.balancing}_undelivered")
    return -(_daily(cases, run, lines[0], days) + _daily(cases, run, lines[1], days)).mean((0, 2))


def _risks(cases: Cases) -> dict[float, dict[str, Array]]:
    """For each risk coefficient, each measure [replica] as a mean over the alliances."""
    coefficients = cases.ctx.size((0.0, 0.25, 0.5, 0.75, 1.0), quick=(0.5, 1.0))
    variants = {value: {"learner": "mlwolf"} | cases.members(risk=value) for value in coefficients}
    measures = {}
    for value, run in cases.run_each(variants, replicas=_replicas(cases.ctx)).items():
        days = measured_days(run, cases.days // 4)
        profit = _daily(cases, run, "profit", days)
        by_alliance = {_MEAN: profit.mean(2), _WORST: profit.min(2), _CVAR: cvar(profit)}
        measures[value] = {_PENALTIES: _penalties(cases, run, days)} | {
            k: v.mean(0) for k, v in by_alliance.items()
        }
    return measures


def risk(ctx: Context) -> Findings:
    if missing := lacking(ctx, "balancing"):
        return missing
    paper, _ = both_cases(ctx)
    found = {cases.fidelity: _risks(cases) for cases in both_cases(ctx)}
    unit = f"{paper.currency} a day"

    def change(measure: str) -> dict[str, Any]:
        of = {model: (each[0.5][measure], each[1.0][measure]) for model, each in found.items()}
        return both(ctx, lambda cases: paired_difference(*of[cases.fidelity]))

    shared: dict[str, Any] = {"unit": unit, "source": "section 3.4"}
    claims = [
        Claim(
            "Caution lowers penalties",
            "falls",
            holds_if=below(0),
            measure="change of an alliance's penalties, from a risk coefficient of 1 to 0.5",
            **shared,
            **change(_PENALTIES),
        ),
        Claim(
            "Caution guards against large losses",
            "rises",
            holds_if=above(0),
            measure="change of its CVaR at 5%, likewise",
            **shared,
            **change(_CVAR),
        ),
    ]
    rows = [
        {"Model": model, "Risk coefficient": value} | {name: mean(each) for name, each in measures.items()}
        for model, by_value in found.items()
        for value, measures in by_value.items()
    ]
    blocks: list[Block] = [
        table("Risk against the risk coefficient", rows, f"{unit}, for the mean alliance.")
    ]
    for name in (_PENALTIES, _MEAN, _WORST, _CVAR):
        series = {
            model: [mean(each[name]) for each in by_value.values()] for model, by_value in found.items()
        }
        blocks.append(
            charts.lines(
                name, Axis("Risk coefficient", None), Axis(name, unit), series, at=list(found["paper"])
            )
        )
    text = (
        f"MLWoLF-PHC in all markets, with one coefficient for all; at 1 it is WoLF-PHC. "
        f"{_replicas(ctx)} replicas of {paper.days:,} days, measured over the last quarter."
    )
    return Findings(claims, blocks, text)


def mechanisms(ctx: Context) -> Findings:
    paper, recommended = both_cases(ctx)
    variants: dict[str, dict[str, Any]] = {"Recommended": {}} | {
        name: _switch(paper, recommended, keys) for name, keys in MECHANISMS.items()
    }
    size = {"days": ctx.size(paper.days, quick=100), "replicas": _replicas(ctx)}
    runs = recommended.run_each(variants, **size) | paper.run_each({"All: the paper's model": {}}, **size)
    measures = {name: _outcomes(recommended, run) for name, run in runs.items()}
    base = measures.pop("Recommended")
    rows = [{"Mechanism": "None: the recommended model"} | {key: mean(each) for key, each in base.items()}]
    rows += [
        {"Mechanism": name} | {key: paired_difference(each, base[key]) for key, each in outcomes.items()}
        for name, outcomes in measures.items()
    ]
    price = next(iter(base))
    axes = (Axis("Mechanism", None), Axis("Change of the energy price", paper.per_mwh))
    blocks: list[Block] = [
        table(
            "Each mechanism's effect", rows, "The first row is a level, and the others are changes from it."
        ),
        charts.bars(
            "Each mechanism's effect on the energy price",
            *axes,
            list(measures),
            {"change": [row[price] for row in rows[1:]]},
        ),
    ]
    text = (
        "The recommended model with one of the paper's mechanisms switched on at a time. "
        f"{size['replicas']} replicas of {size['days']:,} days, measured over the last days."
    )
    return Findings(blocks=blocks, text=text)


def _switch(paper: Cases, recommended: Cases, keys: dict[str, tuple[str, ...]]) -> dict[str, Any]:
    """Overrides that give these keys the values they have in the scenario's paper model."""
    resolved = paper.plan.resolved()
    overrides: dict[str, Any] = {}
    for role, names in keys.items():
        if role == "members":
            member = resolved["participants"][paper.group]["members"][0]
            overrides |= recommended.members(**{name: member[name] for name in names})
        elif role == "grid":
            overrides |= {f"grid.{name}": resolved["grid"][name] for name in names}
        elif (market := getattr(paper, role)) in recommended.markets:
            overrides |= {f"markets.{market}.{name}": resolved["markets"][market][name] for name in names}
    return overrides


def _outcomes(cases: Cases, run: Result) -> dict[str, Array]:
    """Each is [replica]."""
    days, money = measured_days(run), f"{cases.currency} a day"
    outcomes = {
        f"{title} price ({cases.per_mwh})": mean_over(cases.prices(run, market))
        for title, market in (("Energy", cases.energy), ("Reserve", cases.reserve))
        if market
    }
    return outcomes | {
        f"An alliance's profit ({money})": _daily(cases, run, "profit", days).mean((0, 2)),
        f"Its penalties ({money})": _penalties(cases, run, days),
        "All emissions (t a day)": _daily(cases, run, "emissions_t", days).sum(0).mean(1),
        "Periods with a full line (%)": _congestion(run),
    }


def _congestion(run: Result) -> Array:
    if run.grid is None or "flows" not in run.tables():
        return np.zeros(len(replicas_of(run)))
    limited = np.flatnonzero(np.isfinite(run.grid.limit_mw)).tolist() or [0]
    flows = run.public("flows", filters=[("line", "in", limited)])
    flows["full"] = flows.flow_mw.abs() > run.grid.limit_mw[flows.line] - 1e-7
    return 100 * flows.groupby(["replica", "day", "period"]).full.any().groupby("replica").mean().to_numpy()
