"""The price tables of other markets' operators."""

import re
import tomllib
import warnings

import market_files as made
import pandas as pd
import pytest
from market_files import AUTUMN, SPRING, WINTER
from pytest import approx
from sample_files import aemo, days_of, facts, mms, plain, saved, sums

from gridbid.core.errors import InputError, InputWarning
from gridbid.readers.days import to_days
from gridbid.readers.read import read

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.core.errors.InputWarning")

ZONES = {
    made.nyiso: "America/New_York",
    made.pjm: "America/New_York",
    made.new_england: "America/New_York",
    made.ercot_day_ahead: "America/Chicago",
    made.ercot_real_time: "America/Chicago",
    made.spp: "America/Chicago",
    made.caiso: "America/Los_Angeles",
    made.miso: "Etc/GMT+5",
}


def advice(path, quantity, **keys):
    """The setting that a refusal gives as its example."""
    with pytest.raises(InputError) as refusal:
        days_of(path, quantity, **keys)
    return tomllib.loads(re.search(r'as in (\w+ = (".*?"|\[.*"\]))', str(refusal.value))[1])


@pytest.mark.slow
@pytest.mark.parametrize("day", [WINTER, SPRING, AUTUMN])
@pytest.mark.parametrize("table", ZONES)
def test_each_hour_of_a_node_keeps_its_price(tmp_path, table, day):
    path, hours = saved(tmp_path, table(day)), made.intervals(day, ZONES[table])
    series = read({"path": path, "column": "HUB"})
    assert series.start == hours[0][1].to_pydatetime()
    assert series.length_s.sum() == 3600 * len(hours) and not series.absent.any()
    prices = to_days(series, "price", 60).values.ravel()
    assert set(prices.round(6)) <= set(range(20, 20 + len(hours))) and len(set(prices)) >= 23
    if day == WINTER:
        offset = hours[0][1].utcoffset().total_seconds() // 60
        assert to_days(series, "price", 60, int(offset)).values.ravel() == approx(range(20, 44))


@pytest.mark.parametrize("table", [each for each in ZONES if each is not made.caiso])
def test_several_nodes_ask_for_one_and_the_advice_works(tmp_path, table):
    path = saved(tmp_path, table())
    assert round(days_of(path, "price", **advice(path, "price")).values.mean(), 6) in (31.5, 99)


def test_two_prices_of_one_node_ask_for_both_names(tmp_path):
    path = saved(tmp_path, plain("time,node,da_lmp,rt_lmp", value="A,30,40") + plain("", value="B,50,60"))
    assert days_of(path, "price", **advice(path, "price", column="B")).values == approx(50)
    path = saved(tmp_path, made.ercot_real_time())
    assert days_of(path, "price", **advice(path, "price", column="FAR")).values == approx(99)


def test_a_nodes_number_is_a_name_and_no_quantity(tmp_path):
    path = saved(tmp_path, made.nyiso())
    assert {name[:4]: each["unit"] for name, each in facts(path)["quantities"].items()} == {
        "LBMP": "$/MWh",
        "Marg": "$/MWh",
    }
    assert days_of(path, "price", column=7002).values == approx(99)
    alone = saved(tmp_path, re.sub(".*FAR.*\n", "", made.nyiso()))
    assert days_of(alone, "price", column="HUB").values.mean() == approx(31.5)


@pytest.mark.parametrize(
    ("table", "change"),
    [
        (made.spp, lambda text: "\n".join(",".join(row.split(",")[::-1]) for row in text.splitlines())),
        (made.nyiso, lambda text: re.sub(r"(700\d)", r"\1.0", text)),
        (made.new_england, str.lower),
        (made.entsoe_table, lambda text: text.replace(" - ", " \u2013 ")),
        (made.omie, lambda text: text.replace(".", ",")),
    ],
)
def test_a_table_that_was_edited_keeps_its_times_and_prices(tmp_path, table, change):
    one, other = (read(saved(tmp_path, text)) for text in (table(), change(table())))
    totals = [sorted(each.values.sum() for each in series.quantities.values()) for series in (one, other)]
    assert one.start == other.start and totals[0] == totals[1]


def test_caisos_column_mw_is_the_price(tmp_path):
    path = saved(tmp_path, made.caiso())
    found = facts(path)
    assert {name: (each["unit"], each["mean"]) for name, each in found["quantities"].items()} == {
        "price": ("$/MWh", 31.5)
    }
    assert found["notes"] == ["left out the rows whose LMP_TYPE is MCC, MCE"]
    assert sums(path, column="MCC") == {"price": 48}
    with pytest.raises(InputError, match="holds no load"):
        days_of(path, "load")


def test_a_flag_says_which_pass_of_the_repeated_hour_a_row_is(tmp_path):
    header, *rows = made.ercot_day_ahead(AUTUMN).splitlines()
    path = saved(tmp_path, made.lines(header, sorted(rows, key=lambda row: row.endswith("N"))))
    (prices,) = read({"path": path, "column": "HUB"}).quantities.values()
    assert prices.values.ravel().tolist() == list(range(20, 45))


@pytest.mark.parametrize(
    ("header", "day", "hours"),
    [
        ("Date,Hour Ending", "2024-11-03,", ["01", "02", "02X"]),
        ("Date,Hour", "2024-10-27,", ["1", "2", "3A", "3B"]),
        ("Hour Ending", "2024-11-03 ", ["01:00", "02:00", "02:00 DST"]),
        ("Date (HE)", "2024-11-03 ", ["01", "02", "02*"]),
    ],
)
def test_a_marked_hour_is_the_repeated_one(tmp_path, header, day, hours):
    hours = hours + [f"{hour:02}" + ":00" * (":" in hours[0]) for hour in range(len(hours), 25)]
    rows = [f"{day}{hour},{20 + turn}" for turn, hour in enumerate(hours)]
    series = read(saved(tmp_path, made.lines(f"{header},Price ($/MWh)", rows)))
    assert series.quantities["Price ($/MWh)"].values.ravel().tolist() == list(range(20, 45))
    assert not series.absent.any() and "set `zone`" in series.notes[0]


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_a_presumed_zone_gives_way_where_the_table_ignores_clock_changes(tmp_path, start):
    found = facts(saved(tmp_path, plain("Time (CET),load_kw", start)))
    assert (found["zone"], found["intervals"], found["missing"]) == (None, 48, 0)


def test_a_presumed_zone_moves_no_hours_unasked(tmp_path):
    path = saved(tmp_path, made.nyiso("2024-07-05"))
    with pytest.warns(InputWarning, match="set utc_offset_hours = -5"):
        own = to_days(read({"path": path, "column": "HUB"}), "price", 60, 600)
    assert own.values.ravel() == approx(range(20, 44))
    assert days_of(path, "price", offset=-300, column="HUB").values[0, 0, 0] == approx(21)
    assert days_of(path, "price", offset=600, column="HUB", zone="America/New_York").values[0, 14, 0] == 20


def test_a_column_of_zones_counts(tmp_path):
    found = facts(saved(tmp_path, plain("time,Time Zone,kW", value="Europe/Oslo,1")))
    assert found["start"] == "2021-07-14T00:00:00+02:00"


@pytest.mark.parametrize(("day", "hours"), [("2025-01-02", 24), ("2025-03-30", 23), ("2025-10-26", 25)])
def test_entsoes_table_needs_no_setting(tmp_path, day, hours):
    series = read(saved(tmp_path, made.entsoe_table(day, ["Sequence 1", "Sequence 2"])))
    assert series.quantities["Day-ahead Price (EUR/MWh)"].values.ravel() == approx(range(20, 20 + hours))
    assert series.start == pd.Timestamp(day, tz="Europe/Berlin") and not series.absent.any()
    assert "left out the rows whose Sequence is Sequence 2" in series.notes
    assert days_of(tmp_path / "data.csv", "price", column="Sequence 2").values.min() >= 120


@pytest.mark.parametrize(
    ("day", "periods", "minutes"), [("2025;01;02", 24, 60), ("2025;03;30", 23, 60), ("2025;10;26", 100, 15)]
)
def test_omie(tmp_path, day, periods, minutes):
    path = saved(tmp_path, made.omie(day, periods))
    found = facts(path, region="ES")
    assert (found["intervals"], found["step_minutes"], found["missing"]) == (periods, minutes, 0)
    assert found["start"][11:16] == found["end"][11:16] == "00:00"
    assert found["quantities"]["price"]["mean"] == approx(20 + (periods - 1) / 2)
    assert days_of(path, "price").names == ("Spain",)
    assert days_of(path, "price", column="Portugal").values == approx(99.5)


def test_aemos_forecasts_are_not_prices(tmp_path):
    ahead = aemo("2021-07-15 00:30", 4, price=999).replace("TRADE", "PD")
    found = facts(saved(tmp_path, aemo() + ahead))
    assert (found["intervals"], found["quantities"]["price"]["mean"]) == (48, 70)
    assert found["notes"] == ["left out 4 rows of forecasts, whose PERIODTYPE is PD"]
    assert "only 4 rows of forecasts" in facts(saved(tmp_path, ahead))["notes"][0]


def test_a_second_table_of_prices_is_named(tmp_path):
    second = "I,TRADING,PRICE,2,SETTLEMENTDATE,REGIONID,RRP\nD,TRADING,PRICE,2,2021/12/01 00:30:00,NSW1,9\n"
    assert "left out that of TRADING PRICE" in facts(saved(tmp_path, mms() + second))["notes"][0]


@pytest.mark.parametrize("way", [1, -1])
def test_each_side_of_a_reserve_takes_its_own_column(tmp_path, way):
    columns = ["RAISE6SECRRP", "LOWER6SECRRP"][::way]
    text = mms().replace("RAISEREGRRP", "LOWER6SECRRP")
    for path in (
        saved(tmp_path, text, "a"),
        saved(tmp_path, plain("time,RAISE6SECRRP,LOWER6SECRRP", value="3,7")),
    ):
        up, down = (days_of(path, f"price_{side}", columns=columns).values for side in ("up", "down"))
        assert up == approx(2 if path.name == "a" else 3) and down == approx(7)


def test_columns_that_do_not_fit_a_side_are_named(tmp_path):
    path = saved(tmp_path, mms())
    series = read({"path": path, "column": "RAISE6SECRRP", "region": "NSW1"})
    with warnings.catch_warnings(record=True, action="always") as caught:
        for side in ("price_up", "price_down"):
            to_days(series, side, 30)
    (took,) = [str(each.message) for each in caught if "took" in str(each.message)]
    assert "took 'RAISE6SECRRP' as price_down" in took
    both = {"columns": ["RAISE6SECRRP", "RAISEREGRRP"]}
    assert days_of(path, "price_up", **advice(path, "price_up", **both)).values.mean() in (
        approx(2),
        approx(7),
    )
