"""What privacy costs: leakage against welfare and time, by mode, budget and number of bidders.

It repeats no paper's experiments. Its claims are those commonly made for secure sums and distributed noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridbid.analysis.intervals import Estimate, exact, mean
from gridbid.analysis.leakage.audit import audit
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, Chart, table
from gridbid.analysis.report.charts import Axis, Trace
from gridbid.core.arrays import Array
from gridbid.core.errors import InputError
from gridbid.market.auction_settings import AuctionSettings
from gridbid.simulation.results.result import Result
from gridbid.simulation.scenario.check import make_plan
from gridbid.studies.framework.claims import Claim, at_least, at_most, below
from gridbid.studies.framework.study import Context, Experiment, Findings, Study

_NOISY = {
    f"noisy, epsilon {each}": {"privacy.mode": "noisy", "privacy.epsilon": each} for each in (100, 10, 1)
}
MODES: dict[str, dict[str, Any]] = {
    "sealed": {"privacy.mode": "sealed"},
    "masked": {"privacy.mode": "masked"},
    "masked, bisection": {"privacy.mode": "masked", "privacy.search": "bisection"},
    **_NOISY,
    "noisy, bisection, epsilon 1": {
        "privacy.mode": "noisy",
        "privacy.search": "bisection",
        "privacy.epsilon": 1,
    },
}
_AUCTION_DAYS = 400  # bidders times days: a larger market needs fewer days, and each takes longer
_LEAKAGE, _LOSS = Axis("Leakage to the operator", "%"), Axis("Welfare loss", "% of the cost of supply")


@dataclass(frozen=True)
class PrivacyCase:
    mode: str
    bidders: int
    leakage: float  # to the operator, in percent
    coalition: float  # to all but the victim
    loss: Estimate  # percent
    seconds: float  # a day
    epsilon: float | None  # of the whole run


def leakage(rows: Sequence[dict[str, Any]], observer: str) -> float:
    """The percentage of the prior's error in guessing bids that the observer's best attack removes."""
    own = [row for row in rows if row["observer"] == observer and row["target"] == "bids"]
    return 100 * max(0.0, *(1 - row["error"] / row["baseline_error"] for row in own))


def cost_of_supply(run: Result) -> Array:
    """[replica]: what demand pays, less profits and rent. That leaves fuel, penalties and outside supply."""
    system = run.public("system").select_dtypes("number").groupby("replica").sum()
    return -(system.cash_demand + system.cash_rent + run.profits.groupby("replica").profit.sum()).to_numpy()


def _runs(ctx: Context, bidders: int, variants: dict[str, dict[str, Any]]) -> dict[str, Result]:
    markets = make_plan(ctx.source, ctx.settings(fidelity="recommended")).scenario.markets
    auctions = [name for name, each in markets.items() if isinstance(each, AuctionSettings)]
    if not auctions:
        raise InputError(
            "this study needs an auction", hint="Leave out --scenario to use the preset alliances."
        )
    days = int(np.clip(_AUCTION_DAYS // bidders, 2, ctx.size(20, quick=6)))
    shared = {"bidders": bidders, "privacy.markets": auctions[:1], "privacy.transcript": True}
    changed = {label: shared | own for label, own in variants.items()}
    return ctx.run_each(changed, fidelity="recommended", days=days, replicas=ctx.size(4, quick=2))


def _points(ctx: Context, bidders: int) -> list[PrivacyCase]:
    ctx.say(f"{bidders:,} bidders")
    runs, points = _runs(ctx, bidders, MODES), []
    for mode, run in runs.items():
        rows = audit(run, report=False).summary["leakage"]
        loss = mean(100 * (cost_of_supply(run) / cost_of_supply(runs["sealed"]) - 1).round(9))
        seconds = run.summary["loop_seconds"] / run.summary["days"]
        epsilon = run.summary.get("privacy", {}).get("epsilon")
        points.append(
            PrivacyCase(
                mode, bidders, leakage(rows, "operator"), leakage(rows, "coalition"), loss, seconds, epsilon
            )
        )
    return points


def trade_off(ctx: Context) -> Findings:
    sizes = ctx.size((5, 20, 100, 300, 1000), quick=(5, 20, 100))
    _runs(
        ctx, 6, {mode: MODES[mode] for mode in ("sealed", "noisy, epsilon 1")}
    )  # loads all code before any timing
    points = [point for bidders in sizes for point in _points(ctx, bidders)]
    at = {(point.mode, point.bidders): point for point in points}
    few, many = sizes[0], sizes[-1]
    claims = [
        _leak("The operator reads sealed bids", at["sealed", few], at_least(99), "all"),
        _leak(f"Masking hides the bids of {few} bidders", at["masked", few], at_most(10), "none"),
        _leak(f"Masking hides the bids of {many:,} bidders", at["masked", many], at_most(10), "none"),
        _leak(
            "Bisection leaks less than whole curves",
            at["masked, bisection", few],
            below(at["masked", few].leakage),
            "less",
        ),
        _costs("Masking costs no welfare", at["masked", few], 0.01),
        _costs(f"Noise at epsilon 1 is affordable for {few} bidders", at["noisy, epsilon 1", few], 5),
        _costs(
            f"Noise at epsilon 1 is affordable for {many:,} bidders",
            at["noisy, bisection, epsilon 1", many],
            5,
        ),
    ]
    text = (
        "Only the first auction is masked. Leakage is the share of the prior's error, in guessing a bidder's "
        "offer price, that the best attack removes. The runs are short, so learners still bid almost "
        "at random, as the prior assumes. Welfare is compared with the sealed run's, replica by replica. "
        "Time is the whole loop's, with learning, the transcript and the last checkpoint."
    )
    return Findings(claims, _blocks(points), text)


def planted(ctx: Context) -> Findings:
    variants = {"sound": MODES["masked"], "reused": MODES["masked"] | {"privacy.reuse_masks": True}}
    found = {}
    for label, run in _runs(ctx, 20, variants).items():
        rows = audit(run, report=False).summary["leakage"]
        found[label] = leakage([row for row in rows if row["attack"] == "differencing uploads"], "operator")
    measure = "leakage by differencing a bidder's uploads"
    claims = [
        Claim("Reused masks give bids away", "all", exact(found["reused"]), at_least(90), measure, "%"),
        Claim("Fresh masks resist the same attack", "none", exact(found["sound"]), at_most(1), measure, "%"),
    ]
    return Findings(claims, text="Twenty bidders, once with pairwise masks kept from day to day.")


def _leak(claim: str, point: PrivacyCase, holds_if: Any, expected: str) -> Claim:
    note = "From one replica's transcript, so it has no interval."
    return Claim(claim, expected, exact(point.leakage), holds_if, f"leakage, {point.mode}", "%", note=note)


def _costs(claim: str, point: PrivacyCase, most: float) -> Claim:
    return Claim(claim, "little loss", point.loss, at_most(most), f"welfare loss, {point.mode}", "%")


def _blocks(points: list[PrivacyCase]) -> list[Block]:
    def chart(
        title: str, x: Axis, y: Axis, place: Callable[[PrivacyCase], tuple[float, float]], caption: str = ""
    ) -> Chart:
        series = {mode: np.array([place(each) for each in points if each.mode == mode]).T for mode in MODES}
        if x is bidders:
            return charts.lines(
                title, x, y, {mode: Trace(*pair) for mode, pair in series.items()}, caption=caption
            )
        return charts.scatter(
            title, x, y, {mode: tuple(pair) for mode, pair in series.items()}, caption=caption
        )

    bidders, time = Axis("Bidders", None, log=True), Axis("Time for a day", "s", log=True)
    dots, coalition = "A dot for each number of bidders.", Axis("Leakage to the coalition", "%")
    rows = [
        {
            "Mode": point.mode,
            "Bidders": point.bidders,
            "Leakage to the operator (%)": point.leakage,
            "To all but the victim (%)": point.coalition,
            "Welfare loss (%)": point.loss,
            "Seconds a day": point.seconds,
            "Epsilon of the run": point.epsilon,
        }
        for point in points
    ]
    return [
        chart(
            "Leakage against welfare loss",
            _LOSS,
            _LEAKAGE,
            lambda each: (each.loss.value, each.leakage),
            dots,
        ),
        chart("Leakage against time", time, _LEAKAGE, lambda each: (each.seconds, each.leakage), dots),
        chart("Leakage by number of bidders", bidders, _LEAKAGE, lambda each: (each.bidders, each.leakage)),
        chart(
            "When all but the victim collude", bidders, coalition, lambda each: (each.bidders, each.coalition)
        ),
        chart(
            "Welfare loss by number of bidders", bidders, _LOSS, lambda each: (each.bidders, each.loss.value)
        ),
        chart("Time by number of bidders", bidders, time, lambda each: (each.bidders, each.seconds)),
        table("Every run", rows),
    ]


STUDY = Study(
    "What privacy costs",
    paper="No single paper: the claims are those commonly made for secure sums and distributed noise",
    experiments=[
        Experiment("trade-off", "What does each mode leak, and at what cost?", trade_off),
        Experiment("planted", "Does the audit find a planted flaw?", planted),
    ],
    departures=['It runs with fidelity = "recommended", since ramps and joint reserve cannot be masked.'],
    preset="alliances",
)
