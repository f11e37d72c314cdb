"""Equilibrium and market power of a finished run: what `gridbid analyse` prints."""

from __future__ import annotations

import json
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gridbid.analysis import competition, intervals, market_power
from gridbid.analysis.equilibrium.exploit import SCOPES, Examiner
from gridbid.analysis.equilibrium.gains import Gains
from gridbid.analysis.equilibrium.learned import DoesNotApply
from gridbid.analysis.settling import settling
from gridbid.core.errors import InputError, InputWarning
from gridbid.simulation.results.result import Result
from gridbid.simulation.results.writing import require_free, write_json

if TYPE_CHECKING:
    import pandas as pd

FILE = "analysis.json"
_LISTED = 20  # the most bidders that the summary names in one list


@dataclass(frozen=True)
class Analysis:
    summary: dict[str, Any]  # as under --json; None stands for a measure that does not apply
    tables: dict[str, pd.DataFrame]  # exploitability, settling, concentration, pivotal and emissions


def analyse(run: Result | str | os.PathLike[str], *, effort: float = 1.0) -> Analysis:
    """Measure a run, and keep the summary in its folder as analysis.json.

    `effort` scales the work of what is sampled. This imports the classes that the run's scenario names.
    """
    examiner = Examiner(run, effort)
    result, notes = examiner.result, _Notes()
    require_free(result.folder, FILE)
    gains: dict[str, Gains] = {}
    for scope in SCOPES:
        with notes.on("exploitability"):
            gains[scope] = examiner.gains(scope)
    if partly := next((each.caveat for each in gains.values()), None):
        notes.texts["exploitability"] = "; ".join(filter(None, (partly, notes.texts.get("exploitability"))))
    concentration, pivotal = market_power.structure(result)
    tables = {
        "exploitability": _gains_table(gains),
        "settling": settling(result),
        "concentration": concentration,
        "pivotal": pivotal,
        "emissions": market_power.emissions(result),
    }
    summary = {
        "currency": result.scenario["currency"],
        "exploitability": {scope: gains[scope].value if scope in gains else None for scope in SCOPES},
        "exploitability_detail": {scope: _detail(each) for scope, each in gains.items()},
        **_against_truthful(examiner, notes),
        **_from_record(tables),
        "notes": notes.texts,
    }
    summary = json.loads(json.dumps(summary), parse_constant=lambda _: None)
    try:
        write_json(result.folder, FILE, summary)
    except OSError as error:
        warnings.warn(f"{result.folder / FILE} was not saved: {error.strerror}", InputWarning, stacklevel=2)
    return Analysis(summary, tables)


class _Notes:
    """Why a measure is missing. The others are still worth having."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}

    @contextmanager
    def on(self, measure: str) -> Iterator[None]:
        try:
            yield
        except DoesNotApply as reason:
            self.texts[measure] = str(reason)
        except InputError as error:
            if str(error) not in self.texts.values():
                warnings.warn(f"the scenario cannot be played again: {error}", InputWarning, stacklevel=4)
            self.texts[measure] = str(error)


def _against_truthful(examiner: Examiner, notes: _Notes) -> dict[str, float | None]:
    figures: dict[str, float | None] = dict.fromkeys(
        ("markup", "price", "truthful_price", "welfare_loss", "truthful_cost")
    )
    with notes.on("markup"):
        price, truthful = competition.prices(examiner.result, examiner.plan)
        figures |= {"price": price, "truthful_price": truthful}
        if truthful <= 0:
            raise DoesNotApply("the truthful price is not above 0")
        figures["markup"] = round(price / truthful - 1, 12) + 0.0
    with notes.on("welfare_loss"):
        learned, truthful = (
            cost * examiner.hours for cost in competition.supply_costs(examiner.learned_game)
        )
        figures |= {"welfare_loss": learned - truthful, "truthful_cost": truthful}
    return figures


def _detail(gains: Gains) -> dict[str, Any]:
    each = gains.table.groupby(["group", "member", "name"], as_index=False)[["profit", "gain"]].mean()
    spread = intervals.mean(gains.by_replica)
    return {
        "method": gains.method,
        "interval": gains.interval,
        "over_replicas": (spread.low, spread.high),
        "replicas": sum(not math.isnan(value) for value in gains.by_replica),
        "bidders": len(each),
        "left_out": gains.left_out,
        "gains": _records(each, "gain"),
    }


def _from_record(tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    settled = {
        market: {"share": days.notna().mean(), "median_day": days.median() if days.notna().any() else None}
        for market, days in tables["settling"].groupby("market", sort=False).settled_day
    }
    pivotal = {
        market: _records(rows.drop(columns="market"), "pivotal")
        for market, rows in tables["pivotal"].groupby("market", sort=False)
    }
    tonnes = tables["emissions"].tonnes_a_day
    return {
        "settled": settled or None,
        "concentration": tables["concentration"].set_index("market").to_dict("index") or None,
        "pivotal": pivotal or None,
        "emissions": {"tonnes_a_day": tonnes.sum()} if len(tonnes) else None,
    }


def _records(rows: pd.DataFrame, rank: str) -> list[dict[str, Any]]:
    return (rows if len(rows) <= _LISTED else rows.nlargest(_LISTED, rank)).to_dict("records")


def _gains_table(gains: dict[str, Gains]) -> pd.DataFrame:
    import pandas as pd

    columns = ["scope", "group", "member", "name", "replica", "period", "profit", "gain"]
    frames = [each.table.assign(scope=scope)[columns] for scope, each in gains.items()]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)
