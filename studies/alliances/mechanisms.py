"""What each mechanism of the paper's model changes, with all markets open."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.analysis.intervals import mean, paired_difference
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.views import measured_days, replicas_of
from gridbid.core.arrays import Array
from gridbid.studies.alliances.cases import Cases, both_cases, daily, mean_over, penalties_paid
from gridbid.studies.framework.study import Context, Findings

if TYPE_CHECKING:
    from gridbid.simulation.results.result import Result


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
    "Equations 14 and 15": {"members": ("jump", "worst_case")},
}


def mechanisms(ctx: Context) -> Findings:
    paper, recommended = both_cases(ctx)
    variants: dict[str, dict[str, Any]] = {"Recommended": {}} | {
        name: _switch(paper, recommended, keys) for name, keys in MECHANISMS.items()
    }
    size = {"days": ctx.size(2000, quick=100), "replicas": ctx.size(10, quick=3)}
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
        f"An alliance's profit ({money})": daily(cases, run, "profit", days).mean((0, 2)),
        f"Its penalties ({money})": penalties_paid(cases, run, days),
        "All emissions (t a day)": daily(cases, run, "emissions_t", days).sum(0).mean(1),
        "Periods with a full line (%)": _congestion(run),
    }


def _congestion(run: Result) -> Array:
    if run.grid is None or "flows" not in run.tables():
        return np.zeros(len(replicas_of(run)))
    limited = np.flatnonzero(run.grid.limited).tolist() or [0]
    flows = run.public("flows", filters=[("line", "in", limited)])
    flows["full"] = run.grid.at_limit(flows.line.to_numpy(), flows.flow_mw.to_numpy())
    return 100 * flows.groupby(["replica", "day", "period"]).full.any().groupby("replica").mean().to_numpy()
