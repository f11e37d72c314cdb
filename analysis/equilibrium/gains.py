"""Gains from best responses, and how sure we are of their sum."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridbid.analysis import intervals
from gridbid.core.arrays import Array, IntArray

if TYPE_CHECKING:
    import pandas as pd

    from gridbid.simulation.results.result import Result


class Found(NamedTuple):
    """What a method found for some bidders in the first replicas, in money an hour."""

    bidders: IntArray
    profit: Array  # [bidder, replica, period], as it bids
    gain: Array  # [batch, bidder, replica, period], on draws that did not choose the response
    hoped: Array | None = None  # [bidder, replica, period], on the draws that chose it; None if exact


@dataclass(frozen=True)
class Gains:
    """Exploitability (NashConv): all bidders' gains together, in money a period.

    A response that is chosen on some draws and valued on others gains at most what the best would,
    so `value` errs low. Valued on its own draws it errs high, which gives the interval's upper end.
    """

    value: float
    interval: tuple[float, float]  # at 95%, for this run; just `value` unless sampled
    method: str  # exact, sampled, or supplied by the participants' own kind
    by_replica: Array  # NaN for a replica that was not examined
    table: pd.DataFrame  # group, member, name, replica, period, profit, gain
    left_out: tuple[str, ...] = ()  # groups whose gains are not counted, and whose bids are the recorded ones

    @property
    def caveat(self) -> str | None:
        groups = ", ".join(self.left_out)
        return (
            f"it leaves out the gains of {groups}, whose bids are taken from the record" if groups else None
        )


def gains_of(found: Found, bidders: list[tuple[str, int]], result: Result, hours: float) -> Gains:
    gain, replicas = found.gain * hours, result.summary["replicas"]
    each = gain.mean((0, 3)) * len(bidders) / len(found.bidders)  # [bidder, replica]
    by_replica = np.full(replicas, np.nan)
    by_replica[: each.shape[1]] = each.sum(0)
    value = max(float(each.sum(0).mean()), 0.0)
    table = _table([bidders[index] for index in found.bidders], result, found.profit * hours, gain.mean(0))
    if found.hoped is None:
        return Gains(value, (value, value), "exact", by_replica, table)
    half = math.hypot(
        _half_width(gain.mean((1, 2, 3)) * len(bidders), math.inf),
        _half_width(each.sum(0), replicas),
        _half_width(each.mean(1) * len(each), len(bidders)),
    )
    hoped = max(float(found.hoped.mean()) * hours * len(bidders), value)
    return Gains(value, (max(value - half, 0.0), hoped + half), "sampled", by_replica, table)


def _half_width(samples: Array, population: float) -> float:
    if len(samples) == population:
        return 0.0
    estimate = intervals.mean(samples)
    return (estimate.high - estimate.value) * math.sqrt(1 - len(samples) / population)


def _table(bidders: list[tuple[str, int]], result: Result, profit: Array, gain: Array) -> pd.DataFrame:
    import pandas as pd

    who = pd.DataFrame(
        [(group, member, result.names(group)[member]) for group, member in bidders],
        columns=["group", "member", "name"],
    )
    bidder, replica, period = np.indices(gain.shape).reshape(3, -1)
    rows = who.iloc[bidder].reset_index(drop=True)
    return rows.assign(replica=replica, period=period, profit=profit.ravel(), gain=gain.ravel())
