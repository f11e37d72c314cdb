"""Runs a scenario with a placement's slicing and copied messages, but without Ray."""

import warnings
from contextlib import contextmanager

from gridbid.simulation.running import contract
from gridbid.simulation.running.driver import run_plan
from gridbid.simulation.running.machine import Resources
from gridbid.simulation.running.parties import Parties
from gridbid.simulation.running.placement import lay_out
from gridbid.simulation.scenario.check import make_plan


class Wire(contract.Wire):
    """`seen` holds every (slot, method, arguments, answer)."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def finish(self, ticket, patience_s=None):
        answers = super().finish(ticket)
        self.seen += [(*order, answer) for order, answer in zip(ticket, answers, strict=True)]
        return answers


class WireWithoutDisk(Wire):
    """As to other machines: the `folder` is not there while a party works."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.depth = folder, 0

    def finish(self, ticket, patience_s=None):
        if self.depth:  # the router's own calls
            return super().finish(ticket)
        hidden, self.depth = self.folder.rename(self.folder.with_name("hidden")), 1
        try:
            return super().finish(ticket)
        finally:
            self.depth = 0
            hidden.rename(self.folder)


def inline_plan(scenario, overrides):
    return make_plan(scenario, {**(overrides or {}), "placement": "inline"})


def run_sliced(scenario, out, overrides=None, placement="actors", wire=None, **flags):
    @contextmanager
    def launcher(plan, _):
        yield Parties(plan, lay_out(plan, placement, Resources(cpus=2, memory_bytes=2**40)), wire or Wire())

    return run_plan(inline_plan(scenario, overrides), out, launcher=launcher, **flags)


def digest_sliced(scenario, overrides=None, placement="actors"):
    return contract.rehearse(inline_plan(scenario, overrides), placement)


def digest_resumed(scenario, overrides=None, every_days=2):
    """Everyone is lost after each of the first checkpoints, and comes back in another slicing."""
    plan = inline_plan(scenario, {**(overrides or {}), "checkpoint.every_days": every_days})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a rehearsed loss")
        return contract.rehearse(plan, "actors", "packed", "inline")
