"""Sections 4.3 and 4.4 of Zhu et al.: the prices that MLWoLF-PHC's bids lead to, hour by hour."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.analysis.intervals import Estimate, correlation, mean, paired_difference
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block
from gridbid.analysis.report.charts import Axis
from gridbid.core.arrays import Array
from gridbid.studies.alliances.cases import HOUR, Cases, both, both_cases, lacking, mean_over
from gridbid.studies.framework.claims import Claim, above, at_least, below, between
from gridbid.studies.framework.study import Context, Findings

if TYPE_CHECKING:
    from gridbid.simulation.results.result import Result

_STRONG = 0.7  # the least r that counts as strongly correlated
_NIGHT, _SUNNY, _SHORT = [(1, 8)], [(11, 16)], [(1, 6), (15, 22)]


def _run(cases: Cases, penalties: bool = False, carbon: bool = False, **more: Any) -> Result:
    """The paper leaves out uncertainty and carbon unless it is asking about them."""
    dropped = cases.without(None if penalties else cases.balancing, None if carbon else cases.carbon)
    return cases.run({"learner": "mlwolf"} | dropped | more)


def _random(cases: Cases) -> Result:
    return cases.run({"learner": "random"} | cases.without(cases.balancing, cases.carbon), days=100)


def _rise(
    cases: Cases, run: Result, market: str | None, hours: Any = ((1, 24),), base: Result | None = None
) -> Estimate:
    after, before = (
        mean_over(cases.prices(each, market), cases.within(*hours)) for each in (run, base or _run(cases))
    )
    return paired_difference(after, before)


def _hourly(
    cases: Cases, title: str, unit: str, series: dict[str, Array], caption: str = "", y: str = "Price"
) -> Block:
    return charts.lines(title, HOUR, Axis(y, unit), series, at=cases.hours, caption=caption)


def _offered(cases: Cases, run: Result, market: str | None, sign: int = 1) -> Array:
    """[replica, period]: what all alliances offer to sell, or with a sign of -1, bid to buy."""
    bids = cases.bids(run, market)
    bids["size"] = (sign * bids.quantity_mw).clip(lower=0)
    return cases.hourly(
        run, bids.groupby(["day", "replica", "period"], as_index=False)[["size"]].sum(), "size"
    )


def energy(ctx: Context) -> Findings:
    paper, _ = both_cases(ctx)
    floor, unit = paper.markets[paper.energy].price_floor, paper.per_mwh
    top = floor + paper.level(paper.energy)

    def follows(cases: Cases, run: Result) -> Estimate:
        return correlation(cases.demand_mw(cases.energy), cases.prices(run, cases.energy))

    def bids_follow(cases: Cases) -> Estimate:
        bids = cases.bids(_run(cases), cases.energy)
        return correlation(
            cases.demand_mw(cases.energy), cases.hourly(_run(cases), bids[bids.quantity_mw > 0], "price")
        )

    claims = [
        Claim(
            "At night the energy price stays near the floor",
            paper=f"{floor:g} to {top:g}",
            holds_if=between(floor, top),
            measure="mean price in hours 1-8",
            unit=unit,
            source="Fig. 6",
            **both(ctx, lambda b: mean(mean_over(b.prices(_run(b), b.energy), b.within(*_NIGHT)))),
        ),
        Claim(
            "The energy price is strongly correlated with net load",
            paper="strongly",
            holds_if=at_least(_STRONG),
            measure="r over the hours",
            source="Fig. 6",
            note=f"Random bids give r = {follows(paper, _random(paper))}, so this needs no learning.",
            **both(ctx, lambda cases: follows(cases, _run(cases))),
        ),
        Claim(
            "Alliances bid higher when load is high",
            paper="yes",
            holds_if=above(0),
            measure="r of the mean offer price with load",
            source="section 4.3",
            **both(ctx, bids_follow),
        ),
    ]
    if paper.balancing:
        claims += _penalty_claims(ctx)
    blocks = [block for cases in both_cases(ctx) for block in _energy_charts(cases)]
    return Findings(claims, blocks, f"MLWoLF-PHC, without the carbon market. {paper.size_text()}")


def _penalty_claims(ctx: Context) -> list[Claim]:
    def withheld(cases: Cases) -> Estimate:
        offers = (_offered(cases, _run(cases, penalties), cases.energy) for penalties in (True, False))
        after, before = (mean_over(each, cases.within(*_SUNNY)) for each in offers)
        return paired_difference(after, before)

    return [
        Claim(
            "Penalties raise the energy price while renewables peak",
            paper="rises",
            holds_if=above(0),
            measure="rise in hours 11-16",
            unit=both_cases(ctx)[0].per_mwh,
            source="Fig. 6",
            **both(ctx, lambda cases: _rise(cases, _run(cases, penalties=True), cases.energy, _SUNNY)),
        ),
        Claim(
            "Penalties make alliances offer less",
            paper="falls",
            holds_if=below(0),
            measure="change of all energy offered in hours 11-16",
            unit="MW",
            source="section 4.3",
            **both(ctx, withheld),
        ),
    ]


def _energy_charts(cases: Cases) -> list[Block]:
    runs = {
        "without penalties": _run(cases),
        "with penalties": _run(cases, True),
        "random bids": _random(cases),
    }
    prices = {label: cases.prices(run, cases.energy) for label, run in runs.items()}
    points = {label: (cases.demand_mw(cases.energy), mean_over(each.T)) for label, each in prices.items()}
    axes = (Axis("Demand in the auction", "MW"), Axis("Price", cases.per_mwh))
    return [
        _hourly(
            cases, f"Energy price, {cases.fidelity} model", cases.per_mwh, prices, "As the paper's Fig. 6."
        ),
        charts.scatter(f"Energy price against load, {cases.fidelity} model", *axes, points),
    ]


def reserve(ctx: Context) -> Findings:
    if missing := lacking(ctx, "reserve"):
        return missing
    paper, recommended = both_cases(ctx)
    half_level = paper.level(paper.energy) / 2
    set_aside = _run(recommended, **recommended.members(reserve_set_aside=0.15))

    def follows(cases: Cases, run: Result) -> Estimate:
        return correlation(cases.demand_mw(cases.reserve or ""), cases.prices(run, cases.reserve))

    def peaks(cases: Cases) -> Estimate:
        prices = cases.prices(_run(cases), cases.reserve)
        sharpest = np.argsort(np.argsort(-cases.demand_mw(cases.reserve or ""))) < 2
        dearest = (
            np.argsort(np.argsort(-np.nan_to_num(mean_over(prices.T)) + np.where(sharpest, np.inf, 0))) < 2
        )
        return paired_difference(mean_over(prices, sharpest), mean_over(prices, dearest))

    def effect(cases: Cases) -> Estimate:
        return _rise(cases, _run(cases), cases.energy, base=_run(cases, **cases.without(cases.reserve)))

    claims = [
        Claim(
            "The reserve price is strongly correlated with changes in load",
            paper="strongly",
            holds_if=at_least(_STRONG),
            measure="r over the hours",
            source="Fig. 7",
            note=f"Random bids give r = {follows(paper, _random(paper))}. With 15% of the units set "
            f"aside for reserve, the recommended model gives {follows(recommended, set_aside)}.",
            **both(ctx, lambda cases: follows(cases, _run(cases))),
        ),
        Claim(
            "The reserve price peaks when load changes most",
            paper="hours 9 and 12",
            holds_if=above(0),
            measure="price in those two hours less that in the dearest other two",
            unit=paper.per_mwh,
            source="Fig. 7",
            **both(ctx, peaks),
        ),
        Claim(
            "The reserve market hardly moves the energy price",
            paper="not significantly",
            holds_if=between(-half_level, half_level),
            measure="rise of the day's mean price",
            unit=paper.per_mwh,
            source="section 4.3",
            **both(ctx, effect),
        ),
    ]
    prices = {
        f"{cases.fidelity} model": cases.prices(_run(cases), cases.reserve) for cases in (paper, recommended)
    }
    prices["recommended, 15% set aside"] = recommended.prices(set_aside, recommended.reserve)
    points = {
        label: (paper.demand_mw(paper.reserve or ""), mean_over(each.T)) for label, each in prices.items()
    }
    blocks = [
        _hourly(paper, "Reserve price", paper.per_mwh, prices, "As the paper's Fig. 7."),
        charts.scatter(
            "Reserve price against its need", Axis("Need", "MW"), Axis("Price", paper.per_mwh), points
        ),
    ]
    return Findings(
        claims, blocks, f"MLWoLF-PHC, without uncertainty or the carbon market. {paper.size_text()}"
    )


def carbon(ctx: Context) -> Findings:
    if missing := lacking(ctx, "carbon"):
        return missing
    paper, _ = both_cases(ctx)
    cap = paper.markets[paper.carbon].price_cap

    def short_price(cases: Cases, **rule: Any) -> Estimate:
        run = _run(cases, carbon=True, **rule)
        bids = cases.bids(run, cases.carbon)
        auctions = bids.groupby(["replica", "day", "period"]).agg({"quantity_mw": "sum", "paid_price": "max"})
        return mean(auctions[auctions.quantity_mw < 0].groupby("replica").paid_price.mean().to_numpy())

    def unruled(cases: Cases) -> Estimate:
        return short_price(cases, **{f"markets.{cases.carbon}.backstop_price": "highest_offer"})

    def short_hours(cases: Cases) -> Estimate:
        wanted, offered = (_offered(cases, _run(cases, carbon=True), cases.carbon, sign) for sign in (-1, 1))
        return mean(100 * (wanted > offered)[:, cases.within(*_SHORT)].mean(1))

    claims = [
        Claim(
            "Permits are short in hours 1-6 and 15-22",
            paper="all",
            holds_if=above(50),
            measure="those hours in which demand exceeds supply",
            unit="%",
            source="Fig. 8",
            **both(ctx, short_hours),
        ),
        Claim(
            "When permits are short their price reaches the cap",
            paper=cap,
            holds_if=at_least(cap - paper.level(paper.carbon or "")),
            measure="mean price of the auctions that are short",
            unit=f"{paper.currency}/t",
            source="Fig. 8",
            calibration=True,
            note="The regulator sells at the cap, so this is by rule. Where the dearest seller sets the "
            f"price instead, and the cap only if there is none, it is {unruled(paper)}.",
            **both(ctx, short_price),
        ),
        Claim(
            "The carbon market raises the energy price",
            paper="rises",
            holds_if=above(0),
            measure="rise in hours 1-6 and 15-22",
            unit=paper.per_mwh,
            source="Fig. 9",
            **both(ctx, lambda cases: _rise(cases, _run(cases, carbon=True), cases.energy, _SHORT)),
        ),
    ]
    if paper.reserve:
        half_level = paper.level(paper.reserve) / 2
        claims.append(
            Claim(
                "The carbon market leaves the reserve price alone",
                paper="no impact",
                holds_if=between(-half_level, half_level),
                measure="rise of the day's mean price",
                unit=paper.per_mwh,
                source="section 4.4",
                **both(ctx, lambda cases: _rise(cases, _run(cases, carbon=True), cases.reserve)),
            )
        )
    return Findings(claims, _carbon_charts(paper), f"MLWoLF-PHC, without uncertainty. {paper.size_text()}")


def _carbon_charts(cases: Cases) -> list[Block]:
    run, market = _run(cases, carbon=True), cases.carbon
    sides = {"demand": _offered(cases, run, market, -1), "supply": _offered(cases, run, market)}
    blocks = [
        _hourly(cases, "Permits wanted and offered", "t/h", sides, "As the paper's Fig. 8.", y="Permits"),
        _hourly(cases, "Carbon price", f"{cases.currency}/t", {"price": cases.prices(run, market)}),
    ]
    for title, name in (("Energy", cases.energy), ("Reserve", cases.reserve)):
        if name:
            prices = {"without": cases.prices(_run(cases), name), "with": cases.prices(run, name)}
            caption = "As the paper's Fig. 9." if name == cases.energy else ""
            blocks.append(
                _hourly(cases, f"{title} price with and without carbon", cases.per_mwh, prices, caption)
            )
    return blocks
