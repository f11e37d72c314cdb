"""ENTSO-E's and Green Button's XML."""

import re

import pytest
from market_files import entsoe_document, entsoe_series, green_button, tags
from pytest import approx
from sample_files import days_of, facts, saved, sums

from gridbid.core.errors import InputError

SEQUENCE = "classificationSequence_AttributeInstanceComponent__position"
DAY = [500] * 24


def means(path, **keys):
    quantities = facts(path, **keys)["quantities"].items()
    return {(kind, name): one["mean"] for kind, each in quantities for name, one in each["by_series"].items()}


@pytest.mark.parametrize(("curve", "mean", "missing"), [("A03", 50, 0), ("A01", 60, 2)])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_price_that_is_left_out_repeats_only_in_a_curve_of_blocks(tmp_path, curve, mean, missing, encoding):
    text = entsoe_document(entsoe_series({4: 80, 1: 40}, curveType=curve))
    found = facts(saved(tmp_path, text.encode(encoding)))
    assert (found["start"], found["missing"]) == ("2025-01-10T23:00:00+00:00", missing)
    assert (found["quantities"]["price"]["mean"], found["quantities"]["price"]["unit"]) == (mean, "EUR/MWh")


def test_the_last_block_runs_to_the_end_and_the_resolution_may_change(tmp_path):
    later = entsoe_series({1: 10, 5: 30}, "PT15M", start="2025-01-11T03:00Z")
    found = facts(saved(tmp_path, entsoe_document(entsoe_series({1: 40}), later)))
    assert (found["intervals"], found["quantities"]["price"]["mean"]) == (20, approx((160 + 10 + 90) / 8))


def test_a_second_auction_or_product_is_kept_apart(tmp_path):
    auctions = [entsoe_series({1: 10 * n}, **{SEQUENCE: n}) for n in (2, 1)]
    path = saved(tmp_path, entsoe_document(*auctions, entsoe_series({1: 99}, cancelledTS="A01")))
    cancelled, other = facts(path)["notes"]
    assert days_of(path, "price").values == approx(10) and "cancelled" in cancelled
    assert days_of(path, "price", column=re.search('"(.*)"', other)[1]).values == approx(20)
    path = saved(tmp_path, entsoe_document(entsoe_series({1: 10}), entsoe_series({1: 20}, "PT15M")))
    assert [days_of(path, "price", column=each).values.mean() for each in ("PT60M", "PT15M")] == approx(
        [10, 20]
    )


def test_load_generation_and_balancing_prices(tmp_path):
    power = {"tag": "quantity", "quantity_Measure_Unit__name": "MAW", "hours": 24}
    drawn, fed = {"outBiddingZone_Domain__mRID": "XX"}, {"inBiddingZone_Domain__mRID": "XX"}
    series = [
        entsoe_series({1: 900}, **power, **drawn),
        entsoe_series({1: 30}, **power, **fed, MktPSRType=tags(psrType="B16")),
        entsoe_series({1: 5}, **power, **drawn, MktPSRType=tags(psrType="B10")),
    ]
    path = saved(tmp_path, entsoe_document(*series, kind="GL"))
    assert means(path) == {("demand", "XX"): 900, ("pv", "XX"): 30, ("B10_consumption", "XX"): 5}
    assert [days_of(path, each).values.mean() for each in ("load", "pv")] == approx([900, 30])
    sides = [
        entsoe_series({1: n}, tag="activation_Price__amount", flowDirection__direction=f"A0{n}")
        for n in (1, 2)
    ]
    assert sums(saved(tmp_path, entsoe_document(*sides, kind="Balancing"))) == {
        "price_up": 4,
        "price_down": 8,
    }
    kinds = [
        entsoe_series({1: n}, tag="imbalance_Price__amount", imbalance_Price__category=f"A0{n}")
        for n in (4, 5)
    ]
    assert means(saved(tmp_path, entsoe_document(*kinds))) == {("price", "A04"): 4, ("price", "A05"): 5}


def test_green_button_follows_its_links_multipliers_and_clock(tmp_path):
    export = ([200_000] * 24, 3600, {"flowDirection": 19, "powerOfTenMultiplier": -3})
    path = saved(tmp_path, green_button(export, (DAY, 3600, {}), (DAY, 3600, {"meter": 2})))
    assert sums(path) == approx({"import": 24, "export": 4.8}) and not facts(path)["notes"]
    assert facts(path)["start"] == "2024-01-05T00:00:00-08:00"
    assert days_of(path, "load").names == ("1", "2")


@pytest.mark.parametrize(
    ("channel", "note"),
    [
        (([12_000], 86_400, {}), "1440-minute import readings"),
        ((DAY, 3600, {"uom": 38}), "demand readings"),
        ((DAY, 3600, {"flowDirection": 4}), "net readings"),
        ((DAY, 3600, {"uom": 73}), "<uom> is 73"),
        ((DAY, 3600, {"commodity": 7}), "<commodity> is 7"),
        ((DAY, 3600, {"meter": 2, "service": 1}), "not electricity"),
        ((range(9000, 9024), 3600, {"accumulationBehaviour": 1}), "running totals"),
        ((DAY, 3600, {"quality": 8}), "24 readings that are estimated"),
    ],
)
def test_green_button_counts_energy_once_and_names_the_rest(tmp_path, channel, note):
    found = facts(saved(tmp_path, green_button(channel, (DAY, 3600, {}))))
    assert found["quantities"]["import"]["sum"] == approx(12) and note in found["notes"][0]


def test_green_button_of_net_readings_of_watts_or_without_links(tmp_path):
    net = green_button(([500, -200], 900, {"flowDirection": 4}))
    assert sums(saved(tmp_path, net)) == approx({"import": 0.5, "export": 0.2})
    assert sums(saved(tmp_path, green_button(([2000] * 4, 900, {"uom": 38})))) == {"import": 2}
    assert sums(saved(tmp_path, re.sub("<link.*?>", "", green_button()))) == {"import": 12}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            entsoe_document(tags(Reason=tags(text="No data")), kind="Acknowledgement"),
            "no time series .No data",
        ),
        (entsoe_document(entsoe_series({9: 1})), "time series 1: '9' is not a valid <position>"),
        (entsoe_document(entsoe_series({1: 1}, start="2200-01-02T00:00Z")), "years 1900 to 2199"),
        (entsoe_document(entsoe_series({1: 1}))[:-9], "cut short"),
        (green_button((DAY, 3600, {"uom": 169})), "no interval readings of electricity"),
        ("<?xml version='1.0'?><other/>", "neither ENTSO-E's nor Green Button's"),
    ],
    ids=range(6),
)
def test_a_document_that_cannot_be_read_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        facts(saved(tmp_path, text))
