"""Walks every key that the settings models give a scenario, proposes other values, and plays them."""

import re
import typing
import warnings
from collections import defaultdict
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from gridbid import InputWarning
from gridbid.simulation.running.parties import Parties
from gridbid.simulation.running.placement import inline_layout
from gridbid.simulation.scenario.check import make_plan
from gridbid.simulation.scenario.resolve import GroupSettings


class Key(NamedTuple):
    path: str  # as --set takes it
    field: str
    annotation: Any
    value: Any


def keys_of(plan):
    """Every key that holds no table. Of markets or members that differ in numbers alone, the first stands
    for all."""
    apart = ("markets", "participants", "learners")
    yield from (key for key in _keys(plan.scenario, "") if key.path not in apart)
    tables = [(f"markets.{name}.", market) for name, market in plan.scenario.markets.items()]
    tables += [(f"learners.{name}.", settings) for name, (_, settings) in plan.learners.items()]
    for name, group in plan.groups.items():
        tables.append((f"participants.{name}.", GroupSettings(kind=group.kind_name, count=group.size)))
        for index, member in enumerate(group.listed):
            own = f"members.{member.name or index}." * ("members" in plan.scenario.participants[name])
            tables.append((f"participants.{name}.{own}", member))
    seen = set()
    for prefix, table in tables:
        if (form := (type(table), *map(_form, _keys(table, "")))) not in seen:
            seen.add(form)
            yield from (key for key in _keys(table, prefix) if key.field != "members")


def _form(key):
    is_choice = key.field in ("kind", "product") or choices(key.annotation)
    return key.path, key.value if is_choice else bool(key.value)


def _keys(settings, prefix):
    for name, value in settings:
        if isinstance(value, BaseModel):
            yield from _keys(value, f"{prefix}{name}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], BaseModel):
            for index, each in enumerate(value):
                yield from _keys(each, f"{prefix}{name}.{getattr(each, 'name', None) or index}.")
        else:
            yield Key(prefix + name, name, type(settings).model_fields[name].annotation, value)


def choices(annotation):
    """The values of a Literal, wherever it stands in the annotation."""
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [each for inner in typing.get_args(annotation) for each in choices(inner)]


def other_values(key):
    """From near to far, since a limit that does not bind may have to move a long way."""
    value, kinds, found = key.value, _types(key.annotation), []
    if isinstance(value, bool):
        found = [not value]
    elif isinstance(value, date):
        found = [value + timedelta(days=40)]
    elif isinstance(value, tuple) and value and isinstance(value[0], int | float):
        found = [[each * factor for each in value] for factor in (0.5, 0.9, 3)] + [list(value[::-1])]
    elif float in kinds:
        found = [value * by for by in (0.5, 1.5, 0.02, 20, 0)] + [1] if _is_number(value) else [0.3, 30, 3000]
    elif int in kinds:
        found = [value + 1, value // 2, 1, 3 * value + 5] if _is_number(value) else [2, 1, 40]
    elif str in kinds:
        found = ["other"]
    return [each for each in found + choices(key.annotation) if each != value]


def _is_number(value):
    return isinstance(value, int | float) and value != 0


def _types(annotation):
    inner = typing.get_args(annotation)
    if typing.get_origin(annotation) in (tuple, dict):
        return []
    return [kind for each in inner for kind in _types(each)] if inner else [annotation]


class Trial:
    """A scenario, and its results day by day."""

    def __init__(self, source, overrides):
        self.source, self.overrides = source, overrides
        self.plan = self.planned({})
        self.days = list(_played(self.plan))

    def planned(self, changes):
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return make_plan(self.source, self.overrides | self._spelt_out(changes) | changes)

    def differs(self, plan, columns=".*"):
        """It stops at the first day that does."""
        if plan.clock.days != len(self.days):
            return True
        return any(
            not np.allclose(now.get(name, 0), before.get(name, 0), rtol=1e-11, atol=1e-11)
            for now, before in zip(_played(plan), self.days, strict=True)
            for name in now.keys() | before.keys()
            if re.fullmatch(columns, name[-1])
        )

    def _spelt_out(self, changes):
        """A table that the scenario gives by a name, such as the unit "chp", has no keys to change."""
        found = {}
        for key in changes:
            if match := re.match(r"participants\.(\w+)\.members\.(\w+)\.units(?=\.)", key):
                member = next(each for each in self.plan.groups[match[1]].listed if each.name == match[2])
                found[match[0]] = member.model_dump()["units"]
        return found


def _played(plan):
    """Each day's columns, as sums that do not depend on how the members are sliced."""
    parties = Parties(plan, inline_layout(plan))
    for day in range(plan.clock.days):
        sums = defaultdict(float)
        for block in parties.finish(parties.start(range(day, day + 1))):
            for name, values in block.columns.items():
                values = np.where(np.isfinite(values), values, 0.0)
                sums[block.table, block.market, name] += np.array([values.sum(), np.square(values).sum()])
        yield sums
