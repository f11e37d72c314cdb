"""On the driver: what a provider needs of its scenario, checked before any actor starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbid.actors.markets.auction_terms import AuctionSettings
from gridbid.actors.markets.balancing import BalancingSettings
from gridbid.actors.markets.posted import PostedSettings, price_series
from gridbid.actors.participant import Seat
from gridbid.actors.storage import learning
from gridbid.actors.storage.terms import ProviderSettings, ServiceSettings, markets_of
from gridbid.core.arrays import Array
from gridbid.core.errors import InputError, suggest
from gridbid.policies.deep.agent import own_arrays
from gridbid.policies.deep.weights import Weights

if TYPE_CHECKING:
    from gridbid.actors.inputs import Inputs

# A policy's numbers mean something else where one of these differs.
POLICY_KEYS = ("setup", "flows", "coefficients", "factor_scaling")


@dataclass(frozen=True)
class Setup:
    service: str
    terms: ServiceSettings
    balancing: str | None = None  # where it bids a day ahead
    forecast: Array | None = None  # [day, period]: CTSGAN's, each made from earlier prices alone


def prepare_provider(seat: Seat, inputs: Inputs) -> Setup:
    settings: ProviderSettings = seat.members[0]
    own = [
        (name, each)
        for name, each in markets_of(inputs, ServiceSettings).items()
        if each.operator == seat.group
    ]
    if len(own) != 1:
        mend = f'Give one market kind = "shared-storage" and operator = "{seat.group}".'
        raise InputError(f"a provider runs one shared-storage market, not {len(own)}", mend=mend)
    service, terms = own[0]
    kinds = (PostedSettings, AuctionSettings)
    open_to_it = [
        name for name, each in seat.markets.items() if isinstance(each, kinds) and each.product == "energy"
    ]
    if settings.market not in open_to_it:
        mend = suggest(settings.market, open_to_it) if open_to_it else "Add one, with it among the `bidders`."
        raise InputError(f"it bids in no energy market '{settings.market}'", place="market", mend=mend)
    market = seat.markets[settings.market]
    _check_periods(settings.market, market, terms)
    if settings.trained:
        _check_policy(seat, inputs)
    if isinstance(market, PostedSettings):
        if not market.past_days:
            mend = f"Set markets.{settings.market}.past_days to 7."
            raise InputError(
                "a provider needs earlier prices to know the usual ones", place="market", mend=mend
            )
        return Setup(service, terms, forecast=_ctsgan(settings, market, inputs))
    if settings.forecaster == "ctsgan":
        raise InputError(
            "CTSGAN needs a price series to learn from", place="forecaster", mend="Use 'median'."
        )
    for name, each in seat.markets.items():
        if isinstance(each, BalancingSettings):
            _check_periods(name, each, terms)
            return Setup(service, terms, balancing=name)
    mend = f'Add a market of kind "balancing" with "{seat.group}" among its bidders.'
    raise InputError("what it sells a day ahead is never exactly what it delivers", place="market", mend=mend)


def _check_periods(
    name: str, market: PostedSettings | AuctionSettings | BalancingSettings, terms: ServiceSettings
) -> None:
    if market.minutes != terms.minutes or (market.block or market.periods) < market.periods:
        mend = f"Set markets.{name}.minutes to {terms.minutes}, and remove its `block`."
        raise InputError(
            f"a provider needs whole days of {terms.minutes}-minute periods in '{name}'", mend=mend
        )


def _check_policy(seat: Seat, inputs: Inputs) -> None:
    settings = seat.members[0]
    path = str(settings.trained)
    try:
        weights = Weights.from_arrays(own_arrays(inputs.weights(path), seat.group, seat.indices))
    except InputError as error:
        raise error.within(path) from None
    trained_with = weights.about.get("provider", {})
    for key in POLICY_KEYS:
        if (then := trained_with.get(key, now := getattr(settings, key))) != now:
            mend = f"Set it to '{then}', or use the `fidelity` of the training."
            raise InputError(f"it is '{now}', but the policy was trained with '{then}'", place=key, mend=mend)
    if (weights.observation_size, weights.action_size) != learning.sizes(settings):
        raise InputError(
            "this policy was not trained for such a provider", path, mend="Train it on this scenario."
        )


def _ctsgan(settings: ProviderSettings, market: PostedSettings, inputs: Inputs) -> Array | None:
    if settings.forecaster != "ctsgan":
        return None
    from gridbid.policies.price_forecast_ctsgan import ctsgan_forecast

    series = price_series(market, inputs)
    return ctsgan_forecast(series.price, settings.typical_price, series.past_days)[series.past_days :]
