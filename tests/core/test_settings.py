"""Every numeric key of every settings model refuses a boolean and an absurd number."""

import pkgutil
import typing
from importlib import import_module

import numpy as np
import pytest
from pydantic import Field

from gridbid.core.errors import InputError
from gridbid.core.settings import Settings, validate
from gridbid.simulation.scenario.check import make_plan

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.InputWarning")


class Mine(Settings):
    count: int = 1
    price: float | None = None
    profile: float | tuple[float, ...] = 0.0
    by_name: dict[str, list[float]] = Field(default_factory=dict)
    flag: bool | float = False
    efficiency: float = Field(1.0, gt=0)
    limit: float = 1e30
    seed: int = 0
    later: dict[str, typing.Any] = Field(default_factory=dict)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"count": True}, "count: true is not a number"),
        ({"count": 10**400}, "count: 1000+ is too large"),
        ({"price": np.False_}, "price: false is not a number"),
        ({"price": -1e308}, r"price: -1e\+308 is too large"),
        ({"price": "1e308"}, "price: 1e308 is too large"),
        ({"profile": [1, True]}, "profile.1: true is not a number"),
        ({"by_name": {"a": [0, 1e16]}}, r"by_name.a.1: 1e\+16 is too large"),
        ({"efficiency": 1e-308}, "efficiency: 1e-308 is too small"),
        ({"seed": True}, "seed: true is not a number"),
    ],
)
def test_a_boolean_or_an_absurd_number_is_named(values, said):
    with pytest.raises(InputError, match=f"^{said}"):
        validate(Mine, values)


def test_flags_seeds_defaults_and_other_models_keys_pass():
    values = {
        "flag": True,
        "seed": 2**100,
        "limit": 1e30,
        "later": {"on": True, "seed": 2**100},
        "price": 1e-300,
    }
    assert values.items() <= dict(validate(Mine, values)).items()


def test_every_model_of_users_keys_has_these_checks():
    from pydantic import BaseModel

    from gridbid.simulation.results.stored import Shape

    for package in ("actors.participants", "assets", "market", "policies", "simulation", "training.tasks"):
        for module in pkgutil.walk_packages(
            import_module(f"gridbid.{package}").__path__, f"gridbid.{package}."
        ):
            import_module(module.name)
    assert {each for each in BaseModel.__subclasses__() if each.__module__.startswith("gridbid.")} == {
        Settings,
        Shape,
    }


def numbers_in(table, path=()):
    if isinstance(table, dict):
        for key, value in table.items():
            yield from numbers_in(value, (*path, key))
    elif isinstance(table, list) and table:
        yield from numbers_in(table[0], (*path, "0"))
    elif type(table) in (int, float):
        yield path


@pytest.mark.slow
@pytest.mark.parametrize("value", [True, 1e308])
def test_every_number_of_the_joint_preset_refuses_them(value):
    scenario = make_plan("joint", {"days": 1}).resolved()
    keys = [".".join(path) for path in numbers_in(scenario) if path[0] != "training"]  # `train` checks those
    assert len(keys) > 200
    for key in keys:
        with pytest.raises(InputError):
            make_plan(scenario, {key: value})
            pytest.fail(f"{key} took it")
