"""The settings of the service, its provider and its cohorts. Money is in the scenario's currency."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gridbid.actors.markets.base import MarketSettings
from gridbid.actors.participant import MemberSettings
from gridbid.assets.battery import Battery, Physics
from gridbid.assets.tariffs import Band, Tariff
from gridbid.core.errors import InputError
from gridbid.core.settings import Settings

if TYPE_CHECKING:
    from gridbid.actors.inputs import Inputs


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise InputError(f"{list(pair)} falls", mend="Put the lower number first.")
    return pair


Share = Annotated[float, Field(ge=0, le=1)]
Trigger = Annotated[tuple[Share, Share], AfterValidator(_rising)]


class HomeBattery(Battery):
    """Table II of the paper. Its 1.05 for discharge is the energy drawn for each kWh delivered."""

    power_kw: float = Field(7.5, gt=0)
    """The most that it charges or discharges, at its terminals."""
    energy_kwh: float = Field(15.0, gt=0)
    """The most that it stores."""
    discharge_efficiency: float = Field(1 / 1.05, gt=0, le=1)
    """The share of the energy drawn from store that is delivered."""
    wear_per_mwh: float = Field(20.0, ge=0)
    """The cost of wear, in money a MWh delivered: eq. 16's slope times its capital cost."""

    @model_validator(mode="after")
    def _does_not_age(self) -> Self:
        for key in ("fade_per_year", "fade_per_cycle", "warranty_mwh", "life_years"):
            if getattr(self, key):
                raise InputError("shared batteries do not age", place=key, mend="Price it in wear_per_mwh.")
        return self


class HomeTariff(Tariff):
    per_kwh: float = 0.25
    """The rate outside every band, which also prices an overdraft."""
    bands: tuple[Band, ...] = (Band(hours=(14, 20), per_kwh=0.5), Band(hours=(22, 7), per_kwh=0.15))
    """Time-of-use rates. They may not overlap."""
    feed_in_per_kwh: float = 0.07
    """What exported energy earns, which also prices left-over credit."""


class Matching(Settings):
    """Section IV: a trial for all, after which only some stay."""

    enabled: bool = True
    """False keeps every household for good."""
    trial_days: int = Field(7, ge=1)
    """The length of the construction step."""
    threshold: float = Field(0.3, ge=0)
    """The provider's least bill reduction, as a share of the baseline bill. The cohort's counts if higher."""
    test: Literal["paper", "like-for-like"] = "paper"
    """`like-for-like` keeps those whose bill, with feed-in revenue in the baseline, is no worse."""
    rebuild: bool = True
    """Start a new trial for all when profit stays low."""
    rebuild_below: Share = 0.8
    """The share of the trial's daily profit under which a day is low."""
    rebuild_after_days: int = Field(7, ge=1)
    """How many low days in a row start it."""
    rebuild_on: Literal["member", "overall"] = "member"
    """Whether profit is counted for each member or in all."""


class ServiceSettings(MarketSettings):
    battery: HomeBattery = HomeBattery.model_validate({})
    """The standard home battery."""
    tariff: HomeTariff = HomeTariff()
    """What households pay their retailer."""
    leftover_factor: float = Field(0.8, ge=0)
    """Left-over credit is bought at this share of the feed-in rate."""
    overdraft_factor: float = Field(1.2, ge=0)
    """An overdraft is charged at this multiple of the tariff's base rate."""
    settlement_hour: int = Field(4, ge=0, le=23)
    """When credits are settled each day. 4 ends Australia's trading day."""
    cap_withdrawals: bool = True
    """Limit a home's withdrawal to its battery's power."""
    matching: Matching = Matching.model_validate({})
    """Who stays, and when all start again."""

    @property
    def administration(self) -> float:
        """Eq. 1: the share of a deposit that a round trip leaves."""
        return self.battery.charge_efficiency * self.battery.discharge_efficiency

    @property
    def battery_kw(self) -> Physics:
        """The standard battery in kW and kWh, with wear a kWh."""
        sizes = {"power_mw": self.battery.power_kw, "energy_mwh": self.battery.energy_kwh}
        return self.battery.physics._replace(**sizes, wear_per_mwh=self.battery.wear_per_mwh / 1000)


class Triggers(Settings):
    """Section III.D: above a high mark deposits are sold at once; below a low one withdrawals are bought."""

    mode: Literal["all-virtual", "paper", "ao-reversed", "none"] = "all-virtual"
    """`all-virtual` leaves the battery to trading alone; `none` sends every flow through it."""
    sdr: Trigger = (0.1, 0.9)
    """The low and high marks of the supply-demand ratio."""
    soc: Trigger = (0.1, 0.9)
    """The marks of the state of charge."""
    ao: Trigger = (0.15, 0.85)
    """The marks of the arbitrage opportunity."""


class ProviderSettings(MemberSettings):
    market: str = "em"
    """Where it trades energy: a posted price, or a day-ahead auction beside a balancing market."""
    deposit_coefficient: float = Field(1.37, ge=1, le=10)
    """The credit for a deposit, where no learned policy sets it."""
    withdrawal_coefficient: float = Field(1.0, gt=0, le=1)
    """The credit that a withdrawal costs, where no learned policy sets it."""
    coefficients: Literal["learned", "fixed"] = "learned"
    """Whether a learned policy sets both coefficients each period, or only trades."""
    most_deposit_coefficient: float = Field(1.6, ge=1, le=10)
    """A learned deposit coefficient lies between 1 and this."""
    least_withdrawal_coefficient: float = Field(0.6, gt=0, le=1)
    """A learned withdrawal coefficient lies between this and 1."""
    trading: Literal["rule", "none"] = "rule"
    """How it trades without a learned policy."""
    setup: Literal["extended", "paper"] = "extended"
    """What a learner sees and is rewarded for. `paper`: the three factors, and eq. 27."""
    flows: Literal["net", "gross"] = "net"
    """`gross`, as in eq. 16 to 20, buys and sells by separate actions and charges while it discharges."""
    factor_scaling: Literal["fixed", "range"] = "fixed"
    """`range` scales a factor between the least and the most seen so far."""
    forecaster: Literal["median", "ctsgan"] = "median"
    """What forecasts the next period's price."""
    typical_price: float = Field(100.0, gt=0)
    """A typical price a MWh, which scales factors, observations and rewards."""
    triggers: Triggers = Triggers()
    """When deposits and withdrawals bypass the battery."""
    alone_per_day: float = 0.0
    """What the provider would earn without the households, for the Shapley split."""
    members_alone_per_day: float = 0.0
    """What each member would earn without the provider, for the Shapley split."""


class CohortSettings(MemberSettings):
    households: int = Field(2000, ge=1)
    """The whole group's homes, divided evenly among its cohorts. The scenario's `households` replaces it."""
    pv_kw: Annotated[float, Field(ge=0)] | Literal["measured"] = 10.0
    """The rating to which every roof is scaled, or `measured` to leave them."""
    load_spread: float = Field(0.2, ge=0, le=2)
    """The standard deviation of the log of a factor on each home's load."""
    battery_spread: float = Field(0.0, ge=0, lt=1)
    """Batteries are evenly spread within this share of the standard one's size."""
    threshold: float = Field(0.3, ge=0)
    """The households' least bill reduction, as a share of the baseline bill."""
    min_households: int = Field(10, ge=1)
    """The fewest homes whose sum a cohort sends. If fewer would stay, all leave."""
    min_change: int = Field(1, ge=1)
    """If fewer homes than this would leave a cohort, they stay. Above 1, the split affects results."""


def markets_of(inputs: Inputs, kind: type[MarketSettings]) -> dict[str, Any]:
    return {
        name: each
        for name, each in inputs.scenario.markets.items()
        if isinstance(each, kind) and each.enabled
    }
