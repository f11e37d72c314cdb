"""Meters' exports, and files that hold several tables or sheets."""

import re
from itertools import pairwise

import openpyxl
import pandas as pd
import pytest
from market_files import fluvius, lines
from pytest import approx
from sample_files import days_of, facts, nem12, nem12_channel, nem12_day, plain, saved, stamps, sums

from gridbid.core.errors import InputError

HOURS = stamps("2024-01-15", 24)


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for row in text.splitlines():
            sheet.append(row.split(","))
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_sheets_with_one_header_are_joined_and_others_named(tmp_path):
    months = {
        name: plain(start=start, value=kw)
        for name, start, kw in (("Jan", "2024-01-30", 1), ("Feb", "2024-02-01", 3))
    }
    path = workbook(tmp_path, About="Hello", **months, Mar="time,load_kw", Costs=plain("time,cost", value=9))
    found = facts(path)
    assert (found["intervals"], sums(path)) == (96, {"load_kw": 192})
    assert found["notes"] == [
        "read the sheet 'Jan', but not 'Costs', whose header differs; set `sheet` to read another"
    ]
    assert sums(path, sheet="Costs") == {"cost": 432} and sums(path, sheet="Feb") == {"load_kw": 144}
    assert "`sheet` does not apply" in facts(saved(tmp_path, plain()), sheet="Feb")["notes"][0]


def test_a_fault_in_a_later_sheet_is_not_passed_over(tmp_path):
    path = workbook(tmp_path, Jan=plain(), Feb=plain(start="2021-07-16").replace("1003.5", "oops"))
    with pytest.raises(InputError, match=r"sheet 'Feb': row 5.*'oops'"):
        facts(path)


def test_sheets_for_the_same_times_are_a_series_each(tmp_path):
    days = days_of(workbook(tmp_path, North=plain(value=1), South=plain(value=2)), "load")
    assert days.names == ("North", "South") and days.values[0, 0] == approx([0.001, 0.002])


def registers(*names):
    rows = [
        f"1234,{kwh},{name},{at}" for at in HOURS for name, kwh in zip(names, (0.5, 0.2, 9), strict=False)
    ]
    return lines("MPRN,Read Value (kWh),Read Type,Start", rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        fluvius(),
        fluvius().replace("Afname", "Offtake").replace("Injectie", "Injection"),
        registers("Active Import Interval", "Active Export Interval"),
        registers("Consumption", "Surplus Generation").replace("1234", "'1234").replace("MPRN", "ESIID"),
        registers("Import", "Export", "Import reactive"),
        registers("Consumption", "Feed-in"),
        registers("1-1:1.29.0", "1-1:2.29.0"),
        registers("1.8.0", "2.8.0").replace("Read Type", "OBIS"),
    ],
    ids=range(8),
)
def test_import_and_export_in_one_column_are_not_added_up(tmp_path, text):
    path = saved(tmp_path, text)
    assert (sums(path)["import"], sums(path)["export"], facts(path)["missing"]) == approx((12, 4.8, 0))
    assert [1e3 * days_of(path, use).values.sum() for use in ("load", "pv")] == approx([12, 4.8])


def test_a_register_by_name_and_a_column_that_marks_estimates(tmp_path):
    path = saved(tmp_path, fluvius())
    assert sums(path, column="Afname Dag") == {"Volume": 7.5}
    assert facts(path)["notes"] == ["kept 2 rows that 'Validatiestatus' marks as estimates or forecasts"]


def daily_tables(kwh, way="consumption", usage="Usage"):
    header = f"Energy {way} time period,{usage}(Real energy in kilowatt-hours)"
    edges = stamps("2025-10-19", 49)
    rows = [f"{start} to {end},{kwh}" for start, end in pairwise(edges)]
    return "".join(f"=====\nReadings of one day\n{lines(header, day)}" for day in (rows[:24], rows[24:]))


def test_tables_under_one_another(tmp_path):
    days = days_of(saved(tmp_path, daily_tables(1) + daily_tables(2)), "load")
    assert days.names == ("table 1", "table 2") and days.values.sum((0, 1)) == approx([0.048, 0.096])
    assert days_of(tmp_path / "data.csv", "load", duplicates="last").values.sum() == approx(0.096)
    assert days_of(saved(tmp_path, daily_tables(1) * 2), "load").values.sum() == approx(0.048)
    path = saved(tmp_path, daily_tables(2, "Delivered") + daily_tables(1, "Received", "Usage Received"))
    assert [days_of(path, use).values.sum() for use in ("load", "pv")] == approx([0.096, 0.048])


def test_two_columns_of_one_name_ask_and_the_advice_works(tmp_path):
    rows = [
        f"{at},{'-,-,-' if n else '2,kwh,60min'},500,Wh,15min"
        for n, at in enumerate(stamps("2024-05-20", 4, 15))
    ]
    path = saved(tmp_path, lines("Start,Usage,Units,Interval,Usage,Units,Interval", rows))
    with pytest.raises(InputError, match="Set `column`") as refusal:
        facts(path)
    found = [facts(path, column=name) for name in re.findall('"(.*?)"', str(refusal.value))]
    assert [(each["step_minutes"], each["missing"]) for each in found] == [(60, 0), (15, 0)]
    assert [one["energy_kwh"] for each in found for one in each["quantities"].values()] == approx([2, 2])


def test_two_stamps_within_a_minute_are_both_kept(tmp_path):
    rows = [f"2024-05-20 00:{at}" for at in ("00:00,60", "05:00,60", "09:40,240", "10:00,60", "15:00,60")]
    found = facts(saved(tmp_path, lines("time,MW", rows)))
    assert (found["intervals"], found["quantities"]["MW"]["energy_kwh"]) == (5, approx(21_000))


@pytest.mark.parametrize("stamp", ["2200-01-01 00:00", "01/01/2200 00:00", "1 Jan 1899", "220001010000"])
@pytest.mark.parametrize("row", ["2021-07-14 00:00", "2021-07-14 05:00"])
def test_a_year_beyond_the_limit_names_it(tmp_path, stamp, row):
    with pytest.raises(InputError, match=r"line [27]: .* limit of the years 1900 to 2199"):
        facts(saved(tmp_path, plain().replace(row, stamp)))


def test_a_first_row_with_a_wrong_date_is_not_taken_for_the_header(tmp_path):
    with pytest.raises(InputError, match="line 2: '2021-07-41 00:00' is not a date"):
        facts(saved(tmp_path, plain().replace("07-14 00", "07-41 00")))


def test_a_typed_year_beyond_the_limit_names_it():
    with pytest.raises(InputError, match="limit of the years"):
        facts(pd.Series(1.0, pd.date_range("2200-01-01", periods=3)))


def sent(value, quality, updated):
    return nem12_day(value=value, quality=quality).replace("20210801000000", updated)


@pytest.mark.parametrize("way", [1, -1])
def test_nem12_takes_the_later_update_within_a_file_and_across_files(tmp_path, way):
    versions = [sent(1, "A", "20210720000000"), sent(9, "E52", "202107150000")][::way]
    before = nem12_day("20210713", 0)
    path = saved(tmp_path, nem12(nem12_channel(), *versions, before))
    assert sums(path) == {"import": 48} and not any("estimated" in note for note in facts(path)["notes"])
    assert sums(path, duplicates="last") == {"import": 432 if way == 1 else 48}
    files = [saved(tmp_path, nem12(nem12_channel(), day), str(n)) for n, day in enumerate(versions)]
    assert sums(files) == {"import": 48}


def test_nem12_without_update_times_takes_the_last(tmp_path):
    assert sums(saved(tmp_path, nem12(nem12_channel(), nem12_day(value=9), sent(1, "A", "")))) == {
        "import": 48
    }


def test_nem12_of_five_minutes_written_05_and_of_averaged_channels(tmp_path):
    day = nem12_day(value=0.03, count=288)
    assert sums(saved(tmp_path, nem12(nem12_channel(minutes="05"), day))) == {"import": approx(8.64)}
    records = [nem12_channel("D1"), nem12_day(), nem12_channel("A1"), nem12_day(value=1)]
    assert sums(saved(tmp_path, nem12(*records))) == {"import": 12, "export": 48}


@pytest.mark.parametrize(
    ("records", "note"),
    [
        (
            [nem12_day(quality="V"), "400,1,20,A,,\n400,21,48,S14,1,\n"],
            "1 days with estimated or substituted",
        ),
        ([nem12_day(quality="V")], "no 400 record explains"),
        ([nem12_day(value=-1)], "48 readings below zero, the first on line 5"),
        ([nem12_day(), nem12_channel("F1"), nem12_day()], "import or export: NMI0000001/F1"),
        ([nem12_day(), nem12_channel("D1"), nem12_day()], "import or export: NMI0000001/D1"),
        ([nem12_day(), nem12_channel().replace("METER1", "METER2"), nem12_day()], "two meters"),
        ([nem12_channel().replace("E1B1", "E1E2"), nem12_day()], "no readings: NMI0000001/E2"),
    ],
)
def test_nem12_names_each_field_that_bears_on_the_answer(tmp_path, records, note):
    text = nem12(nem12_channel("B1"), nem12_day(), nem12_channel(), *records)
    assert note in facts(saved(tmp_path, text))["notes"][0]


def test_a_400_record_cannot_blank_another_days_readings(tmp_path):
    text = nem12(nem12_channel(), nem12_day(), nem12_channel(), "400,1,48,N,,\n")
    with pytest.raises(InputError, match="line 5: this 400 record has no 300"):
        facts(saved(tmp_path, text))
