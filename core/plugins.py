"""Finds the class that a scenario names: a built-in, an entry point or an import path."""

import importlib
from functools import cache
from typing import Any

from gridbid.core.errors import InputError, suggest

# Paths and not classes, so that a process loads only what its scenario uses.
BUILT_IN: dict[str, dict[str, str]] = {
    "participant": {
        "alliance": "gridbid.actors.alliances.alliance:Alliance",
        "provider": "gridbid.actors.storage.provider:Provider",
        "cohort": "gridbid.actors.storage.cohort:Cohort",
        "lfas-vpp": "gridbid.actors.lfas.vpp:LfasVpp",
        "lfas-provider": "gridbid.actors.lfas.provider:LfasProvider",
        "subagent": "gridbid.actors.two_layer.subagent:Subagent",
        "centre": "gridbid.actors.two_layer.centre:Centre",
        "plant": "gridbid.actors.two_layer.plant:Plant",
    },
    "market": {
        "auction": "gridbid.actors.markets.auction:Auction",
        "joint-genetic": "gridbid.actors.two_layer.joint:JointAuction",
        "balancing": "gridbid.actors.markets.balancing:Balancing",
        "posted": "gridbid.actors.markets.posted:PostedPrice",
        "shared-storage": "gridbid.actors.storage.service:SharedStorage",
        "lfas": "gridbid.actors.lfas.market:LoadFollowing",
    },
    "rule": {
        "uniform": "gridbid.market.clearing.rules:Uniform",
        "pay_as_bid": "gridbid.market.clearing.rules:PayAsBid",
        "least_variance": "gridbid.market.least_variance:LeastVariance",
    },
    "learner": {
        "mlwolf": "gridbid.policies.tabular:MlWolfPhc",
        "wolf": "gridbid.policies.tabular:WolfPhc",
        "tuned-wolf": "gridbid.policies.tabular:TunedWolf",
        "q": "gridbid.policies.tabular:QLearning",
        "hybrid": "gridbid.policies.hybrid:Hybrid",
        "exp3": "gridbid.policies.exp3:Exp3Ix",
        "swarm": "gridbid.policies.swarm:Swarm",
        "genetic": "gridbid.policies.genetic:Genetic",
        "truthful": "gridbid.policies.controls:Truthful",
        "random": "gridbid.policies.controls:Random",
    },
}


@cache
def load(family: str, name: str) -> Any:
    """The class called `name`, which is a short name or `module:Class`."""
    path = BUILT_IN.get(family, {}).get(name) or (
        name if {":", "."} & set(name) else _installed(family, name)
    )
    module_name, _, attribute = path.rpartition(":" if ":" in path else ".")
    module_name = module_name.removesuffix(".py")
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        mend = "Put the module beside the scenario file or on PYTHONPATH, and check that it imports."
        raise InputError(
            f"cannot import '{module_name}' ({type(error).__name__}: {error})", mend=mend
        ) from error
    found = getattr(module, attribute, None)
    if not isinstance(found, type):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"'{module_name}' has no class '{attribute}'", mend=suggest(attribute, classes))
    return found


def _installed(family: str, name: str) -> str:
    from importlib.metadata import entry_points

    paths = {point.name: point.value for point in entry_points(group=f"gridbid.{family}")}
    if name not in paths:
        mend = suggest(name, [*BUILT_IN.get(family, {}), *paths])
        raise InputError(f"unknown {family} '{name}'", mend=f"{mend} Name your own as 'module:Class'.")
    return paths[name]
