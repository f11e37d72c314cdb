"""What the two-layer study measures in a run. Every measure is one number a replica."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridbid.actors.participants.two_layer.subagent import StorageRule
from gridbid.analysis import two_layer, views
from gridbid.analysis.equilibrium.lines import gains
from gridbid.analysis.two_layer import HOLD_ROUNDS, Layer, known_mean
from gridbid.core.arrays import AnyArray, Array, BoolArray
from gridbid.core.errors import InputError
from gridbid.simulation.results.result import Result

# Section 4.2's hours. It numbers a period by its end, so its 11:00-15:00 starts at 10.
TARIFF_PEAK, NOON, WINDY = StorageRule().peak_hours, (10, 15), (21, 1)
WEAK = ("diesel", "demand_response")  # they burn fuel, or pay to cut load


@dataclass(frozen=True)
class Vpp:
    """One internal market over some rounds. Arrays end in [replica, round, period]."""

    name: str
    layer: Layer
    assets: AnyArray  # [member]
    quote: Array  # NaN unless the member offered to sell
    award_mw: Array
    load_mw: Array
    ceiling: Array  # the outside price that the centre announced, where the member offered to sell
    when: dict[str, BoolArray]


class Measures:
    """Means are over the HOLD_ROUNDS rounds that end with `until`, by default the run's last.

    A `side` is "inside" or "outside". A `when` names some periods: see `_vpp`.
    """

    def __init__(self, run: Result, until: int | None = None):
        self.run, layers = run, two_layer.layers(run)
        self.layers = {
            "outside": [layer for layer in layers if layer.operator is None],
            "inside": [layer for layer in layers if layer.operator is not None],
        }
        if not self.layers["inside"]:
            hint = "Start from `gridbid init two-layer DIR`, and keep every round with record.detail_days."
            raise InputError("the scenario records no VPP with subagents", hint=hint)
        self.rounds, periods = layers[0].rounds, layers[0].price.shape[2]
        end = (until or self.rounds.stop) - self.rounds.start
        self.late = slice(max(end - HOLD_ROUNDS, 0), end)
        self.hours = (np.arange(periods) + 0.5) * 24 / periods  # the middle of each period
        self.vpps = [self._vpp(layer) for layer in self.layers["inside"]]
        self._gains: dict[tuple[str, bool], dict[str, tuple[Array, Array]]] = {}

    def price(self, side: str) -> Array:
        """[replica, period]."""
        return known_mean(np.array([layer.price[:, self.late] for layer in self.layers[side]]), (0, 2))

    def settled_quotes(self, side: str, by_round: int) -> Array:
        """The per cent of quotes, one for each bidder and period, that had settled."""
        return _share_by(np.concatenate([layer.settled_rounds() for layer in self.layers[side]]), by_round)

    def settled_games(self, by_round: int) -> Array:
        """The per cent of games, one for each VPP and period, in which every subagent's quote had settled."""
        return _share_by(
            np.array([np.fmax.reduce(vpp.layer.settled_rounds()) for vpp in self.vpps]), by_round
        )

    def change(self, when: str, sellers: str = "all", of: str = "quote") -> Array:
        """A seller's quote or ceiling in those periods less that in the others, as a mean over `sellers`."""
        changes = [
            _change(getattr(vpp, of), vpp.when[when])[_sellers(vpp.assets)[sellers]] for vpp in self.vpps
        ]
        return known_mean(np.concatenate(changes), 0)

    def surplus_sale_kw(self) -> Array:
        """A VPP's mean outside award when its wind and PV exceed its load. A purchase is negative."""
        sold_mw = [
            np.where(vpp.when["surplus"], self.outside(vpp, "award_mw")[:, self.late], np.nan)
            for vpp in self.vpps
        ]
        return 1000 * known_mean(np.array(sold_mw), (0, 2, 3))

    def outside(self, vpp: Vpp, values: str) -> Array:
        """A VPP's own row of one of a `Layer`'s arrays in its outside market, over all rounds."""
        layer = next(each for each in self.layers["outside"] if vpp.layer.operator in each.groups)
        before = layer.groups[: layer.groups.index(str(vpp.layer.operator))]
        return getattr(layer, values)[sum(len(self.run.names(group)) for group in before)]

    def storage_share(self, direction: int, when: str) -> Array:
        """Of the energy that storage bought (-1) or sold (+1), the per cent in those periods."""
        part = whole = np.zeros(self.run.summary["replicas"])
        for vpp in self.vpps:
            mw = np.maximum(direction * vpp.award_mw[vpp.assets == "storage"], 0.0)
            part, whole = part + (mw * vpp.when[when]).sum((0, 2, 3)), whole + mw.sum((0, 2, 3))
        return np.divide(100 * part, whole, out=np.full(whole.shape, np.nan), where=whole > 0)

    def weak_share(self, assets: tuple[str, ...] = WEAK) -> Array:
        """Of the offers by subagents with those assets, the per cent that won anything."""
        won = [
            np.where(np.isnan(vpp.quote), np.nan, vpp.award_mw > 1e-6)[np.isin(vpp.assets, assets)]
            for vpp in self.vpps
        ]
        return 100 * known_mean(np.concatenate(won), (0, 2, 3))

    def gains(self, side: str, at_bid: bool = False) -> dict[str, tuple[Array, Array]]:
        """For each bidder in the last round, in money a day: its profit on sales, and its best gain."""
        if (side, at_bid) not in self._gains:
            found, hours = {}, 24 / len(self.hours)
            for layer in self.layers[side]:
                each = [gains(self.run, group, at_bid) for group in layer.groups]
                profit, gain = (np.concatenate(part) for part in zip(*each, strict=True))
                on_sales = np.where(layer.quantity_mw[:, :, -1] > 0, profit, 0.0)
                for name, own_profit, own_gain in zip(layer.names, on_sales, gain, strict=True):
                    label = f"{name} ({layer.market})" if name in found else name
                    found[label] = hours * own_profit.sum(1), hours * own_gain.sum(1)
            self._gains[side, at_bid] = found
        return self._gains[side, at_bid]

    def forgone(self, side: str, at_bid: bool = False) -> Array:
        """All gains from best responses, in per cent of what those responses would earn."""
        profit, gain = np.sum(list(self.gains(side, at_bid).values()), 0)
        return 100 * gain / (np.maximum(profit, 0.0) + gain)

    def congested_share(self) -> Array:
        run, rounds = self.run, self.rounds[self.late]
        if "flows" not in run.tables() or run.grid is None:
            return np.zeros(run.summary["replicas"])
        flows = run.public("flows", filters=[("day", "in", list(rounds))])
        flows["binds"] = run.grid.at_limit(flows["line"].to_numpy(), flows["flow_mw"].to_numpy())
        return (
            100
            * flows.groupby(["replica", "day", "period"])["binds"].any().groupby("replica").mean().to_numpy()
        )

    def _vpp(self, layer: Layer) -> Vpp:
        groups: Any = self.run.plan().groups
        members = [
            member for name in layer.groups for member in groups[name].members(range(groups[name].size))
        ]
        assets = np.array([getattr(member, "asset", "") for member in members])
        axes = {"replica": views.replicas_of(self.run), "day": layer.rounds, "period": range(len(self.hours))}
        rows = self.run.private(str(layer.operator), "inside")
        load_mw = views.dense(rows, "load_mw", **axes)[:, self.late]
        quantity_mw = layer.quantity_mw[:, :, self.late]
        when = {
            "surplus": quantity_mw[np.isin(assets, ("wind", "pv"))].sum(0) > load_mw,
            "load peak": load_mw > np.quantile(load_mw, 2 / 3, axis=2, keepdims=True),
            "tariff peak": self._between(*TARIFF_PEAK),
            "noon": self._between(*NOON),
            "windy": self._between(*WINDY),
            "noon or night": self._between(*NOON) | self._between(*WINDY),
        }
        quote = np.where(quantity_mw > 0, layer.quote[:, :, self.late], np.nan)
        ceiling = np.where(quantity_mw > 0, views.dense(rows, "outside_price", **axes)[:, self.late], np.nan)
        name = self.run.names(str(layer.operator))[0]
        return Vpp(name, layer, assets, quote, layer.award_mw[:, :, self.late], load_mw, ceiling, when)

    def _between(self, first: float, last: float) -> BoolArray:
        return (self.hours - first) % 24 < (last - first) % 24


def _sellers(assets: AnyArray) -> dict[str, BoolArray]:
    """The paper's WT2 is wind in a VPP without PV, and its PV2 is PV in a VPP without wind."""
    return {
        "all": np.ones(len(assets), bool),
        "WT2": (assets == "wind") & ("pv" not in assets),
        "all but PV2": (assets != "pv") | ("wind" in assets),
    }


def _change(values: Array, when: BoolArray) -> Array:
    """The mean over rounds and periods where `when` holds, less that where it does not."""
    then, otherwise = (known_mean(np.where(side, values, np.nan), (-2, -1)) for side in (when, ~when))
    return then - otherwise


def _share_by(settled: Array, by_round: int) -> Array:
    return 100 * (settled <= by_round).sum((0, 2)) / (~np.isnan(settled)).sum((0, 2))
