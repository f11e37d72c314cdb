import json
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import gridbid
from gridbid.cli import build_app
from gridbid.simulation.running import driver

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.InputWarning")
SMALL = {"days": 4, "replicas": 2, "placement": "inline"}


def firms(learner):
    """Demand of 8 MW needs the dearer firm, and 30 MW is more than both have."""
    members = [
        {"assets": [{"kind": "generator", "capacity_mw": 5, "cost_per_mwh": cost}]} for cost in (20, 60)
    ]
    return SMALL | {
        "markets": {"spot": {"minutes": 360, "demand_mw": [2, 8, 8, 30], "price_cap": 300}},
        "participants": {"firms": {"kind": "portfolio", "learner": learner, "members": members}},
    }


def late_mean(run, market):
    return run.prices.query(f"market == '{market}' and day == 3").price.mean()


def test_a_portfolios_controls_by_hand(tmp_path):
    run = gridbid.run(firms("q"), tmp_path, progress=False)
    late = gridbid.open_run(tmp_path).summary["late_price"]
    assert (late["market"], late["days"], late["share_at_cap"]) == ("spot", 1, 0.25)
    assert late["truthful"] == pytest.approx((20 + 60 + 60 + 300) / 4)
    assert late["learned"] == pytest.approx(late_mean(run, "spot"))
    assert "110 $/MWh" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_controls_are_those_learners_own_runs_and_change_no_result(tmp_path):
    run = gridbid.run("alliances", tmp_path / "run", overrides=SMALL, report=False, progress=False)
    assert run.digest == driver.run("alliances", tmp_path / "plain", overrides=SMALL).digest
    for control in ("truthful", "random"):
        own = driver.run("alliances", tmp_path / control, overrides=SMALL | {"learner": control})
        assert run.summary["late_price"][control] == pytest.approx(late_mean(own, "em"))


@pytest.mark.parametrize("learner", ["truthful", "random"])
def test_there_is_none_where_nobody_learns(learner, tmp_path):
    assert "late_price" not in gridbid.run(firms(learner), tmp_path, report=False, progress=False).summary


def test_the_share_at_the_cap_is_unknown_without_detail(tmp_path):
    run = gridbid.run(firms("q") | {"record": {"detail_days": 0}}, tmp_path, progress=False)
    assert run.summary["late_price"]["share_at_cap"] is None


def test_make_run_shows_the_late_price_and_a_congested_feeder(tmp_path):
    makefile = (Path(__file__).parents[2] / "Makefile").read_text().replace("\\\n", "")
    words = shlex.split(re.search(r"gridbid (run .*)", makefile)[1])
    words += ["--days", "4", "--replicas", "2", "--placement", "inline", "--out", str(tmp_path)]
    assert "Truthful bids" in CliRunner().invoke(build_app(), words).stdout
    answer = json.loads(CliRunner().invoke(build_app(), [*words, "--resume", "--json"]).stdout)
    assert answer["late_price"]["truthful"] < answer["late_price"]["random"]
    nodal = gridbid.open_run(tmp_path).public("nodal_prices")
    assert nodal.groupby(["day", "replica", "period"]).price.nunique().max() > 1
    assert "Congested lines and mean prices" in (tmp_path / "report.html").read_text(encoding="utf-8")
