"""The markets that a portfolio trades in, checked to open in an order that it can follow."""

from dataclasses import dataclass

from gridbid.actors.participants.base import ParticipantSpec
from gridbid.core.errors import InputError, suggest

ORDER = ("energy", "reserve", "load_following", "balancing")


@dataclass(frozen=True)
class PortfolioMarkets:
    energy: str
    reserves: tuple[str, ...]
    load_following: str | None
    balancing: str | None
    carbon: str | None

    @property
    def strategic(self) -> tuple[str, ...]:
        """Those in which it chooses its bids."""
        return (self.energy, *self.reserves, *filter(None, (self.load_following, self.carbon)))


def markets_of_portfolio(spec: ParticipantSpec) -> PortfolioMarkets:
    energy, load_following, balancing, carbon = (
        spec.market_for(role) for role in ("energy", "load_following", "balancing", "carbon")
    )
    if energy is None:
        raise InputError(
            "a portfolio needs an energy market", hint='Add one, such as [markets.em] kind = "auction".'
        )
    found = PortfolioMarkets(energy, tuple(spec.markets_for("reserve")), load_following, balancing, carbon)
    _check_periods(spec, found)
    _check_order(spec, found)
    for name in spec.members[0].learner if isinstance(spec.members[0].learner, dict) else ():
        if name not in found.strategic:
            hint = suggest(name, found.strategic)
            raise InputError(f"it chooses no bid in '{name}'", place="learner", hint=hint)
    if load_following and spec.markets[load_following].metered and not balancing:
        problem = f"'{load_following}' settles called energy at the meter, and no balancing market reads one"
        raise InputError(problem, hint=f"Add one, or set markets.{load_following}.called_energy to a price.")
    return found


def _check_periods(spec: ParticipantSpec, found: PortfolioMarkets) -> None:
    minutes = spec.markets[found.energy].minutes
    for name in filter(None, (*found.strategic, found.balancing)):
        market = spec.markets[name]
        if name != found.balancing and market.BID not in ("blocks", "quantity", "sides"):
            hint = f"Leave the group out of markets.{name}.bidders."
            raise InputError(f"a portfolio does not know how to bid in '{name}'", hint=hint)
        if minutes % market.minutes if name == found.load_following else market.minutes != minutes:
            hint = f"Set markets.{name}.minutes = {minutes}."
            raise InputError(f"'{name}' and '{found.energy}' differ in their periods", hint=hint)
        if name != found.load_following and (market.block or market.periods) < market.periods:
            raise InputError("a portfolio bids for whole days", hint=f"Remove markets.{name}.block.")


def _check_order(spec: ParticipantSpec, found: PortfolioMarkets) -> None:
    """Each market is offered what those before it left. Carbon may open at any time after energy."""
    wanted = [name for role in ORDER for name in spec.markets_for(role)]
    opening = sorted(spec.markets, key=lambda name: spec.markets[name].timing == "after")
    opening = [name for name in opening if name in (*wanted, found.carbon)]
    early_meter = found.load_following and found.balancing and spec.markets[found.balancing].timing != "after"
    if opening[0] != found.energy or [name for name in opening if name in wanted] != wanted or early_meter:
        hint = (
            f'List them as {", ".join(wanted)}. Those with timing = "after" open last, as balancing should.'
        )
        raise InputError(f"a portfolio's markets open in the order {', '.join(opening)}", hint=hint)
