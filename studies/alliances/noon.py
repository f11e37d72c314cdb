"""The game of Zhu et al.'s section 4.2, and when a replica of it counts as converged."""

from typing import Any

import numpy as np

from gridbid.actors.participants.learning import POLICY_DAYS
from gridbid.analysis.intervals import Estimate, proportion
from gridbid.analysis.report.charts import block_means
from gridbid.analysis.settling import settling
from gridbid.analysis.views import by_member
from gridbid.core.arrays import Array, BoolArray
from gridbid.simulation.results.result import Result
from gridbid.studies.alliances.cases import Cases
from gridbid.studies.alliances.controls import lead_over_random
from gridbid.studies.framework.claims import unbeaten

LEARNERS = {"mlwolf": "MLWoLF-PHC", "wolf": "WoLF-PHC", "q": "Q-learning", "random": "Random bids"}
HORIZON = 6000


class Noon:
    """A run of the noon game. It may converge up to `horizon`, and must then stay so for `hold` days."""

    def __init__(self, cases: Cases, penalties: bool, horizon: int = HORIZON):
        self.cases, ctx = cases, cases.ctx
        self.learner = LEARNERS[cases.overrides["learner"]]
        self.replicas, self.hold = ctx.size(100, quick=10), min(2000, 4 * cases.days)
        self.horizon = min(horizon if not ctx.quick else 2000, 7 * cases.days)
        if cases.overrides["learner"] == "random":  # its policy never changes
            self.horizon = self.hold = 100
        self._game = cases.noon_game() | ({} if penalties else cases.without(cases.balancing))

    def runs(self, variants: dict[Any, dict[str, Any]]) -> dict[Any, Result]:
        variants = {label: self._game | own for label, own in variants.items()}
        return self.cases.run_each(variants, self.horizon + self.hold, self.replicas)

    @property
    def run(self) -> Result:
        return self.runs({0: {}})[0]

    def converged_day(self, run: Result | None = None) -> Array:
        """[replica], inf where it never converged."""
        found = run or self.run
        return self.cases.ctx.once(f"convergence of {found.folder}", lambda: self._converged_day(found))

    def converged(self, by_day: int, steady: bool = False) -> Estimate:
        """Per cent of replicas. A run that ends too soon to tell gives only a lower bound."""
        share = proportion((self.converged_day() <= by_day) & (self._steady() if steady else True)).scaled(
            100
        )
        known = by_day <= self.horizon or not self._decided(self.run).any()
        return share if known else share._replace(high=100.0)

    def converged_at_end(self) -> Estimate:
        """Per cent of replicas. Some leave a calm stretch again, so only the last `hold` days count here."""
        days = range(self.horizon, self.horizon + self.hold)
        means = block_means(self.bids(days), POLICY_DAYS)
        calm = (np.ptp(means, axis=2) <= self.cases.level(self.cases.energy)).all(0)
        return proportion(calm & self._decided(self.run)).scaled(100)

    def bids(self, days: range) -> Array:
        """The policies' mean bids, [member, replica, day]."""
        return by_member(self.run, self.cases.group, "policy_bid", "price", days, self.cases.energy)

    def untested(self) -> str:
        return unbeaten(
            self.learner, {"random bids": lead_over_random(self.cases, self.run, self.cases.energy)}
        )

    def _converged_day(self, run: Result) -> Array:
        band = self.cases.level(self.cases.energy)
        days = settling(run, band, self.hold).sort_values("replica").settled_day.to_numpy(float)
        return np.where(self._decided(run) & ~np.isnan(days), days, np.inf)

    def _decided(self, run: Result) -> BoolArray:
        """[replica]: whether every policy ends mostly on two prices. Random bids have a steady mean too."""
        rows = run.private(self.cases.group, "policy").sort_values("probability", ascending=False)
        likeliest = rows.groupby(["replica", "member"]).head(2)
        weight = likeliest.groupby(["replica", "member"]).probability.sum()
        return weight.groupby("replica").min().to_numpy() > 0.5

    def _steady(self) -> BoolArray:
        """[replica]: whether every policy ends on two neighbouring prices. A cycle has a steady mean too."""
        rows = self.run.private(self.cases.group, "policy")
        weights = rows.groupby(["replica", "member", "level"]).probability.sum().unstack(fill_value=0)
        weights = weights.reindex(columns=range(weights.columns.max() + 2), fill_value=0)
        neighbours = (weights + weights.shift(1, axis=1)).max(axis=1)
        return neighbours.groupby("replica").min().to_numpy() >= 0.9
