"""A damaged case gives an answer or our own error, and one over a limit is refused in little memory."""

import contextlib
import json
import re
import tracemalloc

import pytest
from cases import random_case, two_buses, written
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_files import saved

import gridbid
from gridbid.market.network import shift_factors
from gridbid.readers.matpower import read_case

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore::UserWarning")]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

CODE = "k = 1e3; % kW\nmpc.bus(:, [PD QD]) = k * mpc.bus(:, 3:4) ./ ...\n k;\nmpc.bus_name = {'a'; 'b'};\n"
NUMBERS = [
    "0",
    "-1",
    "1",
    "2",
    "3",
    "4",
    "0.5",
    "360",
    "1e-300",
    "1e14",
    "-1e14",
    "1e308",
    "Inf",
    "-Inf",
    "NaN",
]
SCRAPS = [*"[](){};:,'\"%=^*-. \n٣", "", "...", "[]", "end", "mpc", "\n%{\n", "1:1e9", "9" * 400, *NUMBERS]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cases")


def mutated(text, pattern, edits):
    """Each edit replaces one match of the pattern, counted from the end."""
    for at, scrap in edits:
        found = list(re.finditer(pattern, text))
        start, end = found[-1 - at % len(found)].span()
        text = text[:start] + scrap + text[end:]
    return text


def edits_of(scraps):
    return st.lists(st.tuples(st.integers(0, 600), st.sampled_from(scraps)), min_size=1, max_size=4)


@pytest.mark.slow
@seeded
@given(st.integers(0, 20), edits_of(SCRAPS))
def test_any_token_mutated_gives_a_grid_or_our_error(folder, seed, edits):
    text = mutated(written(random_case(seed, 4), CODE), r"\w+|\S", edits)
    with contextlib.suppress(gridbid.InputError):
        grid = read_case(saved(folder, text))
        assert len(grid.load_mw) == len(grid.buses) > grid.to_bus.max(initial=0)


@pytest.mark.slow
@seeded
@given(st.integers(0, 20), edits_of(NUMBERS))
def test_any_number_mutated_clears_or_gives_our_error(folder, seed, edits):
    text = mutated(written(random_case(seed, 4)), r"(?<=\s)-?[\d.]+", edits)
    with contextlib.suppress(gridbid.InputError):
        answer = gridbid.clear(saved(folder, text))
        assert json.dumps(answer, allow_nan=False) and answer["cost"] is not None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: "mpc.bus = [" + "1 " * 10**6 + "];", "limit of 1,000 values"),
        (lambda: written(two_buses(), "k = 1:1e12;"), "limit of 10,000,000 values"),
        (lambda: written(two_buses(), "k = 1:1e6;" + "k = k + k;" * 1000), "limit of 10,000,000 values"),
    ],
)
def test_a_case_over_a_limit(tmp_path, content, message):
    gridbid.clear(saved(tmp_path, written(two_buses())))  # so that imports do not count
    path = saved(tmp_path, content())
    tracemalloc.start()
    try:
        with pytest.raises(gridbid.InputError, match=message):
            gridbid.clear(path)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def test_a_network_with_too_many_shift_factors(tmp_path, monkeypatch):
    monkeypatch.setattr(shift_factors, "MOST_FACTORS", 1)
    with pytest.raises(gridbid.InputError, match="2 buses times 1 lines are over the limit"):
        gridbid.clear(saved(tmp_path, written(two_buses())))
