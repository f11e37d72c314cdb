"""Figures 7 to 13 and table 2 of Gao et al., redrawn from a run."""

from typing import Any

import numpy as np

from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.two_layer import HOLD_ROUNDS, known_mean
from gridbid.core.arrays import Array
from gridbid.studies.two_layer.measures import Measures, Vpp

HOUR, ROUND = Axis("Time of day", "h"), Axis("Round", None)
_LATE = f"Means over the replicas and the last {HOLD_ROUNDS} rounds."
_ONE_GAME = "The hour to 13:00 in the first replica. A quote is a line's mean price; a gap is none."


def forecasts(played: Measures) -> list[Block]:
    blocks: list[Block] = []
    for vpp in played.vpps:
        offered_mw = zip(vpp.layer.names, vpp.assets, vpp.layer.quantity_mw[:, :, played.late], strict=True)
        mw = {"load": vpp.load_mw} | {
            name: each for name, asset, each in offered_mw if asset in ("wind", "pv")
        }
        kw = {name: 1000 * each.mean((0, 1)) for name, each in mw.items()}
        title = f"Figure 7: forecasts in {vpp.name}"
        blocks.append(charts.lines(title, HOUR, Axis("Power", "kW"), kw, at=played.hours, caption=_LATE))
    return blocks


def inside_game(played: Measures, reading: str, price: Axis) -> Block:
    vpp = played.vpps[0]
    quotes = dict(zip(vpp.layer.names, vpp.layer.quote, strict=True))
    return _by_round(played, f"Figure 8: quotes in {vpp.name}, {reading}", price, quotes)


def inside_day(played: Measures, price: Axis) -> list[Block]:
    quotes, awards = [], []
    for vpp in played.vpps:
        layer, late = vpp.layer, played.late
        signed = np.sign(layer.quantity_mw[:, :, late]) * layer.quote[:, :, late]
        by_name = [dict(zip(layer.names, each, strict=True)) for each in (signed, vpp.award_mw)]
        quotes.append(_quotes(played, f"Figure 9: quotes in {vpp.name}", price, by_name[0]))
        awards.append(_awards(played, f"Figure 10: awards in {vpp.name}", by_name[1]))
    return quotes + awards


def inside_table(played: Measures, price: Axis) -> Block:
    at, rows = _at_13(played), []
    for vpp in played.vpps:
        cleared = float(known_mean(vpp.layer.price[:, played.late, at], (0, 1)))
        for name, quote, award_mw in zip(vpp.layer.names, vpp.quote, vpp.award_mw, strict=True):
            rows.append(
                {
                    "VPP": vpp.name,
                    "Subagent": name,
                    f"Quote ({price.unit})": float(known_mean(quote[..., at], (0, 1))),
                    "Award (kW)": 1000 * award_mw[..., at].mean(),
                    f"Clearing price ({price.unit})": cleared,
                }
            )
    return table("Table 2: quotes and awards in the hour to 13:00", rows, _LATE)


def outside_game(played: Measures, reading: str, price: Axis) -> Block:
    offers = {vpp.name: _offers(played, vpp) for vpp in played.vpps}
    return _by_round(played, f"Figure 11: the VPPs' offers, {reading}", price, offers)


def outside_day(played: Measures, price: Axis) -> list[Block]:
    offers = {vpp.name: _offers(played, vpp)[:, played.late] for vpp in played.vpps}
    awards = {vpp.name: played.outside(vpp, "award_mw")[:, played.late] for vpp in played.vpps}
    return [
        _quotes(played, "Figure 12: the VPPs' offers", price, offers),
        _awards(played, "Figure 13: the VPPs' awards", awards),
    ]


def _offers(played: Measures, vpp: Vpp) -> Array:
    return np.where(played.outside(vpp, "quantity_mw") > 0, played.outside(vpp, "quote"), np.nan)


def _at_13(played: Measures) -> int:
    return int(np.abs(played.hours - 12.5).argmin())


def _by_round(played: Measures, title: str, price: Axis, quotes: dict[str, Array]) -> Block:
    lines = {name: each[0, :, _at_13(played)] for name, each in quotes.items()}
    lines = {name: each for name, each in lines.items() if not np.isnan(each).all()}
    return charts.lines(title, ROUND, price, lines, at=np.array(played.rounds) + 1, caption=_ONE_GAME)


def _quotes(played: Measures, title: str, price: Axis, quotes: dict[str, Array]) -> Block:
    lines = {name: known_mean(each, (0, 1)) for name, each in quotes.items()}
    caption = f"{_LATE} A gap is no quote."
    if any((each < 0).any() for each in lines.values()):
        caption += " As in the paper, a bid to buy is drawn negative."
    return charts.lines(title, HOUR, price, lines, at=played.hours, caption=caption)


def _awards(played: Measures, title: str, awards_mw: dict[str, Array]) -> Block:
    kw: dict[str, Any] = {name: 1000 * each.mean((0, 1)) for name, each in awards_mw.items()}
    ends = [f"{each:g}" for each in played.hours + played.hours[0]]
    axes = Axis("Period ending at", "h"), Axis("Award", "kW")
    return charts.bars(title, *axes, ends, kw, stacked=True, caption=f"{_LATE} A purchase is negative.")
