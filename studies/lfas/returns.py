"""Figs. 5 and 7 of Behi et al.: payback, IRR and cash flow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridbid.analysis.finance_case import Appraisal
from gridbid.analysis.intervals import Estimate
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.core.arrays import Array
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
    return Findings([*claims, *_improvements(ctx), _cash_by_year_20(ctx)], blocks)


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

    exactly = Alternative("exact", estimate(found.measures["payback_years"]))
    return [
        claim(
            f"Payback is {years} years {when}",
            years,
            lambda each: estimate(_whole_years(each)),
            measure="simple payback",
            unit="years",
            reading="rounded up",
            other_readings=[exactly],
        ),
        claim(
            f"IRR is {rate}% {when}",
            rate,
            lambda each: estimate(each.measures["irr"], 100),
            measure="IRR",
            unit="%",
            note="Sections 4.2 and 5 say around 10%." * (key == ENERGY_ONLY),
        ),
    ]


def _whole_years(appraisal: Appraisal) -> Array:
    """The paper's paybacks are whole years, and fit its IRRs only if rounded up."""
    return np.ceil(appraisal.measures["payback_years"])


def _improvements(ctx: Context) -> list[Claim]:
    best, without = cases(ctx)["98%"], cases(ctx)[ENERGY_ONLY]

    def sooner(appraisal: Appraisal) -> Estimate:
        return estimate(_whole_years(without) - _whole_years(appraisal))

    def higher(appraisal: Appraisal) -> Estimate:
        return estimate(appraisal.measures["irr"] - without.measures["irr"], 100)

    return [
        Claim(
            f"LFAS improves {what} by {said} {unit}",
            float(said),
            of(best),
            stated(said),
            "at 98%, against energy only",
            unit,
            "abstract",
            calibration=True,
            control=no_commands(ctx, of),
        )
        for what, said, unit, of in (("payback", "3", "years", sooner), ("IRR", "7.5", "points", higher))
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
