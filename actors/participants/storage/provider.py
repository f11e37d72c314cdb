"""The energy service provider: it serves deposits and withdrawals, and trades the pooled batteries."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from gridbid.actors.participants.base import Participant, ParticipantSpec
from gridbid.actors.participants.storage import learning
from gridbid.actors.participants.storage.membership import Phases, members_shapley_value
from gridbid.actors.participants.storage.pool import Factors, dispatch, virtual
from gridbid.actors.participants.storage.settings import ProviderSettings
from gridbid.actors.participants.storage.setup import Setup, prepare_provider
from gridbid.core.arrays import Array
from gridbid.core.clock import Window
from gridbid.core.records import MEMBER_PERIOD
from gridbid.market.messages import Award, Bid, Call, Conversation
from gridbid.market.shared_storage.market import SharedStorage, Totals
from gridbid.policies.forecasting.price_features import price_features, reference_price
from gridbid.policies.forecasting.price_median import HISTORY_DAYS, median_forecast, usual_prices
from gridbid.policies.planning.storage_rule import error_margins, rule_offers, rule_trades

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs


class PriceForecast(NamedTuple):
    """What follows from a day's prices, [replica, period]. No period's entry depends on a later price."""

    rise: Array  # the forecast change to the next period
    planned: learning.Choice  # the rule's
    seen: Array | None  # [replica, period, feature], for a learned policy
    reference: Array  # [replica]: the usual price


class Provider(Participant):
    """One member. Its arrays are [replica, ...], and its battery is the standard home's, in kW and kWh."""

    Settings = ProviderSettings
    ROLES = ("energy", "balancing")
    OPERATES = "storage_service"
    SUPPLY_COST = {"cash_wear": -1}
    DECLARES_COST = False
    STATE = (
        "stored_kwh",
        "batteries",
        "members",
        "recruited",
        "past_price",
        "usual_flow_kw",
        "past_flow_kw",
        "totals",
        "factors",
        "phases",
    )

    past_flow_kw: Array | None = None  # [replica, day, period]: the last week's net deposits, a day ahead

    @classmethod
    def prepare(cls, spec: ParticipantSpec, inputs: Inputs) -> Setup:
        return prepare_provider(spec, inputs)

    def __init__(self, spec: ParticipantSpec, data: Setup):
        super().__init__(spec, data)
        self.settings: ProviderSettings = spec.members[0]
        self.market_settings, replicas = data.service_settings, len(spec.replicas)
        self.battery, self.hours = self.market_settings.battery_kw, self.market_settings.minutes / 60
        self.stored_kwh: Array = np.zeros(replicas)
        self.batteries: Array = np.zeros(replicas)  # in standard ones
        self.members: Array = np.zeros(replicas)
        self.recruited: Array = np.zeros(replicas)
        self.past_price = np.full((replicas, HISTORY_DAYS, self.market_settings.periods), np.nan)
        self.usual_flow_kw = np.zeros(
            (replicas, self.market_settings.periods)
        )  # a running mean of net deposits
        # Summed from the first day: arbitrage a member, eq. 27 for each home recruited, and the reward.
        self.totals = {name: np.zeros(replicas) for name in ("arbitrage", "objective", "reward")}
        self.factors, self.phases = (
            Factors(self.settings, replicas),
            Phases(self.market_settings.matching, replicas),
        )
        self._deviation_mw = np.zeros((replicas, self.market_settings.periods))

    @property
    def service(self) -> SharedStorage:
        return cast(SharedStorage, self.markets[self.data.service])

    def spaces(self) -> dict[str, tuple[int, int]]:
        if self.data.balancing and self.settings.coefficients == "fixed":
            return {}  # the award decides the trade
        return {self.settings.market: learning.sizes(self.settings)}

    def score(self) -> Array:
        """A day ahead no action moves the battery, so there it is plain profit."""
        return super().score() if self.data.balancing else self.totals["reward"][None].copy()

    def bid(self, call: Call) -> Conversation[Bid | None]:
        if call.market == self.data.balancing:
            return {"deviation_mw": self._deviation_mw[None]}
        if call.market != self.settings.market:
            return None
        if (self.phases.match | self.phases.rejoin).any():
            yield from self._review(call.window)
        if self.data.balancing:
            return self._offer(call.public)
        self.past_price = call.public["past_price"]
        return {"quantity_mw": (yield from self._serve(call.window, call.public["price"]))[None]}

    def settle(self, award: Award) -> Conversation[None]:
        super().settle(award)
        if self.data.balancing and award.market == self.settings.market:
            price, sold_mw = award.own["price"][0], award.own["award_mw"][0]
            price = np.where(
                np.isnan(price), usual_prices(self.past_price, self.settings.typical_price), price
            )
            self._deviation_mw = (yield from self._serve(award.window, price, sold_mw)) - sold_mw
            self.past_price = np.concatenate([self.past_price[:, 1:], price[:, None]], 1)
        if award.market == (self.data.balancing or self.settings.market):
            yield from self._share_profit(award.window)

    def _share_profit(self, window: Window) -> Conversation[None]:
        """After the day's last award. The run's last day settles all credit too."""
        settings = self.settings
        if window.day == self.spec.clock.days - 1:
            nowhere = np.zeros(len(self.members), bool)
            totals = yield from self.service.review(window, nowhere, nowhere, self._charge, last=True)
            self._receive(totals)
            self.batteries = totals["batteries"]  # which differ if an outside cohort has missed a review
        profit = self.ledger.profit()[0]  # eq. 14
        theirs = members_shapley_value(
            profit, settings.alone_per_day, settings.members_alone_per_day * self.members
        )
        per_battery = theirs * self._per_battery
        yield from self.service.share(window, per_battery)
        self.ledger.cash(f"{self.data.service}_share", (per_battery * self.batteries)[None], -1)
        notes = {"service_profit": profit, "members": self.members, "trial": self.phases.trial_days_left > 0}
        for name, values in notes.items():
            self.ledger.note(name, values[None] * 1.0)
        self.phases.close_day(profit, self.members)

    @property
    def _charge(self) -> Array:
        return self.stored_kwh / self.battery.energy_mwh

    @property
    def _per_battery(self) -> Array:
        """Turns a total into its part for one standard battery; 0 where all have left."""
        return np.divide(1, self.batteries, out=np.zeros(len(self.batteries)), where=self.batteries > 0)

    def _review(self, window: Window) -> Conversation[None]:
        rejoin = self.phases.rejoin
        totals = yield from self.service.review(window, self.phases.match, rejoin, self._charge)
        self._receive(totals)
        self.members, self.batteries = totals["members"], totals["batteries"]
        self.recruited = np.maximum(self.recruited, self.members)
        self.stored_kwh = np.where(rejoin, 1000 * totals["stored_mwh"] * self._per_battery, self.stored_kwh)

    def _receive(self, totals: Totals) -> None:
        self.ledger.cash(f"{self.data.service}_credit", totals["settlement"][None])

    def _offer(self, public: dict[str, Any]) -> Bid:
        """Two blocks: the battery at the rule's prices, and the homes' usual flow at any price."""
        floor, cap = public["price_floor"], public["price_cap"]
        usual = usual_prices(self.past_price, self.settings.typical_price)
        margins = None
        if self.settings.covers_errors and self.past_flow_kw is not None:
            margins = error_margins(self.past_flow_kw - self.usual_flow_kw[:, None], self.hours)
        price, power_kw = rule_offers(self.battery, self.stored_kwh, usual / 1000, self.hours, margins)
        prices = [(1000 * price).clip(floor, cap), np.where(self.usual_flow_kw > 0, floor, cap)]
        kw = np.stack([power_kw * (self.settings.trading == "rule"), self.usual_flow_kw], -1)
        return {
            "price": np.stack(prices, -1)[None],
            "quantity_mw": (kw * self.batteries[:, None, None] / 1000)[None],
        }

    def _expect_flow(self, flow_kw: Array) -> None:
        """A mean over about a week: one day's weather says little of the next, and every error is charged."""
        days = np.minimum(np.isfinite(self.past_price[:, :, :1]).sum(1) + 1, HISTORY_DAYS)
        self.usual_flow_kw = self.usual_flow_kw + (flow_kw - self.usual_flow_kw) / days
        earlier = [] if self.past_flow_kw is None else [self.past_flow_kw[:, 1 - HISTORY_DAYS :]]
        self.past_flow_kw = np.concatenate([*earlier, flow_kw[:, None]], 1)

    def _serve(self, day: Window, price: Array, sold_mw: Array | None = None) -> Conversation[Array]:
        """Live the day period by period, and return its net export in MW.

        The whole day's prices are here, but each decision is given only what is known by its period.
        What was sold a day ahead, the battery delivers as far as it can.
        """
        forecast, to_kw, rows = self._price_forecast(day.day, price), 1000 * self._per_battery, []
        # Coefficients that are known in advance need one exchange for the whole day.
        hourly = self.driven and self.settings.coefficients == "learned"
        whole_day = {} if hourly else (yield from self.service.run(day, forecast.planned[2:]))
        for period in range(day.periods):
            window = self.spec.clock.window(day.day, day.minutes, period, 1)
            totals, at = ((yield from self.service.run(window)), 0) if hourly else (whole_day, period)
            now = {name: values[:, at] for name, values in totals.items()}
            deposit_kw, withdrawal_kw = now["deposit_mw"] * to_kw, now["withdrawal_mw"] * to_kw
            supply = (deposit_kw - withdrawal_kw) / self.battery.power_mw
            factors = self.factors.of(supply, self._charge, forecast.rise[:, period])
            choice = yield from self._choose(window, forecast, factors, now["credit_mwh"] * to_kw)
            if hourly:
                yield from self.service.credit(window, *(part[:, None] for part in choice[2:]))
            owed_kw = None if sold_mw is None else sold_mw[:, period] * to_kw
            rows.append(now | self._operate(choice, factors, deposit_kw, withdrawal_kw, owed_kw))
            if self.driven:
                self._reward(rows[-1], price[:, period], forecast.reference)
        return self._post({name: np.stack([row[name] for row in rows], 1) for name in rows[0]}, price)

    def _price_forecast(self, day: int, price: Array) -> PriceForecast:
        settings, scale = self.settings, self.settings.typical_price
        usual = usual_prices(self.past_price, scale)
        if self.data.forecast is None:
            forecast = median_forecast(usual, price, scale)
        else:
            forecast = self.data.forecast[
                day + self.spec.markets[settings.market].offsets(self.spec.replicas)
            ]
        trades = rule_trades(self.battery, usual / 1000, price / 1000) * (settings.trading == "rule")
        planned = learning.fixed_choice(settings, np.maximum(-trades, 0), np.maximum(trades, 0))
        seen = price_features(price, self.past_price, usual, scale) if self.driven else None
        return PriceForecast(forecast - price, planned, seen, reference_price(usual, scale))

    def _choose(
        self, window: Window, forecast: PriceForecast, factors: Array, credit_kwh: Array
    ) -> Conversation[learning.Choice]:
        period = window.first_period
        if forecast.seen is None:
            return learning.Choice(*(part[:, period] for part in forecast.planned))
        credit = credit_kwh / self.battery.energy_mwh
        observed = learning.observation(self.settings, factors, credit, forecast.seen[:, period])
        action = yield from self.decide(self.settings.market, window, observed[None])
        return learning.choice_of(self.settings, action[0])

    def _operate(
        self,
        choice: learning.Choice,
        factors: Array,
        deposit_kw: Array,
        withdrawal_kw: Array,
        owed_kw: Array | None,
    ) -> Totals:
        battery, before_kwh = self.battery, self.stored_kwh
        sold_on, bought_in = virtual(self.settings.triggers, factors)
        if owed_kw is None:
            in_kw = deposit_kw * ~sold_on + choice.buy * battery.power_mw
            out_kw = withdrawal_kw * ~bought_in + choice.sell * battery.power_mw
        else:
            short_kw = owed_kw - deposit_kw + withdrawal_kw
            in_kw, out_kw = np.maximum(-short_kw, 0), np.maximum(short_kw, 0)
        done = dispatch(battery, before_kwh, in_kw, out_kw, self.hours, self.settings.flows == "gross")
        self.stored_kwh = done.stored_kwh
        return done._asdict() | {
            "drawn_kwh": before_kwh - done.stored_kwh,
            "virtual": (sold_on | bought_in) * 1.0,
            "deposit_coefficient": choice.deposit_coefficient,
            "withdrawal_coefficient": choice.withdrawal_coefficient,
            **dict(zip(("sdr", "soc", "ao"), factors, strict=True)),
        }

    def _arbitrage(self, flows: Totals, price: Array) -> Array:
        """What one standard battery earned, which no coefficient changes."""
        return price / 1000 * flows["power_kw"] * self.hours - flows["wear"]

    def _service_gain(self, flows: Totals, price: Array) -> Array:
        """The rest of eq. 27, in all. Settlement is left out: it only moves money between the two sides."""
        sold = price * (flows["deposit_mw"] - flows["withdrawal_mw"]) * self.hours
        return sold + flows["baseline_bill"] - flows["retail_bill"]

    def _reward(self, now: Totals, price: Array, reference: Array) -> None:
        arbitrage = self._arbitrage(now, price)
        if self.settings.setup == "paper":  # those who left bring nothing
            money = (arbitrage * self.batteries + self._service_gain(now, price)) / self.recruited
        else:  # only what the action moves, with energy in store worth the usual price
            retail_margin = now["retail_bill"] - price * now["retail_mw"] * self.hours
            money = arbitrage - reference / 1000 * now["drawn_kwh"]
            if self.settings.coefficients == "learned":
                money = money - retail_margin * self._per_battery
        self.totals["reward"] += learning.reward(self.settings, money)

    def _post(self, day: Totals, price: Array) -> Array:
        ledger, batteries, periods = self.ledger, self.batteries[:, None], price.shape[1]
        flow_mw, battery_mw = day["deposit_mw"] - day["withdrawal_mw"], day["power_kw"] * batteries / 1000
        if self.data.balancing:
            self._expect_flow(1000 * flow_mw * self._per_battery[:, None])
        self._receive(day)
        ledger.energy(self.data.service, flow_mw[None], self.hours)
        ledger.energy("store", (day["drawn_kwh"] * batteries)[None], 1 / 1000)
        ledger.energy("losses", (day["loss_kwh"] * batteries)[None], -1 / 1000)
        ledger.cash("wear", (day["wear"] * batteries)[None], -1)
        arbitrage = self._arbitrage(day, price) * (batteries > 0)
        objective = arbitrage * batteries + self._service_gain(day, price)
        ledger.note("arbitrage_per_member", arbitrage[None])
        ledger.note("virtual_share", day["virtual"][None], 1 / periods)
        ledger.note("gain", (day["deposit_coefficient"] / day["withdrawal_coefficient"])[None], 1 / periods)
        self.totals["arbitrage"] += arbitrage.sum(1)
        self.totals["objective"] += objective.sum(1) / np.maximum(self.recruited, 1)
        if self.records.detailed:
            kept = (
                "deposit_mw",
                "withdrawal_mw",
                "deposit_coefficient",
                "withdrawal_coefficient",
                "sdr",
                "soc",
                "ao",
            )
            columns = {"price": price, "battery_mw": battery_mw, "export_mw": flow_mw + battery_mw}
            columns |= {name: day[name] for name in kept}
            self.records.add("periods", MEMBER_PERIOD, {name: each[None] for name, each in columns.items()})
        return flow_mw + battery_mw
