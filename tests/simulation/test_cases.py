"""Angle limits, phase shifters, DC lines and islands, in `clear` and in a run."""

import json
from pathlib import Path

import numpy as np
import pytest
from cases import OptimalFlow, branch, bus, cost, dcline, gen, random_case, two_buses, written
from private_runs import ordered, play, town
from pytest import approx

import gridbid
from gridbid.core.errors import RunWarning
from gridbid.readers.matpower import read_case
from gridbid.simulation.running import driver

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.InputWarning")

THREE_DEGREES_MW = 1000 * np.radians(3)
APART = {"bus": [bus(1, 50, kind=3), bus(2, 30, kind=3)], "branch": []}
# Tables, cost, prices and flows, by hand.
EXAMPLES = {
    "angle limits": (
        {"branch": [branch(1, 2, angles=(-3, 3))]},
        5000 - 40 * THREE_DEGREES_MW,
        [10, 50],
        [THREE_DEGREES_MW],
    ),
    "a phase shifter": (
        {"branch": [branch(1, 2, rating=40, shift=3), branch(1, 2)]},
        1000,
        [10, 10],
        [50 - THREE_DEGREES_MW / 2, 50 + THREE_DEGREES_MW / 2],
    ),
    "a DC line": ({"branch": [branch(1, 2, rating=40)], "dcline": [dcline(1, 2)]}, 2200, [10, 50], [40]),
    "islands": (APART, 2000, [10, 50], []),
    "islands and a DC line with losses and a cost": (
        APART | {"dcline": [dcline(1, 2, most=90, loss=(2, 0.2))], "dclinecost": [cost(2, 0)]},
        10 * 90 + 2 * 40,
        [10, 15],
        [],
    ),
    "a negative load and a dispatchable one": (
        {
            "bus": [bus(1, -20, kind=3), bus(2, 100)],
            "gen": [gen(1), gen(2, 0, -30)],
            "branch": [branch(1, 2, rating=110)],
        },
        10 * 90 - 50 * 10,
        [10, 50],
        [110],
    ),
}


def case_file(folder, tables):
    (path := folder / "case.m").write_text(written(tables))
    return path


def run_of(file, overrides=None, **keys):
    keys = {"learner": "truthful", "days": 1, "replicas": 1, "placement": "inline"} | keys
    driver.run(gridbid.init(file, file.parent / "study"), file.parent / "run", overrides=overrides, **keys)
    return gridbid.open_run(file.parent / "run")


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_clears_as_by_hand(tmp_path, name):
    tables, total, prices, flows = EXAMPLES[name]
    answer = gridbid.clear(case_file(tmp_path, two_buses(**tables)))
    assert [answer["cost"], *answer["prices"].values(), *answer["flows"]] == approx([total, *prices, *flows])
    assert answer["congestion_rent"] == approx(-sum(answer["payments"].values()), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_truthful_run_of_an_example_is_its_optimal_flow(tmp_path, name):
    tables, total, prices, flows = EXAMPLES[name]
    run = run_of(file := case_file(tmp_path, two_buses(**tables)))
    assert run.summary["supply_cost"] == approx(total)
    assert run.public("nodal_prices").groupby("bus").price.mean().tolist() == approx(prices)
    assert not flows or run.public("flows").groupby("line").flow_mw.mean().tolist() == approx(flows)
    assert run.summary["balance"] == approx({"energy_error": 0, "money_error": 0}, abs=1e-6)
    grid = read_case(file)
    for key in ("flow_range_mw", "phase_shift_mw", "dc_lines", "other_roots"):
        np.testing.assert_equal(getattr(run.grid, key), getattr(grid, key))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("angle limits", "52.36"),
        ("islands", "Squares are root"),
        ("islands and a DC line with losses and a cost", "0 to 90"),
    ],
)
def test_a_learning_run_is_analysed_and_reported(tmp_path, name, shown):
    run = run_of(case_file(tmp_path, two_buses(**EXAMPLES[name][0])), learner="q", days=3)
    assert gridbid.analyse(run.folder).summary["exploitability"]["energy"] >= 0
    assert shown in gridbid.write_report(run.folder).read_text(encoding="utf-8")


def cleared(folder, tables):
    """None where gridbid finds that no dispatch serves the case."""
    try:
        answer = gridbid.clear(case_file(folder, tables), susceptance="matpower")
    except gridbid.InputError:
        return None
    return None if answer["unserved"] else answer


@pytest.mark.slow
@pytest.mark.parametrize(("most_buses", "cases", "least_feasible"), [(9, 150, 50), (30, 60, 5)])
def test_random_cases_clear_as_a_programme_in_bus_angles(tmp_path, most_buses, cases, least_feasible):
    feasible = 0
    for seed in range(cases):
        if (answer := cleared(tmp_path, tables := random_case(seed, most_buses))) is None:
            assert OptimalFlow(tables).least_cost() is None, seed
            continue
        output_mw = [mw for name, mw in answer["awards"].items() if name.startswith("gen")]
        oracle, feasible = OptimalFlow(tables, output_mw + answer.get("dc_flows", [])), feasible + 1
        costs = (
            oracle.least_cost(),
            oracle.least_cost(answer["prices"]),
            oracle.least_cost(flows=answer["flows"]),
        )
        assert costs == approx([answer["cost"]] * 3, abs=1e-3), seed
    assert feasible >= least_feasible


@pytest.mark.slow
def test_random_cases_cost_what_matpower_found(tmp_path):
    """By seed, `rundcopf(toggle_dcline(mpc, 'on'))` in MATPOWER 8.1, or null where it found no dispatch.

    Its generators had reactive limits of 0, which MATPOWER asks of a dispatchable load.
    """
    costs = json.loads((Path(__file__).parents[1] / "fixtures" / "matpower-costs.json").read_text())
    answers = {seed: cleared(tmp_path, random_case(int(seed))) for seed in costs}
    assert {seed: answer and answer["cost"] for seed, answer in answers.items()} == approx(costs, abs=2e-3)


@pytest.mark.slow
def test_truthful_runs_of_random_cases_cost_what_clear_does(tmp_path):
    costs = []
    for seed in range(20):
        (folder := tmp_path / str(seed)).mkdir()
        if answer := cleared(folder, random_case(seed)):
            run = run_of(folder / "case.m", {"grid.susceptance": "matpower"})
            costs.append((run.summary["supply_cost"], answer["cost"]))
    assert len(costs) >= 8
    np.testing.assert_allclose(*np.transpose(costs), atol=1e-4)


def test_masking_changes_no_price_or_flow_between_islands(tmp_path):
    file = case_file(tmp_path, two_buses(**APART, dcline=[dcline(1, 2, most=0.2, loss=(0, 0.1))]))
    scenario = town(network=True) | {"grid": {"case": str(file)}}
    scenario["participants"]["town"]["members"] = [{"bus": 1}, {"bus": 2}] * 3
    sealed, masked = play(scenario, tmp_path / "a"), play(scenario, tmp_path / "b", mode="masked")
    for table, column in (("nodal_prices", "price"), ("dc_flows", "flow_mw")):
        ours, theirs = (ordered(run.public(table))[column] for run in (masked, sealed))
        assert theirs.nunique() > 2
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)
    assert max(*masked.summary["balance"].values(), *sealed.summary["balance"].values()) < 1e-9


def test_a_run_stored_without_its_dc_line_opens_and_says_so_when_replayed(tmp_path):
    marker = run_of(case_file(tmp_path, two_buses(**EXAMPLES["a DC line"][0]))).folder / "run.json"
    stored = json.loads(marker.read_text())
    for key in ("other_roots", "phase_shift_mw", "angle_limit_mw", "dc_lines"):
        del stored["grid"][key]
    marker.write_text(json.dumps(stored))
    run = gridbid.open_run(marker.parent)
    assert (run.grid.limit_mw.tolist(), run.grid.dc_lines) == ([40], ())
    with pytest.warns(RunWarning, match="ran this without the case's DC lines"):
        run.plan()


def test_an_island_without_supply_goes_unserved_and_says_so(tmp_path):
    file = case_file(tmp_path, two_buses(**APART, gen=[gen(1)], gencost=[cost(10, 0)]))
    with pytest.warns(gridbid.InputWarning, match="30 MW goes unserved"):
        answer = gridbid.clear(file)
    assert (answer["cost"], answer["unserved"], answer["prices"]) == (500, 30, {"1": 10, "2": None})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"branch": [branch(1, 2, rating=10, angles=(2, 3))]}, "fits both its rating and its angle limits"),
        ({"branch": [branch(1, 2, rating=5, shift=9), branch(1, 2, rating=5)]}, "no dispatch keeps the line"),
        ({"branch": [branch(1, 2, shift=1e14), branch(1, 2)]}, "a phase shift of 1e"),
        (APART | {"dcline": [dcline(1, 2, 60, 90)]}, "DC line 1: no dispatch gives it the flow"),
    ],
)
def test_a_case_that_no_dispatch_fits_is_refused(tmp_path, tables, message):
    with pytest.raises(gridbid.InputError, match=message):
        gridbid.clear(case_file(tmp_path, two_buses(**tables)))


def test_ramp_rates_and_start_up_costs_are_named_when_a_case_becomes_firms(tmp_path):
    tables = two_buses(gen=[[*gen(1), *[0] * 6, 2, 20, 60], gen(2)], gencost=[[2, 500, 0, 2, 10, 0]] * 2)
    with pytest.warns(gridbid.InputWarning, match="ramp rates and start-up and shut-down costs are left out"):
        gridbid.init(case_file(tmp_path, tables), tmp_path / "study")


def test_a_line_is_full_at_either_of_its_angle_limits(tmp_path):
    grid = read_case(case_file(tmp_path, two_buses(branch=[branch(1, 2, angles=(-3, 6)), branch(1, 2)])))
    flow_mw = THREE_DEGREES_MW * np.array([-1, 1, 2, 2])
    assert grid.at_limit(np.array([0, 0, 0, 1]), flow_mw).tolist() == [True, False, True, False]
