"""What the two-layer study measures in a run. Every measure is one number a replica."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridbid.analysis import two_layer, views
from gridbid.analysis.equilibrium.lines import gains
from gridbid.analysis.two_layer import HOLD_ROUNDS, Layer, known_mean
from gridbid.core.arrays import AnyArray, Array, BoolArray
from gridbid.core.errors import InputError
from gridbid.simulation.results.result import Result


@dataclass(frozen=True)
class Vpp:
    """One internal market over some rounds. Arrays end in [replica, round, period]."""

    assets: AnyArray  # [member]
    quote: Array  # NaN unless the member offered to sell
    award_mw: Array
    surplus: BoolArray  # where wind and PV alone exceed the VPP's load
    peak: BoolArray  # the third of the day with the highest load


class Measures:
    """Means are over the HOLD_ROUNDS rounds that end with `until`, by default the run's last."""

    def __init__(self, run: Result, until: int | None = None):
        self.run, self.layers = run, two_layer.layers(run)
        self.outside = [layer for layer in self.layers if layer.operator is None]
        self.inside = [layer for layer in self.layers if layer.operator is not None]
        if not self.inside:
            hint = "Start from `gridbid init two-layer DIR`, and keep every round with record.detail_days."
            raise InputError("the scenario records no VPP with subagents", hint=hint)
        rounds = self.layers[0].rounds
        end = (until or rounds.stop) - rounds.start
        self.late = slice(max(end - HOLD_ROUNDS, 0), end)
        self.vpps = [self._vpp(layer) for layer in self.inside]

    def price(self, layers: list[Layer]) -> Array:
        """[replica, period]."""
        return known_mean(np.array([layer.price[:, self.late] for layer in layers]), (0, 2))

    def settled_share(self, layers: list[Layer], by_round: int) -> Array:
        settled = np.concatenate([layer.settled_rounds() for layer in layers])
        return 100 * (settled <= by_round).sum((0, 2)) / (~np.isnan(settled)).sum((0, 2))

    def quote_change(self, when: str) -> Array:
        """A seller's quote in those periods less its quote in the others, as a mean over sellers."""
        changes = []
        for vpp in self.vpps:
            then, otherwise = (
                known_mean(np.where(getattr(vpp, when) == side, vpp.quote, np.nan), (2, 3))
                for side in (True, False)
            )
            changes.append(then - otherwise)
        return known_mean(np.concatenate(changes), 0)

    def storage_share(self, direction: int, when: str) -> Array:
        """Of the energy that storage bought (-1) or sold (+1), the per cent in those periods."""
        part = whole = np.zeros(self.run.summary["replicas"])
        for vpp in self.vpps:
            mw = np.maximum(direction * vpp.award_mw[vpp.assets == "storage"], 0.0)
            part, whole = part + (mw * getattr(vpp, when)).sum((0, 2, 3)), whole + mw.sum((0, 2, 3))
        return np.divide(100 * part, whole, out=np.full(whole.shape, np.nan), where=whole > 0)

    def weak_share(self) -> Array:
        """Of the offers by subagents that burn fuel or pay to cut load, the per cent that won anything."""
        won = [
            np.where(np.isnan(vpp.quote), np.nan, vpp.award_mw > 1e-6)[
                np.isin(vpp.assets, ("diesel", "demand_response"))
            ]
            for vpp in self.vpps
        ]
        return 100 * known_mean(np.concatenate(won), (0, 2, 3))

    def gains(self) -> dict[str, tuple[Array, Array]]:
        """For each agent in the last round, in money a day: its profit on sales, and its best gain."""
        found = {}
        for layer in self.layers:
            hours = 24 / layer.price.shape[2]
            each = [gains(self.run, group) for group in layer.groups]
            profit, gain = (np.concatenate(part) for part in zip(*each, strict=True))
            on_sales = np.where(layer.quantity_mw[:, :, -1] > 0, profit, 0.0)
            for name, own_profit, own_gain in zip(layer.names, on_sales, gain, strict=True):
                label = f"{name} ({layer.market})" if name in found else name
                found[label] = hours * own_profit.sum(1), hours * own_gain.sum(1)
        return found

    def congested_share(self) -> Array:
        run, rounds = self.run, self.layers[0].rounds[self.late]
        if "flows" not in run.tables() or run.grid is None:
            return np.zeros(run.summary["replicas"])
        flows = run.public("flows", filters=[("day", "in", list(rounds))])
        flows["binds"] = flows["flow_mw"].abs() >= (1 - 1e-6) * run.grid.limit_mw[flows["line"].to_numpy()]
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
        axes = {
            "replica": views.replicas_of(self.run),
            "day": layer.rounds,
            "period": range(layer.price.shape[2]),
        }
        load_mw = views.dense(self.run.private(str(layer.operator), "inside"), "load_mw", **axes)[
            :, self.late
        ]
        quantity_mw = layer.quantity_mw[:, :, self.late]
        return Vpp(
            assets,
            np.where(quantity_mw > 0, layer.quote[:, :, self.late], np.nan),
            layer.award_mw[:, :, self.late],
            quantity_mw[np.isin(assets, ("wind", "pv"))].sum(0) > load_mw,
            load_mw > np.quantile(load_mw, 2 / 3, axis=2, keepdims=True),
        )
