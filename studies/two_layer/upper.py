"""The upper layer's claims, and whether each layer ends in equilibrium (Gao et al., sections 3.3, 4.3)."""

from functools import partial

import numpy as np

from gridbid.analysis import intervals
from gridbid.analysis.report.blocks import table
from gridbid.market.book import Book
from gridbid.market.clearing.rules import Uniform
from gridbid.studies.framework.claims import Claim, above, at_most, stated
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.two_layer import figures
from gridbid.studies.two_layer.cases import OWN, Games
from gridbid.studies.two_layer.measures import Measures

_SIDES = {"inside": ("subagents", "Sections 4.2 and 6"), "outside": ("VPPs and plants", "Section 3.3, eq 29")}


def outside(ctx: Context) -> Findings:
    cases = Games.of(ctx)
    claim = Claim(
        "A VPP sells outside when its wind or PV is strong",
        paper="sells",
        holds_if=above(0),
        measure="a VPP's net sale outside when its wind and PV exceed its load",
        unit="kW",
        source="Sections 4.2 and 4.3, figure 13",
        **cases.judged(Measures.surplus_sale_kw, side=None),
    )
    games = [figures.outside_game(played, name, cases.price) for name, played in cases.readings.items()]
    text = f"In figures 12 and 13 the reading is {OWN}."
    return Findings([claim], [*games, *figures.outside_day(cases.main(), cases.price)], text)


def example(ctx: Context) -> Findings:
    price, offered_kw = np.array([500.0, 600.0, 700.0]), np.array([87.6, 43.1, 100.0])
    book = Book(price.reshape(3, 1, 1, 1), offered_kw.reshape(3, 1, 1, 1) / 1000, np.array([[0.198]]), 1200.0)
    award_kw = 1000 * Uniform().clear(book).award_mw.ravel()
    claim = Claim(
        "Offers of 87.6 and 43.1 kW and a dearer third meet 198 kW in price order",
        paper=67.3,
        measured=intervals.exact(award_kw[2]),
        holds_if=stated("67.3"),
        measure="the third VPP's award",
        unit="kW",
        source="Section 4.3",
        identity=True,
        note='The paper says "the remaining portion". The prices are ours, in the order that it gives.',
    )
    columns = {"VPP": list("ABC"), "Price": price, "Offered (kW)": offered_kw, "Award (kW)": award_kw}
    return Findings([claim], [table("The auction at 13:00", columns)])


def equilibrium(ctx: Context) -> Findings:
    cases = Games.of(ctx)
    claims = [
        Claim(
            f"The last quotes of the {who} are an equilibrium",
            paper="no gain",
            holds_if=at_most(5),
            measure="their gains from best responses in the last round, over what those would earn",
            unit="%",
            source=source,
            note="The paper gives no figure. The 5% is our allowance for a search on sampled scenarios.",
            **cases.judged(partial(Measures.forgone, side=side), side=side),
        )
        for side, (who, source) in _SIDES.items()
    ]
    money = f"{cases.plan.scenario.currency} a day"
    rows = [
        {"Bidder": name}
        | {
            f"{what}, {reading} ({money})": intervals.mean(played.gains(side)[name][part])
            for reading, played in cases.readings.items()
            for part, what in enumerate(("Profit", "Gain"))
        }
        for side in reversed(_SIDES)
        for name in cases.main().gains(side)
    ]
    text = "Each bidder tries other lines against its rivals' last quotes, under the market's real rule."
    return Findings(claims, [table("Each bidder's gain from a best response", rows)], text)
