"""Runs a scenario with a placement's slicing and pickled messages, but without Ray."""

import pickle
import tempfile
from contextlib import contextmanager

from gridbid.actors.transport import Local
from gridbid.core.errors import ActorLostError
from gridbid.simulation.cast import Cast
from gridbid.simulation.driver import run_plan
from gridbid.simulation.placement import Resources, lay_out
from gridbid.simulation.plan import make_plan

ROOMY = Resources(cpus=2, memory_bytes=2**40)


class Wire(Local):
    """Nothing is shared between parties, and `seen` holds every (slot, method, arguments, answer)."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def finish(self, ticket, patience_s=None):
        answers = super().finish(pickle.loads(pickle.dumps(ticket)))
        answers = pickle.loads(pickle.dumps(answers))
        self.seen += [(*order, answer) for order, answer in zip(ticket, answers, strict=True)]
        return answers


def run_sliced(scenario, out, overrides=None, placement="actors", wire=None):
    @contextmanager
    def staging(plan, _):
        yield Cast(plan, lay_out(plan, placement, ROOMY), wire or Wire())

    return run_plan(make_plan(scenario, {**(overrides or {}), "placement": "inline"}), out, staging=staging)


def digest_sliced(scenario, overrides=None, placement="actors"):
    with tempfile.TemporaryDirectory() as out:
        return run_sliced(scenario, out, overrides, placement).digest


def digest_resumed(scenario, overrides=None, every_days=2):
    """Everyone is lost after each checkpoint, and comes back in another slicing."""
    placements = ["inline", "actors", "packed"]

    class Mortal(Cast):
        saved = False

        def states(self):
            yield from super().states()
            self.saved = True

        def start(self, days):
            if self.saved:
                raise ActorLostError("planted")
            return super().start(days)

    @contextmanager
    def staging(plan, _):
        placements.append(placements.pop(0))
        yield Mortal(plan, lay_out(plan, placements[0], ROOMY))

    plan = make_plan(
        scenario, {**(overrides or {}), "placement": "inline", "checkpoint.every_days": every_days}
    )
    with tempfile.TemporaryDirectory() as out:
        result = run_plan(plan, out, staging=staging)
        assert result.summary["recoveries"] > 0
        return result.digest
