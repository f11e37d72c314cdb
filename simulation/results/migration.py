"""Settings that came with a corrected result. A run stored before one of them goes on as it began."""

from collections.abc import Iterator
from typing import Any

Table = dict[str, Any]

# By the kind of a market, a group or a learner: the values that play as gridbid did before it had the keys.
_FORMER: dict[str, Table] = {
    "joint-genetic": {"selection": "summed-profit"},
    "centre": {"memory": 1.0},
    "provider": {"covers_errors": False},
    "swarm": {"follows_ceiling": False},
    "genetic": {"follows_ceiling": False},
}
_RETUNED = ("memory", "tolerance")  # a learner's keys, which the `joint` preset changed at the same time


def migrate(scenario: Table) -> None:
    """Fill in the keys that a stored scenario lacks."""
    for _, kind, table in _tables(scenario):
        table |= _former(kind, table)


def first_scenario(description: Table) -> Table:
    """A stored run's scenario as it was first written, before a resume filled in later keys."""
    return description.get("first_scenario") or description["scenario"]


def former_settings(stored: Table, now: Table) -> dict[str, Any]:
    """The overrides under which the scenario `now` resumes a run of `stored`. Both are resolved."""
    today = {place: table for place, _, table in _tables(now)}
    return {
        f"{place}.{key}": value
        for place, kind, table in _tables(stored)
        for key, value in _former(kind, table).items()
        if today.get(place, {}).get(key, value) != value
    }


def _former(kind: str, table: Table) -> Table:
    lacking = {key: value for key, value in _FORMER.get(kind, {}).items() if key not in table}
    return lacking and lacking | {key: table[key] for key in _RETUNED if key in table}


def _tables(scenario: Table) -> Iterator[tuple[str, str, Table]]:
    markets = scenario["markets"]
    for name, market in markets.items():
        yield f"markets.{name}", market.get("kind"), market
    for name, learner in scenario.get("learners", {}).items():
        yield f"learners.{name}", name, learner
    for name, group in scenario["participants"].items():
        for member in group["members"]:
            # At a posted price a provider trades as it always did.
            if markets.get(member.get("market"), {}).get("kind") != "posted":
                yield f"participants.{name}", group["kind"], member
