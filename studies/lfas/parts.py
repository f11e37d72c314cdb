"""Sections 4.6 and 4.7 and Figs. 10 and 11 of Behi et al.: revenues, expenses and the homes' bills."""

import numpy as np

from gridbid.analysis.finance_case import label
from gridbid.analysis.intervals import Estimate
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block
from gridbid.analysis.report.charts import Axis
from gridbid.core.arrays import Array
from gridbid.simulation.results.result import Result
from gridbid.studies.framework.claims import Alternative, Claim, about, above, between, stated
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.lfas.cases import (
    CASE,
    ENERGY_ONLY,
    case,
    energy_run,
    estimate,
    expenses,
    gross_parts,
    idle_run,
    lfas_run,
    name,
)


def parts(ctx: Context) -> Findings:
    runs = {name(rate): lfas_run(ctx, rate) for rate in (0.98, 0.9, 0.5)} | {ENERGY_ONLY: energy_run(ctx)}
    values = {key: gross_parts(ctx, run) for key, run in runs.items()}
    money = f"{case(ctx, runs['90%']).currency} k"
    claims = [
        _steady_expenses(ctx),
        _traded(ctx, "Energy sales are higher without LFAS", "energy_sold", money, "section 4.6, Fig. 10"),
        _traded(ctx, "Energy purchases are higher with LFAS", "energy_bought", money, "section 4.6, Fig. 11"),
        Claim(
            "Maintenance is the main expense",
            "the major one",
            estimate(-values["90%"]["upkeep"] / expenses(values["90%"]), 100),
            above(50),
            "its share of running expenses",
            "%",
            "section 4.6, Fig. 11",
            untested="The paper's costs are in another publication, so the upkeep is our assumption.",
        ),
        *_bills(ctx),
    ]
    blocks = [_chart("Fig. 10: revenues", values, 1, money), _chart("Fig. 11: expenses", values, -1, money)]
    return Findings(claims, blocks)


def _steady_expenses(ctx: Context) -> Claim:
    def rise(fidelity: str) -> Estimate:
        high, low = (
            expenses(gross_parts(ctx, lfas_run(ctx, rate, fidelity=fidelity))) for rate in (0.9, 0.5)
        )
        return estimate(high / low - 1, 100)

    return Claim(
        "Expenses hardly change with enablement",
        "about the same",
        rise("paper"),
        between(-10, 10),
        "rise from 50% to 90%",
        "%",
        "section 4.6, Fig. 11",
        rise("recommended"),
        identity=True,
        note="No expense of eq 4 depends on a command. The recommended model pays for called energy.",
    )


def _traded(ctx: Context, text: str, line: str, money: str, source: str) -> Claim:
    """Purchases are negative, so one difference serves both claims."""

    def gap(energy_only: Result) -> Estimate:
        return estimate(
            np.round(gross_parts(ctx, energy_only)[line] - gross_parts(ctx, lfas_run(ctx))[line], 2), 1e-3
        )

    return Claim(
        text,
        "higher",
        gap(energy_run(ctx)),
        above(0),
        "gap in present value",
        money,
        source,
        control=Alternative("an idle battery", gap(idle_run(ctx))),
        reading="by rule",
        other_readings=[Alternative("optimised", gap(energy_run(ctx, "energy-lp")))],
    )


def _bills(ctx: Context) -> list[Claim]:
    found = case(ctx, lfas_run(ctx))
    bill, utility = (
        found.measures.get(key, np.full(1, np.nan))[:1] for key in ("customer_bill", "utility_bill")
    )
    source = "section 4.7"
    return [
        Claim(
            "A home pays about 1,504 a year",
            1504,
            estimate(bill),
            about(1504),
            "mean bill",
            found.currency,
            source,
            calibration=True,
        ),
        Claim(
            "That is 10% less than the utility charges",
            10,
            estimate(1 - bill / utility, 100),
            stated("10"),
            "saving",
            "%",
            source,
            identity=True,
            note="The tariff is defined by that discount.",
        ),
    ]


def _chart(title: str, values: dict[str, dict[str, Array]], sign: int, money: str) -> Block:
    lines = dict.fromkeys(line for each in values.values() for line in each)
    series = {
        label(line): [sign * np.mean(each.get(line, 0)) / 1e3 for each in values.values()] for line in lines
    }
    shown = {line: amounts for line, amounts in series.items() if max(amounts) > 0}
    return charts.bars(title, CASE, Axis("Present value", money), list(values), shown, stacked=True)
