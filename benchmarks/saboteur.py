"""Stages a run on real actors, and sends real signals to them at chosen moments. The tests use it too."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer
from typing import Any, NamedTuple

import ray

from gridbid.simulation.cast import Cast
from gridbid.simulation.placement import Layout
from gridbid.simulation.plan import Plan
from gridbid.simulation.staging import staged


class Blow(NamedTuple):
    day: int  # it falls in the first days, or the first checkpoint, that reach this one
    worker: int  # modulo their number; 0 is the operator
    moment: str = "trading"  # or "checkpoint", after the first party's state has been written
    signal: int = signal.SIGKILL  # SIGSTOP freezes
    delay_s: float = 0.0


class Saboteur:
    """Pass it as `staging`. Each set of actors takes one blow."""

    def __init__(self, blows: list[Blow]):
        self.blows = list(blows)

    @contextmanager
    def __call__(self, plan: Plan, layout: Layout) -> Iterator[Cast]:
        with staged(plan, layout) as cast:
            if self.blows:
                self._arm(cast, self.blows[0])
            yield cast

    def _arm(self, cast: Any, blow: Blow) -> None:
        handles = list(cast.stage.handles.values())
        pid = ray.get(handles[blow.worker % len(handles)].__ray_call__.remote(lambda _: os.getpid()))
        start, states, reached, armed = cast.start, cast.states, False, True

        def strike(moment: str) -> None:
            nonlocal armed
            if armed and reached and moment == blow.moment:
                armed = False
                self.blows.pop(0)
                timer = Timer(blow.delay_s, os.kill, (pid, blow.signal))
                timer.start()
                timer.join()

        def start_days(days: range) -> Any:
            nonlocal reached
            reached, ticket = days.stop > blow.day, start(days)
            strike("trading")
            return ticket

        def give_states() -> Iterator[Any]:
            for each in states():
                yield each
                strike("checkpoint")

        cast.start, cast.states = start_days, give_states
