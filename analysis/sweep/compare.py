"""A sweep's two tables: each run's measures, and each point's beside the baseline's."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridbid.analysis import intervals
from gridbid.analysis.intervals import Estimate
from gridbid.analysis.sweep.points import Measure, Point, PointResult, text_of

SETTLED = Measure("settled", "", "share of games")
SETTLED_ENOUGH = 0.9
MOST_COLUMNS = 500


class Comparison(NamedTuple):
    level: Estimate
    samples: int
    difference: Estimate | None  # from the baseline
    pairs: int

    @property
    def finding(self) -> str | None:
        if self.difference is None:
            return None
        _, low, high = self.difference
        return "higher" if low > 0 else "lower" if high < 0 else "same" if low == high else "unclear"


Comparisons = dict[Point, dict[Measure, Comparison]]


def compare(points: Sequence[Point], baseline: Point | None) -> Comparisons:
    return {
        point: {measure: _compared(point, baseline, measure) for measure in measures_of([point])}
        for point in points
    }


def measures_of(points: Sequence[Point]) -> list[Measure]:
    outcomes = (outcome for point in points for outcome in point.outcomes.values())
    return list(dict.fromkeys(measure for outcome in outcomes for measure in outcome.samples))


def settled_share(point: Point) -> float:
    return _mean(list(point.samples(SETTLED).values()))


def has_settled(outcome: PointResult) -> bool | None:
    """None where nobody learns. A run that is too short to tell has not."""
    return _mean(outcome.samples[SETTLED]) >= SETTLED_ENOUGH if SETTLED in outcome.samples else None


def unsettled(point: Point) -> int:
    return sum(has_settled(outcome) is False for outcome in point.outcomes.values())


def run_rows(points: Sequence[Point], kept_at: Callable[[Point, int], str | None]) -> list[dict[str, Any]]:
    """A row a run, with each measure's mean over replicas. A crowd's members have no column of their own."""
    measures = measures_of(points)
    if len(measures) > MOST_COLUMNS:
        measures = [measure for measure in measures if not measure.name.startswith("member")]
    return [
        _settings(point)
        | {"seed": seed, "status": "failed" if outcome.error else "done", "has_settled": has_settled(outcome)}
        | {str(measure): _mean(outcome.samples.get(measure, [])) for measure in measures}
        | {"measured_days": outcome.measured_days, "digest": outcome.digest, "error": outcome.error}
        | {"warnings": " | ".join(outcome.warnings) or None}
        | ({"folder": folder} if (folder := kept_at(point, seed)) else {})
        for point in points
        for seed, outcome in sorted(point.outcomes.items())
    ]


def comparison_rows(comparisons: Comparisons, baseline: Point | None) -> list[dict[str, Any]]:
    rows = []
    for point, measures in comparisons.items():
        moving = unsettled(point) + (unsettled(baseline) if baseline and baseline is not point else 0)
        flag = not moving if SETTLED in measures else None
        for measure, each in measures.items():
            row = _settings(point) | dict(zip(("measure", "subject", "unit"), measure, strict=True))
            row |= _figures(("mean", "low", "high"), each.level) | {"samples": each.samples}
            if baseline:
                row |= _figures(("difference", "difference_low", "difference_high"), each.difference)
                row |= {"pairs": each.pairs, "finding": "baseline" if point is baseline else each.finding}
            rows.append(row | {"all_settled": flag})
    return rows


def _compared(point: Point, baseline: Point | None, measure: Measure) -> Comparison:
    own = _known(point, measure)
    level = intervals.mean(list(own.values()))
    other = _known(baseline, measure) if baseline and baseline is not point else {}
    pairs = np.array([(value, other[key]) for key, value in own.items() if key in other])
    if not len(pairs):
        return Comparison(level, len(own), None, 0)
    # The same sum in another order is no finding, however many replicas agree on its last digit.
    treated = np.where(np.isclose(pairs[:, 0], pairs[:, 1], rtol=1e-9, atol=1e-12), pairs[:, 1], pairs[:, 0])
    return Comparison(level, len(own), intervals.paired_difference(treated, pairs[:, 1]), len(pairs))


def _known(point: Point, measure: Measure) -> dict[tuple[int, int], float]:
    return {key: value for key, value in point.samples(measure).items() if not math.isnan(value)}


def _settings(point: Point) -> dict[str, Any]:
    return {
        key: value if type(value) in (int, float) else text_of(value) for key, value in point.settings.items()
    }


def _figures(names: Sequence[str], estimate: Estimate | None) -> dict[str, float]:
    values = estimate or (math.nan,) * 3
    return {
        name: value if math.isfinite(value) else math.nan for name, value in zip(names, values, strict=True)
    }


def _mean(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else math.nan
