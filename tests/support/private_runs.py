"""A small market of random buyers and sellers on the price grid, with many ties."""

import numpy as np

import gridbid
from gridbid.core import draws


class Trader(gridbid.Participant):
    def bid(self, call):
        periods = range(call.window.first_period, call.window.first_period + call.window.periods)
        level, size = (
            np.stack(
                [draws.uniform(self.spec.keys, call.window.day, periods, use, block) for block in range(2)],
                -1,
            )
            for use in range(2)
        )
        return {"price": 9.0 * np.floor(8 * level), "quantity_mw": np.floor(9 * size - 3) / 10}


class Ramper(Trader):
    def bid(self, call):
        return super().bid(call) | {"ramp_mw": np.ones(self.spec.shape)}


def town(count=6, kind="Trader", **market):
    """Its grid has a level at each whole price."""
    settings = {"price_cap": 63, "minutes": 180, "demand_mw": [0, 0, 0.1, 0.3, 0.6, 1, 2, 30], **market}
    return {
        "days": 3,
        "replicas": 2,
        "markets": {"em": settings},
        "participants": {"town": {"kind": f"private_runs:{kind}", "count": count}},
    }


def play(scenario, out, overrides=None, **privacy):
    overrides = {**(overrides or {}), **{f"privacy.{key}": value for key, value in privacy.items()}}
    return gridbid.run(scenario, out, overrides=overrides, placement="inline", report=False, progress=False)


def ordered(frame):
    keys = [
        key
        for key in ("market", "day", "replica", "period", "member", "block", "bus", "line")
        if key in frame
    ]
    return frame.astype({"market": str}).sort_values(keys).reset_index(drop=True)


def left(out, scenario="alliances", overrides=None, market=None, **privacy):
    """The share of the prior's error that each attack leaves."""
    run = play(scenario, out, {"days": 8, "replicas": 2, **(overrides or {})}, transcript=True, **privacy)
    rows = gridbid.audit(run, market=market, report=False).summary["leakage"]
    return {
        (row["target"], row["observer"], row["attack"]): row["error"] / row["baseline_error"]
        for row in rows
        if row["baseline_error"]
    }
