"""The terms of private bidding, on which a hosted member and the server must agree."""

import hashlib
import json
from dataclasses import replace
from typing import Any

from gridbid.core.errors import InputError
from gridbid.gateway import gateway_pb2 as pb
from gridbid.market.privacy.mpc.seeds import OwnKeys
from gridbid.simulation.scenario.plan import RunPlan

_OWN_CHOICE = ("seeded_noise", "transcript", "transcript_days", "transcript_mb")


def private_terms(plan: RunPlan, group: str) -> str:
    """A Seat's `privacy`."""
    markets = {
        name: _roll(plan, name) for name in plan.masked if group in plan.scenario.markets[name].bidders
    }
    settings = plan.scenario.privacy.model_dump(mode="json", exclude=set(_OWN_CHOICE))
    return json.dumps({"settings": settings, "markets": markets}) if plan.masked else ""


def _roll(plan: RunPlan, market: str) -> str:
    parameters = plan.masked[market].parameters
    spans = [
        (group, span.start, span.stop, parameters.units[group]) for group, span in parameters.spans.items()
    ]
    return hashlib.sha256(json.dumps([spans, parameters.zone.tolist()]).encode()).hexdigest()


def with_own_keys(plan: RunPlan, own_keys: OwnKeys) -> RunPlan:
    """The plan from which an outside bidder's protocols are built under mpc."""
    own: dict[str, Any] = {"own_keys": own_keys}
    masked = {
        name: replace(each, parameters=replace(each.parameters, **own)) for name, each in plan.masked.items()
    }
    return replace(plan, masked=masked)


def check_private_terms(plan: RunPlan, seat: pb.Seat) -> None:
    """The bidder's own copy decides, so that no server can talk it into a weaker mode."""
    sealed = '{"settings": {"mode": "sealed"}, "markets": {}}'
    ours, theirs = (json.loads(each or sealed) for each in (private_terms(plan, seat.group), seat.privacy))
    for key, value in theirs["settings"].items():
        if ours["settings"].get(key) != value:
            hint = "Set the same in your copy, if you accept it."
            raise InputError(f"the server has {value!r:.80}", plan.origin, f"privacy.{key}", hint)
    for name in {*ours["markets"], *theirs["markets"]}:
        if ours["markets"].get(name) != theirs["markets"].get(name):
            hint = "Give your copy the server's groups, with their sizes and buses."
            raise InputError("the server has other bidders", plan.origin, f"markets.{name}.bidders", hint)
