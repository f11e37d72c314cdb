"""100 Monte Carlo years of load following, beside a plain NumPy loop over the same rule."""

import tempfile

import numpy as np

from benchmarks.harness import Row, best_seconds
from gridbid.actors.runtime.cluster import ray_session
from gridbid.simulation.running.driver import run

YEARS, INTERVALS = 100, 17_520
POWER, ENERGY, EFFICIENCY, HOURS, ENABLEMENT, PRICE = 0.35, 0.7, 0.85, 0.5, 0.9, 54.0


def numpy_years() -> tuple[float, float]:
    """The expert rule alone, with no homes, market or records: a year's mean throughput and LFAS pay."""
    rng = np.random.default_rng(0)
    stored, throughput, pay = np.full(YEARS, ENERGY / 2), np.zeros(YEARS), np.zeros(YEARS)
    for _ in range(INTERVALS):
        up = np.minimum(stored * EFFICIENCY / HOURS, POWER)
        down = np.minimum((ENERGY - stored) / HOURS, POWER)
        command, direction, up_time, down_time = rng.random((4, YEARS))
        on, both = command <= ENABLEMENT, direction >= 0.75
        longest = np.where(both, HOURS / 2, HOURS) * on
        delivered = up * up_time * longest * (both | (direction < 0.25))
        stored += down * down_time * longest * (direction >= 0.25) - delivered / EFFICIENCY
        throughput += delivered
        pay += (up + down) * on * (PRICE * HOURS)
    return float(throughput.mean()), float(pay.mean())


def _loop_seconds(placement: str, expected: tuple[float, float]) -> float:
    with tempfile.TemporaryDirectory() as out:
        result = run("lfas", out, overrides={"fidelity": "paper"}, replicas=YEARS, placement=placement)
        year = result.private("vpp").sum(numeric_only=True) / YEARS
    np.testing.assert_allclose(
        [year.throughput_mwh, year.cash_lfas_up + year.cash_lfas_down], expected, rtol=0.01
    )
    return result.summary["loop_seconds"]


def measure() -> list[Row]:
    expected, theirs = numpy_years(), YEARS / best_seconds(numpy_years, 3)
    inline = min(_loop_seconds("inline", expected) for _ in range(2))
    with ray_session():
        actors = min(_loop_seconds("actors", expected) for _ in range(2))
    beside = "a plain NumPy loop"
    return [
        Row("Load following, 100 years on actors", "years/s", YEARS / actors, beside, theirs, target=0.1),
        Row("Load following, 100 years inline", "years/s", YEARS / inline, beside, theirs),
    ]
