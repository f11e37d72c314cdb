"""The upper layer's claims, and whether each layer ends in equilibrium (Gao et al., sections 3.3, 4.3)."""

from typing import Any

import numpy as np

from gridbid.analysis import intervals
from gridbid.analysis.report.blocks import table
from gridbid.market.book import Book
from gridbid.market.clearing.rules import Uniform
from gridbid.studies.framework.claims import Alternative, Claim, above, at_most, stated
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.two_layer import figures
from gridbid.studies.two_layer.cases import ALONE, OWN, STEADY, Games, untested_unless_met
from gridbid.studies.two_layer.measures import Measures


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
    games = [figures.outside_game(played, name, cases.price) for name, played in cases.shown.items()]
    text = f"In figures 12 and 13 the reading is {OWN}."
    rows = [
        {"Run": name, "Net sale in a surplus (kW)": intervals.mean(played.surplus_sale_kw())}
        for name, played in cases.shown.items()
    ]
    return Findings(
        [claim],
        [table("A VPP's sales outside", rows), *games, *figures.outside_day(cases.main(), cases.price)],
        text,
    )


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

    def at_bid(played: Measures, side: str) -> bool:
        """Each search is judged on the payoff that it seeks. The joint one's is eq 29."""
        return side == "outside" and played is not cases.readings[ALONE]

    shared: dict[str, Any] = {
        "paper": "no gain",
        "holds_if": at_most(5),
        "measure": "their gains from best responses in the last round, over what those would earn",
        "unit": "%",
    }
    ours = "The paper gives no figure. The 5% is our allowance for a search that samples."
    inside = Claim(
        "The last quotes of the subagents are an equilibrium",
        source="Sections 4.2 and 6",
        note=ours,
        **shared | cases.judged(lambda played: played.forgone("inside"), reading=STEADY),
    )
    at_price = Alternative(
        f"{OWN}, valued at the clearing price", intervals.mean(cases.main().forgone("outside"))
    )
    outside = Claim(
        "The last quotes of the VPPs and plants are an equilibrium",
        source="Section 3.3, eq 29",
        note=f"{ours} An award is valued at the agent's own bid, as in eq 29, or at the clearing price "
        "where each searches alone. Section 3.3.2 clears the bids of most welfare, not best responses.",
        **shared
        | cases.judged(
            lambda played: played.forgone("outside", at_bid(played, "outside")), at_price, side="outside"
        ),
    )
    hindsight = (
        "The paper's subagents maximise expected profit (eq 14). This gain is with hindsight, after our "
        "small search."
    )
    money = f"{cases.plan.scenario.currency} a day"
    rows = [
        {"Bidder": name}
        | {
            f"{what}, {run} ({money})": intervals.mean(played.gains(side, at_bid(played, side))[name][part])
            for run, played in cases.shown.items()
            for part, what in enumerate(("Profit", "Gain"))
        }
        for side in ("outside", "inside")
        for name in cases.main().gains(side)
    ]
    text = "Each bidder tries other lines against its rivals' last quotes, under the market's real rule."
    caption = "VPPs and plants value an award at their own bid, or the clearing price if they search alone."
    claims = [untested_unless_met(inside, hindsight), outside]
    return Findings(claims, [table("Each bidder's gain from a best response", rows, caption)], text)
