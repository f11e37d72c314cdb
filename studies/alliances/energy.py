"""Section 4.3 and Fig. 6 of Zhu et al.: the energy price against load and penalties."""

from gridbid.analysis.intervals import Estimate, mean, paired_difference
from gridbid.analysis.report.blocks import Block
from gridbid.analysis.report.charts import Axis
from gridbid.studies.alliances.cases import Cases, both_cases, mean_over
from gridbid.studies.alliances.readings import explained
from gridbid.studies.alliances.whole_day import (
    READINGS,
    STRONG,
    THEIR_FLEETS,
    by_hour,
    by_reading,
    claim,
    described,
    follows,
    follows_demand,
    offered,
    rise,
    run_of,
)
from gridbid.studies.framework.claims import Claim, above, at_least, below, between
from gridbid.studies.framework.study import Context, Findings

_NIGHT, _DAY, _SUNNY = (1, 8), (9, 22), (11, 16)


def energy(ctx: Context) -> Findings:
    main = both_cases(ctx)[0]
    claims = _on_load(main) + (_on_penalties(main) if main.balancing else [])
    return Findings(claims, [*explained(ctx, READINGS), *_charts(main)], described(main, "the carbon market"))


def _on_load(main: Cases) -> list[Claim]:
    floor, runs = main.markets[main.energy].price_floor, [run_of(main)]
    top, cap = floor + main.level(main.energy), main.markets[main.energy].price_cap

    def at_night(cases: Cases) -> Estimate:
        return mean(mean_over(cases.prices(run_of(cases), cases.energy), cases.within(_NIGHT)))

    def range_by_day(cases: Cases) -> Estimate:
        prices = cases.prices(run_of(cases), cases.energy)[:, cases.within(_DAY)]
        hourly = mean_over(prices.T)
        return paired_difference(prices[:, hourly.argmax()], prices[:, hourly.argmin()])

    def bids_follow(cases: Cases) -> Estimate:
        bids = cases.bids(run_of(cases), cases.energy)
        asked = cases.hourly(run_of(cases), bids[bids.quantity_mw > 0], "price")
        return follows(cases.demand_mw(cases.energy), asked)

    return [
        claim(
            main,
            runs,
            "At night the energy price stays near the floor",
            at_night,
            paper=f"{floor:g} to {top:g}",
            holds_if=between(floor, top),
            measure="mean price in hours 1-8",
            unit=main.per_mwh,
            source="section 4.3, Fig. 6",
            untested=THEIR_FLEETS,
        ),
        claim(
            main,
            runs,
            "By day it ranges from the floor to the cap",
            range_by_day,
            paper=f"{floor:g} to {cap:g}",
            holds_if=at_least(cap - top),
            measure="dearest less cheapest of hours 9-22",
            untested=THEIR_FLEETS,
            unit=main.per_mwh,
            source="section 4.3, Fig. 6",
        ),
        claim(
            main,
            runs,
            "The energy price is strongly correlated with net load",
            lambda cases: follows_demand(cases, cases.energy),
            paper="strongly",
            holds_if=STRONG,
            measure="r over the hours",
            source="section 4.3, Fig. 6",
        ),
        claim(
            main,
            runs,
            "Alliances bid higher when load is high",
            bids_follow,
            paper="yes",
            holds_if=above(0),
            measure="r of the mean offer price with load",
            source="section 4.3",
        ),
    ]


def _on_penalties(main: Cases) -> list[Claim]:
    def dearer(cases: Cases) -> Estimate:
        return rise(cases, cases.energy, run_of(cases, penalties=True), run_of(cases), cases.within(_SUNNY))

    def withheld(cases: Cases) -> Estimate:
        offers = (offered(cases, run_of(cases, penalties), cases.energy) for penalties in (True, False))
        after, before = (mean_over(each, cases.within(_SUNNY)) for each in offers)
        return paired_difference(after, before)

    runs = [run_of(main, penalties=True), run_of(main)]
    return [
        claim(
            main,
            runs,
            "Penalties raise the energy price while renewables peak",
            dearer,
            paper="rises",
            holds_if=above(0),
            measure="rise in hours 11-16",
            unit=main.per_mwh,
            source="section 4.3, Fig. 6",
        ),
        claim(
            main,
            runs,
            "Penalties make alliances offer less",
            withheld,
            paper="falls",
            holds_if=below(0),
            measure="change of all energy offered in hours 11-16",
            unit="MW",
            source="section 4.3",
        ),
    ]


def _charts(cases: Cases) -> list[Block]:
    runs = {"without penalties": run_of(cases), "with penalties": run_of(cases, penalties=True)}
    prices = {label: cases.prices(run, cases.energy) for label, run in runs.items()}
    demand = {"demand": cases.demand_mw(cases.energy)}
    return [
        by_hour(cases, "Fig. 6: the energy price", Axis("Price", cases.per_mwh), prices),
        by_hour(
            cases,
            "Demand in the energy auction",
            Axis("Demand", "MW"),
            demand,
            "Without microgrids' own load.",
        ),
        by_reading(cases, "The energy price without penalties, under each reading", cases.energy),
    ]
