"""Check values that were computed from the public files with pandas alone."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sample_files import days_of, facts, sums
from scipy.optimize import LinearConstraint, minimize

from gridbid.readers.matpower import read_case
from gridbid.readers.read import read

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.core.errors.InputWarning")


def means(path, **keys):
    return {name: each["mean"] for name, each in facts(path, **keys)["quantities"].items()}


@pytest.mark.parametrize(
    ("name", "kwh"),
    [
        ("wide_2012-2013_customer1_3days", {"load": 50.714, "controlled_load": 26.221, "pv": 29.775}),
        ("RECONSTRUCTED_wide_2010-2011_customer1", {"load": 8544.357, "pv": 4865.696}),
        ("RECONSTRUCTED_wide_2011-2012_customer12", {"load": 5938.369, "pv": 1296.404}),
    ],
)
def test_ausgrid(real_data, name, kwh):
    assert sums(real_data / f"ausgrid/{name}.csv") == approx(kwh, abs=1e-6)
    assert facts(real_data / f"ausgrid/{name}.csv")["missing"] == 0


def test_one_home_is_the_same_in_ausgrids_layout_and_as_a_table_in_kw(real_data):
    table, keys = real_data / "ausgrid/customer12_2011-2012.csv", {"unit": "kW", "zone": "Australia/Sydney"}
    for quantity, kwh in (("load", 5938.369), ("pv", 1296.404)):
        wide = days_of(real_data / "ausgrid/RECONSTRUCTED_wide_2011-2012_customer12.csv", quantity, 30)
        long = days_of(table, quantity, 30, **keys)
        assert long.dates == wide.dates and long.values == approx(wide.values)
        assert long.values.sum() * 500 == approx(kwh)


@pytest.mark.parametrize(("quantity", "kwh"), [("load", 41942.999), ("pv", 14785.560)])
def test_eight_homes_need_no_setting(real_data, quantity, kwh):
    days = days_of(real_data / f"ausgrid/homes_2012-13_{quantity}_kwh.csv", quantity, 30, 600)
    assert days.values.shape == (365, 48, 8) and days.values.sum() * 500 == approx(kwh)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("months", "rows", "price"),
    [
        ("201[23]*", 17520, 55.1024),
        ("202[12]*", 83040, 132.3487),
        ("202107*", 1488, 124.0127),
        ("202110*", 8928, 57.117),
    ],
)
def test_aemo_prices_are_weighted_by_time(real_data, months, rows, price):
    pattern = real_data / f"aemo/PRICE_AND_DEMAND_{months}"
    found = facts(pattern)
    assert (found["intervals"], found["missing"]) == (rows, 0)
    assert found["quantities"]["price"]["mean"] == approx(price, abs=5e-5)
    assert days_of(pattern, "price").values.mean() == approx(price, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "prices"),
    [
        ("DISPATCHIS_*", (242.6527, 3.0, 1.2)),
        ("DISPATCHPRICE_201804010000.zip", (69.8435, 19.0116, 10.8496)),
        ("DISPATCHPRICE_202101010000.parquet", (38.8394, 11.7866, 10.6441)),
        ("DISPATCHPRICE_202112010000.parquet", (67.9605, 18.6343, 15.6525)),
        ("DISPATCHPRICE_202112010000.zip", (68.1197, 18.4871, 13.9590)),
        ("TRADINGPRICE_202109010000.zip", (49.9695, 18.1653, 17.1372)),
    ],
)
def test_market_tables(real_data, name, prices):
    path = real_data / f"aemo_mms/*{name}"
    found = means(path, region="NSW1")
    assert (found["price"], found["price_up"], found["price_down"]) == approx(prices, abs=6e-5)
    assert days_of(path, "price", 30, 600).names == ("NSW1",)


def test_a_fast_services_two_sides(real_data):
    path, columns = real_data / "aemo_mms/*202112010000.parquet", ["RAISE6SECRRP", "LOWER6SECRRP"]
    sides = [days_of(path, side, columns=columns).values[:2].mean() for side in ("price_up", "price_down")]
    assert sides == approx([5.16, 0.41], abs=5e-3)


def test_european_prices_need_no_setting(real_data):
    german = facts(real_data / "de2019/entsoe_day_ahead_prices_2019.csv")
    assert (german["intervals"], german["missing"]) == (8760, 0)
    assert german["quantities"]["Day-ahead Price [EUR/MWh]"]["mean"] == approx(37.6666, abs=5e-5)
    iberia = real_data / "omie/marginalpdbc_20250621.1"
    prices = [means(iberia, region=each)["price"] for each in ("Spain", "Portugal")]
    assert prices == approx([76.9896, 77.0396], abs=5e-5)


def test_western_australia(real_data):
    summary = read(real_data / "wem/balancing-summary-2020_first2days.csv")
    prices = summary.quantities["price"].values
    assert (len(prices), (prices < 0).sum(), prices.mean()) == (96, 8, approx(39.0045, abs=5e-5))
    assert summary.start.isoformat() == "2020-01-01T08:00:00+08:00"
    live = facts(real_data / "wem/pulse_2021-11-21.csv")
    assert live["intervals"] == 96 and "last 49 rows" in live["notes"][0]
    months = days_of(real_data / "wem/balancing_monthly_stats_2020-2021.csv", "price", column="price_mean")
    assert (months.values[:366].mean(), months.values[366:].mean()) == approx((48.91, 49.86), abs=5e-3)


@pytest.mark.parametrize(
    ("name", "kwh"),
    [
        ("*month_solar.csv", {"import": 270.738, "export": 589.172}),
        ("*multiple_meters.csv", {"import": 21.12, "export": 5.76}),
        ("*multiple_quality.csv", {"import": 896.99}),
        ("*WesternPower.csv", {"import": 0, "export": 0}),
        ("*002#*.zip", {"import": 358797.395, "export": 0}),
        ("*005#*.zip", {"import": 86617.5}),
    ],
)
def test_nem12(real_data, name, kwh):
    assert sums(real_data / "nem12" / name) == approx(kwh, abs=1e-6)


def test_the_feeder_converts_its_own_units(real_data):
    path = real_data / "matpower/case33bw.m"
    expected = {"buses": 33, "lines": 32, "generators": 1, "load_mw": approx(3.715), "radial": True}
    assert facts(path) == {"format": "matpower", **expected}
    assert read_case(path, "matpower").susceptance[0] == approx(12.66**2 / 10 / 0.047)


@pytest.mark.parametrize(("name", "mw"), [("9", 315), ("30", 189.2), ("_ieee30", 283.4), ("118", 4242)])
def test_matpower_loads(real_data, name, mw):
    assert read_case(real_data / f"matpower/case{name}.m").load_mw.sum() == approx(mw)


@pytest.mark.parametrize(
    ("name", "cost"),
    [("5_pjm", 17480), ("14_ieee", 2051.5), ("30_ieee", 7472.8), ("30_as", 767.60), ("118_ieee", 93101)],
)
def test_pglib_cases_give_the_published_dc_costs(real_data, name, cost):
    grid = read_case(real_data / f"pglib/pglib_opf_case{name}.m")
    units = pd.DataFrame(grid.generators)
    incidence = np.eye(len(grid.buses))[grid.from_bus] - np.eye(len(grid.buses))[grid.to_bus]
    weighted = grid.susceptance[:, None] * incidence
    shift = weighted @ np.linalg.pinv(incidence.T @ weighted)
    drawn, load = shift @ grid.load_mw, grid.load_mw.sum()
    best = minimize(
        lambda mw: (units.constant + units.price * mw + units.slope * mw**2 / 2).sum(),
        units.min_mw,
        jac=lambda mw: (units.price + units.slope * mw).to_numpy(),
        method="SLSQP",
        bounds=list(zip(units.min_mw, units.max_mw, strict=True)),
        constraints=[
            LinearConstraint(np.ones(len(units)), load, load),
            LinearConstraint(shift[:, units.bus], drawn - grid.limit_mw, drawn + grid.limit_mw),
        ],
        options={"maxiter": 500},
    )
    assert best.fun == approx(cost, rel=5e-5)


@pytest.mark.slow
def test_rye(real_data):
    path = real_data / "rye/test.csv"
    found = sums(path)
    assert facts(path)["intervals"] == 841
    kwh = [found[name] for name in ("pv_production", "wind_production", "consumption")]
    assert kwh == approx([3793.4083, 16892.72, 37244.4327], abs=1e-4)
    assert days_of(path, "pv", unit="kWh").names == ("pv_production",)
    assert days_of(path, "load", unit="kWh").names == ("consumption",)
    wind = read(real_data / "rye/train.csv.gz").quantities["wind_production"].values
    assert wind.min() == approx(-582, abs=0.5)


def test_rts_wind_forecast_error(real_data):
    names = list(sums(real_data / "rts_gmlc/DAY_AHEAD_wind.csv"))
    forecast, outcome = (
        days_of(real_data / "rts_gmlc" / name, "pv", unit="MW", columns=names).values.sum(axis=2)
        for name in ("DAY_AHEAD_wind.csv", "REAL_TIME_wind.csv.gz")
    )
    assert np.abs(forecast - outcome).mean() == approx(305.316, abs=5e-4)
