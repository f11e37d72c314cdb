"""Which auctions on shares take tables in place of curves: those with a ramp, or with reserve beside them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from gridbid.core.errors import InputError
from gridbid.market.privacy.mpc.markets.reserve import CoupledAccounts, CoupledParameters, SharedJointAuction
from gridbid.market.privacy.mpc.markets.reserve_bidding import CoupledBidding
from gridbid.market.privacy.parameters import Masking
from gridbid.simulation.scenario.admm import needs_admm

if TYPE_CHECKING:
    from gridbid.simulation.scenario.plan import RunPlan

_MOST_UPLOADED_BYTES = 2**30  # by all bidders at once. The parties hold several copies


def coupling_obstacles(plan: RunPlan, name: str) -> Iterator[tuple[str, str, str]]:
    """The key, what is wrong with it, and the nearest thing that works."""
    markets, covered = plan.scenario.markets, plan.scenario.privacy.markets
    energy = getattr(markets[name], "cleared_with", None) or name
    reserve, settings = _reserve_of(plan, energy), markets[energy]
    together = [energy, reserve] if reserve else [energy]
    couplings = [(key, "a ramp", "Remove it or set it to false") for key in _ramps(plan, energy)]
    if reserve:
        in_turn = 'Set it to "", to clear them in turn'
        couplings.insert(0, (f"markets.{reserve}.cleared_with", "reserve that clears with energy", in_turn))
        if covered is not None and not set(together) <= set(covered):
            problem = f"'{energy}' and '{reserve}' clear together, so both or neither can be on shares"
            yield "privacy.markets", problem, "Name both"
    for place, what, nearest in couplings[:1]:
        if settings.operator:
            yield place, f"on shares, a participant's own market cannot take {what}", nearest
        if needs_admm(plan, energy):
            yield place, f"on shares, {what} needs one zone or a radial feeder with no negative load", nearest
        for each in together:
            if markets[each].backstop_price != "cap":
                problem = f"on shares, {what} needs a backstop that sells at the cap"
                yield f"markets.{each}.backstop_price", problem, 'Use the nearest, "cap"'


def coupled_markets(plan: RunPlan, masked: dict[str, Masking]) -> dict[str, Masking]:
    """Those of the `masked` markets that change."""
    changed = {}
    for name, masking in masked.items():
        reserve, ramps = _reserve_of(plan, name), bool(_ramps(plan, name))
        if reserve or ramps:
            own: Any = masking.parameters
            held: Any = None
            if reserve:  # it clears by the energy market's rule
                held = masked[reserve].parameters
                held = replace(held, pays_as_bid=own.pays_as_bid)
                changed[reserve] = replace(masked[reserve], parameters=held)
            given = {each.name: getattr(own, each.name) for each in fields(own)}
            parameters = CoupledParameters(**given, reserve=held, ramps=ramps)
            _check_size(plan, parameters)
            changed[name] = Masking(parameters, SharedJointAuction, CoupledAccounts, CoupledBidding)
    return changed


def _reserve_of(plan: RunPlan, name: str) -> str | None:
    markets = plan.scenario.markets
    return next((key for key in markets if getattr(markets[key], "cleared_with", None) == name), None)


def _ramps(plan: RunPlan, name: str) -> list[str]:
    """The keys that put a ramp in a bid."""
    settings = plan.scenario.markets[name]
    groups = settings.bidders if settings.BID == "blocks" and settings.product == "energy" else ()
    keys = ((group, member.ramp_key()) for group in groups for member in plan.groups[group].listed)
    return [f"participants.{group}.{key}" for group, key in keys if key]


def _check_size(plan: RunPlan, parameters: CoupledParameters) -> None:
    name, settings = parameters.market, plan.scenario.markets[parameters.market]
    periods = 1 if parameters.ramps else min(settings.block or settings.periods, settings.periods)
    size = 8 * parameters.layout.words * len(parameters.node) * plan.scenario.replicas * periods
    if parameters.reserve and size > _MOST_UPLOADED_BYTES:
        problem = f"a bid for energy with reserve grows with its square, and one call of '{name}' would take"
        hint = "Lower it, or use fewer replicas" + (
            ", or a small block in both markets." if periods > 1 else "."
        )
        raise InputError(f"{problem} {size / 2**30:.1f} GB", place="privacy.price_levels", hint=hint)
