"""Section 4.2 and Fig. 4 of Behi et al.: profit against enablement."""

from functools import partial
from typing import Any

from gridbid.analysis.finance_case import Appraisal
from gridbid.analysis.intervals import Estimate
from gridbid.analysis.report import charts
from gridbid.analysis.report.charts import Axis
from gridbid.studies.framework.claims import Alternative, Claim, about, above
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.lfas.cases import (
    CASE,
    ENERGY_ONLY,
    MILLION,
    RATES,
    case,
    cases,
    energy_run,
    estimate,
    expenses,
    gross_parts,
    lfas_run,
    name,
    no_commands,
    profit,
    revenue,
)
from gridbid.studies.lfas.controls import RANDOM_OFFERS

_SOURCE = "section 4.2, Fig. 4"


def enablement(ctx: Context) -> Findings:
    claims = [*_levels(ctx), *_falls(ctx), *_gains(ctx)]
    runs = {name(rate): lfas_run(ctx, rate) for rate in RATES} | {ENERGY_ONLY: energy_run(ctx)}
    parts = [gross_parts(ctx, run) for run in runs.values()]
    series = {
        "Revenue": [estimate(revenue(each), MILLION) for each in parts],
        "Expenses": [estimate(expenses(each), MILLION) for each in parts],
        "Profit": [_worth(each) for each in cases(ctx).values()],
        "Profit after capital": [estimate(each.npv, MILLION) for each in cases(ctx).values()],
    }
    chart = charts.bars(
        "Fig. 4: revenue, expenses and profit", CASE, Axis("NPV", _unit(ctx)), list(runs), series
    )
    text = (
        "The expert rule at each enablement rate, against the energy-only rule. We read the paper's NPV of "
        "profit as before capital, since only then do its paybacks imply one cost of capital."
    )
    return Findings(claims, [chart], text)


def _unit(ctx: Context) -> str:
    return f"{cases(ctx)[ENERGY_ONLY].currency} M"


def _worth(appraisal: Appraisal) -> Estimate:
    return estimate(profit(appraisal), MILLION)


def _levels(ctx: Context) -> list[Claim]:
    every = cases(ctx)
    shared: dict[str, Any] = {"measure": "NPV before capital", "unit": _unit(ctx), "source": _SOURCE}
    shared |= {"calibration": True, "control": no_commands(ctx, _worth)}
    return [
        Claim(
            "Profit is about 4.6 M at 80% enablement",
            4.6,
            _worth(every["80%"]),
            about(4.6),
            reading="at 80%",
            other_readings=[Alternative("at 98%", _worth(every["98%"]))],
            note="The paper's gain of 1.4 M, or 45%, puts profit at 90% near 4.5 M. So our fit takes 4.6 M "
            "for the top of its range, 98%.",
            **shared,
        ),
        Claim("Profit is about 3.3 M at 50% enablement", 3.3, _worth(every["50%"]), about(3.3), **shared),
    ]


def _falls(ctx: Context) -> list[Claim]:
    def fall(top: float = 0.98, **market: Any) -> Estimate:
        low, high = (profit(case(ctx, lfas_run(ctx, rate, market=market))) for rate in (0.5, top))
        return estimate(1 - low / high, 100)

    shared: dict[str, Any] = {"measure": "fall from 98% to 50%", "unit": "%", "source": _SOURCE}
    shared |= {
        "measured": fall(),
        "reading": "paid when enabled",
        "other_readings": [
            Alternative("always paid", fall(pay="always")),
            Alternative("from 80%", fall(0.8)),
        ],
        "control": Alternative("LFAS unpaid", fall(price_up=0, price_down=0)),
    }
    note = (
        "Eq 11 pays every bid, enabled or not. Fig. 10 has LFAS revenue fall with enablement, as we take it."
    )
    return [
        Claim(
            "Profit falls as enablement falls", "falls", holds_if=above(0), identity=True, note=note, **shared
        ),
        Claim("That fall is about 28%", 28, holds_if=about(28), calibration=True, **shared),
    ]


def _gains(ctx: Context) -> list[Claim]:
    def gain(as_share: bool, fidelity: str, appraisal: Appraisal) -> Estimate:
        without = profit(case(ctx, energy_run(ctx, fidelity=fidelity)))
        return estimate(profit(appraisal) - without, 100 / without[0] if as_share else MILLION)

    def claim(text: str, paper: float, as_share: bool, note: str = "") -> Claim:
        ours = {
            each: gain(as_share, each, case(ctx, lfas_run(ctx, fidelity=each)))
            for each in ("paper", "recommended")
        }
        return Claim(
            text,
            paper,
            ours["paper"],
            about(paper),
            "gain in NPV before capital",
            "%" if as_share else _unit(ctx),
            _SOURCE,
            ours["recommended"],
            calibration=True,
            control=no_commands(ctx, partial(gain, as_share, "paper")),
            note=note,
        )

    note = "Energy only earns the capacity credit. The recommended model pays for the energy of the calls."
    expert, at_random = (
        gain(False, "paper", case(ctx, run)) for run in (lfas_run(ctx), lfas_run(ctx, policy=RANDOM_OFFERS))
    )
    return [
        Claim(
            "The expert rule with LFAS earns more than energy only",
            "more",
            expert,
            above(0),
            "gain in NPV before capital, at 90%",
            _unit(ctx),
            "sections 3 and 4.2, Fig. 4",
            calibration=True,
            control=Alternative("random offers", at_random),
        ),
        claim("LFAS at 90% earns about 1.4 M more than energy only", 1.4, False, note),
        claim("That is around 45% more", 45, True),
    ]
