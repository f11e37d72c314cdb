"""Section 4.4 and Figs. 8 and 9 of Zhu et al.: the carbon price, and what it does to the other two."""

from gridbid.analysis.intervals import Estimate, mean
from gridbid.analysis.report.blocks import Block
from gridbid.analysis.report.charts import Axis
from gridbid.core.arrays import BoolArray
from gridbid.studies.alliances.cases import Cases, both_cases, lacking, mean_over
from gridbid.studies.alliances.readings import OtherReading, explained
from gridbid.studies.alliances.whole_day import (
    THEIR_FLEETS,
    by_hour,
    claim,
    described,
    offered,
    rise,
    run_of,
    unchanged,
)
from gridbid.studies.framework.claims import above, at_least
from gridbid.studies.framework.study import Context, Findings

_SHORT = (1, 6), (15, 22)  # the hours in which the paper finds permits short
NO_REGULATOR = OtherReading(
    "no regulator",
    "The dearest seller prices a shortage of permits. In the main reading a regulator sells at the cap.",
    lambda cases: {f"markets.{cases.carbon}.backstop_price": "highest_offer"},
)


def carbon(ctx: Context) -> Findings:
    if missing := lacking(ctx, "carbon"):
        return missing
    main = both_cases(ctx)[0]
    cap, runs = main.markets[main.carbon].price_cap, [run_of(main, carbon=True), run_of(main)]
    claims = [
        claim(
            main,
            runs,
            "Permits are short in hours 1-6 and 15-22",
            lambda cases: mean(100 * _short(cases)[:, cases.within(*_SHORT)].mean(1)),
            readings=(),
            paper="all",
            holds_if=at_least(100),
            measure="those hours in which demand exceeds supply",
            unit="%",
            source="section 4.4, Fig. 8",
            untested=THEIR_FLEETS,
        ),
        claim(
            main,
            runs[:1],
            "When permits are short their price reaches the cap",
            _price_when_short,
            main.carbon,
            readings=[NO_REGULATOR],
            paper=cap,
            holds_if=at_least(cap - main.level(str(main.carbon)) / 2),
            measure="mean price of the auctions that are short",
            unit=f"{main.currency}/t",
            source="section 4.4, Fig. 8",
        ),
        claim(
            main,
            runs,
            "The carbon market raises the energy price",
            lambda cases: _rise(cases, cases.energy, cases.within(*_SHORT)),
            paper="rises",
            holds_if=above(0),
            measure="rise in hours 1-6 and 15-22",
            unit=main.per_mwh,
            source="section 4.4, Fig. 9",
        ),
        claim(
            main,
            runs,
            "It does so when permits are short",
            lambda cases: _rise(cases, cases.energy, _often_short(cases)),
            readings=(),
            paper="rises",
            holds_if=above(0),
            measure="rise in the hours that are short in most replicas",
            unit=main.per_mwh,
            source="section 5",
            untested=_no_room_to_rise(main),
        ),
    ]
    if main.reserve:
        claims.append(
            claim(
                main,
                runs,
                "The carbon market leaves the reserve price alone",
                lambda cases: _rise(cases, cases.reserve),
                main.reserve,
                paper="no impact",
                holds_if=unchanged(main, main.reserve),
                measure="rise of the day's mean price",
                unit=main.per_mwh,
                source="sections 4.4 and 5",
                control=None,
                note="The claim is of no effect, and the run without carbon is its control.",
            )
        )
    return Findings(claims, [*explained(ctx, [NO_REGULATOR]), *_charts(main)], described(main, "uncertainty"))


def _short(cases: Cases) -> BoolArray:
    """[replica, period]"""
    run = run_of(cases, carbon=True)
    return offered(cases, run, cases.carbon, -1) > offered(cases, run, cases.carbon)


def _often_short(cases: Cases) -> BoolArray:
    return _short(cases).mean(0) > 0.5


def _no_room_to_rise(cases: Cases) -> str:
    price = mean(mean_over(cases.prices(run_of(cases), cases.energy), _often_short(cases)))
    if cases.markets[cases.energy].price_cap - price.value < cases.level(cases.energy) / 2:
        return f"In those hours energy is at its cap even without the carbon market: {price}."
    return ""


def _price_when_short(cases: Cases) -> Estimate:
    bids = cases.bids(run_of(cases, carbon=True), cases.carbon)
    auctions = bids.groupby(["replica", "day", "period"]).agg({"quantity_mw": "sum", "paid_price": "max"})
    return mean(auctions[auctions.quantity_mw < 0].groupby("replica").paid_price.mean().to_numpy())


def _rise(cases: Cases, market: str | None, hours: BoolArray | None = None) -> Estimate:
    return rise(cases, market, run_of(cases, carbon=True), run_of(cases), hours)


def _charts(cases: Cases) -> list[Block]:
    run, market = run_of(cases, carbon=True), cases.carbon
    sides = {"demand": offered(cases, run, market, -1), "supply": offered(cases, run, market)}
    price = {"price": cases.prices(run, market)}
    blocks = [
        by_hour(cases, "Fig. 8: permits wanted and offered", Axis("Permits", "t/h"), sides),
        by_hour(cases, "Fig. 8: the carbon price", Axis("Price", f"{cases.currency}/t"), price),
    ]
    for title, name in (("Fig. 9: the energy price", cases.energy), ("The reserve price", cases.reserve)):
        if name:
            prices = {
                "without carbon": cases.prices(run_of(cases), name),
                "with carbon": cases.prices(run, name),
            }
            blocks.append(by_hour(cases, title, Axis("Price", cases.per_mwh), prices))
    return blocks
