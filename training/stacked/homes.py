"""The homes' credit, bills and membership in torch. It follows `Cohort`, `homes.meter` and `Phases`.

Equations are those of Lu et al. A home's tensors are [seed, replica, cohort, home], and sums [seed, replica].
"""

from typing import NamedTuple

import torch
from torch import Tensor

from gridbid.market.shared_storage.settings import Matching, ServiceSettings
from gridbid.training.stacked.battery import netted, step_both_ways
from gridbid.training.stacked.inputs import Demand

HOMES = (-2, -1)


class Metered(NamedTuple):
    """A period's sums over the members."""

    deposit_kw: Tensor
    withdrawal_kw: Tensor
    retail_kw: Tensor
    credit_kwh: Tensor  # as the period begins
    retail_bill: Tensor
    baseline_bill: Tensor


class Homes:
    def __init__(self, settings: ServiceSettings, demand: Demand, seeds: int):
        self.settings, self.demand = settings, demand
        self.battery, self.hours = settings.battery_kw, settings.minutes / 60
        lines = demand.size.new_zeros(6, seeds, *demand.size.shape)
        self.credit_kwh, self.bill, self.baseline_bill, self.baseline_feed_in = lines[:4]
        self.trial_start = lines[4]
        self.own_kwh = lines[5] + settings.battery.initial_charge * settings.battery.energy_kwh
        self.member = torch.zeros_like(self.bill, dtype=torch.bool)
        matching = settings.matching
        # Only a second trial asks what the leavers' batteries hold.
        earliest = matching.trial_days + matching.rebuild_after_days
        self._may_rejoin = matching.enabled and matching.rebuild and earliest < len(demand.need_kw)

    def review(self, match: Tensor, rejoin: Tensor, stored_kwh: Tensor) -> tuple[Tensor, ...]:
        """Between two days: (settlement, members, standard batteries, the kWh that those hold)."""
        self.own_kwh = torch.where(self.member, stored_kwh[..., None, None], self.own_kwh)
        leaving = self._unmatched() & match[..., None, None]
        settlement = self.settle(leaving)
        joining = (self.demand.size > 0) & rejoin[..., None, None]
        self.member = self.member & ~leaving | joining
        self.trial_start = torch.where(joining, self._margin(), self.trial_start)
        batteries = self.member * self.demand.size
        members = self.member.sum(HOMES, dtype=batteries.dtype)
        return settlement, members, batteries.sum(HOMES), (batteries * self.own_kwh).sum(HOMES)

    def begin(self, day: int) -> None:
        """After its review. No action moves the baseline, so the whole day's is booked now."""
        demand, settings = self.demand, self.settings
        self._rate = demand.rate_per_kwh[day] * self.hours
        self._surplus_kw, self._short_kw = netted(demand.need_kw[day])
        self._most_kw = self._short_kw
        if settings.cap_withdrawals:
            self._most_kw = self._short_kw.minimum(settings.battery.power_kw * demand.size)
        if self._may_rejoin:
            self._own_kw = netted(demand.need_kw[day] / torch.where(demand.size > 0, demand.size, 1.0))
        export_kw, import_kw = netted(demand.alone_kw[day])
        self._baseline = import_kw * self._rate[..., None, None]
        self.baseline_bill += self.member * self._baseline.sum(0)
        self.baseline_feed_in += (
            self.member * export_kw.sum(0) * (settings.tariff.feed_in_per_kwh * self.hours)
        )

    def meter(self, period: int) -> Metered:
        """Eq. 21, 22, 24 and 10b. Those who have left hold no credit, and so withdraw nothing."""
        self._deposit_kw = self.member * self._surplus_kw[period]
        self._withdrawal_kw = (self.credit_kwh > 0) * self._most_kw[period]
        retail_kw = self.member * self._short_kw[period] - self._withdrawal_kw
        self.bill.addcmul_(retail_kw, self._rate[period, :, None, None])
        if self._may_rejoin:
            in_kw, out_kw = (each[period] for each in self._own_kw)
            self.own_kwh = step_both_ways(self.battery, self.own_kwh, in_kw, out_kw, self.hours)[0]
        sums = [
            each.sum(HOMES) for each in (self._deposit_kw, self._withdrawal_kw, retail_kw, self.credit_kwh)
        ]
        baseline_bill = (self.member * self._baseline[period]).sum(HOMES)
        return Metered._make([*sums, sums[2] * self._rate[period], baseline_bill])

    def credit(self, deposit_coefficient: Tensor, withdrawal_coefficient: Tensor) -> None:
        """Eq. 1, for the period just metered."""
        gained = deposit_coefficient[..., None, None] * self.settings.administration
        self.credit_kwh.addcmul_(self._deposit_kw, gained, value=self.hours)
        self.credit_kwh.addcmul_(
            self._withdrawal_kw, withdrawal_coefficient[..., None, None], value=-self.hours
        )

    def settle(self, who: Tensor) -> Tensor:
        """What these homes pay in all to clear their credit."""
        paid = self._owed() * who
        self.bill += paid
        self.credit_kwh.masked_fill_(who, 0.0)
        return paid.sum(HOMES)

    def _owed(self) -> Tensor:
        """Eq. 5 and 6."""
        settings, (overdraft_kwh, leftover_kwh) = self.settings, netted(self.credit_kwh)
        charged = overdraft_kwh * (settings.overdraft_factor * settings.tariff.per_kwh)
        return charged - leftover_kwh * (settings.leftover_factor * settings.tariff.feed_in_per_kwh)

    def _margin(self) -> Tensor:
        """By how much each home passes eq. 10."""
        reduction = self.baseline_bill - self.bill - self._owed()
        if self.settings.matching.test == "like-for-like":
            return reduction - self.baseline_feed_in
        return reduction - self.demand.threshold * self.baseline_bill

    def _unmatched(self) -> Tensor:
        failing = self.member & (self._margin() < self.trial_start)
        failing &= failing.sum(-1, keepdim=True) >= self.demand.min_change
        too_few = (self.member & ~failing).sum(-1, keepdim=True) < self.demand.min_households
        return failing | self.member & too_few


class TrialPhases:
    """Section IV. `rejoin` and `match` [seed, replica] say what is due before the next day."""

    def __init__(self, settings: Matching, zeros: Tensor):
        self.settings, self.reference, self.low_days = settings, zeros, zeros
        self.rejoin, self.match = zeros == 0, zeros != 0
        self.days_left = zeros + settings.trial_days * settings.enabled

    def close_day(self, profit: Tensor, members: Tensor) -> None:
        settings, trying = self.settings, self.days_left > 0
        if settings.rebuild_on == "member":
            profit = profit / members.clamp(min=1)
        reference = self.reference + trying * profit / settings.trial_days
        low = (profit < reference - (1 - settings.rebuild_below) * reference.abs()) | (members == 0)
        self.low_days = (self.low_days + 1) * (low & ~trying)
        self.match = self.days_left == 1
        self.rejoin = (self.low_days >= settings.rebuild_after_days) & (settings.rebuild and settings.enabled)
        self.days_left = (self.days_left - 1).clamp(min=0).masked_fill(self.rejoin, settings.trial_days)
        self.reference = reference.masked_fill(self.rejoin, 0.0)
