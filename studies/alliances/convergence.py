"""Section 4.2 and Fig. 5 of Zhu et al.: which learners converge in the noon game."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridbid.analysis.equilibrium import exploitability
from gridbid.analysis.intervals import Estimate, mean, paired_difference
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.views import measured_days
from gridbid.studies.alliances.cases import Cases, both_cases, lacking
from gridbid.studies.alliances.controls import lead_over_random
from gridbid.studies.alliances.noon import HORIZON, LEARNERS, Noon
from gridbid.studies.alliances.readings import (
    CLIMBING,
    FAST,
    FIXED_EPSILON,
    LOWEST_EVER,
    LOWEST_SEEN,
    MAIN,
    ONE_PRICE,
    claim,
    explained,
    read_as,
)
from gridbid.studies.framework.claims import Alternative, Claim, above, at_least, at_most, below
from gridbid.studies.framework.study import Context, Findings

READINGS = {
    "mlwolf": (LOWEST_EVER, LOWEST_SEEN, CLIMBING, FIXED_EPSILON, ONE_PRICE),
    "wolf": (FIXED_EPSILON, FAST, ONE_PRICE),
    "q": (FIXED_EPSILON,),
}
_SOON, _LONG = 2000, 20_000  # the paper's two limits, in days
_MOST = 50  # per cent of replicas: the paper shows one run, which we take to be a usual one


def convergence(ctx: Context) -> Findings:
    if missing := lacking(ctx, "balancing"):
        return missing
    by_learner = {name: both_cases(ctx)[0].varied({"learner": name}) for name in READINGS}
    mlwolf, wolf, q = by_learner.values()
    claims = [
        _converges(mlwolf, "Without penalties, MLWoLF-PHC converges", False, _LONG),
        _converges(wolf, "Without penalties, WoLF-PHC converges", False, _LONG),
        _fails_to_converge(
            q, f"Without penalties, Q-learning does not converge in {_LONG:,} days", False, _LONG
        ),
        _reaches_the_floor(mlwolf),
        _reaches_the_floor(wolf),
        _converges(mlwolf, f"With penalties, MLWoLF-PHC converges within {_SOON:,} days", True, _SOON),
        _fails_to_converge(wolf, "With penalties, WoLF-PHC does not converge", True, _SOON),
        _fails_to_converge(q, "With penalties, Q-learning does not converge", True, _SOON),
        _penalties_hinder(wolf),
        _penalties_hinder(q),
        _caution_helps(mlwolf),
    ]
    noon = Noon(mlwolf, True)
    text = (
        f"The energy market alone at noon, with ten prices and eight award states; {noon.replicas} replicas. "
        "The paper does not define convergence. Here a replica has converged from the day on which every "
        f"alliance's mean bid stays within one price level for {noon.hold:,} days, if each ends with most of "
        "its weight on two prices. The reading 'steady bid' asks for 90% on two neighbouring prices, and "
        "'at the end' looks at the run's last days alone. "
        "Convergence is no proof of equilibrium: exploitability is what the alliances would gain by their "
        "best responses."
    )
    blocks = [*_fig_5(by_learner), *_shares_by_day(by_learner), _table(by_learner)]
    return Findings(claims, [*explained(ctx, [*READINGS["mlwolf"], FAST]), *blocks], text)


def _noon(cases: Cases, penalties: bool) -> Noon:
    """Without penalties the paper gives Q-learning 20,000 days. Others that need them would be unclear."""
    return Noon(cases, penalties, _LONG if cases.overrides["learner"] == "q" and not penalties else HORIZON)


def _claim(cases: Cases, text: str, penalties: bool, of: Any, **fields: Any) -> Claim:
    readings, untested = READINGS[cases.overrides["learner"]], _noon(cases, penalties).untested()
    shared = {"source": "section 4.2, Fig. 5", "untested": untested, "recommended": None}
    return claim(cases, text, of, readings, **shared, **fields)


def _share(cases: Cases, text: str, penalties: bool, by_day: int, **fields: Any) -> Claim:
    def share(each: Cases) -> Estimate:
        return _noon(each, penalties).converged(by_day)

    steady = Alternative("steady bid", _noon(cases, penalties).converged(by_day, steady=True))
    fields["other_readings"] = [steady, *fields.get("other_readings", ())]
    return _claim(
        cases, text, penalties, share, measure=f"replicas converged by day {by_day:,}", unit="%", **fields
    )


def _converges(cases: Cases, text: str, penalties: bool, by_day: int) -> Claim:
    note = f"We count only to day {HORIZON:,}, so the share is a lower bound." * (by_day > HORIZON)
    return _share(cases, text, penalties, by_day, paper="yes", holds_if=at_least(_MOST), note=note)


def _fails_to_converge(cases: Cases, text: str, penalties: bool, by_day: int) -> Claim:
    """The control takes away what the paper blames: the penalties, or else the lack of WoLF's climbing."""
    calm = _noon(cases if penalties else cases.varied({"learner": "wolf"}), False)
    control = Alternative("no penalties" if penalties else calm.learner, calm.converged(by_day))
    fields: dict[str, Any] = {"paper": "no", "holds_if": below(_MOST), "control": control}
    fields["other_readings"] = [Alternative("at the end", _noon(cases, penalties).converged_at_end())]
    if penalties:
        fields["note"] = "The paper sets no limit here: it may mean MLWoLF-PHC's 2,000 days, or never."
    return _share(cases, text, penalties, by_day, **fields)


def _reaches_the_floor(cases: Cases) -> Claim:
    floor, others = cases.markets[cases.energy].price_floor, []
    if FAST in READINGS[cases.overrides["learner"]] and not cases.ctx.quick:  # each alone lowers the bids
        both = cases.varied(FAST.overrides(cases) | ONE_PRICE.overrides(cases))
        others = [Alternative("fast at one price", _last_bid(Noon(both, False)))]
    return _claim(
        cases,
        f"Without penalties, {LEARNERS[cases.overrides['learner']]}'s bids converge to the floor",
        False,
        lambda each: _last_bid(Noon(each, False)),
        paper=floor,
        holds_if=at_most(floor + cases.level(cases.energy)),
        measure="mean bid in the last 100 days",
        unit=cases.per_mwh,
        note="Section 4.3 counts the two lowest price levels as bidding low.",
        other_readings=others,
    )


def _lead(noon: Noon, other: Noon) -> Estimate:
    """In points of the share converged in the paper's 2,000 days."""
    first, second = (100.0 * (each.converged_day() <= _SOON) for each in (noon, other))
    return paired_difference(first, second)


def _penalties_hinder(cases: Cases) -> Claim:
    return _claim(
        cases,
        f"Penalties slow {LEARNERS[cases.overrides['learner']]}'s convergence",
        True,
        lambda each: _lead(_noon(each, True), _noon(each, False)),
        paper="yes",
        holds_if=below(0),
        measure=f"change in replicas converged by day {_SOON:,}",
        unit="points",
        note="The paper does not give the size of its penalties.",
    )


def _caution_helps(cases: Cases) -> Claim:
    def over_wolf(each: Cases, penalties: bool = True) -> Estimate:
        return _lead(Noon(each, penalties), Noon(each.without_caution(), penalties))

    return _claim(
        cases,
        "With penalties, the cautious policy speeds up convergence",
        True,
        over_wolf,
        paper="yes",
        holds_if=above(0),
        measure=f"MLWoLF-PHC's lead over WoLF-PHC in replicas converged by day {_SOON:,}",
        unit="points",
        control=Alternative("no penalties", over_wolf(cases, False)),
    )


def _last_bid(noon: Noon) -> Estimate:
    return mean(noon.bids(measured_days(noon.run)).mean((0, 2)))


def _all(by_learner: dict[str, Cases], penalties: bool) -> Iterator[tuple[str, Noon]]:
    for learner, cases in by_learner.items():
        for reading, each in read_as(cases, READINGS[learner]).items():
            yield reading, _noon(each, penalties)


def _fig_5(by_learner: dict[str, Cases]) -> Iterator[Block]:
    for penalties in (False, True):
        for reading, noon in _all(by_learner, penalties):
            if reading == MAIN or (penalties and reading == LOWEST_EVER.name):
                case = "b: {}, with penalties" if penalties else "a: {}, without penalties"
                yield _one_replica(noon, f"Fig. 5{case.format(_named(noon, reading))}")


def _one_replica(noon: Noon, title: str) -> Block:
    middle = np.argsort(noon.converged_day(), kind="stable")[noon.replicas // 2]
    bids = noon.bids(range(noon.horizon + noon.hold))[:, middle]
    return charts.lines(
        title,
        *(Axis("Day", None), Axis("Mean bid", noon.cases.per_mwh)),
        dict(zip(noon.run.names(noon.cases.group), bids, strict=True)),
        points=charts.NOISY_POINTS,
        marks={"converged": noon.converged_day()[middle]},
        caption="One run, as in the paper: the replica with the median time to converge.",
    )


def _named(noon: Noon, reading: str) -> str:
    return noon.learner if reading == MAIN else f"{noon.learner} ({reading})"


def _shares_by_day(by_learner: dict[str, Cases]) -> Iterator[Block]:
    days = np.arange(0, Noon(by_learner["mlwolf"], True).horizon + 1, 20)
    for penalties in (False, True):
        shares = {
            _named(noon, reading): 100 * (noon.converged_day()[:, None] <= days).mean(0)
            for reading, noon in _all(by_learner, penalties)
            if reading == MAIN or noon.cases.overrides["learner"] == "mlwolf"
        }
        title = f"Replicas converged, {'with' if penalties else 'without'} penalties"
        yield charts.lines(title, Axis("Day", None), Axis("Converged", "%"), shares, at=days)


def _table(by_learner: dict[str, Cases]) -> Block:
    rows = []
    for penalties in (False, True):
        for reading, noon in [
            *_all(by_learner, penalties),
            (MAIN, Noon(by_learner["q"].at_random(), penalties)),
        ]:
            cases, hourly = noon.cases, f"{noon.cases.currency}/h"
            gains = exploitability(noon.run, scopes=("energy",), replicas=20)["energy"].by_replica / 24
            rows.append(
                {"Penalties": penalties, "Learner": noon.learner, "Reading": reading}
                | {f"Converged by day {day:,} (%)": noon.converged(day) for day in (_SOON, HORIZON)}
                | {f"Also a steady bid by day {HORIZON:,} (%)": noon.converged(HORIZON, steady=True)}
                | {f"Last bid ({cases.per_mwh})": _last_bid(noon)}
                | {f"Lead over random bids ({hourly})": lead_over_random(cases, noon.run, cases.energy)}
                | {f"Exploitability ({hourly})": mean(gains)}
            )
    return table("Convergence and equilibrium in the noon game", rows)
