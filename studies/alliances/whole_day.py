"""The runs behind sections 4.3 and 4.4 of Zhu et al.: MLWoLF-PHC in every hour of the day."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridbid.analysis.intervals import Estimate, bootstrap, correlation, paired_difference
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.views import dense, replicas_of
from gridbid.core.arrays import Array, BoolArray
from gridbid.simulation.results.result import Result
from gridbid.studies.alliances import readings
from gridbid.studies.alliances.cases import Cases, mean_over
from gridbid.studies.alliances.controls import lead_over_random
from gridbid.studies.alliances.readings import CLIMBING, LOWEST_EVER, PRICE_LEVELS, SET_ASIDE, Measure
from gridbid.studies.framework.claims import Claim, Criterion, at_least, between, unbeaten

READINGS = (LOWEST_EVER, CLIMBING, PRICE_LEVELS, SET_ASIDE)
STRONG = at_least(0.7)  # the usual bound for a strong correlation
THEIR_FLEETS = "It rests on the authors' fleets and renewable profiles, which they do not print."
_HOUR = Axis("Hour ending", "h")


def run_of(cases: Cases, penalties: bool = False, carbon: bool = False, **more: Any) -> Result:
    """The paper leaves out uncertainty and carbon unless it is asking about them."""
    dropped = cases.without(None if penalties else cases.balancing, None if carbon else cases.carbon)
    return cases.run(dropped | more)


def claim(
    cases: Cases, runs: Sequence[Result], text: str, of: Measure, market: str | None = None, **fields: Any
) -> Claim:
    """A claim on a market's converged prices, by default energy's. Bidders must have learned in `runs`."""
    reasons = (_untested(cases, run, market or cases.energy) for run in runs)
    untested = fields.get("untested") or next(filter(None, reasons), "")
    return readings.claim(cases, text, of, **{"readings": READINGS, **fields, "untested": untested})


def _untested(cases: Cases, run: Result, market: str) -> str:
    rows = run.public("daily", ["replica", "day", "mean_price"], [("market", "==", market)])
    prices = dense(rows, "mean_price", replica=replicas_of(run), day=range(cases.days))
    *_, before, last = (mean_over(quarter) for quarter in np.array_split(prices, 4, axis=1))
    drift = paired_difference(last, before)
    if unchanged(cases, market).judge(drift) != "holds":
        return f"The price in {market} may still be moving: by {drift} in the last quarter of the run."
    return unbeaten("MLWoLF-PHC", {f"random bids in {market}": lead_over_random(cases, run, market)})


def unchanged(cases: Cases, market: str) -> Criterion:
    """A change that rounds to none on the paper's grid of prices."""
    return between(-cases.level(market) / 2, cases.level(market) / 2)


def rise(
    cases: Cases, market: str | None, after: Result, before: Result, hours: BoolArray | None = None
) -> Estimate:
    changed, usual = (mean_over(cases.prices(run, market), hours) for run in (after, before))
    return paired_difference(changed, usual)


def follows_demand(cases: Cases, market: str) -> Estimate:
    """The correlation of a market's price with what it buys, over the hours."""
    return follows(cases.demand_mw(market), cases.prices(run_of(cases), market))


def follows(demand: Array, prices: Array) -> Estimate:
    """The paper's curves are means over repetitions, so r is that of the mean of [replica, period]."""
    return bootstrap(lambda each: correlation(demand, mean_over(each.T)).value, prices)


def offered(cases: Cases, run: Result, market: str | None, sign: int = 1) -> Array:
    """[replica, period]: what all alliances offer to sell, or with a sign of -1, bid to buy."""
    bids = cases.bids(run, market)
    bids["size"] = (sign * bids.quantity_mw).clip(lower=0)
    totals = bids.groupby(["day", "replica", "period"], as_index=False)[["size"]].sum()
    return cases.hourly(run, totals, "size")


def by_hour(cases: Cases, title: str, y: Axis, series: dict[str, Array], caption: str = "") -> Block:
    return charts.lines(title, _HOUR, y, series, at=cases.hours, caption=caption)


def by_reading(cases: Cases, title: str, market: str) -> Block:
    every = readings.read_as(cases, READINGS) | {"random bids": cases.at_random()}
    prices = {name: mean_over(each.prices(run_of(each), market).T) for name, each in every.items()}
    return by_hour(cases, title, Axis("Price", cases.per_mwh), prices, "Means over replicas.")


def described(cases: Cases, left_out: str) -> str:
    size = f"{cases.replicas} replicas of {cases.days:,} days"
    return f"MLWoLF-PHC, without {left_out}; {size}. Prices are means over the last 100 days."
