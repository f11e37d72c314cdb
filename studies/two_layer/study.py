"""The experiments of Gao et al.: two nested bidding games, and what their quotes come to."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridbid.analysis import intervals
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.two_layer import HOLD_ROUNDS, known_mean
from gridbid.core.arrays import Array
from gridbid.market.book import Book
from gridbid.market.clearing.rules import Uniform
from gridbid.market.network.transmission import ieee30
from gridbid.simulation.scenario.check import make_plan
from gridbid.simulation.scenario.plan import RunPlan
from gridbid.studies.framework.claims import Claim, above, at_least, at_most, below, near
from gridbid.studies.framework.study import Context, Experiment, Findings, Study
from gridbid.studies.two_layer.forecasts import forecasts
from gridbid.studies.two_layer.measures import Measures

FIDELITIES = ("paper", "recommended")
# The study plays thousands of rounds, so its searches are smaller than the preset's. --set overrides these.
SEARCHES = {
    "learners.swarm.scenarios": 24,
    "learners.swarm.particles": 16,
    "learners.swarm.patience": 5,
    "learners.genetic.scenarios": 24,
    "learners.genetic.population": 32,
    "learners.genetic.patience": 5,
}


def settling(ctx: Context) -> Findings:
    by_round, curves = _long(ctx) - HOLD_ROUNDS, {}
    for fidelity in FIDELITIES:
        played = _main(ctx, fidelity)
        for name, layers in (("subagents", played.inside), ("VPPs and plants", played.outside)):
            shares = [played.settled_share(layers, each + 1) for each in range(0, by_round, 5)]
            curves[f"{name}, {fidelity}"] = np.transpose(shares)
    claim = Claim(
        "Subagents' quotes settle after about 200 rounds",
        paper="all",
        holds_if=at_least(95),
        measure=f"subagents' quotes that had settled by round {by_round}",
        unit="%",
        source="Section 4.2, figure 8",
        **_both(ctx, lambda played: played.settled_share(played.inside, by_round + 1)),
    )
    axes, at = (Axis("Round", None), Axis("Settled", "%")), np.arange(0, by_round, 5) + 1
    text = "A quote has settled once it stays within 2% of the market's price range to the end of the run."
    return Findings([claim], [charts.lines("Quotes settled by round", *axes, curves, at=at)], text)


def quotes(ctx: Context) -> Findings:
    shared: dict[str, Any] = {"unit": _price(ctx).unit, "source": "Section 4.2, figure 9"}
    claims = [
        Claim(
            "Quotes are lower when wind or PV is in surplus",
            paper="lower",
            holds_if=below(0),
            measure="a seller's quote when wind and PV exceed its VPP's load, less its quote at other times",
            **shared | _both(ctx, lambda played: played.quote_change("surplus")),
        ),
        Claim(
            "Quotes are higher at peak load",
            paper="higher",
            holds_if=above(0),
            measure="a seller's quote in the third of the day with most load, less its quote at other times",
            **shared | _both(ctx, lambda played: played.quote_change("peak")),
        ),
    ]
    prices = {}
    for fidelity in FIDELITIES:
        played = _main(ctx, fidelity)
        prices[f"outside, {fidelity}"] = played.price(played.outside)
        prices[f"inside, {fidelity}"] = played.price(played.inside)
    return Findings(claims, [_by_hour(ctx, "Prices by hour", prices)], f"Over the last {HOLD_ROUNDS} rounds.")


def storage(ctx: Context) -> Findings:
    shared: dict[str, Any] = {"paper": "most", "holds_if": above(50), "unit": "%", "source": "Section 4.2"}
    claims = [
        Claim(
            "Storage charges on surplus",
            measure="of the energy that storage bought, the share when wind and PV exceeded its VPP's load",
            note="Eq 11 charges only in the tariff's valley, so never on the noon surplus of PV.",
            **shared | _both(ctx, lambda played: played.storage_share(-1, "surplus")),
        ),
        Claim(
            "Storage discharges at the peak",
            measure="of the energy that storage sold, the share in the third of the day with most load",
            note="Eq 11 discharges from the start of the tariff's peak, which is before the load's.",
            **shared | _both(ctx, lambda played: played.storage_share(1, "peak")),
        ),
    ]
    awards = {
        fidelity: 1000
        * sum(vpp.award_mw[vpp.assets == "storage"].sum(0).mean(1) for vpp in _main(ctx, fidelity).vpps)
        for fidelity in FIDELITIES
    }
    return Findings(claims, [_by_hour(ctx, "Storage's awards by hour", awards, Axis("Sold", "kW"))])


def rules(ctx: Context) -> Findings:
    rows, changes = [], {}
    for fidelity in FIDELITIES:
        even, merit = (
            _main(ctx, fidelity, _short(ctx)),
            _variant(ctx, _inside(ctx, "rule", "uniform"), fidelity),
        )
        changes[fidelity] = intervals.paired_difference(even.weak_share(), merit.weak_share())
        for rule, played in (("least variance", even), ("merit order", merit)):
            weak = {"Weak offers that won (%)": intervals.mean(played.weak_share())}
            rows.append({"Fidelity": fidelity, "Internal rule": rule} | weak | _prices(ctx, played))
    claim = Claim(
        "The least-variance rule keeps weak subagents in the market",
        paper="more than merit order",
        measured=changes["paper"],
        recommended=changes["recommended"],
        holds_if=above(0),
        measure="diesel and demand-response offers that won something, less the same under merit order",
        unit="points",
        source="Section 3.2.2",
    )
    return Findings([claim], [table("The two internal rules", rows)], f"After {_short(ctx)} rounds.")


def example(ctx: Context) -> Findings:
    price, offered_kw = np.array([500.0, 600.0, 700.0]), np.array([87.6, 43.1, 100.0])
    book = Book(price.reshape(3, 1, 1, 1), offered_kw.reshape(3, 1, 1, 1) / 1000, np.array([[0.198]]), 1200.0)
    award_kw = 1000 * Uniform().clear(book).award_mw.ravel()
    claim = Claim(
        "Offers of 87.6 and 43.1 kW and a dearer third meet 198 kW in price order",
        paper=67.3,
        measured=intervals.exact(award_kw[2]),
        holds_if=near(67.3, 0.001),
        measure="the third VPP's award",
        unit="kW",
        source="Section 4.3",
        note="Arithmetic. The paper gives the prices' order only, so the prices are ours.",
    )
    columns = {"VPP": list("ABC"), "Price": price, "Offered (kW)": offered_kw, "Award (kW)": award_kw}
    return Findings([claim], [table("The auction at 13:00", columns)])


def equilibrium(ctx: Context) -> Findings:
    found = {fidelity: _main(ctx, fidelity).gains() for fidelity in FIDELITIES}
    money = f"{_plan(ctx).scenario.currency} a day"
    claim = Claim(
        "The settled bids are an equilibrium",
        paper="no gain",
        measured=intervals.mean(_gain_share(found["paper"])),
        recommended=intervals.mean(_gain_share(found["recommended"])),
        holds_if=at_most(5),
        measure="all agents' gains from a best response in the last round, over their profits on sales",
        unit="%",
        source="Sections 3.3 and 6",
    )
    rows = [
        {"Agent": name}
        | {
            f"{what}, {fidelity} ({money})": intervals.mean(found[fidelity][name][part])
            for fidelity in FIDELITIES
            for part, what in enumerate(("Profit", "Gain"))
        }
        for name in found["paper"]
    ]
    text = "Each agent tries other lines against its rivals' last quotes, under the market's real rule."
    return Findings([claim], [table("Each agent's gain from a best response", rows)], text)


def disclosure(ctx: Context) -> Findings:
    auctions = [
        name for name, settings in _plan(ctx).scenario.markets.items() if hasattr(settings, "disclosure")
    ]
    secret = {f"markets.{name}.disclosure": "prices" for name in auctions}
    merit, unit, rows, curves = _inside(ctx, "rule", "uniform"), _price(ctx).unit, [], {}
    pairs = {
        "least variance": (_main(ctx, "recommended", _short(ctx)), _variant(ctx, secret)),
        "merit order": (_variant(ctx, merit), _variant(ctx, merit | secret)),
    }
    for rule, pair in pairs.items():
        for side in ("outside", "inside"):
            bids, prices = (known_mean(played.price(getattr(played, side)), 1) for played in pair)
            rows.append(
                {
                    "Internal rule": rule,
                    "Price": side,
                    f"Bids disclosed ({unit})": intervals.mean(bids),
                    f"Prices only ({unit})": intervals.mean(prices),
                    f"Effect of disclosure ({unit})": intervals.paired_difference(bids, prices),
                }
            )
        for told, played in zip(("bids disclosed", "prices only"), pair, strict=True):
            curves[f"{rule}, {told}"] = played.price(played.outside)
    blocks = [
        table("What disclosing past bids does to prices", rows),
        _by_hour(ctx, "The outside price", curves),
    ]
    text = f"With fidelity = recommended, where each agent searches alone, after {_short(ctx)} rounds."
    return Findings([], blocks, text)


def grids(ctx: Context) -> Findings:
    played = {
        "the scenario's": _main(ctx, "recommended", _short(ctx)),
        "IEEE 30": _variant(ctx, _on_ieee30(_plan(ctx))),
    }
    rows = [
        {"Grid": name, "Periods congested (%)": intervals.mean(each.congested_share())} | _prices(ctx, each)
        for name, each in played.items()
    ]
    text = (
        f"With fidelity = recommended, after {_short(ctx)} rounds. On IEEE 30 the plants stand at the "
        "case's own units, and its ratings are scaled as its generation is to theirs."
    )
    return Findings([], [table("The game on two grids", rows)], text)


def _on_ieee30(plan: RunPlan) -> dict[str, Any]:
    grid = ieee30()
    plants = [
        (name, index, member)
        for name, group in plan.groups.items()
        for index, member in enumerate(group.listed)
        if group.kind_name == "plant"
    ]
    scale = (sum(member.power_kw for *_, member in plants) or 1000) / 1000
    scale /= sum(unit.max_mw for unit in grid.generators)
    limits = [
        {"between": [grid.buses[start], grid.buses[end]], "limit_mw": scale * float(limit_mw)}
        for start, end, limit_mw in zip(grid.from_bus, grid.to_bus, grid.limit_mw, strict=True)
    ]
    buses = {
        f"participants.{name}.members.{index}.bus": grid.buses[grid.generators[at % len(grid.generators)].bus]
        for at, (name, index, _) in enumerate(plants)
    }
    return {"grid.case": "ieee30", "grid.limits": limits, **buses}


def _long(ctx: Context) -> int:
    return ctx.size(200, quick=20) + HOLD_ROUNDS


def _short(ctx: Context) -> int:
    return ctx.size(80, quick=20)


def _plan(ctx: Context) -> RunPlan:
    return ctx.once("plan", lambda: make_plan(ctx.source, ctx.settings(fidelity="recommended")))


def _played(ctx: Context, overrides: dict[str, Any], fidelity: str, days: int, until: int | None) -> Measures:
    own = {key: value for key, value in SEARCHES.items() if key not in ctx.overrides}
    own |= {"record.detail_days": days, **overrides}
    run = ctx.run(own, fidelity=fidelity, days=days, replicas=ctx.size(6, quick=2))
    return ctx.once(f"{run.folder}/{until}", lambda: Measures(run, until))


def _main(ctx: Context, fidelity: str, until: int | None = None) -> Measures:
    return _played(ctx, {}, fidelity, _long(ctx), until)


def _variant(ctx: Context, overrides: dict[str, Any], fidelity: str = "recommended") -> Measures:
    return _played(ctx, overrides, fidelity, _short(ctx), None)


def _inside(ctx: Context, key: str, value: Any) -> dict[str, Any]:
    markets = _plan(ctx).scenario.markets
    return {f"markets.{name}.{key}": value for name, settings in markets.items() if settings.operator}


def _both(ctx: Context, measure: Callable[[Measures], Array]) -> dict[str, Any]:
    paper, recommended = (intervals.mean(measure(_main(ctx, fidelity))) for fidelity in FIDELITIES)
    return {"measured": paper, "recommended": recommended}


def _gain_share(found: dict[str, tuple[Array, Array]]) -> Array:
    profit, gain = np.sum(list(found.values()), 0)
    return 100 * gain / np.abs(profit)


def _price(ctx: Context) -> Axis:
    return Axis("Price", f"{_plan(ctx).scenario.currency}/MWh")


def _prices(ctx: Context, played: Measures) -> dict[str, intervals.Estimate]:
    return {
        f"{side} price ({_price(ctx).unit})": intervals.mean(known_mean(played.price(layers), 1))
        for side, layers in (("Outside", played.outside), ("Inside", played.inside))
    }


def _by_hour(ctx: Context, title: str, series: dict[str, Any], axis: Axis | None = None) -> Block:
    periods = next(iter(series.values())).shape[-1]
    hours = (np.arange(periods) + 0.5) * 24 / periods
    return charts.lines(title, Axis("Time of day", "h"), axis or _price(ctx), series, at=hours)


STUDY = Study(
    "The two-layer game",
    paper="Gao, Zhou, Ren, Wang and Li, Double Layer Dynamic Game Bidding Mechanism Based on Multi-Agent "
    "Technology for Virtual Power Plant and Internal Distributed Energy Resource",
    experiments=[
        Experiment("settling", "Do the quotes settle?", settling),
        Experiment("quotes", "When are quotes high?", quotes),
        Experiment("storage", "When does storage run?", storage),
        Experiment("rules", "Does least variance keep weak subagents in?", rules),
        Experiment("example", "The paper's auction at 13:00", example),
        Experiment("equilibrium", "Are the last bids an equilibrium?", equilibrium),
        Experiment("disclosure", "What does disclosing past bids do?", disclosure),
        Experiment("grids", "IEEE 9 and IEEE 30", grids),
        Experiment("forecast", "Does the correction step help?", forecasts),
    ],
    departures=[
        "Loads, wind, PV, plants, demand, price caps and line limits are synthetic: the paper gives none.",
        "The paper gives no swarm settings. The study's has 16 particles and 24 scenarios, and damps quotes.",
        "Eq 17 is malformed, so a margin is the quote less the declared cost. The least variance is "
        "found exactly, not by a genetic algorithm.",
        "An internal offer above the last outside price is not taken, and the VPP buys outside instead.",
        "The internal market clears again after the outside award, so that energy balances in every round.",
        "Storage divides by its efficiency on discharge, and transferred load is scaled to conserve energy.",
        "The joint genetic algorithm selects on the sum of the agents' profits, judged in one zone.",
        "The forecaster's correction step is our reading: the paper does not specify it.",
    ],
)
