"""Two experiments that the paper does not make: bids kept secret, and the grid that its abstract names."""

from typing import Any

from gridbid.analysis import intervals
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.two_layer import known_mean
from gridbid.market.network.transmission import ieee30
from gridbid.simulation.scenario.plan import RunPlan
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.two_layer.cases import Games
from gridbid.studies.two_layer.figures import HOUR


def disclosure(ctx: Context) -> Findings:
    cases = Games.of(ctx)
    auctions = [name for name, each in cases.plan.scenario.markets.items() if hasattr(each, "disclosure")]
    secret = {f"markets.{name}.disclosure": "prices" for name in auctions}
    merit, unit, rows, curves = cases.inside("rule", "uniform"), cases.price.unit, [], {}
    pairs = {
        "least variance": (cases.main("recommended", cases.short), cases.variant(secret)),
        "merit order": (cases.variant(merit), cases.variant(merit | secret)),
    }
    for rule, pair in pairs.items():
        for side in ("outside", "inside"):
            bids, prices = (known_mean(played.price(side), 1) for played in pair)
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
            curves[f"{rule}, {told}"] = played.price("outside")
    blocks: list[Block] = [
        table("What disclosing past bids does to prices", rows),
        charts.lines("The outside price", HOUR, cases.price, curves, at=played.hours),
    ]
    text = f"With fidelity = recommended, where each agent searches alone, after {cases.short} rounds."
    return Findings([], blocks, text)


def grids(ctx: Context) -> Findings:
    cases = Games.of(ctx)
    played = {
        "the scenario's": cases.main("recommended", cases.short),
        "IEEE 30": cases.variant(_on_ieee30(cases.plan)),
    }
    rows = [
        {"Grid": name, "Periods congested (%)": intervals.mean(each.congested_share())} | cases.prices(each)
        for name, each in played.items()
    ]
    text = (
        f"With fidelity = recommended, after {cases.short} rounds. On IEEE 30 the plants stand at the "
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
