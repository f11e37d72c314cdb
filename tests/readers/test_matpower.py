import gzip

import numpy as np
import pytest
from pytest import approx
from sample_files import case, saved

from gridbid.core.errors import InputError, InputWarning
from gridbid.core.grid import CaseGenerator
from gridbid.readers.matpower import read_case


def test_a_rating_of_zero_is_no_limit(tmp_path):
    assert read_case(saved(tmp_path, case())).limit_mw.tolist() == [np.inf]
    assert read_case(saved(tmp_path, case(rating=40))).limit_mw.tolist() == [40]


@pytest.mark.parametrize(
    "conversion",
    [
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;",
        "mpc.bus(:,3)=mpc.bus(:,3)./1000",
        "k = 10^-3; mpc.bus(:, 3:4) = k * ...\n mpc.bus(:, 3:4);",
        "%{\nmpc.bus(:, PD) = 0;\n%}\nmpc.bus(2, PD) = mpc.bus(2, PD) / (10 * mpc.baseMVA);",
    ],
)
def test_a_closing_conversion_is_applied(tmp_path, conversion):
    assert read_case(saved(tmp_path, case(250, after=conversion))).load_mw.sum() == approx(0.25)


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(0.001, mpc);",
        "for i = 1:2\n mpc.bus(i, 3) = mpc.bus(i, 3) / 1000;\nend",
        "if false, mpc.bus(:, 3) = 0; end",
        "k = kilo(); mpc.bus(:, 3) = mpc.bus(:, 3) / k;",
        "mpc.bus(:, 3) = __import__('os').getpid();",
        "convert_units",
    ],
)
def test_other_code_is_refused_and_never_run(tmp_path, code):
    with pytest.raises(InputError, match=r"line 12: .* is code that is not run"):
        read_case(saved(tmp_path, case(250, after=code)))


def test_susceptance_by_either_rule(tmp_path):
    path = saved(tmp_path, gzip.compress(case().replace("\n", "\r\n").encode("utf-16")))
    assert [read_case(path, rule).susceptance[0] for rule in ("pglib", "matpower")] == approx([16, 50])


@pytest.mark.parametrize(
    ("cost", "unit"),
    [
        ("2 0 0 3 0.5 12 7", CaseGenerator(0, 0, 100, price=12, slope=1, constant=7)),
        ("2 0 0 2 12 7", CaseGenerator(0, 0, 100, price=12, constant=7)),
        ("1 0 0 2 0 0 100 900", CaseGenerator(0, 0, 100, points=((0, 0), (100, 900)))),
    ],
)
def test_costs(tmp_path, cost, unit):
    assert read_case(saved(tmp_path, case(cost=cost))).generators == (unit,)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[1 2 0.03", "[1 7 0.03", "mpc.branch, row 1: there is no bus 7"),
        ("2 1 70", "2 1 7O", "line 6: '7O' is not a number"),
        ("2 1 70 0", "2 1 70", "line 6: this row of bus has 12 values"),
        ("0.04", "0", "reactance of 0"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_case(saved(tmp_path, case().replace(old, new)))


def test_what_a_dc_grid_leaves_out_is_reported(tmp_path):
    with pytest.warns(InputWarning, match="phase shifts"):
        read_case(saved(tmp_path, case().replace("0.5 0 1", "0.5 30 1")))
