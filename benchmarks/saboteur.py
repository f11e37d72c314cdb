"""Stages a run on real actors, and sends real signals to them at chosen moments. The tests use it too."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer
from typing import Any, NamedTuple

import ray

from gridbid.simulation.running.launch import launched
from gridbid.simulation.running.parties import Parties
from gridbid.simulation.running.placement import Layout
from gridbid.simulation.running.state_files import write_own
from gridbid.simulation.scenario.plan import RunPlan


class Blow(NamedTuple):
    day: int  # it falls in the first days, or the first checkpoint, that reach this one
    worker: int  # modulo their number; 0 is the operator
    moment: str = "trading"  # or "checkpoint", as the parties write their states
    signal: int = signal.SIGKILL  # SIGSTOP freezes
    delay_s: float = 0.0


class Saboteur:
    """Pass it as `launcher`. Each set of actors takes one blow."""

    def __init__(self, blows: list[Blow]):
        self.blows = list(blows)

    @contextmanager
    def __call__(self, plan: RunPlan, layout: Layout) -> Iterator[Parties]:
        with launched(plan, layout) as parties:
            if self.blows:
                self._arm(parties, self.blows[0])
            yield parties

    def _arm(self, parties: Any, blow: Blow) -> None:
        handles = list(parties.runtime.handles.values())
        pid = ray.get(handles[blow.worker % len(handles)].__ray_call__.remote(lambda _: os.getpid()))
        start, send, reached, armed = parties.start, parties.runtime.start, False, True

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

        def send_orders(orders: Any) -> Any:
            ticket = send(orders)
            if orders and orders[0][1] in (write_own, "state"):
                strike("checkpoint")
            return ticket

        parties.start, parties.runtime.start = start_days, send_orders
