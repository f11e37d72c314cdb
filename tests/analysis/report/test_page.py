import csv
import json

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

from gridbid.analysis.intervals import Estimate
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Page, Section, table
from gridbid.analysis.report.charts import Axis, Trace
from gridbid.analysis.report.network import network, positions
from gridbid.analysis.report.page import publish, render
from gridbid.analysis.report.write import write_report
from gridbid.core.errors import InputError
from gridbid.core.grid import Grid
from gridbid.market.network.feeders import feeder33

DAY, PRICE = Axis("Day", None), Axis("Price", "$/MWh")


def ring(size):
    buses = np.arange(size)
    ones = np.ones(size)
    return Grid(tuple(map(str, buses)), ones, buses, np.roll(buses, 1), ones, ones)


def test_plotly_accepts_every_kind_of_chart():
    walks = np.random.default_rng(0).normal(size=(5, 30))
    estimates = [Estimate(1, 0, 2), Estimate(2, -np.inf, np.inf)]
    for chart in (
        charts.lines("", DAY, PRICE, {"a": walks, "b": estimates}, steps=True, levels={"cap": 1}),
        charts.bars("", DAY, PRICE, [1, 2], {"a": estimates, "b": [1, np.nan]}, stacked=True),
        charts.histogram("", PRICE, {"a": walks, "empty": []}, marks={"zero": 0}),
        charts.histogram("", PRICE, {"flat": [1e6, 1e6 + 1e-10]}),
        charts.scatter("", DAY, PRICE, {"a": (walks[0], walks)}),
        charts.heatmap("", DAY, DAY, PRICE, walks, rows=list("abcde"), diverging=True),
        charts.tornado("", PRICE, 1, {"a": (0, 3)}),
        network("", ring(4), np.arange(4), PRICE, np.array([0, 0.05, 0.5, 0]), {1: "guest"}, ""),
    ):
        go.Figure(chart.traces, chart.layout)
        json.dumps([chart.traces, chart.layout], allow_nan=False)


def test_an_axis_needs_its_unit():
    with pytest.raises(TypeError, match="Axis"):
        charts.lines("", "Day", "Price", {"a": [1]})


def test_replicas_become_a_mean_in_a_band():
    band, middle = charts.lines("", DAY, PRICE, {"a": np.arange(11.0)[:, None] * [1, 2]}).traces
    assert middle["y"] == [5, 10]
    assert list(zip(band["x"], band["y"], strict=True)) == [(1, 9), (2, 18), (2, 2), (1, 1), (None, None)]


def test_a_band_does_not_bridge_a_gap():
    band, middle = charts.lines(
        "", DAY, PRICE, {"a": Trace([1, 2, 3], [1, np.nan, 3], [0, np.nan, 2], [2, np.nan, 4])}
    ).traces
    assert band["x"] == [1, 1, None, 3, 3, None]
    assert "markers" in middle["mode"]


def test_long_series_are_averaged_and_say_so():
    chart = charts.lines("", DAY, PRICE, {str(n): np.arange(1.0, 20_001) for n in range(30)})
    assert len(chart.traces) == 10
    assert chart.traces[0]["x"] == chart.traces[0]["y"] == [25.5 + 50 * n for n in range(400)]
    assert "10 of 30" in chart.caption and "mean of 50" in chart.caption


@pytest.mark.slow
def test_a_page_stays_under_ten_megabytes_whatever_it_is_given():
    chart = charts.heatmap("Noise", DAY, DAY, PRICE, np.random.default_rng(0).normal(size=(150, 150)))
    rows = table("Rows", {"n": range(100_000)})
    text = render(Page("Large", "", [Section("All", [rows, *[chart] * 40])]))
    assert len(text.encode()) < 10e6
    assert "left out" in text and "200 of 100,000" in text


def test_a_stored_page_is_written_again_to_the_byte(tmp_path):
    blocks = [
        charts.bars("B", DAY, PRICE, ["a"], {"s": [1.5]}),
        table("T", pd.DataFrame({"a": [1], "b": ["2"]})),
    ]
    path = publish(Page("Title", "é", [Section("S", blocks)]), tmp_path)
    first = path.read_bytes()
    path.unlink()
    assert write_report(tmp_path).read_bytes() == first


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format": 1, "page": 3}', "damaged"),
        ('{"format": 99}', "Upgrade"),
    ],
)
def test_a_bad_stored_page_is_named(tmp_path, text, words):
    (tmp_path / "report.json").write_text(text)
    with pytest.raises(InputError, match=rf"report\.json.*{words}"):
        write_report(tmp_path)


def test_a_spreadsheet_runs_nothing_in_a_table():
    cells = {"=head": ["=1+1", " @SUM(A1)", "-x", "plain"], "n": [-1.25, 2, np.nan, 1 / 3]}
    names, values = zip(*csv.reader(table("", cells).to_csv().decode().splitlines()), strict=True)
    assert names == ("'=head", "'=1+1", "' @SUM(A1)", "'-x", "plain")
    assert values == ("n", "-1.25", "2", "", repr(1 / 3))


def test_a_feeder_is_drawn_with_its_trunk_straight_and_no_bus_hidden():
    at = positions(feeder33())
    assert at[:18].tolist() == [[step, 0] for step in range(18)]
    assert len(np.unique(at, axis=0)) == 33


def test_a_ring_is_drawn_round():
    at = positions(ring(12))
    radii = np.linalg.norm(at - at.mean(0), axis=1)
    assert np.ptp(radii) < 0.05 * radii.mean()
