"""Scores the wavelet network, with and without its correction, on the last third of each series."""

from typing import Any

import numpy as np

from gridbid.actors.participants.two_layer.forecasts import ProfileSettings, history_of
from gridbid.analysis import intervals
from gridbid.analysis.report.blocks import table
from gridbid.assets.synthetic import synthetic_profiles
from gridbid.core.arrays import Array
from gridbid.policies.forecasting.forecaster import Forecaster, ForecastSettings
from gridbid.simulation.scenario.plan import RunPlan
from gridbid.studies.framework.claims import Alternative, Claim, above
from gridbid.studies.framework.study import Context, Findings

METHODS: dict[str, dict[str, Any]] = {
    "persistence": {"method": "persistence"},
    "linear": {"method": "linear"},
    "wavelet": {"correction": False},
    "corrected": {},
}


def errors(series: Array, horizon: int, keys: range) -> dict[str, Array]:
    """Each method's root mean squared error for hourly `series` [day, 24], with one number for each key."""
    split = len(series) * 2 // 3
    past, future = series[:split].ravel(), series[split:].ravel()

    def error(settings: ForecastSettings, key: int) -> float:
        forecast = Forecaster(past, settings, horizon=horizon, key=key).replay(future)
        return float(np.sqrt(np.mean((forecast - future) ** 2)))

    return {
        name: np.array(
            [error(ForecastSettings(**own), key) for key in (keys[:1] if "method" in own else keys)]
        )
        for name, own in METHODS.items()
    }


def forecasts(ctx: Context) -> Findings:
    series = _series(ctx.plan(ctx.settings()), ctx.size(365, quick=90))
    keys = range(100 * ctx.seed, 100 * ctx.seed + ctx.size(8, quick=3))
    rows: list[dict[str, Any]] = []
    falls: dict[str, list[Array]] = {"day": [], "hour": [], "control": []}
    for name, values in series.items():
        for ahead, horizon in (("hour", 1), ("day", 24)):
            found = errors(values, horizon, keys)
            fall = 100 * (1 - found["corrected"] / found["wavelet"])
            scores = {f"{method} (% of peak)": 100 * each.mean() for method, each in found.items()}
            rows.append(
                {"Series": name, "Ahead": ahead, **scores, "Correction's gain (%)": intervals.mean(fall)}
            )
            falls[ahead].append(fall)
            if ahead == "day":
                falls["control"].append(100 * (1 - np.roll(found["wavelet"], 1) / found["wavelet"]))
    day, hour, control = (intervals.mean(np.mean(each, 0)) for each in falls.values())
    claim = Claim(
        "The correction step improves the wavelet forecast",
        paper="improves",
        measured=day,
        reading="a day ahead",
        other_readings=[Alternative("an hour ahead", hour)],
        control=Alternative("no correction, other starting weights", control),
        holds_if=above(0),
        measure=f"fall in the RMSE, as a mean over {', '.join(series)}",
        unit="%",
        source="Section 2.1",
        untested="The paper does not specify the step, so this scores ours.",
        note="The interval is over the network's starting weights. data.load and data.pv set the series.",
    )
    text = "Each method is fitted to the first two thirds of a series and scored on the rest."
    return Findings([claim], [table("Forecast errors, as RMSE", rows)], text)


def _series(plan: RunPlan, days: int) -> dict[str, Array]:
    """The scenario's load, PV and wind data, or made-up households' if it has none."""
    members = [member for group in plan.groups.values() for member in group.listed]
    windy = [member for member in members if getattr(member, "asset", None) == "wind" and member.data]
    found = {
        "load": history_of("load", ProfileSettings(), 60, plan.inputs),
        "PV": history_of("pv", ProfileSettings(), 60, plan.inputs),
        "wind": history_of("wind", windy[0], 60, plan.inputs) if windy else None,
    }
    if given := {name: values for name, values in found.items() if values is not None}:
        return given
    homes = synthetic_profiles(plan.scenario.start, days)
    totals = {"synthetic load": homes.load_kw.sum(2), "synthetic PV": homes.pv_kw.sum(2)}
    return {name: values / values.max() for name, values in totals.items()}
