"""Figs. 5 and 7 of Behi et al.: payback, IRR and cash flow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridbid.analysis.finance_case import Appraisal
from gridbid.analysis.intervals import Estimate
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.studies.framework.claims import Alternative, Claim, about, stated
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.lfas.cases import (
    CASE,
    ENERGY_ONLY,
    MILLION,
    case,
    cases,
    energy_run,
    estimate,
    idle_run,
    lfas_run,
    no_commands,
)

# For each case, the paper's payback and IRR, as it words them, and where it gives them.
_SAID = {
    "98%": ("6", "18", "section 4.2, Fig. 5"),
    "90%": ("about 6", "about 18", "section 5, Fig. 5"),
    "50%": ("8", "12", "section 4.2, Fig. 5"),
    ENERGY_ONLY: ("about 9", "10.5", "sections 4.2 and 6, Fig. 5"),
}
_COLUMNS = {
    "Payback (years)": ("payback_years", 1),
    "Discounted payback (years)": ("discounted_payback_years", 1),
    "IRR (%)": ("irr", 100),
}


def returns(ctx: Context) -> Findings:
    every = cases(ctx)
    claims = [each for key in _SAID for each in _claims(ctx, key)]
    series = {
        column: [estimate(each.measures[what], scale) for each in every.values()]
        for column, (what, scale) in _COLUMNS.items()
    }
    payback, _, irr = series.values()
    totals = {key: each.cash_flow.total * MILLION for key, each in every.items()}
    money = Axis("Running total", f"{every['90%'].currency} M")
    blocks: list[Block] = [
        charts.bars("Fig. 5: payback", CASE, Axis("Payback", "years"), list(every), {"Payback": payback}),
        charts.bars("Fig. 5: IRR", CASE, Axis("IRR", "%"), list(every), {"IRR": irr}),
        charts.lines("Fig. 7: cash flow", Axis("Year", None), money, totals, at=every["90%"].cash_flow.year),
        table("Payback and IRR", {"Case": list(every)} | series),
    ]
    return Findings([*claims, _cash_by_year_20(ctx)], blocks)


def _claims(ctx: Context, key: str) -> list[Claim]:
    years, rate, source = _SAID[key]
    when, found = "with energy only" if key == ENERGY_ONLY else f"at {key} enablement", cases(ctx)[key]

    def claim(text: str, said: str, of: Callable[[Appraisal], Estimate], **fields: Any) -> Claim:
        if key == ENERGY_ONLY:
            control = Alternative("an idle battery", of(case(ctx, idle_run(ctx))))
            fields["recommended"] = of(case(ctx, energy_run(ctx, fidelity="recommended")))
        else:
            control = no_commands(ctx, of)
            if key == "90%":
                fields["recommended"] = of(case(ctx, lfas_run(ctx, fidelity="recommended")))
        shared: dict[str, Any] = {"source": source, "calibration": True, "control": control}
        paper = float(said.removeprefix("about "))
        holds_if = about(paper) if said.startswith("about") else stated(said)
        return Claim(text, paper, of(found), holds_if, **shared, **fields)

    whole_years = Alternative("rounded up", estimate(np.ceil(found.measures["payback_years"])))
    return [
        claim(
            f"Payback is {years} years {when}",
            years,
            lambda each: estimate(each.measures["payback_years"]),
            measure="simple payback",
            unit="years",
            reading="exact",
            other_readings=[whole_years],
        ),
        claim(
            f"IRR is {rate}% {when}",
            rate,
            lambda each: estimate(each.measures["irr"], 100),
            measure="IRR",
            unit="%",
        ),
    ]


def _cash_by_year_20(ctx: Context) -> Claim:
    def gap(**market: Any) -> Estimate:
        high, low = (case(ctx, lfas_run(ctx, rate, market=market)).flows.sum(1) for rate in (0.9, 0.5))
        return estimate(high - low, MILLION)

    return Claim(
        "By year 20, 90% enablement has brought about 1.5 M more than 50%",
        1.5,
        gap(),
        about(1.5),
        "gap in total cash",
        f"{cases(ctx)['90%'].currency} M",
        "section 4.4, Fig. 7",
        calibration=True,
        control=Alternative("LFAS unpaid", gap(price_up=0, price_down=0)),
    )
