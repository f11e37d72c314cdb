import gzip

import numpy as np
import pytest
from cases import branch, bus, cost, dcline, gen, two_buses, written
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
    ("curve", "unit"),
    [
        ("2 0 0 3 0.5 12 7", CaseGenerator(0, 0, 100, price=12, slope=1, constant=7)),
        ("2 0 0 2 12 7", CaseGenerator(0, 0, 100, price=12, constant=7)),
        ("1 0 0 2 0 0 100 900", CaseGenerator(0, 0, 100, points=((0, 0), (100, 900)))),
    ],
)
def test_costs(tmp_path, curve, unit):
    assert read_case(saved(tmp_path, case(cost=curve))).generators == (unit,)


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


def read(folder, after="", rule="matpower", **tables):
    return read_case(saved(folder, written(two_buses(**tables), after)), rule)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"after": "mpc.if.map = [1 1]; mpc.if.lims = [1 -5 5];"}, r"interface limits \(mpc.if\)"),
        ({"after": "mpc.reserves.req = 10;"}, "reserves"),
        ({"after": "mpc.A = sparse([1], [3], [1], 1, 4); mpc.u = 5;"}, r"user constraints \(mpc.A, mpc.u\)"),
        ({"after": "mpc.N = [0 0 1 0]; mpc.Cw = 3;"}, "user costs"),
        ({"after": "mpc.storage = [1 0 20];"}, r"other data \(mpc.storage\)"),
        ({"bus": [bus(1, kind=3), bus(2), bus(3, 8, kind=4)]}, "isolated buses .* 8 MW of load"),
        ({"bus": [bus(1, kind=3), bus(2, shunt=3)]}, "shunt conductances count as load"),
        ({"bus": [bus(1, kind=3), bus(2, kind=3)]}, "bus 2 is a second reference bus"),
        ({"branch": [branch(1, 2, rating=-5)]}, "a rating of -5"),
        ({"branch": [branch(1, 2, angles=(0, 3))]}, "a single angle limit of 0"),
        ({"branch": [branch(1, 2), branch(1, 2, tap=0.9)], "rule": None}, "tap ratios are left out"),
        ({"dcline": [dcline(1, 2, least=-30, loss=(0, 0.05))]}, "DC line 1 can gain energy"),
        ({"dcline": [dcline(1, 2)[:11]]}, "mpc.dcline lacks columns"),
        ({"gencost": [cost(1, 0)] * 3}, "3 rows for 2 generators"),
    ],
)
def test_what_is_left_out_or_may_surprise_is_named(tmp_path, keys, message):
    with pytest.warns(InputWarning, match=message):
        read(tmp_path, **keys)


@pytest.mark.filterwarnings("error")
def test_what_is_out_of_service_or_only_describes_the_case_needs_no_warning(tmp_path):
    grid = read(
        tmp_path,
        "mpc.areas = [1 1]; mpc.genfuel = {'coal'; 'ng'}; mpc = toggle_dcline(mpc, 'on');",
        gen=[gen(1, status=0), gen(2)],
        gencost=[cost(10, 0), cost(50, 0), cost(1, 0), cost(2, 0)],  # the last two price reactive power
        branch=[branch(1, 2, shift=5, status=0), branch(1, 2, angles=(0, 0))],
        dcline=[dcline(1, 2, status=0)],
    )
    assert grid.generators == (CaseGenerator(1, 0, 200, price=50),)
    assert (len(grid.from_bus), grid.dc_lines, grid.phase_shift_mw, grid.angle_limit_mw) == (
        1,
        (),
        None,
        None,
    )


@pytest.mark.parametrize(
    ("code", "load_mw"),
    [
        ("mpc.bus(end, PD) = 7;", [0, 7]),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) + 2^-1;", [0.5, 100.5]),
        ("mpc.scale = 2; mpc.bus(:, PD) = mpc.scale * mpc.bus(:, PD);", [0, 200]),
        ("bus = 3; baseMVA = 1;", [0, 100]),
        ("return\nmpc.bus(:, PD) = 0;", [0, 100]),
        ("function mpc = unused(mpc)\nmpc.bus(:, PD) = 0;", [0, 100]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*mpc.scale")
def test_code_after_the_tables_counts_as_in_matlab(tmp_path, code, load_mw):
    assert read(tmp_path, code).load_mw.tolist() == load_mw


@pytest.mark.parametrize(("old", "new"), [("'2'", "'1'"), ("mpc.", "")])
def test_version_1s_solved_flows_are_no_angle_limits(tmp_path, old, new):
    text = written(two_buses(branch=[[*branch(1, 2, angles=(100, 3)), -100, -3]]))
    assert read_case(saved(tmp_path, text.replace(old, new))).angle_limit_mw is None


def test_a_row_can_be_deleted_after_the_tables(tmp_path):
    grid = read(tmp_path, "mpc.branch(1, :) = [];", branch=[branch(1, 2, rating=5), branch(1, 2, rating=9)])
    assert grid.limit_mw.tolist() == [9]
