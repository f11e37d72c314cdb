"""The whole loop, with learning and recording, beside ASSUME and beside bare Ray messages."""

import tempfile
import time
from functools import cache
from typing import Any

import numpy as np

from benchmarks.harness import Row, run_peer
from gridbid.actors.runtime.cluster import ray_session
from gridbid.simulation.running.driver import run

_BINDING = {
    "markets.em.network": True,
    "grid.limits": [{"between": [2, 19], "limit_mw": 1.0}, {"between": [12, 13], "limit_mw": 1.0}],
    "participants.alliances.ramps": True,
}
_EXCHANGES, _AUCTIONS = 4, 72  # of one day and replica of the preset


@cache
def assume_periods_a_second(units: int) -> float:
    return run_peer("assume_market", ["assume-framework==0.6.0"], units, max(10, 1000 // units))


def rate(
    count: str, placement: str, replicas: int, days: int, overrides: dict[str, Any] | None = None
) -> float:
    """Auctions or bids a second of `loop_seconds`, in a run of the alliances with its default records."""
    with tempfile.TemporaryDirectory() as out:
        summary = run(
            "alliances", out, overrides=overrides, placement=placement, replicas=replicas, days=days
        ).summary
    return summary[count] / summary["loop_seconds"]


def bare_days_a_second(replicas: int, days: int = 200) -> float:
    """Five actors that return an array of a bid's size at once, four times a day."""
    import ray

    class Echo:
        def answer(self, payload: bytes) -> bytes:
            return payload

    actors = [ray.remote(num_cpus=0, enable_task_events=False)(Echo).remote() for _ in range(5)]
    payload = np.zeros((2, replicas, 24)).tobytes()
    ray.get([actor.answer.remote(payload) for actor in actors])
    started = time.perf_counter()
    for _ in range(days * _EXCHANGES):
        ray.get([actor.answer.remote(payload) for actor in actors])
    return days / (time.perf_counter() - started)


def beside_assume(work: str, ours: float, target: float | None = None) -> Row:
    return Row(
        f"5 learning alliances, {work}",
        "auctions/s",
        ours,
        "ASSUME, 5 units",
        assume_periods_a_second(5),
        target,
    )


def measure() -> list[Row]:
    rate("auctions", "inline", 1, 2, _BINDING)  # compiles
    inline = beside_assume("inline, 1 replica", rate("auctions", "inline", 1, 10_000), 20)
    with ray_session():
        hundred, binding = (
            rate("auctions", "actors", 100, 1000),
            rate("auctions", "actors", 100, 500, _BINDING),
        )
        return [
            inline,
            beside_assume("actors, 1 replica", rate("auctions", "actors", 1, 1000)),
            beside_assume("actors, 100 replicas", hundred, 80),
            Row(
                "The same",
                "auctions/s",
                hundred,
                "bare Ray messages",
                bare_days_a_second(100) * _AUCTIONS * 100,
            ),
            beside_assume("actors, 100 replicas, binding lines and ramps", binding),
        ]
