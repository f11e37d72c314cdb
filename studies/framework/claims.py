"""A paper's claim, what it would take to hold, and the verdict that follows from our interval."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from gridbid.analysis.intervals import Estimate, figure

Verdict = Literal["holds", "fails", "unclear"]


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

    @property
    def verdict(self) -> Verdict:
        return self.holds_if.judge(self.measured)

    def record(self) -> dict[str, Any]:
        """As it stands in claims.json, where null is an unknown figure or an open end."""
        recommended = self.recommended and {
            **_figures(self.recommended),
            "verdict": self.holds_if.judge(self.recommended),
        }
        return {
            "claim": self.claim,
            "paper": self.paper if isinstance(self.paper, str) else _finite(self.paper),
            **_figures(self.measured),
            "verdict": self.verdict,
            "holds_if": self.holds_if.text,
            "measure": self.measure,
            "unit": self.unit,
            "source": self.source,
            "recommended": recommended,
            "calibration": bool(self.calibration),
            "note": self.note,
        }


def _figures(estimate: Estimate) -> dict[str, Any]:
    return {"measured": _finite(estimate.value), "interval": [_finite(estimate.low), _finite(estimate.high)]}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
