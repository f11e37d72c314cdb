"""The lower layer's claims: the subagents' game inside each VPP (Gao et al., sections 3.2 and 4.2)."""

from operator import methodcaller
from typing import Any

import numpy as np

from gridbid.analysis import intervals
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, Notes, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.two_layer import BAND, known_mean
from gridbid.studies.framework.claims import Alternative, Claim, above, below, between
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.two_layer import figures
from gridbid.studies.two_layer.cases import ALONE, MEANINGS, OWN, RANDOM, STEADY, Games, untested_unless_met
from gridbid.studies.two_layer.measures import WEAK

_TABLE_2 = (10_590, 10_880)  # its least and greatest clearing price, in RMB/MWh
_LOAD_PEAK = "the peak as the third of the day with most load"
_CLOCK = "a surplus as the hours from 11:00 to 15:00 and from 22:00 to 1:00"
_CHANGES = {  # the periods and the sellers of `Measures.change`
    "In a surplus": ("surplus", "all but PV2"),
    "WT2 in the windy hours": ("windy", "WT2"),
    "In the peak period": ("tariff peak", "all"),
}


def settling(ctx: Context) -> Findings:
    cases = Games.of(ctx)
    last, runs = cases.by_round, cases.shown
    claim = Claim(
        "Subagents' quotes settle within about 200 rounds",
        paper="the game shown",
        holds_if=above(50),
        measure=f"games, one for each VPP and period, in which every quote had settled by round {last}",
        unit="%",
        source="Section 4.2, figure 8",
        note='The paper shows one game, at given outside awards, and the 50% is ours. "About 200" reaches to '
        "250. A steady outside, a quote that stays unless another earns 0.5% more, and the same scenarios in "
        "every round all favour settling. Random quotes cannot settle, so see how many quotes never moved.",
        **cases.judged(lambda played: played.settled_games(last), reading=STEADY),
    )
    if claim.measured.value > 0:
        claim = untested_unless_met(claim, "The paper shows one game that settles, and claims no share.")
    rows = [
        {
            "Run": name,
            "Games settled (%)": intervals.mean(played.settled_games(last)),
            "Subagents' quotes settled (%)": intervals.mean(played.settled_quotes("inside", last)),
            "Subagents' quotes that never left their band (%)": intervals.mean(
                played.settled_quotes("inside", 1)
            ),
            "Agents' quotes settled (%)": intervals.mean(played.settled_quotes("outside", last)),
        }
        | cases.prices(played)
        for name, played in (runs | {RANDOM: cases.at_random()}).items()
    ]
    at = range(0, last + 1, 5)
    curves = {
        name: np.transpose([played.settled_games(each) for each in at]) for name, played in runs.items()
    }
    blocks: list[Block] = [
        Notes("The runs", [f"{name.capitalize()}: {MEANINGS[name]}" for name in (*runs, RANDOM)]),
        table("Each run's outcome", rows),
        charts.lines("Games settled by round", figures.ROUND, Axis("Settled", "%"), curves, at=at),
        *(figures.inside_game(played, name, cases.price) for name, played in runs.items()),
    ]
    text = (
        f"A quote has settled once it stays within {BAND:.0%} of its market's price range to the run's end."
    )
    return Findings([claim], blocks, text)


def quotes(ctx: Context) -> Findings:
    cases = Games.of(ctx)
    own, unit = cases.main(), str(cases.price.unit)

    def judged(when: str, sellers: str, *more: Alternative) -> dict[str, Any]:
        # Random quotes ignore our ceiling, so they could not show that a quote only follows it.
        control = Alternative("the outside price", intervals.mean(own.change(when, sellers, "ceiling")))
        found = cases.judged(methodcaller("change", when, sellers), *more)
        return found | {"control": control, "unit": unit, "source": "Section 4.2, figure 9"}

    by_clock = Alternative(_CLOCK, intervals.mean(own.change("noon or night", "all but PV2")))
    by_load = Alternative(_LOAD_PEAK, intervals.mean(own.change("load peak")))
    claims = [
        Claim(
            "Quotes are lower when wind or PV is in surplus",
            paper="lower",
            holds_if=below(0),
            measure="a seller's quote when wind and PV exceed its VPP's load, less its quote at other times",
            note="PV in a VPP without wind is left out, since the paper exempts PV2.",
            **judged(*_CHANGES["In a surplus"], by_clock),
        ),
        Claim(
            "WT2 quotes low in the windy hours from 22:00 to 1:00",
            paper="lower",
            holds_if=below(0),
            measure="the quote of wind in a VPP without PV in those hours, less its quote at other times",
            **judged(*_CHANGES["WT2 in the windy hours"]),
        ),
        Claim(
            "Quotes are higher in the peak period",
            paper="higher",
            holds_if=above(0),
            measure="a seller's quote in the paper's peak, 9:00 to 22:00, less its quote at other times",
            **judged(*_CHANGES["In the peak period"], by_load),
        ),
        Claim(
            "In one period the internal markets clear at 10.59 to 10.88 RMB",
            paper="10,590 to 10,880",
            measured=intervals.mean(known_mean(own.price("inside"), 1)),
            holds_if=between(*_TABLE_2),
            measure="the mean internal price over all periods",
            unit=unit,
            source="Table 2",
            untested="If that is for a kWh, it is 19 times the diesel's cost. The paper gives neither the "
            "period, the bounds on a quote nor the outside prices, and ours set the level.",
        ),
    ]
    rows = [
        {"Run": name, "Price": price}
        | {f"{label} ({unit})": intervals.mean(played.change(*each, of)) for label, each in _CHANGES.items()}
        for name, played in (cases.shown | {RANDOM: cases.at_random()}).items()
        for price, of in (("quote", "quote"), ("outside price", "ceiling"))
    ]
    changes = table("Quotes and the outside price", rows, "Each in those periods, less at other times.")
    blocks = [changes, *figures.forecasts(own), *figures.inside_day(own, cases.price)]
    return Findings(
        claims, [*blocks, figures.inside_table(own, cases.price)], f"In the figures the reading is {OWN}."
    )


def storage(ctx: Context) -> Findings:
    cases = Games.of(ctx)
    shared: dict[str, Any] = {"paper": "most", "holds_if": above(50), "unit": "%", "source": "Section 4.2"}
    by_load = Alternative(_LOAD_PEAK, intervals.mean(cases.main().storage_share(1, "load peak")))
    claims = [
        Claim(
            "Storage charges on the noon surplus of PV",
            measured=intervals.mean(cases.main().storage_share(-1, "noon")),
            measure="of the energy that storage bought, the share from 11:00 to 15:00",
            untested="We read section 2.3 as charging in the tariff's valley and discharging at its peak, "
            "though it prints them the other way round. So our storage cannot charge at noon.",
            **shared,
        ),
        Claim(
            "Storage discharges at the peak",
            measure="of the energy that storage sold, the share in the paper's peak hours, 9:00 to 22:00",
            identity=True,
            note="Our reading of eq 11 discharges in those hours alone. It starts in the first, before the "
            "load's peak.",
            **shared
            | cases.judged(lambda played: played.storage_share(1, "tariff peak"), by_load, side=None),
        ),
    ]
    awards = {
        name: 1000 * sum(vpp.award_mw[vpp.assets == "storage"].sum(0).mean(1) for vpp in played.vpps)
        for name, played in cases.shown.items()
    }
    axes = figures.HOUR, Axis("Sold", "kW")
    return Findings(claims, [charts.lines("Storage's awards by hour", *axes, awards, at=cases.main().hours)])


def rules(ctx: Context) -> Findings:
    cases = Games.of(ctx)
    merit, squared = cases.inside("rule", "uniform"), cases.inside("rule_settings", {"objective": "weighted"})
    by_merit = cases.variant(merit, "paper", brief=True)
    pairs = {
        OWN: (cases.main("paper", cases.brief), by_merit),
        "eq 17's squared margins": (cases.variant(squared, "paper", brief=True), by_merit),
        ALONE: (cases.main("recommended", cases.brief), cases.variant(merit, brief=True)),
        RANDOM: (cases.at_random(), cases.at_random(merit)),
    }
    changes = {
        name: Alternative(name, intervals.paired_difference(even.weak_share(), in_order.weak_share()))
        for name, (even, in_order) in pairs.items()
    }
    by_variance, by_price = (each.weak_share((*WEAK, "storage")) for each in pairs[OWN])
    with_storage = intervals.paired_difference(by_variance, by_price)
    claim = Claim(
        "The least-variance rule keeps weak subagents in the market",
        paper="more than merit order",
        measured=changes.pop(OWN).measured,
        control=changes.pop(RANDOM),
        reading=OWN,
        other_readings=[*changes.values(), Alternative("storage counted as weak too", with_storage)],
        recommended=changes[ALONE].measured,
        untested=cases.unbeaten("inside"),
        holds_if=above(0),
        measure="diesel and demand-response offers that won something, less the same under merit order",
        unit="points",
        source="Section 3.2.2",
        note="The paper gives this as the rule's purpose, and reports no run of the other rule.",
    )
    claim = untested_unless_met(
        claim,
        "Both forms of eq 17 are ours, and offers above the outside price are dropped before either rule "
        "sees them.",
    )
    rows = [
        {
            "Reading": name,
            "Internal rule": rule,
            "Weak offers that won (%)": intervals.mean(played.weak_share()),
        }
        | cases.prices(played)
        for name, pair in pairs.items()
        for rule, played in zip(("least variance", "merit order"), pair, strict=True)
    ]
    return Findings([claim], [table("The two internal rules", rows)], f"After {cases.brief} rounds.")
