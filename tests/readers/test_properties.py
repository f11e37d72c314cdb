"""Seeded properties of the parsers of stamps and of NEM12."""

import contextlib
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from sample_files import nem12, nem12_channel, nem12_day, saved

from gridbid.core.errors import InputError
from gridbid.readers.read import read
from gridbid.readers.stamps import is_stamp, read_stamps
from gridbid.readers.table import Cells

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore::UserWarning")]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)

FORMS = {
    "%Y-%m-%dT%H:%M:%S": None,
    "%Y%m%d%H%M%S": None,
    "%d.%m.%Y %H:%M:%S": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
    "%a, %d %B %Y %H:%M:%S+02:00": None,
}
MOMENTS = st.datetimes(datetime(1900, 1, 1), datetime(2199, 12, 31)).map(lambda at: at.replace(microsecond=0))
SCRAPS = st.sampled_from(
    [*"-+:./ TZVNE0129²٣", "", "24:00", "9" * 20, "1e999", "nan", "300", "400", "CET", "05"]
)


def parsed(texts, order):
    return read_stamps(Cells([pa.array(texts)], np.arange(len(texts))), 0, order).wall_s.tolist()


@seeded
@given(st.lists(MOMENTS, min_size=1, max_size=3), st.sampled_from(list(FORMS)))
def test_a_stamp_reads_back_as_it_was_written(moments, form):
    seconds = [(at - datetime(1970, 1, 1)) // timedelta(seconds=1) for at in moments]
    assert parsed([at.strftime(form) for at in moments], FORMS[form]) == seconds


@seeded
@given(
    MOMENTS, st.sampled_from(list(FORMS)), st.lists(st.tuples(st.integers(0, 30), st.integers(0, 3), SCRAPS))
)
def test_a_mutated_stamp_gives_a_time_within_the_limits_or_our_error(moment, form, edits):
    text = moment.strftime(form)
    for at, length, scrap in edits:
        text = text[:at] + scrap + text[at + length :]
    assert is_stamp(text) in (True, False)
    with contextlib.suppress(InputError):
        (seconds,) = parsed([text], FORMS[form])
        assert 1900 <= (datetime(1970, 1, 1) + timedelta(seconds=seconds)).year <= 2200


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("nem12")


@pytest.mark.slow
@settings(seeded, max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(1, 3), st.integers(0, 99), st.sampled_from([5, 15, 30])), min_size=1, max_size=6
    ),
    st.data(),
)
def test_nem12_gives_each_days_latest_version_in_any_order(folder, versions, data):
    records = [
        nem12_channel(unit="Wh", minutes=minutes)
        + nem12_day(f"2021070{day}", watts * minutes, 1440 // minutes).replace("20210801", f"2021081{turn}")
        for turn, (day, watts, minutes) in enumerate(versions)
    ]
    latest = {day: 1.44 * watts for day, watts, _ in versions}
    series = read(saved(folder, nem12(*data.draw(st.permutations(records)))))
    assert series.quantities["import"].values.sum() == approx(sum(latest.values()))


@pytest.mark.slow
@settings(seeded, max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 8), st.integers(-7, 9), st.none() | SCRAPS), min_size=1, max_size=4))
def test_nem12_with_any_field_mutated_gives_a_result_or_our_error(folder, edits):
    records = [nem12_channel(), nem12_day(quality="V"), "400,1,4,N,,\n400,5,48,S14,1,\n500,N,,,\n"]
    rows = [row.split(",") for row in nem12(*records, nem12_channel("B1"), nem12_day()).splitlines()]
    for row, field, scrap in edits:
        at = field % max(len(rows[row]), 1)
        rows[row][at : at + 1] = [] if scrap is None else [scrap]
    with contextlib.suppress(InputError):
        series = read(saved(folder, "\n".join(map(",".join, rows))))
        assert (series.length_s > 0).all() and (series.absent >= 0).all()
