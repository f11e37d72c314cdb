"""Which markets a privacy mode covers, on what terms, and what it must refuse."""

from __future__ import annotations

import json
import math
import warnings
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.actors.markets.auction import Auction
from gridbid.actors.markets.base import Market
from gridbid.actors.privacy.auction import AuctionBooks, MaskedAuction
from gridbid.actors.privacy.bidding import MaskedBidding
from gridbid.actors.privacy.service import MaskedMetering, MaskedService, ServiceBooks
from gridbid.actors.privacy.terms import Terms, auction_grid, auction_release
from gridbid.actors.storage.service import SharedStorage
from gridbid.core.arrays import IntArray
from gridbid.core.errors import InputError, InputWarning, suggest
from gridbid.market.clearing.network import Network
from gridbid.market.masking.roster import COMPLETE_UP_TO

if TYPE_CHECKING:
    from gridbid.simulation.plan import Plan


@dataclass(frozen=True)
class Masking:
    """The three sides of one masked market."""

    terms: Terms
    operator: type[Market]
    books: type[Market]  # at the settlement actor
    protocol: Any  # called with the terms, the seed and a seat


def masked_markets(plan: Plan) -> dict[str, Masking]:
    privacy = plan.scenario.privacy
    able = [name for name, (_, kind, _) in plan.markets.items() if issubclass(kind, Auction | SharedStorage)]
    if not able:
        problem = "only an auction or a shared-storage service can be masked, and there is none"
        raise InputError(problem, place="privacy.mode", mend='Use "sealed".')
    for name in privacy.markets or ():
        if name not in able:
            problem = f"'{name}' is no auction or shared-storage service"
            raise InputError(problem, place="privacy.markets", mend=suggest(name, able))
    chosen = [name for name in able if privacy.markets is None or name in privacy.markets]
    for name in chosen:
        if obstacle := _obstacle(plan, name):
            rest = [other for other in chosen if not _obstacle(plan, other)]
            leave = f"set privacy.markets = {json.dumps(rest)}" if rest else 'use privacy.mode = "sealed"'
            place, problem, mend = obstacle
            mend = f"{mend}, or {leave}." if mend else f"To leave it sealed, {leave}."
            raise InputError(f"{problem}, so '{name}' cannot be {privacy.mode}", place=place, mend=mend)
    return {name: _masking(plan, name) for name in chosen}


def _obstacle(plan: Plan, name: str) -> tuple[str, str, str] | None:
    """The key, what is wrong with it, and the mend."""
    _, kind, settings = plan.markets[name]
    at = f"markets.{name}"
    if kind not in (Auction, SharedStorage):
        return f"{at}.kind", "this kind clears in a way of its own", 'Use "auction"'
    if kind is SharedStorage:
        return _too_few(plan, name)
    joint = [
        key
        for key, other in plan.scenario.markets.items()
        if getattr(other, "cleared_with", None) and name in (key, other.cleared_with)
    ]
    ramped = [
        group
        for group in settings.bidders
        for member in plan.groups[group].listed
        if settings.product == "energy" and getattr(member, "ramps", False) and member.ramp_mw_per_hour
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
        return f"participants.{ramped[0]}.ramps", "no sum of curves keeps a ramp", "Set it to false"
    if settings.price_floor == settings.price_cap:
        return f"{at}.price_cap", "a grid needs a cap above the floor", "Raise it"
    if bisects and (settings.network or settings.backstop_price != "cap"):
        return "privacy.search", "bisection needs one zone and a backstop at the cap", 'Use "curve"'
    return _too_few(plan, name)


def _too_few(plan: Plan, name: str) -> tuple[str, str, str] | None:
    privacy, terms = plan.scenario.privacy, _roll(plan, name)
    sizes = np.bincount(terms.zone)
    if sizes.min() < privacy.min_bidders:
        where = "a zone of the grid" if len(sizes) > 1 else "the market"
        problem = f"{where} has {sizes.min()} of the {privacy.min_bidders} bidders that a sum needs"
        return "privacy.min_bidders", problem, "Add bidders, lower this"
    if plan.markets[name][1] is SharedStorage:
        return None
    if privacy.mode == "noisy" and terms.least.min() <= privacy.colluders:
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


def _roll(plan: Plan, name: str, **more: Any) -> Terms:
    settings = plan.scenario.markets[name]
    edges = pairwise(accumulate((plan.groups[group].size for group in settings.bidders), initial=0))
    spans = {group: slice(*span) for group, span in zip(settings.bidders, edges, strict=True)}
    bus = np.concatenate([plan.roster(group).bus for group in settings.bidders])
    return Terms(name, plan.scenario.privacy, spans, bus, _zones(plan, settings, bus), **more)


def _zones(plan: Plan, settings: Any, bus: IntArray) -> IntArray:
    """Buses that no line limit parts have one price, so their bidders can share a sum."""
    if not getattr(settings, "network", False) or plan.grid is None:
        return np.zeros(len(bus), np.int64)
    return np.unique(Network(plan.grid).node[bus], return_inverse=True)[1]


def _masking(plan: Plan, name: str) -> Masking:
    privacy, (_, kind, settings) = plan.scenario.privacy, plan.markets[name]
    if kind is SharedStorage:
        if privacy.mode == "noisy":
            message = f"market '{name}' is masked without noise, since its provider must serve the true flows"
            warnings.warn(message, InputWarning, stacklevel=2)
        return Masking(_roll(plan, name), MaskedService, ServiceBooks, MaskedMetering)
    release = auction_release(privacy) if privacy.mode == "noisy" else None
    terms = _roll(plan, name, grid=auction_grid(privacy, settings), release=release)
    return Masking(terms, MaskedAuction, AuctionBooks, MaskedBidding)
