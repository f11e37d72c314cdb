"""A cohort of prosumers. It holds its homes' load, PV, batteries, credit and bills, and sends only sums."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.actors.participants.base import Participant, ParticipantSpec
from gridbid.actors.participants.storage import homes
from gridbid.actors.participants.storage.homes import (
    BASELINE_BILL,
    BASELINE_FEED_IN,
    BILL,
    CREDIT,
    MEMBER,
    OWN_STORE,
)
from gridbid.actors.participants.storage.population import Population, household_count, prepare_population
from gridbid.actors.participants.storage.settings import CohortSettings
from gridbid.core.arrays import Array, BoolArray
from gridbid.core.clock import Window
from gridbid.market.messages import Award, Bid, Call

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs

BYTES_A_HOME = 400  # its accounts, a checkpoint's copy and its row of the last day's table


class Cohort(Participant):
    Settings = CohortSettings
    ROLES = ("storage_service",)
    SHARED = ("households", "pv_kw", "load_spread", "battery_spread", "min_households", "min_change")
    STATE = ("accounts", "trial_start", "shares", "member_days")
    STORED_AS = {"accounts": "books"}

    @classmethod
    def memory_bytes(cls, spec: ParticipantSpec, inputs: Inputs) -> int:
        each = household_count(spec, inputs) // spec.group_size + 1
        return BYTES_A_HOME * each * len(spec.indices) * len(spec.replicas)

    @classmethod
    def prepare(cls, spec: ParticipantSpec, inputs: Inputs) -> Population:
        return prepare_population(spec, inputs)

    def __init__(self, spec: ParticipantSpec, data: Population):
        super().__init__(spec, data)
        self.settings, self.market_settings = spec.members[0], spec.markets[data.market]
        self.battery = self.market_settings.battery_kw
        self.sizes, self.rows, self.scales = data.draw(spec)
        self.batteries = self.scales[:, :, homes.BATTERY]  # in standard ones; 0 in the padding
        self.accounts = np.zeros((*spec.shape, homes.LINES, self.rows.shape[-1]))
        first_kwh = self.market_settings.battery.initial_charge * self.market_settings.battery.energy_kwh
        self.accounts[:, :, [homes.BASELINE_STORE, OWN_STORE]] = first_kwh
        self.trial_start, self.shares, self.member_days = np.zeros((3, *self.batteries.shape))
        self._day, self._sums = -1, np.empty(0)

    def bid(self, call: Call) -> Bid | None:
        if call.market != self.data.market:
            return None
        return self._review(call.public) if "rejoin" in call.public else self._meter(call.window, call.public)

    def settle(self, award: Award) -> None:
        if award.market != self.data.market:
            super().settle(award)
        elif "share_per_battery" in award.public:
            # Eq. 13: by capacity.
            shares = award.public["share_per_battery"][:, None] * self.batteries * self.accounts[:, :, MEMBER]
            self.shares += shares
            self.ledger.cash(f"{award.market}_share", shares.sum(2))
        else:
            self._credit(award.public, 0)

    def close_day(self, day: int) -> None:
        self._post(dict(zip(homes.SUMS, self._sums.transpose(1, 2, 3, 0), strict=True)))
        self.member_days += self.accounts[:, :, MEMBER]
        self.ledger.note("members", self.accounts[:, :, MEMBER].sum(2))
        if day == self.spec.clock.days - 1:
            self._record_homes()

    def gains(self) -> Array:
        """For an evaluation [3, replica]: bill reduction so far against each baseline, and members' days."""
        reduction = self.accounts[:, :, BASELINE_BILL] - self.accounts[:, :, BILL]
        like_for_like = reduction - self.accounts[:, :, BASELINE_FEED_IN]
        return np.array([each.sum((0, 2)) for each in (reduction, like_for_like, self.member_days)])

    def _meter(self, window: Window, public: dict[str, Any]) -> Bid:
        """A call that tells the coefficients may span many periods. Otherwise they follow in an award."""
        if window.day != self._day or not window.first_period:
            self._begin(window.day)
        settings, settled = self.market_settings, np.zeros((*self.spec.shape, window.periods))
        most_kw = settings.battery.power_kw if settings.cap_withdrawals else np.inf
        for at, period in enumerate(range(self.market_settings.periods)[window.span]):
            if period == 60 * settings.settlement_hour // window.minutes:
                settled[:, :, at] = self._settle_credit(True)
            today = (self._load_kw[period], self._pv_kw[period], self._rates[period])
            constants = (settings.tariff.feed_in_per_kwh, self.battery, window.hours, most_kw)
            homes.meter(
                self.accounts, self.sizes, self.rows, self.scales, *today, *constants, self._sums[period]
            )
            if public:
                self._credit(public, at)
        deposit, withdrawal, retail, imports, _, credit = self._sums[window.span, :6].transpose(1, 2, 3, 0)
        rates = self._rates[window.span].T * window.hours
        return {
            "deposit_mw": deposit / 1000,
            "withdrawal_mw": withdrawal / 1000,
            "retail_mw": retail / 1000,
            "credit_mwh": credit / 1000,
            "retail_bill": retail * rates,
            "baseline_bill": imports * rates,
            "settlement": settled,
        }

    def _begin(self, day: int) -> None:
        self._day = day
        self._load_kw, self._pv_kw, self._rates = self.data.today(day, self.market_settings, self.spec.clock)
        self._sums = np.zeros((self.market_settings.periods, len(homes.SUMS), *self.spec.shape))

    def _credit(self, public: dict[str, Any], at: int) -> None:
        gained = public["deposit_coefficient"][:, at] * self.market_settings.administration
        homes.credit(self.accounts, gained, public["withdrawal_coefficient"][:, at] * 1.0)

    def _owed(self) -> Array:
        """Eq. 5 and 6, on the credit as it stands: what each home would pay to settle now."""
        settings, credit = self.market_settings, self.accounts[:, :, CREDIT]
        leftover = settings.leftover_factor * settings.tariff.feed_in_per_kwh
        return -credit * np.where(credit > 0, leftover, settings.overdraft_factor * settings.tariff.per_kwh)

    def _settle_credit(self, who: BoolArray | bool) -> Array:
        paid = self._owed() * who
        self.accounts[:, :, BILL] += paid
        self.accounts[:, :, CREDIT] *= np.logical_not(who)
        total = paid.sum(2)
        self.ledger.cash(f"{self.data.market}_credit", -total)
        self.ledger.note("bill", total)
        return total

    def _review(self, public: dict[str, Any]) -> Bid:
        """Between two days: match, start a trial or settle for good, in the replicas that the call names."""
        member, store = self.accounts[:, :, MEMBER], self.accounts[:, :, OWN_STORE]
        # Members' batteries move together, so a leaver takes the pool's state of charge.
        np.copyto(store, public["charge"][:, None] * self.battery.energy_mwh, where=member > 0)
        leaving = self._unmatched() & public["match"][:, None]
        settled = self._settle_credit(leaving | public["last"])
        joining = (self.batteries > 0) & public["rejoin"][:, None]
        member[:] = (member > 0) & ~leaving | joining
        np.copyto(self.trial_start, self._margin(), where=joining)
        return {
            "settlement": settled,
            "members": member.sum(2),
            "batteries": (member * self.batteries).sum(2),
            "stored_mwh": (member * self.batteries * store).sum(2) / 1000,
        }

    def _margin(self) -> Array:
        """By how much each home passes eq. 10, multiplied out: many baseline bills are next to nothing."""
        matching, accounts = self.market_settings.matching, self.accounts
        reduction = accounts[:, :, BASELINE_BILL] - accounts[:, :, BILL] - self._owed()
        if matching.test == "like-for-like":
            return reduction - accounts[:, :, BASELINE_FEED_IN]
        threshold = np.maximum(self.spec.column("threshold"), matching.threshold)  # eq. 9
        return reduction - threshold[:, None, None] * accounts[:, :, BASELINE_BILL]

    def _unmatched(self) -> BoolArray:
        """Those who fail the test, as far as the sums can hide who they are."""
        member = self.accounts[:, :, MEMBER] > 0
        failing = member & (self._margin() < self.trial_start)
        failing &= failing.sum(2, keepdims=True) >= self.settings.min_change
        too_few = (member & ~failing).sum(2, keepdims=True) < self.settings.min_households
        return failing | member & too_few

    def _post(self, kw: dict[str, Array]) -> None:
        ledger, tariff, hours = self.ledger, self.market_settings.tariff, self.market_settings.minutes / 60
        rates = self._rates.T * hours
        gained = {
            "pv": kw["pv"],
            "load": -kw["load"],
            "retail": kw["retail"] + kw["others_import"],
            "feed_in": -kw["others_export"],
            "own_batteries": kw["others_battery"],
            self.data.market: kw["withdrawal"] - kw["deposit"],
        }
        for line, amount in gained.items():
            ledger.energy(line, amount, hours / 1000)
        ledger.cash("retail", -gained["retail"] * rates)
        ledger.cash("retail", np.broadcast_to(self.sizes[:, None], self.spec.shape), -tariff.per_day)
        ledger.cash("feed_in", kw["others_export"], tariff.feed_in_per_kwh * hours)
        ledger.note("bill", kw["retail"] * rates)
        ledger.note("baseline_bill", kw["baseline_import"] * rates)
        ledger.note("baseline_feed_in", kw["baseline_export"], tariff.feed_in_per_kwh * hours)

    def _record_homes(self) -> None:
        lines = {"bill": BILL, "baseline_bill": BASELINE_BILL, "baseline_feed_in": BASELINE_FEED_IN}
        columns = {name: self.accounts[:, :, line].copy() for name, line in lines.items()}
        columns |= {"profit_share": self.shares.copy(), "member_days": self.member_days.copy()}
        columns["battery_kwh"] = self.batteries * self.battery.energy_mwh
        self.records.add("households", ("member", "replica", "home"), columns)
