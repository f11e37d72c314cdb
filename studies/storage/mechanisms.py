"""What the triggers, matching and the coefficients do: Figs. 4 and 5 and Tables V and VI of Lu et al."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

from gridbid.analysis.intervals import Estimate, correlation, mean
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.policies.deep.agent import Policies
from gridbid.studies.framework.claims import Alternative, Claim, above, below, stated
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.storage.cases import (
    MONTH_DAYS,
    ROOFS,
    SCALINGS,
    Changes,
    Lab,
    StorageReading,
    columns,
    fixed_coefficients,
)
from gridbid.training.native.trainer import NativeTraining

if TYPE_CHECKING:
    import pandas as pd

# Table V: the low marks of SDR and AO, what the paper says of them, and its gain over those of SOC alone.
TABLE_V = {
    (0.1, 0.0): ("The trigger on SDR raises the profit", 4421.90 - 4324.31),
    (0.0, 0.15): ("The trigger on AO raises it", 4655.26 - 4324.31),
    (0.1, 0.15): ("All three triggers raise it", 4753.21 - 4324.31),
    (0.3, 0.3): ("Marks of 0.3 lower it", 4046.63 - 4324.31),
}
HARMFUL_RATE = 24.75  # per cent of periods, at marks of 0.3
# Table VI: the whole model's daily total; then what each case leaves out, and its loss in per cent.
TABLE_VI_TOTAL = 4994.79
TABLE_VI: dict[str, tuple[Changes, float]] = {
    "virtual storage and extraction": ({"provider.triggers.mode": "none"}, 15.06),
    "rebuilding": ({"service.matching.rebuild": False}, 32.35),
    "dynamic coefficients and matching": (
        {**fixed_coefficients(1), "service.matching.enabled": False},
        42.87,
    ),
}


def _marks(sdr: float, ao: float) -> Changes:
    return {"provider.triggers.sdr": [sdr, 1 - sdr], "provider.triggers.ao": [ao, 1 - ao]}


def triggers(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    days = min(lab.days, ctx.size(MONTH_DAYS, 10))

    def figures(reading: StorageReading, pair: tuple[float, float]) -> "pd.DataFrame":
        return lab.figures(reading, {}, days, then=_marks(*pair))

    def gain(pair: tuple[float, float]) -> Callable[[StorageReading], "pd.Series"]:
        """In money, since a percentage of an objective near zero says nothing."""
        return lambda reading: figures(reading, pair).objective - figures(reading, (0.0, 0.0)).objective

    words: dict[str, Any] = {"measure": "change of eq. 27 from the trigger on SOC alone", "unit": lab.unit}
    words |= {"source": "Table V", "note": "Only the sign is judged."}
    rate = min(100 * figures(each, (0.1, 0.15)).virtual_share.mean() for each in SCALINGS)
    too_often = (
        f"Under either scaling our triggers fire in at least {rate:.0f}% of periods. The paper finds them "
        f"harmful at {HARMFUL_RATE}% already."
    ) * int(rate >= HARMFUL_RATE)
    claims = [
        lab.claim(text, paper, above(0) if paper > 0 else below(0), gain(pair), SCALINGS, too_often, **words)
        for pair, (text, paper) in TABLE_V.items()
    ]
    claims.append(
        lab.claim(
            "The triggers fire in 7.87% of periods",
            7.87,
            stated("7.87"),
            lambda reading: 100 * figures(reading, (0.1, 0.15)).virtual_share,
            SCALINGS,
            "The rate follows from a scaling of the factors that the paper omits.",
            measure="periods with a trigger",
            unit="%",
            source="Table V",
            note="Most are the trigger on SOC, as our policies fill and empty the batteries.",
        )
    )
    rows = [
        {
            "Factors": reading.name,
            "SDR mark": pair[0],
            "AO mark": pair[1],
            f"Objective ({lab.unit})": mean(figures(reading, pair).objective),
            f"Gain ({lab.unit})": mean(gain(pair)(reading)),
            "Trigger rate (%)": mean(100 * figures(reading, pair).virtual_share),
        }
        for reading, pair in product(SCALINGS, [(0.0, 0.0), *TABLE_V])
    ]
    lows, first = ctx.size([step / 20 for step in range(7)], [0.0, 0.3]), [lab.trained({})[0].weights]
    sweep = [
        [lab.summary(lab.runs(first, _marks(sdr, ao), days)[0]).objective for ao in lows] for sdr in lows
    ]
    caption = (
        "A mark of 0 never fires, and the marks of SOC stay as they are. Neither scaling suits both factors: "
        "a price spike stretches the range seen of AO, and SDR seldom leaves the middle of its fixed range."
    )
    axes = Axis("Low mark of AO", None), Axis("Low mark of SDR", None), Axis("Objective", lab.unit)
    blocks: list[Block] = [
        charts.heatmap(
            "Fig. 4: the trigger sweep", *axes, sweep, columns=lows, rows=lows, caption="The first seed."
        ),
        table("Table V: triggers", rows, caption),
    ]
    return Findings(
        claims, blocks, f"The first {days} days, under the policies trained at the paper's marks."
    )


def ablation(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    days = min(lab.days, ctx.size(lab.days, 28))

    def loss(changes: Changes) -> Callable[[StorageReading], "pd.Series"]:
        def sample(reading: StorageReading) -> "pd.Series":
            whole, without = (lab.figures(reading, each, days).objective for each in ({}, changes))
            return 100 * (whole - without) / whole.abs()

        return sample

    words: dict[str, Any] = {"measure": "loss in eq. 27", "unit": "%", "source": "Table VI"}
    words["note"] = "Only the sign is judged."
    virtual, _, coefficients = TABLE_VI
    untested = {
        virtual: "The paper does not say what becomes of a deposit that full batteries cannot take. Ours is "
        "still sold, so this case keeps part of the mechanism.",
        coefficients: lab.coefficients_untested(),
    }
    claims = [
        lab.claim(
            f"Profit falls without {part}",
            paper,
            above(0),
            loss(changes),
            ROOFS,
            lab.untested(changes) or untested.get(part, ""),
            **words,
        )
        for part, (changes, paper) in TABLE_VI.items()
    ]
    cases: dict[str, Changes] = {"nothing": {}} | {part: changes for part, (changes, _) in TABLE_VI.items()}
    rows: list[dict[str, Any]] = [
        {"Reading": reading.name, "Left out": part, **columns(lab.figures(reading, changes, days))}
        for reading in ROOFS
        for part, changes in cases.items()
    ]
    paper = [TABLE_VI_TOTAL * (1 - lost / 100) for lost in (0, *(lost for _, lost in TABLE_VI.values()))]
    totals: dict[str, Any] = {"The paper": paper}
    totals |= {each.name: [row["Objective"] for row in rows if row["Reading"] == each.name] for each in ROOFS}
    axes = Axis("Left out", None), Axis("Eq. 27", lab.unit)
    blocks: list[Block] = [
        charts.bars("Table VI: what each mechanism is worth", *axes, list(cases), totals),
        table("Table VI: ablations", rows, f"Money is in {lab.unit}."),
    ]
    text = (
        f"Each case is trained anew with {lab.budget.other_seeds} seeds and run for {days} days, which "
        "include those trained on."
    )
    return Findings(claims, blocks, text)


def coefficients(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    task, trained = lab.task({}), lab.trained({}, seeds=lab.budget.seeds)
    days = min(lab.days, ctx.size(MONTH_DAYS - 1, 10))  # the paper shows the 30th

    def weeks(policies: Sequence[Policies]) -> list["pd.DataFrame"]:
        return [each.private(lab.provider, "periods") for each in lab.runs(policies, {}, days)]

    def follows(tables: Sequence["pd.DataFrame"], factor: str) -> Estimate:
        return correlation([each.deposit_coefficient for each in tables], [each[factor] for each in tables])

    fresh = [NativeTraining(task, "td3", task.settings, each.seed) for each in trained]
    ours = weeks([each.weights for each in trained])
    untrained = weeks([each.policies().described(each.about) for each in fresh])
    untested = lab.untested({}, seeds=lab.budget.seeds) or lab.coefficients_untested()
    claims = [
        Claim(
            f"The deposit coefficient is high when {words}",
            sign,
            follows(ours, factor),
            above(0) if sign == "positive" else below(0),
            "correlation over a week",
            source="Fig. 5",
            control=Alternative("untrained networks", follows(untrained, factor)),
            untested=untested,
        )
        for words, factor, sign in (
            ("supply is short", "sdr", "negative"),
            ("the charge is low", "soc", "negative"),
            ("the price is to rise", "ao", "positive"),
        )
    ]
    day = ours[0][ours[0].day == ours[0].day.max()]
    hour, at = Axis("Hour of the day", None), day.period * 24 / len(day)
    series = {"Deposit": day.deposit_coefficient, "Withdrawal": day.withdrawal_coefficient}
    factors = {"Supply-demand ratio": day.sdr, "State of charge": day.soc, "Arbitrage opportunity": day.ao}
    blocks: list[Block] = [
        charts.lines(
            "Fig. 5: a day's coefficients", hour, Axis("Coefficient", None), series, at=at, steps=True
        ),
        charts.lines("Fig. 5: that day's factors", hour, Axis("Factor", None), factors, at=at, steps=True),
    ]
    text = f"Day {day.day.max() + 1} under the first seed; correlations are over {len(trained)} seeds."
    return Findings(claims, blocks, text)
