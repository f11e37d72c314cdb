"""A paper's claim, what it would take to hold, and the verdict that follows from our interval."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from gridbid.analysis.intervals import Estimate, figure

Verdict = Literal["holds", "fails", "unclear"]
Basis = Literal["tested", "calibrated", "by construction", "depends on reading", "not tested"]


@dataclass(frozen=True)
class Criterion:
    """The values, ends included, at which a claim is true."""

    low: float
    high: float
    text: str

    def judge(self, estimate: Estimate) -> Verdict:
        """Holds if the whole interval meets the criterion, fails if none of it does."""
        if any(map(math.isnan, estimate)):
            return "unclear"
        if self.low <= estimate.low and estimate.high <= self.high:
            return "holds"
        return "fails" if estimate.high < self.low or estimate.low > self.high else "unclear"


def above(bound: float) -> Criterion:
    return Criterion(math.nextafter(bound, math.inf), math.inf, f"above {figure(bound)}")


def below(bound: float) -> Criterion:
    return Criterion(-math.inf, math.nextafter(bound, -math.inf), f"below {figure(bound)}")


def at_least(bound: float) -> Criterion:
    return Criterion(bound, math.inf, f"at least {figure(bound)}")


def at_most(bound: float) -> Criterion:
    return Criterion(-math.inf, bound, f"at most {figure(bound)}")


def between(low: float, high: float) -> Criterion:
    return Criterion(low, high, f"{figure(low)} to {figure(high)}")


def near(value: float, tolerance: float) -> Criterion:
    """Within `tolerance`, a share of the value: `near(40, 0.1)` is 36 to 44."""
    margin = abs(value) * tolerance
    return Criterion(value - margin, value + margin, f"within {100 * tolerance:g}% of {figure(value)}")


def stated(printed: str) -> Criterion:
    """What rounds to a figure as the paper prints it: `stated("67.3")` is 67.25 to 67.35."""
    number = Decimal(printed.replace(",", ""))
    margin = _half_a_digit(number)
    return Criterion(float(number - margin), float(number + margin), f"rounds to {printed}")


def about(value: float) -> Criterion:
    """For "about 18": a tenth either way, or half of the last digit that is not zero if that is more."""
    number = Decimal(str(value)).normalize()
    margin = max(abs(number) / 10, _half_a_digit(number))
    return between(float(number - margin), float(number + margin))


def _half_a_digit(number: Decimal) -> Decimal:
    return Decimal("0.5").scaleb(int(number.as_tuple().exponent))


def unbeaten(learner: str, leads: Mapping[str, Estimate]) -> str:
    """Why a learner's claims are `untested`, given its lead over each control. Empty if it beats them all."""
    level = [f"{name} (lead {lead})" for name, lead in leads.items() if above(0).judge(lead) != "holds"]
    return f"{learner} does not beat {' or '.join(level)}." if level else ""


class Alternative(NamedTuple):
    """A claim's measure in another set-up: a null control, or another reading of the paper."""

    name: str
    measured: Estimate


@dataclass(frozen=True)
class Claim:
    claim: str  # the paper's statement, in our words
    paper: float | str  # its figure, in `unit`; words where it gives none
    measured: Estimate  # with fidelity = "paper"
    holds_if: Criterion  # chosen from the paper's words, before looking at the result
    measure: str = ""  # what the number is: "rise of the noon price with penalties"
    unit: str = ""
    source: str = ""  # where the paper says it: "Table IV"
    recommended: Estimate | None = None  # the same measure with fidelity = "recommended"
    calibration: bool = False  # an input was fitted to give this figure, so agreement is no evidence
    note: str = ""
    control: Alternative | None = None  # with random bids, no trading or the mechanism switched off
    identity: bool = False  # it follows from the model's definitions, so no control could miss it
    reading: str = ""  # the reading of the paper that gave `measured`, where there are others
    other_readings: Sequence[Alternative] = ()
    untested: str = ""  # why our run says nothing of the claim, such as the sentence from `unbeaten`

    @property
    def basis(self) -> Basis:
        """What the verdict rests on. The first that applies."""
        judge = self.holds_if.judge
        found = judge(self.measured)
        if self.untested:
            return "not tested"
        if self.calibration:
            return "calibrated"
        if any(judge(other.measured) != found for other in self.other_readings):
            return "depends on reading"
        control_meets = self.control is not None and judge(self.control.measured) == "holds"
        return "by construction" if found == "holds" and (self.identity or control_meets) else "tested"

    @property
    def verdict(self) -> Verdict:
        """Only a tested claim can fail."""
        found, basis = self.holds_if.judge(self.measured), self.basis
        agrees = found == "holds" and basis in ("calibrated", "by construction")
        return found if basis == "tested" or agrees else "unclear"

    def record(self) -> dict[str, Any]:
        """As it stands in claims.json, where null is an unknown figure or an open end."""
        return {
            "claim": self.claim,
            "paper": self.paper if isinstance(self.paper, str) else _finite(self.paper),
            **_figures(self.measured),
            "verdict": self.verdict,
            "basis": self.basis,
            "holds_if": self.holds_if.text,
            "measure": self.measure,
            "unit": self.unit,
            "source": self.source,
            "recommended": self.recommended and self._judged(self.recommended),
            "calibration": bool(self.calibration),
            "note": self.note,
            "control": self.control and {"name": self.control.name, **self._judged(self.control.measured)},
            "readings": [{"name": name, **self._judged(measured)} for name, measured in self.readings],
            "untested": self.untested,
        }

    @property
    def readings(self) -> list[Alternative]:
        """All of them, the main one first. None where the paper allows only one."""
        return [Alternative(self.reading, self.measured), *self.other_readings] if self.other_readings else []

    def _judged(self, estimate: Estimate) -> dict[str, Any]:
        return {**_figures(estimate), "verdict": self.holds_if.judge(estimate)}


def _figures(estimate: Estimate) -> dict[str, Any]:
    return {"measured": _finite(estimate.value), "interval": [_finite(estimate.low), _finite(estimate.high)]}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
