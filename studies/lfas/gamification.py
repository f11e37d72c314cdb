"""Section 4.5 and Figs. 8 and 9 of Behi et al.: what gamified load shifting is worth."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block
from gridbid.analysis.report.charts import Axis
from gridbid.core.arrays import Array
from gridbid.simulation.results.result import Result
from gridbid.studies.framework.claims import Alternative, Claim, Criterion, about, above
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.lfas.cases import (
    CASE,
    ENERGY_ONLY,
    MILLION,
    RATES,
    case,
    energy_run,
    estimate,
    lfas_run,
    name,
    profit,
)

Case = Callable[..., Result]
_OFF = {"shifting__participation": 0.0}
_ASSUMED = "The hours of shifting and the network tariff set this figure, and both are our assumptions."


def gamification(ctx: Context) -> Findings:
    both, alone, larger = (
        partial(lfas_run, ctx),
        partial(energy_run, ctx),
        partial(lfas_run, ctx, load_scale=5),
    )
    money = f"{case(ctx, both()).currency} k"

    def gain(run: Case, **keys: Any) -> Array:
        return (profit(case(ctx, run(**keys))) - profit(case(ctx, run(**_OFF)))) / 1e3

    def sooner(**keys: Any) -> Array:
        without, shifted = (case(ctx, both(**each)).measures["payback_years"] for each in (_OFF, keys))
        return without - shifted

    def claim(
        text: str, paper: float | str, holds_if: Criterion, of: Callable[..., Array], **fields: Any
    ) -> Claim:
        fields = {"measure": "gain in NPV before capital", "source": "section 4.5, Fig. 8"} | fields
        moved = Alternative("40% moved", estimate(of(shifting__formula="direct")))
        return Claim(
            text,
            paper,
            estimate(of()),
            holds_if,
            control=Alternative("no reduction", estimate(of(shifting__reduction=0.0))),
            reading="eq 6 solved",
            other_readings=[moved, *fields.pop("other_readings", ())],
            unit=fields.pop("unit", money),
            **fields,
        )

    sizes = {"with LFAS": (80, both), "with energy only": (54, alone), "at fivefold load": (220, larger)}
    claims = [
        claim(
            f"Gamification adds about {paper} k {when}",
            paper,
            about(paper),
            partial(gain, run),
            untested=_ASSUMED,
        )
        for when, (paper, run) in sizes.items()
    ]
    claims += [
        claim(
            "It is worth more with LFAS than with energy only",
            "more",
            above(0),
            lambda **keys: gain(both, **keys) - gain(alone, **keys),
            measure="gap between the gains",
            other_readings=[
                Alternative("optimised", estimate(gain(both) - gain(partial(alone, "energy-lp"))))
            ],
        ),
        claim(
            "It is worth more at fivefold load",
            "more",
            above(0),
            lambda **keys: gain(larger, **keys) - gain(both, **keys),
            measure="gap between the gains",
            source="section 4.5",
            identity=True,
        ),
        claim(
            "It shortens the payback by a fraction of a year",
            "a fraction",
            Criterion(above(0).low, 1, "above 0, at most 1"),
            sooner,
            measure="shortening, with LFAS",
            unit="years",
            source="section 4.5, Fig. 9",
        ),
    ]
    text = (
        "Each case with and without load shifting, on the same control signals. Eq 6 has the load on both "
        "sides: solved, it moves 29% of the evening's load. If the default load was meant, it moves 40%."
    )
    return Findings(claims, _charts(ctx), text)


def _charts(ctx: Context) -> list[Block]:
    runs: dict[str, Case] = {
        name(rate): partial(lfas_run, ctx, rate) for rate in ctx.size(RATES, quick=RATES[4:5])
    }
    runs[ENERGY_ONLY] = partial(energy_run, ctx)
    found = {
        side: [case(ctx, run(**keys)) for run in runs.values()]
        for side, keys in (("With", {}), ("Without", _OFF))
    }
    money = Axis("NPV before capital", f"{found['With'][0].currency} M")
    return [
        charts.bars(
            f"{title} with and without gamification",
            CASE,
            axis,
            list(runs),
            {side: [estimate(each.measures[what], scale) for each in every] for side, every in found.items()},
        )
        for title, axis, what, scale in (
            ("Fig. 8: profit", money, "npv_before_capital", MILLION),
            ("Fig. 9: payback", Axis("Payback", "years"), "payback_years", 1),
        )
    ]
