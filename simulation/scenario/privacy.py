"""Which markets a privacy mode covers, with which parameters, and what it must refuse."""

from __future__ import annotations

import json
import math
import warnings
from decimal import ROUND_CEILING, Context
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.actors.participants.base import Registration
from gridbid.core.arrays import IntArray
from gridbid.core.errors import InputError, InputWarning, suggest
from gridbid.market.network.dc import Network
from gridbid.market.privacy.auction import AuctionAccounts, MaskedAuction
from gridbid.market.privacy.bidding import MaskedBidding
from gridbid.market.privacy.masking import noise
from gridbid.market.privacy.masking.peers import COMPLETE_UP_TO
from gridbid.market.privacy.parameters import Masking, Parameters, auction_grid, auction_release
from gridbid.market.privacy.service import MaskedMetering, MaskedService, ServiceAccounts

if TYPE_CHECKING:
    from gridbid.market.privacy.settings import PrivacySettings
    from gridbid.simulation.scenario.plan import RunPlan

SUMMED_BIDS = ("blocks", "flows")  # the forms of bid that can be sent as parts of a sum
_MOST_FITTED_LEVELS = 1024  # an upload grows with them


def epsilon_of(plan: RunPlan, days: int) -> float:
    """For one bidder in every noisy auction. Replicas are worlds apart, and do not add up."""
    releases = [
        (masking.parameters.release, days * plan.scenario.markets[name].periods)
        for name, masking in plan.masked.items()
        if masking.parameters.release
    ]
    return noise.epsilon(releases, plan.scenario.privacy.delta)


def masked_markets(plan: RunPlan) -> dict[str, Masking]:
    privacy = plan.scenario.privacy
    able = [name for name, settings in plan.scenario.markets.items() if settings.BID in SUMMED_BIDS]
    if not able:
        problem = "only an auction or a shared-storage service can be masked, and there is none"
        raise InputError(problem, place="privacy.mode", hint='Use "sealed".')
    for name in privacy.markets or ():
        if name not in able:
            problem = f"'{name}' is no auction or shared-storage service"
            raise InputError(problem, place="privacy.markets", hint=suggest(name, able))
    chosen = [name for name in able if privacy.markets is None or name in privacy.markets]
    for name in chosen:
        if obstacle := _obstacle(plan, name):
            rest = [other for other in chosen if not _obstacle(plan, other)]
            leave = f"set privacy.markets = {json.dumps(rest)}" if rest else 'use privacy.mode = "sealed"'
            place, problem, hint = obstacle
            hint = f"{hint}, or {leave}." if hint else f"To leave it sealed, {leave}."
            raise InputError(f"{problem}, so '{name}' cannot be {privacy.mode}", place=place, hint=hint)
    registered = {
        name: registrations(plan, name) for name in chosen if plan.scenario.markets[name].BID == "blocks"
    }
    # The scenario keeps what was chosen, so that a stored run says which grid and clip it had.
    fitted = fitted_settings(privacy, [each for own in registered.values() for each in own])
    plan.scenario = plan.scenario.model_copy(update={"privacy": fitted})
    return {name: _masking(plan, name, registered.get(name, [])) for name in chosen}


def registrations(plan: RunPlan, market: str) -> list[Registration]:
    found = []
    for name in plan.scenario.markets[market].bidders:
        group = plan.groups[name]
        for index in range(min(group.size, len(group.listed))):
            made = plan.blueprint(name, range(index, index + 1), range(1))
            found.append(Registration(*group.kind.registration(made.spec, made.data, market)))
    return found


def fitted_settings(privacy: PrivacySettings, bidders: list[Registration]) -> PrivacySettings:
    """With a grid and a clip that change no bid, where the scenario names none."""
    chosen: dict[str, Any] = {}
    steps = math.lcm(*(each.price_levels - 1 for each in bidders if each.price_levels))
    if steps < _MOST_FITTED_LEVELS:
        chosen["price_levels"] = steps * math.ceil((privacy.price_levels - 1) / steps) + 1
    sizes = (privacy.clip_mw if each.size_mw is None else each.size_mw for each in bidders)
    if privacy.mode == "noisy" and (size_mw := max(sizes, default=0)):
        # Rounded up, since the clip is public and should not give one bidder's size away.
        chosen["clip_mw"] = float(Context(1, ROUND_CEILING).create_decimal(f"{size_mw:.12g}"))
    unset = {key: value for key, value in chosen.items() if key not in privacy.model_fields_set}
    return privacy.model_copy(update=unset)


def _obstacle(plan: RunPlan, name: str) -> tuple[str, str, str] | None:
    """The key, what is wrong with it, and the hint."""
    _, kind, settings = plan.markets[name]
    at = f"markets.{name}"
    if not kind.STANDARD:
        return f"{at}.kind", "this kind clears in a way of its own", 'Use "auction"'
    if settings.BID == "flows":
        return _too_few(plan, name)
    joint = [
        key
        for key, other in plan.scenario.markets.items()
        if getattr(other, "cleared_with", None) and name in (key, other.cleared_with)
    ]
    ramped = [
        f"participants.{group}.{key}"
        for group in settings.bidders
        for member in plan.groups[group].listed
        if settings.product == "energy" and (key := member.ramp_key())
    ]
    bisects = plan.scenario.privacy.search == "bisection"
    if settings.operator:
        return f"{at}.operator", "a participant that runs an auction works on each bid", ""
    if settings.rule != "uniform":
        return f"{at}.rule", f"the rule '{settings.rule}' needs each bid", 'Use "uniform"'
    if settings.disclosure != "prices":
        return f"{at}.disclosure", "the operator would have no bids to disclose", 'Use "prices"'
    if joint:
        return (
            f"markets.{joint[0]}.cleared_with",
            "joint energy and reserve offers are no curves",
            'Set it to ""',
        )
    if ramped:
        return ramped[0], "no sum of curves keeps a ramp", "Remove it or set it to false"
    for group in settings.bidders:
        roster = plan.roster(group)
        if np.ptp(_zones(plan, settings, roster.row_bus).reshape(roster.size, -1), axis=1).any():
            problem = "a member's assets lie in several zones of the grid, and it sends one curve"
            return f"participants.{group}", problem, "Make it a member for each zone"
    if settings.price_floor == settings.price_cap:
        return f"{at}.price_cap", "a grid needs a cap above the floor", "Raise it"
    if bisects and (settings.network or settings.backstop_price != "cap"):
        return "privacy.search", "bisection needs one zone and a backstop at the cap", 'Use "curve"'
    return _too_few(plan, name)


def _too_few(plan: RunPlan, name: str) -> tuple[str, str, str] | None:
    privacy, parameters = plan.scenario.privacy, _roll(plan, name)
    sizes = np.bincount(parameters.zone)
    if sizes.min() < privacy.min_bidders:
        where = "a zone of the grid" if len(sizes) > 1 else "the market"
        problem = f"{where} has {sizes.min()} of the {privacy.min_bidders} bidders that a sum needs"
        return "privacy.min_bidders", problem, "Add bidders, lower this"
    if plan.scenario.markets[name].BID == "flows":
        return None
    if privacy.mode == "noisy" and parameters.least.min() <= privacy.colluders:
        return "privacy.colluders", "no honest bidder is sure to be left to add noise", "Lower it"
    for size in sizes.tolist():
        if size <= COMPLETE_UP_TO:
            most = size // 2 if privacy.on_dropout == "recover" else math.inf
            harm = "hold enough shares to rebuild every mask"
        else:  # with or without shares: a ring that they cut in two opens a sum for each part
            most, harm = size // 10, "may surround some bidders on the ring of peers"
        if privacy.colluders > most:
            return "privacy.colluders", f"over {most} colluders {harm}", "Lower it"
    return None


def _roll(plan: RunPlan, name: str, **more: Any) -> Parameters:
    settings = plan.scenario.markets[name]
    edges = pairwise(accumulate((plan.groups[group].size for group in settings.bidders), initial=0))
    spans = {group: slice(*span) for group, span in zip(settings.bidders, edges, strict=True)}
    bus = np.concatenate([plan.roster(group).bus for group in settings.bidders])
    units = {group: plan.roster(group).units for group in settings.bidders}
    return Parameters(
        name, plan.scenario.privacy, spans, bus, _zones(plan, settings, bus), units=units, **more
    )


def _zones(plan: RunPlan, settings: Any, bus: IntArray) -> IntArray:
    """Buses that no line limit parts have one price, so their bidders can share a sum."""
    if not getattr(settings, "network", False) or plan.grid is None:
        return np.zeros(len(bus), np.int64)
    return np.unique(Network(plan.grid).node[bus], return_inverse=True)[1]


def _masking(plan: RunPlan, name: str, bidders: list[Registration]) -> Masking:
    privacy, settings = plan.scenario.privacy, plan.scenario.markets[name]
    if settings.BID == "flows":
        if privacy.mode == "noisy":
            message = f"market '{name}' is masked without noise, since its provider must serve the true flows"
            warnings.warn(message, InputWarning, stacklevel=2)
        return Masking(_roll(plan, name), MaskedService, ServiceAccounts, MaskedMetering)
    release = auction_release(privacy) if privacy.mode == "noisy" else None
    levels = sorted({each.price_levels for each in bidders if each.price_levels})
    parameters = _roll(plan, name, grid=auction_grid(privacy, settings, levels), release=release)
    return Masking(parameters, MaskedAuction, AuctionAccounts, MaskedBidding)
