"""Stamps, zones, clock changes, gaps and duplicates."""

import time
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sample_files import aemo, ausgrid, days_of, facts, plain, saved, stamps, sums

from gridbid.core.errors import InputError, InputWarning
from gridbid.readers.read import read

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.core.errors.InputWarning")


def berlin(day="2023-10-29", form="%Y-%m-%d %H:%M", shift=0):
    hours = pd.date_range(day, f"{day} 23:00", freq="h", tz="Europe/Berlin") + pd.Timedelta(hours=shift)
    return "time,load_mw\n" + "".join(f"{hour.strftime(form)},2\n" for hour in hours)


def test_market_time_has_no_daylight_saving(tmp_path):
    series = read(saved(tmp_path, aemo("2022-10-02 00:05", 288, 5)))
    assert len(series.start_s) == 288 and not series.notes
    row = stamps("2022-10-02 00:05", 288, 5).index("2022-10-02 02:30")
    assert series.start_s[row] + 300 == datetime(2022, 10, 1, 16, 30, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("host", ["UTC", "Australia/Sydney"])
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (berlin(), {"zone": "Europe/Berlin"}),
        (berlin(shift=1), {"zone": "Europe/Berlin", "stamp": "end"}),
        (berlin(form="%Y-%m-%dT%H:%M%z"), {}),
        (berlin(form="%d.%m.%Y %H:%M %Z"), {}),
        ("date,period,load_mw\n" + "".join(f"2023-10-29,{n},2\n" for n in range(1, 26)), {"zone": "CET"}),
    ],
)
def test_the_repeated_autumn_hour_is_kept(tmp_path, monkeypatch, host, text, keys):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", host)
        time.tzset()
        found = facts(saved(tmp_path, text), **keys)
    time.tzset()
    assert (found["intervals"], found["missing"]) == (25, 0)
    assert found["quantities"]["load_mw"]["energy_kwh"] == approx(50_000)
    assert (found["start"], found["end"]) == ("2023-10-29T00:00:00+02:00", "2023-10-30T00:00:00+01:00")


def test_the_repeated_hour_keeps_its_order_in_a_file_that_is_newest_first(tmp_path):
    rows = [f"{row[:-2]},{at}" for at, row in enumerate(berlin().splitlines()[1:])]
    series = read({"path": saved(tmp_path, "\n".join(["time,x", *rows[::-1]])), "zone": "Europe/Berlin"})
    assert series.quantities["x"].values[:, 0].tolist() == list(range(25))


def test_a_repeated_hour_without_a_zone_is_not_dropped_as_a_copy(tmp_path):
    with pytest.raises(InputError, match=r"2023-10-29 02:00.*Set `zone`"):
        read(saved(tmp_path, berlin()))


def test_the_skipped_spring_hour_is_no_gap_but_a_reading_in_it_is_refused(tmp_path):
    found = facts(saved(tmp_path, berlin("2023-03-26")), zone="Europe/Berlin")
    assert (found["intervals"], found["missing"]) == (23, 0)
    with pytest.raises(InputError, match=r"line 4.*clocks skip.*`zone`"):
        facts(saved(tmp_path, plain(start="2023-03-26")), zone="Europe/Berlin")


@pytest.mark.parametrize(("day", "intervals"), [("7/10/2012", 46), ("7/04/2013", 50)])
def test_ausgrid_loses_no_energy_at_a_clock_change(tmp_path, day, intervals):
    found = facts(saved(tmp_path, ausgrid([day])))
    assert (found["intervals"], found["missing"]) == (intervals, 0)
    assert found["quantities"]["load"]["sum"] == approx(72)
    assert "clocks in Australia/Sydney" in found["notes"][0]


def test_days_are_as_long_as_the_clock_makes_them(tmp_path):
    text = plain(start="2023-10-28", count=3, minutes=1440, form="%Y-%m-%d")
    series = read({"path": saved(tmp_path, text), "zone": "Europe/Berlin"})
    assert (series.length_s // 3600).tolist() == [24, 25, 24]


def test_an_end_stamp_at_midnight_counts_in_the_day_before(tmp_path):
    assert facts(saved(tmp_path, aemo("2022-07-01 00:00", 1, 5)))["start"] == "2022-06-30T23:55:00+10:00"
    assert days_of(saved(tmp_path, aemo("2022-06-30 00:05", 288, 5)), "price").dates == (date(2022, 6, 30),)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (plain(start="2021-07-14 01:00", count=30), {"stamp": "end"}),
        (plain("Interval Ending,x", "2021-07-14 01:00", 30), {}),
        (plain(start="2021-07-14 01:00"), {}),
        ("date,time,x\n" + "".join(f"2021-07-14,{hour}:00,1\n" for hour in range(1, 25)), {}),
        ("date,hour,x\n" + "".join(f"2021-07-14,{hour},1\n" for hour in range(1, 25)), {}),
    ],
)
def test_end_stamps_in_a_plain_table(tmp_path, text, keys):
    assert facts(saved(tmp_path, text), **keys)["start"] == "2021-07-14T00:00:00"


def test_unequal_steps_meet_by_time_not_by_stamp(tmp_path):
    rows = [f"{at},{12 * (6 <= row < 12)}" for row, at in enumerate(stamps("2021-07-14", 288, 5))]
    power = days_of(saved(tmp_path, "\n".join(["time,load_mw", *rows])), "load", 30)
    prices = aemo(price=5).replace("14 01:00:00,12,5", "14 01:00:00,12,70")
    price = days_of(saved(tmp_path, prices), "price", 30)
    assert (power.values.sum() / 2, (power.values * price.values).sum() / 2) == approx((6, 420))


def test_a_change_of_step_is_no_gap(tmp_path):
    text = plain(count=24, minutes=30, value=1) + plain("", "2021-07-14 12:00", 144, 5, value=3)
    found = facts(saved(tmp_path, text))
    assert (found["missing"], found["quantities"]["load_kw"]["mean"]) == (0, approx(2))


def test_gaps_in_aemos_rows_are_never_a_longer_step(tmp_path):
    lines = aemo(count=9).splitlines()
    assert facts(saved(tmp_path, "\n".join(lines[:1] + lines[1::2])))["missing"] == 2 * 4


def test_aemo_changes_step_within_one_file(tmp_path):
    text = aemo("2021-09-30 23:30", 2, 30, price=10) + aemo("2021-10-01 00:05", 12, 5, price=30)
    assert facts(saved(tmp_path, text))["quantities"]["price"]["mean"] == approx(20)


def test_an_unsettled_date_order_asks(tmp_path):
    path = saved(tmp_path, plain(start="2021-04-03", count=24, form="%d/%m/%Y %H:%M"))
    with pytest.raises(InputError, match=r"line 2: '03/04/2021 00:00'.*`date_order`"):
        read(path)
    assert facts(path, date_order="dmy")["start"][:10] == "2021-04-03"
    assert facts(path, date_order="mdy")["start"][:10] == "2021-03-04"


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_consecutive_days_settle_the_date_order(tmp_path, form):
    assert facts(saved(tmp_path, plain(start="2021-04-03", form=form)))["start"][:10] == "2021-04-03"


@pytest.mark.parametrize(
    ("rule", "filled_kw"), [("interpolate", [1005.5, 1006.5]), ("previous", [1004.5] * 2), ("zero", [0, 0])]
)
def test_gaps_are_filled_only_by_the_chosen_rule(tmp_path, rule, filled_kw):
    path = saved(tmp_path, plain().replace("2021-07-14 05:00,1005.5\n", "").replace("1006.5", "n/a"))
    with pytest.warns(InputWarning, match="2 values are missing.*2021-07-14 05:00"):
        read(path)
    assert (facts(path)["intervals"], facts(path)["missing"]) == (48, 2)
    assert days_of(path, "load").dates == (date(2021, 7, 15),)
    assert days_of(path, "load", gaps=rule).values[0, 5:7, 0] * 1e3 == approx(filled_kw)
    with pytest.raises(InputError, match=r"2 values are missing.*`gaps`"):
        days_of(path, "load", gaps="refuse")


def test_duplicates(tmp_path):
    same = facts(saved(tmp_path, plain(value=1) + "2021-07-14 03:00,1\n"))
    assert same["quantities"]["load_kw"]["sum"] == 48 and same["notes"] == ["counted 1 duplicate values once"]
    path = saved(tmp_path, plain(value=1) + "2021-07-14 03:00,5\n")
    with pytest.raises(InputError, match=r"line 50.*1 and 5.*`duplicates`"):
        read(path)
    assert [sums(path, duplicates=rule)["load_kw"] for rule in ("first", "mean", "last")] == [48, 50, 52]


def test_days_follow_the_markets_clock(tmp_path):
    path = saved(tmp_path, plain(form="%Y-%m-%dT%H:%MZ"))
    days = days_of(path, "load", offset=600)
    assert days.dates == (date(2021, 7, 15),) and days.values[0, 0, 0] == approx(1.0145)
    one_day = days_of(saved(tmp_path, plain(count=24, form="%Y-%m-%dT%H:%MZ")), "load", offset=600)
    assert one_day.values[0, :, 0] * 1e3 == approx(np.roll(1000.5 + np.arange(24), 10))
