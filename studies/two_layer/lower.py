"""The lower layer's claims: the subagents' game inside each VPP (Gao et al., sections 3.2 and 4.2)."""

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
from gridbid.studies.two_layer.cases import ALONE, MEANINGS, OWN, RANDOM, Games
from gridbid.studies.two_layer.measures import Measures

_TABLE_2 = (10_590, 10_880)  # its least and greatest clearing price, in RMB/MWh
_LOAD_PEAK = "the peak as the third of the day with most load"


def settling(ctx: Context) -> Findings:
    cases = Games.of(ctx)
    last, runs = cases.by_round, cases.readings
    claim = Claim(
        "Subagents' quotes settle after about 200 rounds",
        paper="the game shown",
        holds_if=above(50),
        measure=f"games, one for each VPP and period, in which every quote had settled by round {last}",
        unit="%",
        source="Section 4.2, figure 8",
        note='The paper shows one VPP in one period, so most games must settle. "About 200" reaches to 250, '
        "and sooner counts too, since the pace depends on swarm settings that it does not give.",
        **cases.judged(lambda played: played.settled_games(last)),
    )
    rows = [
        {
            "Reading": name,
            "Subagents' quotes settled (%)": intervals.mean(played.settled_quotes("inside", last)),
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
        Notes("The readings", [f"{name.capitalize()}: {MEANINGS[name]}" for name in (*runs, RANDOM)]),
        table("Each reading's outcome", rows),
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
    shared: dict[str, Any] = {"unit": unit, "source": "Section 4.2, figure 9"}
    by_load = Alternative(_LOAD_PEAK, intervals.mean(own.quote_change("load peak")))
    claims = [
        Claim(
            "Quotes are lower when wind or PV is in surplus",
            paper="lower",
            holds_if=below(0),
            measure="a seller's quote when wind and PV exceed its VPP's load, less its quote at other times",
            **shared | cases.judged(lambda played: played.quote_change("surplus")),
        ),
        Claim(
            "WT2 quotes low in the windy hours from 22:00 to 1:00",
            paper="lower",
            holds_if=below(0),
            measure="the quote of wind in a VPP without PV in those hours, less its quote at other times",
            **shared | cases.judged(Measures.windy_quote_change),
        ),
        Claim(
            "Quotes are higher in the peak period",
            paper="higher",
            holds_if=above(0),
            measure="a seller's quote in the paper's peak, 9:00 to 22:00, less its quote at other times",
            **shared | cases.judged(lambda played: played.quote_change("tariff peak"), by_load),
        ),
        Claim(
            "The internal markets clear at 10.59 to 10.88 RMB a kWh",
            paper="10,590 to 10,880",
            measured=intervals.mean(known_mean(own.price("inside"), 1)),
            holds_if=between(*_TABLE_2),
            measure="the mean internal price",
            unit=unit,
            source="Table 2",
            untested="That is 19 times the diesel's cost. The paper gives neither the bounds on a quote nor "
            "the outside prices, and ours set the level.",
        ),
    ]
    blocks = [*figures.forecasts(own), *figures.inside_day(own, cases.price)]
    return Findings(claims, [*blocks, figures.inside_table(own, cases.price)], f"The reading is {OWN}.")


def storage(ctx: Context) -> Findings:
    cases = Games.of(ctx)
    shared: dict[str, Any] = {"paper": "most", "holds_if": above(50), "unit": "%", "source": "Section 4.2"}
    by_load = Alternative(_LOAD_PEAK, intervals.mean(cases.main().storage_share(1, "load peak")))
    claims = [
        Claim(
            "Storage charges on the noon surplus of PV",
            measured=intervals.mean(cases.main().storage_share(-1, "noon")),
            measure="of the energy that storage bought, the share from 11:00 to 15:00",
            untested="Our storage follows section 2.3, which charges only in the tariff's valley, at night. "
            "The paper gives no rule by which it would charge at noon.",
            **shared,
        ),
        Claim(
            "Storage discharges at the peak",
            measure="of the energy that storage sold, the share in the paper's peak hours, 9:00 to 22:00",
            identity=True,
            note="Eq 11 discharges in those hours alone. It starts in the first, before the load's peak.",
            **shared
            | cases.judged(lambda played: played.storage_share(1, "tariff peak"), by_load, side=None),
        ),
    ]
    awards = {
        name: 1000 * sum(vpp.award_mw[vpp.assets == "storage"].sum(0).mean(1) for vpp in played.vpps)
        for name, played in cases.readings.items()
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
    claim = Claim(
        "The least-variance rule keeps weak subagents in the market",
        paper="more than merit order",
        measured=changes.pop(OWN).measured,
        control=changes.pop(RANDOM),
        reading=OWN,
        other_readings=list(changes.values()),
        recommended=changes[ALONE].measured,
        untested=cases.unbeaten("inside"),
        holds_if=above(0),
        measure="diesel and demand-response offers that won something, less the same under merit order",
        unit="points",
        source="Section 3.2.2",
        note="The paper gives this as the rule's purpose, and reports no run of the other rule.",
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
