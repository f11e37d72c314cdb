"""The points of a sweep: which they are, what they are called, and what each of their runs gave."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridbid.core.errors import InputError, suggest

MOST_RUNS = 20_000


class Measure(NamedTuple):
    name: str  # price, profit, downside...
    subject: str  # a market, a group or a member; empty for the whole system
    unit: str

    def __str__(self) -> str:
        return " ".join(filter(None, (self.name, self.subject, self.unit and f"({self.unit})")))


@dataclass
class PointResult:
    """Of one point with one seed."""

    samples: dict[Measure, list[float]] = field(default_factory=dict)  # a number a replica
    digest: str | None = None
    measured_days: int | None = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)  # the run's

    def to_json(self) -> str:
        samples = [
            [*measure, [value if math.isfinite(value) else None for value in values]]
            for measure, values in self.samples.items()
        ]
        about = {"digest": self.digest, "measured_days": self.measured_days, "warnings": self.warnings}
        return json.dumps(about | {"samples": samples})

    @classmethod
    def from_json(cls, text: str) -> "PointResult":
        stored = json.loads(text)
        samples = {
            Measure(*measure): [math.nan if value is None else float(value) for value in values]
            for *measure, values in stored["samples"]
        }
        return cls(
            samples, stored["digest"], stored["measured_days"], warnings=list(stored.get("warnings", ()))
        )


@dataclass(eq=False)
class Point:
    settings: dict[str, Any]
    outcomes: dict[int, PointResult] = field(default_factory=dict)  # by seed

    def __str__(self) -> str:
        return ", ".join(f"{key}={text_of(value)}" for key, value in self.settings.items()) or "the scenario"

    def samples(self, measure: Measure) -> dict[tuple[int, int], float]:
        """By seed and replica: two points share their random draws where they share a key."""
        return {
            (seed, replica): value
            for seed, outcome in sorted(self.outcomes.items())
            for replica, value in enumerate(outcome.samples.get(measure, ()))
        }


def grid_of(vary: Mapping[str, Sequence[Any]], seeds: int) -> list[Point]:
    for key, values in vary.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise InputError("there is no list of values", place=key, hint="Write it as --vary KEY=A,B,C.")
        if len(set(map(text_of, values))) < len(values):
            raise InputError("a value is listed twice", place=key, hint="List each once.")
    runs = seeds * math.prod(len(values) for values in vary.values())
    if runs > MOST_RUNS:
        raise InputError(
            f"this grid has {runs:,} runs", hint=f"Keep to {MOST_RUNS:,}: vary fewer keys at once."
        )
    plain = [[each.item() if hasattr(each, "item") else each for each in values] for values in vary.values()]
    return [Point(dict(zip(vary, values, strict=True))) for values in itertools.product(*plain)]


def baseline_of(points: Sequence[Point], wanted: Mapping[str, Any]) -> Point:
    """The point with these settings. A key that is left out takes its first value."""
    for key, value in wanted.items():
        if key not in points[0].settings:
            hint = suggest(key, points[0].settings)
            raise InputError(f"'{key}' is not varied", place="--baseline", hint=hint)
        listed = list(dict.fromkeys(text_of(point.settings[key]) for point in points))
        if not any(point.settings[key] == value for point in points):
            hint = f"Choose from: {', '.join(listed)}."
            raise InputError(f"no point has {key}={text_of(value)}", place="--baseline", hint=hint)
    return next(point for point in points if all(point.settings[key] == wanted[key] for key in wanted))


def text_of(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)
