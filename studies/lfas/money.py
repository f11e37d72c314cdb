"""The paper's investment case: profit, payback, IRR, their parts and their spread, and the battery's life."""

import numpy as np

from gridbid.analysis.finance_case import label
from gridbid.analysis.intervals import Estimate, bootstrap, mean
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import table
from gridbid.analysis.report.charts import Axis
from gridbid.core.arrays import Array
from gridbid.simulation.results.result import Result
from gridbid.studies.framework.claims import Claim, above, at_least, below, between, near
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.lfas.cases import (
    ENERGY_ONLY,
    RATES,
    case,
    cases,
    energy_run,
    estimate,
    lfas_run,
    name,
    profit,
)

CASE = Axis("Enablement", None)
MILLION = 1e-6


def enablement(ctx: Context) -> Findings:
    every = cases(ctx)
    worth, money = {key: profit(each) for key, each in every.items()}, f"{every['90%'].currency} M"
    printed = [profit(case(ctx, lfas_run(ctx, rate, market={"pay": "always"}))) for rate in (0.5, 0.98)]
    ours = [profit(case(ctx, run(ctx, fidelity="recommended"))) for run in (lfas_run, energy_run)]
    gain = worth["90%"] - worth[ENERGY_ONLY]

    def level(rate: str, paper: float, note: str = "") -> Claim:
        text, measured = f"Profit is {paper} M at {rate} enablement", estimate(worth[rate], MILLION)
        return Claim(
            text,
            paper,
            measured,
            near(paper, 0.05),
            "NPV before capital",
            money,
            "Sec. 4.2",
            None,
            True,
            note,
        )

    claims = [
        level("80%", 4.6, "It conflicts with the paper's own gain at 90%, so the fit reads 80% as 98%."),
        level("98%", 4.6, "Our reading of the claim above."),
        level("50%", 3.3),
        Claim(
            "Profit falls by 28% as enablement falls to 50%",
            28,
            estimate(1 - worth["50%"] / worth["98%"], 100),
            near(28, 0.1),
            "fall from 98%",
            "%",
            "Sec. 4.2",
            calibration=True,
        ),
        Claim(
            "Profit falls with enablement under eq 11 as printed",
            28,
            estimate(1 - printed[0] / printed[1], 100),
            near(28, 0.1),
            "fall from 98% to 50%",
            "%",
            "Eq 11, Fig. 4",
            note="Eq 11 pays every bid. All other runs pay only in intervals with a command.",
        ),
        Claim(
            "LFAS at 90% earns 1.4 M more than energy only",
            1.4,
            estimate(gain, MILLION),
            near(1.4, 0.1),
            "gain in NPV before capital",
            money,
            "Fig. 4",
            estimate(ours[0] - ours[1], MILLION),
            True,
            "Only energy only earns the capacity credit. The recommended model pays for called energy.",
        ),
        Claim(
            "That is 45% more",
            45,
            estimate(gain / worth[ENERGY_ONLY], 100),
            near(45, 0.1),
            "gain",
            "%",
            "Sec. 4.2",
            estimate(ours[0] / ours[1] - 1, 100),
            True,
        ),
    ]
    series = {
        "Before capital": [estimate(values, MILLION) for values in worth.values()],
        "After capital": [estimate(each.npv, MILLION) for each in every.values()],
    }
    chart = charts.bars("NPV by enablement", CASE, Axis("NPV", money), list(every), series)
    return Findings(claims, [chart], "The expert rule at each enablement rate, against the energy-only rule.")


def returns(ctx: Context) -> Findings:
    every, claims = cases(ctx), []
    ours = {
        "90%": lfas_run(ctx, fidelity="recommended"),
        ENERGY_ONLY: energy_run(ctx, fidelity="recommended"),
    }
    for key, years, rate in (("98%", 6, 18), ("90%", 6, 18), ("50%", 8, 12), (ENERGY_ONLY, 9, 10.5)):
        when = "with energy only" if key == ENERGY_ONLY else f"at {key} enablement"
        for text, paper, measure, scale, holds_if, unit in (
            (
                f"Payback is {years} years {when}",
                years,
                "payback_years",
                1,
                between(years - 1, years),
                "years",
            ),
            (f"IRR is {rate}% {when}", rate, "irr", 100, between(rate - 0.5, rate + 0.5), "%"),
        ):
            best = estimate(case(ctx, ours[key]).measures[measure], scale) if key in ours else None
            what = "simple payback, which the paper seems to round up" if unit == "years" else "IRR"
            measured = estimate(every[key].measures[measure], scale)
            claims.append(Claim(text, paper, measured, holds_if, what, unit, "Fig. 5", best, True))
    money = every["90%"].currency
    gap = estimate(every["90%"].flows.sum(1) - every["50%"].flows.sum(1), MILLION)
    text = "By year 20, 90% enablement has brought 1.5 M more than 50%"
    claims.append(
        Claim(text, 1.5, gap, near(1.5, 0.1), "gap in total cash", f"{money} M", "Fig. 7", calibration=True)
    )
    columns = {"IRR (%)": ("irr", 100), "Payback (years)": ("payback_years", 1)}
    columns["Discounted payback (years)"] = ("discounted_payback_years", 1)
    rows = [
        {"Case": key}
        | {column: estimate(each.measures[what], scale) for column, (what, scale) in columns.items()}
        for key, each in every.items()
    ]
    totals = {key: every[key].cash_flow.total * MILLION for key in ("98%", "90%", "70%", "50%", ENERGY_ONLY)}
    axes = Axis("Year", None), Axis("Running total", f"{money} M")
    chart = charts.lines("Cash flow", *axes, totals, at=every["90%"].cash_flow.year)
    return Findings(claims, [table("Payback and IRR", rows), chart])


def parts(ctx: Context) -> Findings:
    runs = {"90%": lfas_run(ctx), "50%": lfas_run(ctx, 0.5), ENERGY_ONLY: energy_run(ctx)}
    values = {key: _gross_parts(ctx, run) for key, run in runs.items()}
    spent = {key: -sum(np.minimum(each, 0) for each in lines.values()) for key, lines in values.items()}
    on, off, money = values["90%"], values[ENERGY_ONLY], f"{case(ctx, runs['90%']).currency} k"
    bill = case(ctx, runs["90%"]).measures.get("customer_bill", np.zeros(1))
    claims = [
        Claim(
            "Expenses hardly change with enablement",
            "about the same",
            estimate(spent["90%"] / spent["50%"] - 1, 100),
            between(-2, 2),
            "rise from 50% to 90%",
            "%",
            "Fig. 11",
            note="True by construction, since the paper settles none of the called energy.",
        ),
        Claim(
            "Energy sales are higher without LFAS",
            "higher",
            estimate(off["energy_sold"] - on["energy_sold"], 1e-3),
            above(0),
            "gap in present value",
            money,
            "Fig. 10",
        ),
        Claim(
            "Energy purchases are higher with LFAS",
            "higher",
            estimate(off["energy_bought"] - on["energy_bought"], 1e-3),
            above(0),
            "gap in present value",
            money,
            "Fig. 11",
        ),
        Claim(
            "Maintenance is the main expense",
            "the major one",
            estimate(-on["upkeep"] / spent["90%"], 100),
            above(50),
            "its share of running expenses",
            "%",
            "Fig. 11",
            calibration=True,
            note="The upkeep is assumed.",
        ),
        Claim(
            "A home pays 1504 a year",
            1504,
            estimate(bill[:1]),
            near(1504, 0.02),
            "mean bill",
            money[:-2],
            "Sec. 4.7",
            calibration=True,
        ),
    ]
    lines = [
        line
        for line in dict.fromkeys([*on, *off])
        if any(np.any(each.get(line, 0)) for each in values.values())
    ]
    series = {key: [np.mean(each.get(line, 0)) / 1e3 for line in lines] for key, each in values.items()}
    axes = Axis("Line", None), Axis("Present value", money)
    return Findings(
        claims, [charts.bars("Revenues and expenses", *axes, [label(line) for line in lines], series)]
    )


def _gross_parts(ctx: Context, run: Result) -> dict[str, Array]:
    """Present values without capital, with sales apart from purchases and both at the worst case."""
    appraisal = case(ctx, run)
    lines = {
        line: value
        for line, value in appraisal.present_values.items()
        if line not in ("capital", "replacements")
    }
    daily = run.private("vpp").groupby("replica").import_cost.mean()
    bought = -365 * daily.to_numpy() * appraisal.annuity
    energy = lines.pop("energy") + lines.pop("energy_price_risk")
    lfas = sum(lines.pop(line, np.zeros(1)) for line in ("lfas_up", "lfas_down", "lfas_price_risk"))
    return {"lfas": np.asarray(lfas), "energy_sold": energy - bought, "energy_bought": bought} | lines


def life(ctx: Context) -> Findings:
    every = {name(rate): case(ctx, lfas_run(ctx, rate)).measures for rate in RATES}
    thirds = {
        name(rate): case(ctx, lfas_run(ctx, rate, market={"directions": "thirds"})).measures for rate in RATES
    }

    def years(measures: dict[str, Array]) -> Estimate:
        return estimate(measures["life_years"])

    claims = [
        Claim(
            "The battery outlasts the 20-year horizon",
            "above 20",
            years(every["98%"]),
            above(20),
            "life at 98%",
            "years",
            "Fig. 6",
        ),
        Claim(
            "It reaches 25 years below 80% enablement",
            25,
            years(every["70%"]),
            at_least(25),
            "life at 70%",
            "years",
            "Fig. 6",
        ),
        Claim(
            "It wears out sooner above 80%",
            "below 25",
            years(every["90%"]),
            below(25),
            "life at 90%",
            "years",
            "Fig. 6",
            note=f"With thirds in eq 16, as it may have meant, it is {years(thirds['90%'])}.",
        ),
    ]
    rows = [
        {
            "Enablement": key,
            "Throughput (MWh a year)": estimate(each["throughput_mwh"]),
            "Life (years)": years(each),
        }
        | {
            "Throughput with thirds": estimate(thirds[key]["throughput_mwh"]),
            "Life with thirds": years(thirds[key]),
        }
        for key, each in every.items()
    ]
    return Findings(
        claims,
        [table("Throughput and life", rows)],
        "These need no price or cost, so nothing here is fitted.",
    )


def spread(ctx: Context) -> Findings:
    usual, many = case(ctx, lfas_run(ctx)), case(ctx, lfas_run(ctx, times=10))

    def deviation(values: Array) -> Estimate:
        return bootstrap(lambda each: 100 * each.std(ddof=1) / each.mean(), values)

    measure, count = "standard deviation over the mean, at 90%", len(usual.npv)
    claims = [
        Claim(
            f"{what} varies by about {paper}% between runs",
            paper,
            deviation(values),
            between(paper / 2, 2 * paper),
            measure,
            "%",
            "Sec. 4.2",
            calibration=True,
        )
        for what, paper, values in (
            ("Profit", 0.5, profit(usual)),
            ("IRR", 0.6, usual.measures["irr"]),
            ("Payback", 0.6, usual.measures["payback_years"]),
        )
    ]
    # The larger run's first replicas are the smaller run's, so only the others are compared with it.
    gap = mean(profit(usual) / profit(many)[count:].mean() - 1).scaled(100)
    what = f"mean profit of {count} runs over that of {9 * count} others"
    claims.append(Claim("100 runs are enough", "negligible", gap, between(-0.5, 0.5), what, "%", "Sec. 4.2"))
    chart = charts.histogram("NPV at 90% enablement", Axis("NPV", usual.currency), {"Runs": many.npv})
    return Findings(
        claims,
        [chart],
        "Only the control signal differs between runs, so this is no measure of the project's risk.",
    )
