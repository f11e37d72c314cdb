"""Who gains how much, and who stays: Tables III and IV of Lu et al."""

from collections.abc import Callable
from datetime import timedelta
from typing import TYPE_CHECKING, Any, get_args

from gridbid.analysis.intervals import exact, mean
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.policies.deep.settings import Algorithm
from gridbid.studies.framework.claims import Alternative, Claim, above, below, stated
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.storage.cases import MONTH_DAYS, ROOFS, Lab, StorageReading, columns, fixed_coefficients

if TYPE_CHECKING:
    import pandas as pd

JANUARY = 184  # days after 1 July
PAPER_PROFIT = {0: "1,086.48", JANUARY: "1,435.60"}  # Table III, CNEPR-TD3
PAPER_LEAD = {0: 1086.48 - 735.28, JANUARY: 1435.60 - 949.94}  # over TD3
# The paper bounds the coefficients on one side only, and eq. 27 hardly depends on them.
TERMS = (
    StorageReading("learned coefficients", {}),
    StorageReading("the paper's mean gain of 1.37", fixed_coefficients(1.37)),
)
UNPUBLISHED = (
    "The figure follows from a tariff, a wear cost and bounds on the coefficients that the paper omits."
)


def profits(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    days = min(MONTH_DAYS, lab.days)
    starts = [start for start in ctx.size([0, JANUARY], [0]) if start + days <= lab.days]
    months = {start: f"{lab.start + timedelta(days=start):%B %Y}" for start in starts}

    def month(reading: StorageReading, start: int = 0, algorithm: Algorithm = "cnepr-td3") -> "pd.DataFrame":
        return lab.figures(reading, {}, days, [start], algorithm=algorithm)

    def provider(start: int) -> Callable[[StorageReading], "pd.Series"]:
        return lambda reading: month(reading, start).provider_profit

    def over_td3(start: int) -> Callable[[StorageReading], Any]:
        def sample(reading: StorageReading) -> Any:
            theirs = month(reading._replace(never_trades=False), start, "td3").provider_profit
            return month(reading, start).provider_profit - (theirs.mean() if reading.never_trades else theirs)

        return sample

    words: dict[str, Any] = {"unit": lab.unit, "source": "Table III"}
    claims = []
    for start, name in months.items():
        printed, sample = PAPER_PROFIT[start], provider(start)
        claims += [
            lab.claim(f"The provider makes a profit in {name}", printed, above(0), sample, TERMS, **words),
            lab.claim(
                f"Its profit in {name} is {printed}",
                printed,
                stated(printed),
                sample,
                TERMS,
                UNPUBLISHED,
                **words,
            ),
            lab.claim(
                f"It earns more with CNEPR-TD3 than with TD3 in {name}",
                PAPER_LEAD[start],
                above(0),
                over_td3(start),
                TERMS[:1],
                **words,
            ),
        ]
    ours, idle = month(TERMS[0]), month(TERMS[0]._replace(never_trades=True))
    claims += [
        Claim(
            f"Members' bills fall in {months[0]}",
            "they fall",
            mean(ours.bill_reduction),
            above(0),
            "a member's bill reduction",
            control=Alternative("never trading", exact(idle.bill_reduction.item())),
            note=f"With the feed-in revenue that eq. 10b omits, they fall by {mean(ours.like_for_like)}.",
            untested=lab.untested({}),
            **words,
        ),
        lab.claim(
            "They fall by 1.56 a day",
            1.56,
            stated("1.56"),
            lambda reading: month(reading).bill_reduction,
            TERMS,
            UNPUBLISHED,
            **words,
        ),
    ]
    cases = [(name.upper(), TERMS[0], name) for name in get_args(Algorithm)]
    cases.append(("CNEPR-TD3 at a gain of 1.37", TERMS[1], "cnepr-td3"))
    rows = [
        {"Month": name, "Learner": label, **columns(month(reading, start, algorithm))}
        for start, name in months.items()
        for label, reading, algorithm in cases
    ]
    text = (
        f"{lab.budget.other_seeds} seeds. Each month begins with a trial. Its days include those that "
        "trained or chose the policies."
    )
    return Findings(claims, [table("Table III: profit by learner", rows, f"Money is in {lab.unit}.")], text)


def thresholds(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    task, trial = lab.task({}), lab.market_settings.matching.trial_days
    days, percents = task.settings.episode_days, ctx.size((0, 30, 60, 90), (0, 30, 90))

    def at(reading: StorageReading, percent: int) -> "pd.DataFrame":
        changes = {"cohorts.threshold": percent / 100, "service.matching.threshold": 0}
        changes = {} if percent / 100 == lab.threshold else changes
        scored = range(trial, days) if trial < days else None
        return lab.figures(reading, changes, days, task.starts["test"], scored=scored)

    def claim(text: str, paper: float, figure: str, first: int, second: int, name: str) -> Claim:
        return lab.claim(
            text,
            paper,
            above(0) if paper > 0 else below(0),
            lambda reading: at(reading, first)[figure] - at(reading, second)[figure],
            ROOFS,
            lab.coefficients_untested() if figure != "members" else "",
            note="Only the sign is judged.",
            measure=f"{name} at {first}% less at {second}%",
            unit=lab.unit if figure == "objective" else "",
            source="Table IV",
        )

    claims = [
        claim("A threshold of 30% beats one of 0", 4695.30 - 1855.47, "objective", 30, 0, "eq. 27"),
        claim("It beats one of 90%", 4695.30 - 117.83, "objective", 30, 90, "eq. 27"),
        claim("Fewer homes stay at a higher threshold", 17 - 2000, "members", 90, 0, "members"),
        claim(
            "A higher threshold teaches more generous coefficients", 2.11 - 1.03, "gain", 90, 0, "mean gain"
        ),
        lab.claim(
            "1,509 of 2,000 homes stay at 30%",
            1509,
            stated("1,509"),
            lambda reading: at(reading, 30).members * 2000 / lab.households,
            ROOFS,
            UNPUBLISHED,
            measure="members after the trial",
            source="Table IV",
        ),
    ]
    found = {reading.name: [columns(at(reading, percent)) for percent in percents] for reading in ROOFS}
    blocks: list[Block] = [
        charts.lines(
            f"Table IV: {label.lower()} by threshold",
            Axis("Threshold", "%"),
            Axis(label, unit),
            {name: [row[label] for row in rows] for name, rows in found.items()},
            at=percents,
        )
        for label, unit in (("Objective", lab.unit), ("Members", None))
    ]
    rows = [
        {"Reading": name, "Threshold (%)": percent, **row}
        for name, each in found.items()
        for percent, row in zip(percents, each, strict=True)
    ]
    blocks.append(table("Table IV: thresholds", rows, f"Money is in {lab.unit}."))
    text = (
        f"CNEPR-TD3 is trained anew for each threshold, with {lab.budget.other_seeds} seeds, and scored on "
        "the test episodes after their first trial."
    )
    return Findings(claims, blocks, text)
