"""Plain tables as meters' portals and markets export them."""

import pytest
from pytest import approx
from sample_files import days_of, facts, nem12, nem12_channel, nem12_day, plain, saved

from gridbid.core.errors import InputError

INVERTER = "Produced (kW),Consumed (kW),Exported (kW),Imported (kW),Self consumption (kW)"


def table(header, **more):
    """Each column holds its own number, from 1."""
    return plain(f"time,{header}", value=",".join(map(str, range(1, header.count(",") + 2))), **more)


@pytest.mark.parametrize(
    ("header", "use", "taken"),
    [
        (INVERTER, "load", [2]),
        (INVERTER, "pv", [1]),
        ("Import,Export", "load", [1]),
        ("h1,h2,Total", "load", [1, 2]),
        ("COAST,EAST,ERCOT", "load", [1, 2]),
        ("Total Load Forecast,Actual Total Load", "load", [2]),
        ("Load (kVAr),Load (kW),Load cost ($)", "load", [2]),
        ("AccountNumber,Reading", "load", [2]),
        ("Peak usage,Off-peak usage", "load", [1, 2]),
    ],
)
def test_no_load_is_counted_twice(tmp_path, header, use, taken):
    assert days_of(saved(tmp_path, table(header)), use, unit="MW").values[0, 0].tolist() == taken


def test_power_beside_energy_asks_which(tmp_path):
    path = saved(tmp_path, table("Demand (kW),Usage (kWh)"))
    with pytest.raises(InputError, match="as power and as energy"):
        days_of(path, "load")
    assert days_of(path, "load", columns=["Demand", "Usage"]).values[0, 0] == approx([0.001, 0.002])


@pytest.mark.parametrize("unit", ["ct./kWh", "c€/kWh", "EURcent/kWh"])
def test_cents_are_hundredths(tmp_path, unit):
    assert days_of(saved(tmp_path, plain(f"time,price ({unit})", value=12)), "price").values == approx(120)


def test_a_high_price_in_an_unknown_currency_asks(tmp_path):
    path = saved(tmp_path, plain("time,price (Rp./kWh)", value=12))
    with pytest.raises(InputError, match="c/kWh"):
        days_of(path, "price")
    assert days_of(path, "price", unit="c/kWh").values == approx(120)


def test_a_unit_in_brackets_goes_before_a_rating(tmp_path):
    assert days_of(saved(tmp_path, table("Output (W) of 5 kW PV")), "pv").values == approx(1e-6)


@pytest.mark.parametrize(
    ("header", "time", "way"),
    [
        ("time", lambda slot: f"{(slot + 1) // 2 % 24}:{(slot + 1) % 2 * 30:02}", 1),
        ("time", lambda slot: f"{(slot + 1) // 2 % 24}:{(slot + 1) % 2 * 30:02}", -1),
        ("time", lambda slot: f"{slot // 2}:{slot % 2 * 30:02}", -1),
        ("Delivery Hour,Delivery Interval", lambda slot: f"{slot // 2 + 1},{slot % 2 + 1}", 1),
        ("hour,period", lambda slot: f"{slot // 2},{slot + 1}", 1),
    ],
)
def test_each_reading_keeps_its_half_hour(tmp_path, header, time, way):
    rows = [f"2021-07-{14 + at // 48},{time(at % 48)},{at}" for at in range(96)][::way]
    days = days_of(saved(tmp_path, "\n".join([f"date,{header},load_mw", *rows])), "load", 30)
    assert days.dates[0].day == 14 and days.values.ravel().tolist() == list(range(96))


@pytest.mark.parametrize("hour", ["{0}", "{0:02} - {1:02}"])
def test_hours_under_the_header_time(tmp_path, hour):
    rows = "".join(f"2021-07-14,{hour.format(at, (at + 1) % 24)},{at}\n" for at in range(24))
    assert days_of(saved(tmp_path, f"date,time,load_mw\n{rows}"), "load").values.ravel().tolist() == [
        *range(24)
    ]


def test_the_times_may_be_the_last_of_many_columns(tmp_path):
    text = table(",".join(f"home_{at}" for at in range(40)), count=3)
    local_copy = "\n".join(",".join(row.split(",")[::-1]) for row in text.splitlines())
    assert facts(saved(tmp_path, local_copy)) == facts(saved(tmp_path, text))


def test_a_running_total_and_a_mark_for_no_reading_warn(tmp_path):
    assert "running total" in facts(saved(tmp_path, plain("time,kWh")))["notes"][0]
    assert "-9999" in facts(saved(tmp_path, plain(value=-9999)))["notes"][0]
    assert not facts(saved(tmp_path, plain("time,kWh", value=2)))["notes"]


def test_nem12_with_both_decimal_marks_asks(tmp_path):
    days = nem12_day(value='"18,023"'), nem12_day("20210715", "18.023")
    with pytest.raises(InputError, match="`decimal`"):
        facts(saved(tmp_path, nem12(nem12_channel(), *days)))
