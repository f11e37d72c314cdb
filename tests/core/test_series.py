from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbid.core.errors import InputWarning
from gridbid.core.series import Days, resample


def numbered_days(first, count):
    dates = tuple(first + timedelta(days=day) for day in range(count))
    return Days(dates, ("a",), np.arange(count, dtype=float).reshape(-1, 1, 1))


@given(st.lists(st.tuples(st.integers(1, 90), st.floats(-1e3, 1e3)), min_size=1), st.integers(1, 60))
def test_resampling_equals_the_mean_minute_by_minute(rows, minutes):
    lengths, rates = np.array([row[0] for row in rows]), np.array([row[1] for row in rows])
    periods = lengths.sum() // minutes + 1  # the last is never wholly covered
    found = resample(lengths.cumsum() - lengths, lengths, rates[:, None], np.arange(periods + 1) * minutes)
    by_minute = np.repeat(rates, lengths)[: (periods - 1) * minutes].reshape(-1, minutes)
    assert found[:-1, 0] == pytest.approx(by_minute.mean(axis=1), abs=1e-9)
    assert np.isnan(found[-1, 0])


@pytest.mark.filterwarnings("error")
def test_years_pair_by_calendar_day():
    days = numbered_days(date(2012, 7, 1), 730)
    wanted = [date(2013, 7, 1), date(2021, 7, 2), date(2000, 7, 2), date(2024, 2, 29)]
    paired = [days.dates[at] for at in days.positions(wanted)]
    assert paired == [date(2013, 7, 1), date(2013, 7, 2), date(2012, 7, 2), date(2014, 2, 28)]


@pytest.mark.filterwarnings("error")
def test_a_file_that_stands_in_for_another_year_says_so():
    days = replace(numbered_days(date(2021, 12, 1), 31), origin="prices.csv")
    assert days.positions([date(2021, 12, 2)]).tolist() == [1]
    with pytest.warns(InputWarning, match="prices.csv: .* another year .*2021-12-02 for 2023-12-02"):
        assert days.positions([date(2023, 12, 2)]).tolist() == [1]


def test_a_short_sample_repeats_with_a_warning():
    with pytest.warns(InputWarning, match="4 of the 7 days"):
        values = numbered_days(date(2012, 7, 1), 3).on(date(2021, 7, day) for day in range(1, 8))
    assert values.ravel().tolist() == [0, 1, 2, 0, 1, 2, 0]
