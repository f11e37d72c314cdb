"""Section 4.2 of Behi et al.: how much the Monte Carlo years differ."""

from functools import partial

from gridbid.analysis.finance_case import Appraisal
from gridbid.analysis.intervals import Estimate, bootstrap, mean
from gridbid.analysis.report import charts
from gridbid.analysis.report.charts import Axis
from gridbid.studies.framework.claims import Alternative, Claim, about, between
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.lfas.cases import case, lfas_run, no_commands, profit

_SPREADS = (("Profit", 0.5, "npv_before_capital"), ("IRR", 0.6, "irr"), ("Payback", 0.6, "payback_years"))


def spread(ctx: Context) -> Findings:
    usual, many = case(ctx, lfas_run(ctx)), case(ctx, lfas_run(ctx, times=10))
    claims = [_varies(ctx, *each) for each in _SPREADS]
    # The larger run's first replicas are the smaller run's, so only the others are compared with it.
    count = len(usual.npv)
    gaps = 100 * (profit(usual) / profit(many)[count:].mean() - 1)
    enough = Claim(
        "100 runs are enough",
        "negligible",
        mean(gaps),
        between(-0.5, 0.5),
        f"mean profit of {count} runs over that of {9 * count} others",
        "%",
        "section 4.2",
        identity=True,
        note="The bound is the paper's own spread of one run. A mean of 100 has a tenth of any spread.",
    )
    chart = charts.histogram("NPV at 90% enablement", Axis("NPV", usual.currency), {"Runs": many.npv})
    text = "Only the control signal differs between runs, so this is no measure of the project's risk."
    return Findings([*claims, enough], [chart], text)


def _varies(ctx: Context, what: str, paper: float, measure: str) -> Claim:
    """The paper names no enablement for these."""
    usual = case(ctx, lfas_run(ctx))
    others = [Alternative("at 50%", _deviation(measure, case(ctx, lfas_run(ctx, 0.5))))]
    if measure == "npv_before_capital":
        others.append(Alternative("after capital", _deviation("npv", usual)))
    return Claim(
        f"{what} varies by around {paper}% between runs",
        paper,
        _deviation(measure, usual),
        about(paper),
        "standard deviation over the mean",
        "%",
        "section 4.2",
        control=no_commands(ctx, partial(_deviation, measure)),
        reading="at 90%",
        other_readings=others,
        untested="It scales with the fitted LFAS price and capital.",
    )


def _deviation(measure: str, appraisal: Appraisal) -> Estimate:
    return bootstrap(lambda each: round(100 * each.std(ddof=1) / each.mean(), 9), appraisal.measures[measure])
