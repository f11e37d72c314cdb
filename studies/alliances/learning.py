"""Section 4.2 of Zhu et al.: how fast each learner settles in the noon game."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.analysis.equilibrium import exploitability
from gridbid.analysis.intervals import Estimate, mean, paired_difference, proportion
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.settling import settling
from gridbid.analysis.views import by_member, measured_days
from gridbid.core.arrays import Array
from gridbid.studies.alliances.cases import Cases, both, both_cases, lacking
from gridbid.studies.framework.claims import Claim, at_least, at_most, below
from gridbid.studies.framework.study import Context, Findings

if TYPE_CHECKING:
    from gridbid.simulation.results.result import Result

LEARNERS = {"mlwolf": "MLWoLF-PHC", "wolf": "WoLF-PHC", "q": "Q-learning"}
# Table IV's values, each between one below and one above it.
TABLE_IV = {
    "learning rate": (0.003, 0.01, 0.03),
    "modification rate": (0.002, 0.008, 0.032),
    "discount rate": (0.5, 0.8, 0.95),
    "risk coefficient": (0.2, 0.5, 0.8),
}
_UNKNOWN = Estimate(math.nan, -math.inf, math.inf)
_LONG_DAYS, _Q_DAYS = 6000, 20_000
_TOO_SHORT = "The quick study counts to day 2000 only, so its figure is a lower bound."


class Noon:
    """The noon game's runs. One may settle up to `horizon`, and must then stay settled for `hold` days."""

    def __init__(self, cases: Cases):
        self.cases, ctx = cases, cases.ctx
        self.horizon, self.hold = ctx.size(_LONG_DAYS, quick=2000), 2000
        self.replicas = ctx.size(40, quick=10)
        # The quick study has time for one model only.
        self.skipped = ctx.quick and cases.fidelity != "paper"

    def variant(self, learner: str, penalties: bool) -> dict[str, Any]:
        calm = {} if penalties else self.cases.without(self.cases.balancing)
        return self.cases.noon_game() | calm | {"learner": learner}

    def runs(self, variants: dict[Any, dict[str, Any]], horizon: int | None = None) -> dict[Any, Result]:
        return self.cases.run_each(variants, (horizon or self.horizon) + self.hold, self.replicas)

    def by_learner(self) -> dict[tuple[str, bool], Result]:
        return self.runs({(name, on): self.variant(name, on) for name in LEARNERS for on in (False, True)})

    def settled_day(self, run: Result) -> Array:
        """[replica], inf where it never settled."""
        band = self.cases.level(self.cases.energy)
        find = partial(settling, run.folder, band=band, hold_days=self.hold)
        days = self.cases.ctx.once(f"settling {run.folder}", find).sort_values("replica").settled_day
        return np.nan_to_num(days.to_numpy(float), nan=np.inf)

    def settled(self, run: Result, by_day: int) -> Estimate:
        """Per cent of replicas. A run that ends too soon to tell gives only a lower bound."""
        share = proportion(self.settled_day(run) <= by_day).scaled(100)
        return share if by_day + self.hold <= run.summary["days"] else share._replace(high=100.0)

    def bids(self, run: Result, days: range) -> Array:
        """[member, replica, day]"""
        return by_member(run, self.cases.group, "policy_bid", "price", days, self.cases.energy)

    def last_bid(self, run: Result) -> Estimate:
        return mean(self.bids(run, measured_days(run)).mean((0, 2)))


def _noons(ctx: Context) -> list[Noon]:
    return [noon for noon in map(Noon, both_cases(ctx)) if not noon.skipped]


def _compared(ctx: Context, measure: Any) -> dict[str, Any]:
    if ctx.quick:
        return {"measured": measure(_noons(ctx)[0])}
    return both(ctx, lambda cases: measure(Noon(cases)))


def convergence(ctx: Context) -> Findings:
    if missing := lacking(ctx, "balancing"):
        return missing
    noon = _noons(ctx)[0]
    cases = noon.cases

    def settles(learner: str, penalties: bool, by_day: int, said: bool) -> Claim:
        words = f"{'With' if penalties else 'Without'} penalties, {LEARNERS[learner]}"
        return Claim(
            f"{words} {'converges' if said else 'fails to converge'}{' within 2000 days' * penalties}",
            paper="yes" if said else "no",
            holds_if=at_least(50) if said else below(50),
            measure=f"replicas settled by day {by_day}",
            unit="%",
            source="Fig. 5",
            note=_TOO_SHORT * (by_day > noon.horizon),
            **_compared(ctx, lambda each: each.settled(each.by_learner()[learner, penalties], by_day)),
        )

    floor = cases.markets[cases.energy].price_floor
    to_floor = Claim(
        "Without penalties, bids converge to the floor",
        paper=floor,
        holds_if=at_most(floor + cases.level(cases.energy)),
        measure="MLWoLF-PHC's mean bid in the last 100 days",
        unit=cases.per_mwh,
        source="Fig. 5",
        **_compared(ctx, lambda each: each.last_bid(each.by_learner()["mlwolf", False])),
    )
    claims = [
        settles("mlwolf", False, _LONG_DAYS, True),
        settles("wolf", False, _LONG_DAYS, True),
        _q_claim(ctx),
        to_floor,
    ]
    claims += [settles(learner, True, 2000, learner == "mlwolf") for learner in LEARNERS]
    text = (
        f"The energy market alone at noon, with prices for actions; {noon.replicas} replicas. A game has "
        f"settled once every alliance's mean bid stays within one price level for {noon.hold} days. That is "
        "no proof of equilibrium: exploitability is what the alliances would gain by their best responses."
    )
    return Findings(claims, [_settling_table(ctx), *_training_charts(noon)], text)


def _q_claim(ctx: Context) -> Claim:
    def measure(noon: Noon) -> Estimate:
        run = noon.runs({0: noon.variant("q", False)}, ctx.size(_Q_DAYS, quick=noon.horizon))[0]
        return noon.settled(run, _Q_DAYS)

    return Claim(
        f"Without penalties, Q-learning fails to converge within {_Q_DAYS:,} days",
        paper="no",
        holds_if=below(50),
        measure=f"replicas settled by day {_Q_DAYS:,}",
        unit="%",
        source="Fig. 5",
        note=_TOO_SHORT * ctx.quick,
        **_compared(ctx, measure),
    )


def _settling_table(ctx: Context) -> Block:
    rows = []
    for noon in _noons(ctx):
        for (learner, penalties), run in noon.by_learner().items():
            gains = exploitability(run.folder, scopes=("energy",))["energy"].by_replica / 24
            row = {"Model": noon.cases.fidelity, "Learner": LEARNERS[learner]}
            rows.append(
                row
                | {"Penalties": "yes" if penalties else "no"}
                | {f"Settled by day {day} (%)": noon.settled(run, day) for day in (2000, noon.horizon)}
                | {f"Last bid ({noon.cases.per_mwh})": noon.last_bid(run)}
                | {f"Exploitability ({noon.cases.currency}/h)": mean(gains)}
            )
    return table("Settling and equilibrium in the noon game", rows)


def _training_charts(noon: Noon) -> list[Block]:
    blocks: list[Block] = []
    for (learner, penalties), run in noon.by_learner().items():
        bids = noon.bids(run, range(run.summary["days"]))
        title = f"{LEARNERS[learner]}, {'with' if penalties else 'without'} penalties"
        series = dict(zip(run.names(noon.cases.group), bids, strict=True))
        axes = (Axis("Day", None), Axis("Mean bid", noon.cases.per_mwh))
        blocks.append(charts.lines(title, *axes, series, caption="As the paper's Fig. 5, over all replicas."))
    return blocks


def sweep(ctx: Context) -> Findings:
    if missing := lacking(ctx, "balancing"):
        return missing
    noons = _noons(ctx)
    claims = []
    blocks: list[Block] = []
    for name, values in TABLE_IV.items():
        claims.append(
            Claim(
                f"A {name} of {values[1]} converges fastest",
                paper="optimal",
                holds_if=at_least(0),
                measure=f"lead in settling over {' and '.join(map(str, _others(ctx, name)))}",
                unit="days",
                source="Fig. 4, Table IV",
                **_compared(
                    ctx, lambda noon, name=name: _lead(_days_to_settle(noon, name), TABLE_IV[name][1])
                ),
            )
        )
        days = {noon.cases.fidelity: _days_to_settle(noon, name) for noon in noons}
        series = {model: [mean(each) for each in by_value.values()] for model, by_value in days.items()}
        axes = (Axis(name.capitalize(), None), Axis("Time to settle", "days"))
        blocks.append(charts.bars(f"Settling against the {name}", *axes, list(days["paper"]), series))
    rows = [
        {"Parameter": name, "Value": value}
        | {
            f"Days to settle, {noon.cases.fidelity}": mean(_days_to_settle(noon, name)[value])
            for noon in noons
        }
        for name in TABLE_IV
        for value in _days_to_settle(noons[0], name)
    ]
    blocks.append(table("Settling against Table IV's parameters", rows))
    text = (
        f"MLWoLF-PHC in the noon game with penalties, one parameter at a time; {noons[0].replicas} replicas. "
        f"A replica that has not settled by day {noons[0].horizon} counts as that day. "
        "A lead is over the faster rival."
    )
    return Findings(claims, blocks, text)


def _others(ctx: Context, name: str) -> tuple[float, ...]:
    low, _, high = TABLE_IV[name]
    return ctx.size((low, high), quick=(high,))


def _days_to_settle(noon: Noon, name: str) -> dict[float, Array]:
    settings = noon.cases.plan.learners.get("mlwolf", (None, None))[1]
    risks = {member.risk for member in noon.cases.plan.groups[noon.cases.group].listed}
    table_iv = {key: values[1] for key, values in TABLE_IV.items()}
    base = noon.variant("mlwolf", True)
    # Where the scenario has Table IV's values already, the run is shared with the other experiment.
    rates = settings and (settings.alpha, settings.delta_win, settings.gamma, *risks)
    usual = base if rates == tuple(table_iv.values()) else base | _tuned(noon.cases, table_iv)
    variants = {
        value: base | _tuned(noon.cases, table_iv | {name: value}) for value in _others(noon.cases.ctx, name)
    }
    runs = noon.runs(variants | {table_iv[name]: usual})
    return {value: np.minimum(noon.settled_day(runs[value]), noon.horizon) for value in sorted(runs)}


def _tuned(cases: Cases, values: dict[str, float]) -> dict[str, Any]:
    alpha, delta, gamma, risk = values.values()
    rates = {"alpha": alpha, "delta_win": delta, "delta_lose": 2 * delta, "gamma": gamma}
    return {f"learners.mlwolf.{key}": value for key, value in rates.items()} | cases.members(risk=risk)


def _lead(days: dict[float, Array], own: float) -> Estimate:
    """How much sooner the paper's value settles than the best other. Unknown if neither ever settled."""
    rival = min((each for value, each in days.items() if value != own), key=np.mean)
    return paired_difference(rival, days[own]) if (rival != days[own]).any() else _UNKNOWN
