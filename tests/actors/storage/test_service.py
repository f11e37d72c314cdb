"""The households' side: credit, bills, matching and what leaves a cohort."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from storage_runs import COHORTS, PAPER, PROVIDER, SERVICE, at_random, driven, hourly, small_run

from benchmarks.households import Town
from gridbid.actors.participants.storage.cohort import Cohort
from gridbid.actors.participants.storage.membership import Phases, members_shapley_value
from gridbid.analysis.storage import household_gains, storage_summary
from gridbid.core.errors import InputError, InputWarning
from gridbid.market.shared_storage.settings import Matching

ROUND_TRIP = 0.95 / 1.05


def one_day(folder, load, pv, more=None):
    """Ten like homes with empty batteries, a flat tariff of 0.25, a price of 100 and no trading."""
    series = {"load": np.zeros(24), "pv": np.zeros(24)}
    for name, given in (("load", load), ("pv", pv)):
        series[name][list(given)] = list(given.values())
    settings = {f"data.{name}": hourly(f"{name}_kw", values) for name, values in series.items()}
    settings |= {"data.prices": hourly("price ($/MWh)", [100] * 24), "days": 1, "households": 10}
    settings |= {COHORTS + "count": 1, COHORTS + "pv_kw": "measured", COHORTS + "load_spread": 0}
    settings |= {SERVICE + "tariff.bands": [], SERVICE + "battery.initial_charge": 0}
    settings |= {PROVIDER + "trading": "none", PROVIDER + "deposit_coefficient": 1.5}
    return small_run(folder, settings | (more or {}))


def test_a_day_worked_by_hand(tmp_path):
    result = one_day(tmp_path, {2: 1, 18: 4}, {12: 10}, {PROVIDER + "withdrawal_coefficient": 0.8})
    payout = 0.8 * 0.07 * (1.5 * ROUND_TRIP * 10 - 0.8 * 4)
    bill, baseline, feed_in = 0.25 - payout, 0.25, 0.07 * (10 - 7.5)
    profit = 0.1 * (10 - 4) - payout
    summary = storage_summary(result).iloc[0]
    assert summary.bill_reduction == pytest.approx(baseline - bill)
    assert summary.like_for_like == pytest.approx(baseline - feed_in - bill)
    assert summary.service_profit == pytest.approx(10 * profit)
    assert summary.provider_profit == pytest.approx(10 * profit / 2)
    assert summary.objective == pytest.approx(10 * 0.1 * (10 - 4))  # settlement cancels
    assert_allclose(household_gains(result, "provider").with_share, baseline - feed_in - bill + profit / 2)


def test_the_compiled_step_equals_plain_numpy():
    town = Town(1500)  # more than one block of homes
    assert_allclose(town.compiled_day(), town.numpy_day(), rtol=1e-9, atol=1e-9)


def test_a_summary_needs_a_provider(tmp_path):
    result = one_day(tmp_path, {}, {})
    with pytest.raises(InputError, match="Choose from: provider"):
        storage_summary(result, "cohorts")
    del result.scenario["markets"]["service"]
    with pytest.raises(InputError, match="no shared storage"):
        storage_summary(result)


@pytest.mark.parametrize(("capped", "withdrawn"), [(True, 7.5), (False, 9)])
def test_credit_is_overdrawn_once_and_charged(tmp_path, capped, withdrawn):
    result = one_day(tmp_path, {18: 9, 19: 2}, {12: 1}, {SERVICE + "cap_withdrawals": capped})
    overdraft = 1.2 * 0.25 * (withdrawn - 1.5 * ROUND_TRIP)
    assert result.private("cohorts").bill.item() / 10 == pytest.approx(overdraft + 0.25 * (11 - withdrawn))


@pytest.mark.parametrize(("hour", "bought"), [(4, 0), (15, 2)])
def test_credit_does_not_outlive_the_settlement_hour(tmp_path, hour, bought):
    result = one_day(tmp_path, {15: 2}, {12: 5}, {SERVICE + "settlement_hour": hour})
    assert result.private("cohorts").mwh_retail.item() == pytest.approx(10 * bought / 1000)


@pytest.mark.slow
@pytest.mark.parametrize("fidelity", [{}, PAPER])
def test_the_split_into_cohorts_changes_nothing(tmp_path, fidelity):
    settings = {"households": 1001, "days": 9, COHORTS + "battery_spread": 0.3} | fidelity
    runs = [small_run(tmp_path / str(count), settings | {COHORTS + "count": count}) for count in (1, 8, 40)]
    assert 0 < runs[0].private("provider").members.iloc[-1] < 1001
    for other in runs[1:]:
        assert_allclose(storage_summary(other), storage_summary(runs[0]), rtol=1e-9)
        assert_allclose(*(household_gains(each, "provider") for each in (other, runs[0])), atol=1e-9)


def test_a_cohort_sends_sums_alone(monkeypatch):
    sent, bid = [], Cohort.bid
    monkeypatch.setattr(Cohort, "bid", lambda self, call: sent.append(bid(self, call)) or sent[-1])
    driven({"days": 2, SERVICE + "matching.trial_days": 1}, at_random)
    assert {values.shape for each in sent for values in each.values()} == {(2, 1), (2, 1, 1)}


def test_terms_known_in_advance_need_one_call_a_day(tmp_path, monkeypatch):
    calls, bid = [], Cohort.bid
    monkeypatch.setattr(Cohort, "bid", lambda self, call: calls.append(call) or bid(self, call))
    small_run(tmp_path)
    assert len(calls) == 3 + 2  # with the first trial's start and the last settlement


def test_hourly_calls_give_what_a_daily_one_does():
    def trade(observation, step, size):  # the coefficients at the middle of their ranges
        return np.array([[np.sin(step), 0, 0]])[:, :size]

    fixed = {"coefficients": "fixed", "deposit_coefficient": 1.3, "withdrawal_coefficient": 0.8}
    daily = driven({PROVIDER + key: value for key, value in fixed.items()}, trade)[0]
    assert_allclose(daily.earned, driven({}, trade)[0].earned, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("test", ["paper", "like-for-like"])
def test_those_who_pass_the_trial_stay(tmp_path, test):
    """The higher of the two thresholds counts, whoever sets it."""
    settings = {"households": 200, SERVICE + "matching.test": test, COHORTS + "pv_kw": 7}
    trial = small_run(tmp_path / "trial", settings | {"days": 7}).private("cohorts", "households")
    reduction = trial.baseline_bill - trial.bill
    passed = reduction >= (0.6 * trial.baseline_bill if test == "paper" else trial.baseline_feed_in)
    assert 20 < passed.sum() < 180
    for name, key in (("ours", SERVICE + "matching.threshold"), ("theirs", COHORTS + "threshold")):
        result = small_run(tmp_path / name, settings | {"days": 8, key: 0.6, COHORTS + "min_households": 1})
        assert (result.private("cohorts", "households").member_days == 7 + passed).all()


def test_no_sum_covers_fewer_homes_than_the_minimum(tmp_path):
    def members(name, more):
        settings = {"days": 8, COHORTS + "pv_kw": 7, COHORTS + "threshold": 0.6, COHORTS + "count": 1}
        return small_run(tmp_path / name, settings | more).private("provider").members.iloc[-1]

    staying = int(members("free", {COHORTS + "min_households": 1}))
    assert 0 < staying < 40
    assert members("few stay", {COHORTS + "min_households": staying + 1}) == 0
    assert members("few leave", {COHORTS + "min_households": 1, COHORTS + "min_change": 41 - staying}) == 40
    with pytest.raises(InputError, match="at least 50 households"):
        members("refused", {COHORTS + "count": 5})


@pytest.mark.parametrize(("trial", "low"), [(100, 79), (-100, -121)])
def test_seven_low_days_in_a_row_start_a_new_trial(trial, low):
    phases, events = Phases(Matching(rebuild_on="overall"), 1), {}
    for day, profit in enumerate([trial] * 7 + [low] * 6 + [low + 2] + [low] * 7 + [0] * 7):
        phases.close_day(np.array([profit]), np.array([10]))
        if phases.match[0] or phases.rejoin[0]:
            events[day] = "match" if phases.match[0] else "rejoin"
    assert events == {6: "match", 20: "rejoin", 27: "match"}


@pytest.mark.parametrize(
    ("on", "below", "again"), [("overall", 0.8, True), ("member", 0.8, False), ("overall", 0.4, False)]
)
def test_half_the_members_with_half_the_profit_are_low_only_overall(on, below, again):
    phases = Phases(Matching(trial_days=1, rebuild_after_days=1, rebuild_on=on, rebuild_below=below), 1)
    for profit, members in ((100, 10), (50, 5)):
        phases.close_day(np.array([profit]), np.array([members]))
    assert phases.rejoin[0] == again


def test_when_all_leave_all_are_asked_again(tmp_path):
    matching = {SERVICE + "matching.trial_days": 1, SERVICE + "matching.rebuild_after_days": 2}
    result = small_run(tmp_path, matching | {"days": 5, COHORTS + "pv_kw": 0})
    assert result.private("provider").members.tolist() == [40, 0, 0, 40, 0]
    assert max(result.summary["balance"].values()) < 1e-9


def test_the_profit_is_split_by_shapley_value_and_then_by_capacity(tmp_path):
    assert members_shapley_value(100, 30, 10) == (10 + (100 - 30)) / 2
    settings = {
        COHORTS + "battery_spread": 0.5,
        PROVIDER + "alone_per_day": 6,
        PROVIDER + "members_alone_per_day": 0.5,
    }
    result = small_run(tmp_path, settings)
    homes, together = result.private("cohorts", "households"), result.private("provider").service_profit.sum()
    assert homes.profit_share.sum() == pytest.approx((together - 3 * 6 + 3 * 0.5 * 40) / 2)
    assert_allclose(
        homes.profit_share / homes.battery_kwh, homes.profit_share.sum() / homes.battery_kwh.sum()
    )
    assert homes.battery_kwh.std() > 3


@pytest.mark.filterwarnings("ignore::gridbid.core.errors.InputWarning")
@pytest.mark.parametrize(
    ("file", "start", "days", "load_kwh", "pv_kwh"),
    [
        ("ausgrid/wide_2012-2013_customer1_3days.csv", "2012-07-01", 3, 50.714 + 26.221, 29.775),
        ("nem12/Example_NEM12_month_solar.csv", "2023-03-01", 31, 270.738, 589.172),
    ],
)
def test_homes_come_from_one_file_of_load_and_pv(tmp_path, real_data, file, start, days, load_kwh, pv_kwh):
    settings = {"data.load": str(real_data / file), "start": start, "days": days}
    result = small_run(tmp_path, settings | {COHORTS + "pv_kw": "measured", COHORTS + "load_spread": 0})
    total = result.private("cohorts").sum(numeric_only=True) * 1000 / 40
    assert total.mwh_pv == pytest.approx(pv_kwh, rel=1e-4)
    assert -total.mwh_load == pytest.approx(load_kwh, rel=0.1)  # some homes live a week early or late


def test_load_that_is_no_homes_is_refused_and_missing_pv_is_told(tmp_path):
    with pytest.warns(InputWarning, match="synthetic PV"):
        small_run(tmp_path / "a", {"data.load": hourly("load_kw", np.ones(72))})
    both = pd.concat([hourly(name, np.full(72, 7000)) for name in ("load_mw", "pv_mw")], axis=1)
    with pytest.raises(InputError, match="no home's"):
        small_run(tmp_path / "b", {"data.load": both})
