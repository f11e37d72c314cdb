"""The runs that the two-layer experiments share: each reading of the paper, a cartel and a null control."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from gridbid.analysis import intervals
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.two_layer import HOLD_ROUNDS, known_mean
from gridbid.core.arrays import Array
from gridbid.studies.framework.claims import Alternative, Claim, about, unbeaten
from gridbid.studies.framework.study import Context
from gridbid.studies.two_layer.measures import Measures

OWN, SUMMED, STEADY, ALONE = "own profit", "summed profit", "steady outside", "each alone"
RANDOM = "random quotes"
MEANINGS = {
    OWN: "One search for all agents selects each one's genes on its own profit (sections 3.3.1 and 3.3.2). "
    'The lowest accepted quote is paid inside (table 2). This is fidelity = "paper".',
    STEADY: "As own profit, but a centre announces the mean outside price and sale of all rounds, since "
    "section 4.2 plays the internal game at given outside awards.",
    ALONE: "Each agent runs a search of its own (section 3.1), and the highest accepted quote is paid inside "
    '(section 3.2). This is fidelity = "recommended". That search values an award at the clearing price, not '
    "by eq 29, and is smaller than section 4.3's.",
    SUMMED: "A comparison and no reading of the paper, so it decides no verdict. As own profit, but the "
    "search selects whole chromosomes on the sum of the agents' profits, which makes a cartel.",
    RANDOM: "The null control. Every agent and subagent draws a flat price at random.",
}
# The study plays thousands of rounds, so its searches are smaller than the preset's. --set overrides these.
SEARCHES = {
    "learners.swarm.scenarios": 24,
    "learners.swarm.particles": 16,
    "learners.swarm.patience": 5,
    "learners.genetic.scenarios": 24,
    "learners.genetic.population": 32,
    "learners.genetic.patience": 5,
}
LAST_ROUND = round(about(200).high)  # by which quotes settle "after about 200 rounds"


def untested_unless_met(claim: Claim, reason: str) -> Claim:
    """For a claim whose test is stricter than the paper's words, so that a miss says nothing against it."""
    met = claim.holds_if.judge(claim.measured) == "holds"
    return claim if met or claim.untested else replace(claim, untested=reason)


class Games:
    """The study's scenario, which may be a user's with other names."""

    def __init__(self, ctx: Context):
        self.ctx = ctx
        self.plan = plan = ctx.plan(ctx.settings())
        self.by_round, self.short = ctx.size(LAST_ROUND, quick=20), ctx.size(80, quick=20)
        self.brief = ctx.size(40, quick=20)  # where nobody learns, or eq 17 makes the search slow
        self.price = Axis("Price", f"{plan.scenario.currency}/MWh")
        self._markets = plan.scenario.markets
        self._centres: dict[str, Any] = {
            name: group.listed[0] for name, group in plan.groups.items() if group.kind_name == "centre"
        }

    @classmethod
    def of(cls, ctx: Context) -> "Games":
        return ctx.once("cases", lambda: cls(ctx))

    @cached_property
    def readings(self) -> dict[str, Measures]:
        steady = {f"participants.{name}.memory": 0 for name in self._centres}
        return {
            OWN: self.main(),
            STEADY: self._played(steady, "paper", self.long),
            ALONE: self.main("recommended"),
        }

    @cached_property
    def shown(self) -> dict[str, Measures]:
        """For tables and charts: the readings, and the cartel beside them."""
        joint = [name for name, each in self._markets.items() if hasattr(each, "selection")]
        summed = {f"markets.{name}.selection": "summed-profit" for name in joint}
        return self.readings | ({SUMMED: self._played(summed, "paper", self.long)} if summed else {})

    @property
    def long(self) -> int:
        return self.by_round + HOLD_ROUNDS - 1

    def main(self, fidelity: str = "paper", until: int | None = None) -> Measures:
        return self._played({}, fidelity, self.long, until)

    def variant(
        self, overrides: Mapping[str, Any], fidelity: str = "recommended", brief: bool = False
    ) -> Measures:
        """A shorter run, to compare with `main` until the same round."""
        return self._played(overrides, fidelity, self.brief if brief else self.short)

    def at_random(self, overrides: Mapping[str, Any] | None = None) -> Measures:
        """The paper's payment inside, and no joint search outside."""
        pays = {f"participants.{name}.pays": centre.pays for name, centre in self._centres.items()}
        own = {"learner": "random", **pays, **(overrides or {})}
        return self.variant(own, brief=True)

    def inside(self, key: str, value: Any) -> dict[str, Any]:
        """Overrides that set a key of every internal market."""
        return {f"markets.{name}.{key}": value for name, each in self._markets.items() if each.operator}

    def judged(
        self,
        measure: Callable[[Measures], Array],
        *more: Alternative,
        side: str | None = "inside",
        reading: str = OWN,
    ) -> dict[str, Any]:
        """A `Claim`'s figures under every reading and the control. It rests on the search of that `side`."""
        found = {name: intervals.mean(measure(played)) for name, played in self.readings.items()}
        return {
            "measured": found.pop(reading),
            "reading": reading,
            "other_readings": [*(Alternative(*each) for each in found.items()), *more],
            "recommended": found[ALONE],
            "control": Alternative(RANDOM, intervals.mean(measure(self.at_random()))),
            "untested": self.unbeaten(side, reading) if side else "",
        }

    def prices(self, played: Measures) -> dict[str, intervals.Estimate]:
        """A table's cells for the mean outside and inside price."""
        return {
            f"{side.capitalize()} price ({self.price.unit})": intervals.mean(
                known_mean(played.price(side), 1)
            )
            for side in played.layers
        }

    def unbeaten(self, side: str, reading: str = OWN) -> str:
        """A search must leave less to gain than random quotes do. Profit is no test: rivalry lowers it."""
        at_bid, played = side == "outside", self.main() if reading == OWN else self.readings[reading]
        lead = intervals.paired_difference(
            self.at_random().forgone(side, at_bid), played.forgone(side, at_bid)
        )
        return unbeaten("The subagents' search" if side == "inside" else "The agents' search", {RANDOM: lead})

    def _played(
        self, overrides: Mapping[str, Any], fidelity: str, days: int, until: int | None = None
    ) -> Measures:
        ctx = self.ctx
        own = {key: value for key, value in SEARCHES.items() if key not in ctx.overrides}
        own |= {"record.detail_days": days, **overrides}
        run = ctx.run(own, fidelity=fidelity, days=days, replicas=ctx.size(4, quick=2))
        return ctx.once(f"{run.folder}/{until}", lambda: Measures(run, until))
