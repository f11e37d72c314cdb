"""The grid: where members connect, which lines bind, and prices by hour and bus."""

import numpy as np

from gridbid.analysis import views
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, Section, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.report.network import line_name, network
from gridbid.core.grid import Grid
from gridbid.simulation.results.result import Result

_MOST_BUSES = 5000
_MOST_LABELLED_BUSES = 20
_AT_LIMIT = 1 - 1e-6


def sections(run: Result) -> list[Section]:
    if (grid := run.grid) is None:
        return []
    title = "Feeder" if grid.radial else "Grid"
    markets = run.public("flows", ["market"])["market"].unique() if "flows" in run.tables() else []
    blocks = [block for market in markets for block in _cleared(run, grid, market)]
    if not blocks and len(grid.buses) <= _MOST_BUSES:
        networked = any(settings.get("network") for settings in run.scenario["markets"].values())
        caption = (
            "No flows were recorded." if networked else "No market clears on it: set network = true for that."
        )
        idle = np.zeros(len(grid.from_bus))
        blocks = [
            network("Where members connect", grid, None, Axis("Price", None), idle, _guests(run), caption)
        ]
    return [Section(title, blocks, order=45)]


def _cleared(run: Result, grid: Grid, market: str) -> list[Block]:
    days, price = views.detailed_days(run), Axis("Price", views.price_unit(run, market))
    filters = [("market", "==", market), ("day", ">=", days.start)]
    flows = run.public("flows", ["line", "flow_mw"], filters)
    flows["size"] = flows["flow_mw"].abs()
    flows["binds"] = flows["size"] >= _AT_LIMIT * grid.limit_mw[flows["line"].to_numpy()]
    lines = flows.groupby("line").agg(share=("binds", "mean"), peak=("size", "max"))
    nodal = run.public("nodal_prices", ["bus", "period", "price"], filters)
    means = nodal.groupby(["bus", "period"], as_index=False).mean()
    periods = int(means["period"].max()) + 1
    by_hour = views.dense(means, "price", bus=range(len(grid.buses)), period=range(periods))
    over = f"Over {views.described(days)} and all replicas."
    blocks: list[Block] = []
    if len(grid.buses) <= _MOST_BUSES:
        by_bus = nodal.groupby("bus")["price"].mean().reindex(range(len(grid.buses))).to_numpy()
        caption = f"{over} The square is the root bus."
        title = f"Congested lines and mean prices: {market}"
        blocks.append(network(title, grid, by_bus, price, lines["share"].to_numpy(), _guests(run), caption))
    axes = Axis("Time of day", "h"), Axis("Bus", None), price
    hours, title = (np.arange(periods) + 0.5) * 24 / periods, f"Price by hour and bus: {market}"
    blocks.append(charts.heatmap(title, *axes, by_hour, columns=hours, rows=list(grid.buses), caption=over))
    lines["loading"] = lines["peak"] / grid.limit_mw
    limited = lines[np.isfinite(grid.limit_mw)].sort_values(["share", "loading"], ascending=False).head(8)
    rows = [
        {"Line": line_name(grid, line), "Limit (MW)": grid.limit_mw[line], "Peak flow (MW)": each["peak"]}
        | {"At its limit (% of periods)": 100 * each["share"]}
        for line, each in limited.iterrows()
    ]
    return [*blocks, table(f"The most congested lines: {market}", rows, over)] if rows else blocks


def _guests(run: Result) -> dict[int, str]:
    """A member is named at each of its units' buses. A group that trades only inside another's market
    connects through that one.
    """
    names: dict[int, list[str]] = {}
    markets = run.scenario["markets"].values()
    connected = {
        group for settings in markets if settings["operator"] is None for group in settings["bidders"]
    }
    for group in (each for name, each in run.groups.items() if name in connected):
        by_unit = group.get("unit_bus") or [[bus] for bus in group["bus"]]
        for name, buses in zip(group["names"], by_unit, strict=True):
            for bus in set(buses):
                names.setdefault(bus, []).append(name)
    labels = {
        bus: ", ".join(each) if len(each) < 3 else f"{len(each):,} members" for bus, each in names.items()
    }
    return labels if len(labels) <= _MOST_LABELLED_BUSES else {}
