"""Sections 3.2 and 3.4 of Zhu et al.: what the cautious policy is meant to buy, which they do not test."""

from collections.abc import Iterable
from functools import partial

from gridbid.analysis.intervals import Estimate, cvar, mean, paired_difference
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.views import measured_days
from gridbid.core.arrays import Array
from gridbid.simulation.results.result import Result
from gridbid.studies.alliances.cases import Cases, both_cases, daily, lacking, penalties_paid
from gridbid.studies.alliances.readings import CLIMBING, LOWEST_EVER, PRICE_LEVELS
from gridbid.studies.alliances.whole_day import claim
from gridbid.studies.framework.claims import above, below
from gridbid.studies.framework.study import Context, Findings

_PENALTIES, _MEAN, _WORST, _CVAR = "Penalties", "Mean profit", "Worst profit", "CVaR at 5%"
_CAUTIOUS, _BOLD = 0.5, 1.0


def risk(ctx: Context) -> Findings:
    if missing := lacking(ctx, "balancing"):
        return missing
    main = both_cases(ctx)[0]
    unit = f"{main.currency} a day"
    runs = _runs(main, ctx.size((0.0, _CAUTIOUS, 0.75, _BOLD), quick=(_CAUTIOUS, _BOLD)))
    claims = [
        claim(
            main,
            [runs[_CAUTIOUS]],
            text,
            partial(_change, name),
            readings=(LOWEST_EVER, CLIMBING, PRICE_LEVELS),
            paper=said,
            holds_if=holds_if,
            measure=f"change of an alliance's {what}, from a risk coefficient of 1 to 0.5",
            unit=unit,
            source=source,
        )
        for text, name, what, said, holds_if, source in (
            ("Caution lowers penalties", _PENALTIES, "penalties", "falls", below(0), "section 3.4"),
            ("Caution guards against large losses", _CVAR, _CVAR, "rises", above(0), "section 3.2"),
        )
    ]
    found = [{name: mean(each) for name, each in _measures(main, run).items()} for run in runs.values()]
    rows = [{"Risk coefficient": value} | each for value, each in zip(runs, found, strict=True)]
    axis, blocks = Axis("Risk coefficient", None), list[Block]()
    for title, names in (("Penalties", [_PENALTIES]), ("Profit", [_MEAN, _CVAR, _WORST])):
        series = {name: [each[name] for each in found] for name in names}
        blocks.append(charts.lines(title, axis, Axis(title, unit), series, at=list(runs)))
    blocks.append(table("Risk against the risk coefficient", rows, f"{unit}, for the mean alliance."))
    text = (
        "MLWoLF-PHC in all markets, with one coefficient for all; at 1 it is WoLF-PHC. "
        f"{main.replicas} replicas of {main.days:,} days, measured over the last quarter."
    )
    return Findings(claims, blocks, text)


def _runs(cases: Cases, coefficients: Iterable[float]) -> dict[float, Result]:
    """At a coefficient of 1, MLWoLF-PHC is WoLF-PHC."""
    return {
        value: cases.without_caution().run({}) if value == _BOLD else cases.run(cases.members(risk=value))
        for value in coefficients
    }


def _change(name: str, cases: Cases) -> Estimate:
    cautious, bold = (_measures(cases, run)[name] for run in _runs(cases, (_CAUTIOUS, _BOLD)).values())
    return paired_difference(cautious, bold)


def _measures(cases: Cases, run: Result) -> dict[str, Array]:
    """Each is [replica], for the mean alliance."""
    days = measured_days(run, cases.days // 4)
    profit = daily(cases, run, "profit", days)
    by_alliance = {_MEAN: profit.mean(2), _WORST: profit.min(2), _CVAR: cvar(profit)}
    return {_PENALTIES: penalties_paid(cases, run, days)} | {
        key: each.mean(0) for key, each in by_alliance.items()
    }
