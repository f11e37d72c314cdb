"""On the driver: what a provider needs of its scenario, checked before any actor starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbid.actors.participants.base import ParticipantSpec
from gridbid.actors.participants.roles import check_periods
from gridbid.actors.participants.storage import learning
from gridbid.actors.participants.storage.settings import ProviderSettings
from gridbid.core.arrays import Array
from gridbid.core.errors import InputError, suggest
from gridbid.market.base import with_role
from gridbid.market.posted import PostedSettings, price_series
from gridbid.market.shared_storage.settings import ServiceSettings
from gridbid.policies.deep.agent import own_arrays
from gridbid.policies.deep.weights import Weights

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs

# A policy's numbers mean something else where one of these differs.
POLICY_KEYS = ("setup", "flows", "coefficients", "factor_scaling")


@dataclass(frozen=True)
class Setup:
    service: str
    service_settings: ServiceSettings
    balancing: str | None = None  # where it bids a day ahead
    forecast: Array | None = None  # [day, period]: CTSGAN's, each made from earlier prices alone


def prepare_provider(spec: ParticipantSpec, inputs: Inputs) -> Setup:
    settings: ProviderSettings = spec.members[0]
    services = with_role(inputs.scenario.markets, "storage_service")
    own = [(name, each) for name, each in services.items() if each.operator == spec.group]
    if len(own) != 1:
        hint = f'Give one market kind = "shared-storage" and operator = "{spec.group}".'
        raise InputError(f"a provider runs one shared-storage market, not {len(own)}", hint=hint)
    service, market_settings = own[0]
    open_to_it = list(spec.markets_for("energy", "quantity", "blocks"))
    if settings.market not in open_to_it:
        hint = suggest(settings.market, open_to_it) if open_to_it else "Add one, with it among the `bidders`."
        raise InputError(f"it bids in no energy market '{settings.market}'", place="market", hint=hint)
    market = spec.markets[settings.market]
    check_periods(settings.market, market, service, market_settings.minutes)
    if settings.trained:
        _check_policy(spec, inputs)
    if market.BID == "quantity":
        if not market.past_days:
            hint = f"Set markets.{settings.market}.past_days to 7."
            raise InputError(
                "a provider needs earlier prices to know the usual ones", place="market", hint=hint
            )
        return Setup(service, market_settings, forecast=_ctsgan(settings, market, inputs))
    if settings.forecaster == "ctsgan":
        raise InputError(
            "CTSGAN needs a price series to learn from", place="forecaster", hint="Use 'median'."
        )
    for name, each in spec.markets_for("balancing").items():
        check_periods(name, each, service, market_settings.minutes)
        return Setup(service, market_settings, balancing=name)
    hint = f'Add a market of kind "balancing" with "{spec.group}" among its bidders.'
    raise InputError("what it sells a day ahead is never exactly what it delivers", place="market", hint=hint)


def _check_policy(spec: ParticipantSpec, inputs: Inputs) -> None:
    settings = spec.members[0]
    path = str(settings.trained)
    try:
        weights = Weights.from_arrays(own_arrays(inputs.weights(path), spec.group, spec.indices))
    except InputError as error:
        raise error.within(path) from None
    trained_with = weights.about.get("provider", {})
    for key in POLICY_KEYS:
        if (then := trained_with.get(key, now := getattr(settings, key))) != now:
            hint = f"Set it to '{then}', or use the `fidelity` of the training."
            raise InputError(f"it is '{now}', but the policy was trained with '{then}'", place=key, hint=hint)
    if (weights.observation_size, weights.action_size) != learning.sizes(settings):
        raise InputError(
            "this policy was not trained for such a provider", path, hint="Train it on this scenario."
        )


def _ctsgan(settings: ProviderSettings, market: PostedSettings, inputs: Inputs) -> Array | None:
    if settings.forecaster != "ctsgan":
        return None
    from gridbid.policies.forecasting.price_ctsgan import ctsgan_forecast

    series = price_series(market, inputs)
    return ctsgan_forecast(series.price, settings.typical_price, series.past_days)[series.past_days :]
