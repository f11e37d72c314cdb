"""Section 4.3 and Fig. 6 of Behi et al.: the battery's throughput and life."""

from gridbid.analysis.finance import member_settings
from gridbid.analysis.finance_case import Appraisal
from gridbid.analysis.intervals import Estimate
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.studies.framework.claims import Alternative, Claim, Criterion, above, at_least, below
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.lfas.cases import CASE, RATES, case, estimate, lfas_run, name, no_commands

_READINGS = {"eq 16 as printed": {}, "in thirds": {"directions": "thirds"}}
_FEW_CYCLES = 6000  # the paper's warranty comes to 18,600


def life(ctx: Context) -> Findings:
    found = {
        reading: {rate: case(ctx, lfas_run(ctx, rate, market=market)) for rate in RATES}
        for reading, market in _READINGS.items()
    }

    def claim(text: str, paper: str, rate: float, holds_if: Criterion, control: Alternative) -> Claim:
        main, *others = (Alternative(reading, _years(each[rate])) for reading, each in found.items())
        what = f"life at {name(rate)}", "years", "section 4.3, Fig. 6"
        return Claim(
            text,
            paper,
            main.measured,
            holds_if,
            *what,
            control=control,
            reading=main.name,
            other_readings=others,
        )

    claims = [
        claim(
            "The battery outlasts the 20-year horizon",
            "above 20",
            0.98,
            above(20),
            _short_warranty(ctx, 0.98),
        ),
        claim(
            "Below 80% enablement it lasts its 25 years", "25", 0.8, at_least(25), _short_warranty(ctx, 0.8)
        ),
        claim("Above 80% it wears out sooner", "below 25", 0.9, below(25), no_commands(ctx, _years)),
    ]
    throughput, years = (
        {reading: [of(each) for each in by_rate.values()] for reading, by_rate in found.items()}
        for of in (lambda each: estimate(each.measures["throughput_mwh"]), _years)
    )
    rates = [name(rate) for rate in RATES]
    columns = {f"Throughput, {reading} (MWh a year)": each for reading, each in throughput.items()}
    columns |= {f"Life, {reading} (years)": each for reading, each in years.items()}
    blocks: list[Block] = [
        charts.bars("Fig. 6: throughput", CASE, Axis("Throughput", "MWh a year"), rates, throughput),
        charts.bars("Fig. 6: life", CASE, Axis("Life", "years"), rates, years, levels={"horizon": 20}),
        table("Throughput and life", {"Enablement": rates} | columns),
    ]
    text = (
        "These need no price or cost, so nothing here is fitted. Eq 16 rounds a draw from 1 to 3, so half "
        "of the commands go down. The authors may have meant up, down and both to come a third each."
    )
    return Findings(claims, blocks, text)


def _years(appraisal: Appraisal) -> Estimate:
    return estimate(appraisal.measures["life_years"])


def _short_warranty(ctx: Context, rate: float) -> Alternative:
    """The paper credits the long life to the flow battery's warranty, so the control takes that away."""
    energy_kwh = member_settings(lfas_run(ctx, rate), "vpp", 0)["battery"]["energy_kwh"]
    run = lfas_run(ctx, rate, battery__warranty_mwh=_FEW_CYCLES * energy_kwh / 1000)
    return Alternative(f"a warranty of {_FEW_CYCLES:,} cycles", _years(case(ctx, run)))
