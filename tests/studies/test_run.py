import json

import pytest
from typer.testing import CliRunner

from gridbid.analysis.intervals import paired_difference
from gridbid.analysis.report.blocks import table
from gridbid.analysis.report.write import write_report
from gridbid.cli import build_app
from gridbid.core.errors import GridbidError, InputError, InputWarning
from gridbid.studies.framework import run as frame_run
from gridbid.studies.framework.claims import Claim, above, below
from gridbid.studies.framework.study import Experiment, Findings, Study

DEMAND = "markets.em.demand_mw"
SCENARIO = """
seed = 7
[markets.em]
price_cap = 300
[participants.sellers]
kind = "toys:Seller"
members = [{ cost = 20, noise = 1 }, { cost = 35, noise = 1 }]
[paper.participants.sellers]
capacity_mw = 2
"""


def rise(context, fidelity):
    size = {"days": 2, "replicas": context.size(6, quick=3)}
    runs = context.run_each({mw: {DEMAND: mw} for mw in (3, 1)}, fidelity=fidelity, **size)
    return paired_difference(*(run.prices.groupby("replica")["price"].mean() for run in runs.values()))


def rises(context):
    claim = Claim(
        "Demand lifts it", 15, rise(context, "paper"), above(10), recommended=rise(context, "recommended")
    )
    return Findings([claim], [table("Rise / fall", {"rise": [claim.measured.value]})])


def falls(context):
    return Findings([Claim("Demand lowers it", "falls", rise(context, "paper"), below(0))])


@pytest.fixture
def experiments(monkeypatch):
    listed = [Experiment("rises", "Up?", rises), Experiment("falls", "Down?", falls)]
    monkeypatch.setattr(frame_run, "find", lambda name: Study("Toy", "A paper", listed, ["No wind"]))
    return listed


@pytest.fixture
def study(tmp_path, experiments):
    (tmp_path / "toy.toml").write_text(SCENARIO)
    return lambda out="out", **options: frame_run.study(
        "toy", tmp_path / out, scenario=tmp_path / "toy.toml", progress=False, **options
    )


@pytest.mark.slow
def test_verdicts_use_the_papers_model_and_runs_are_shared(study):
    result = study()
    first, second = json.loads((result.folder / "claims.json").read_text())["claims"]
    assert (first["verdict"], first["recommended"]["verdict"], second["verdict"]) == (
        "holds",
        "fails",
        "fails",
    )
    assert first["interval"][0] < first["measured"] == pytest.approx(15, abs=0.5)
    assert len(list((result.folder / "runs").iterdir())) == 4
    assert (result.folder / "tables" / "rises-1-rise-fall.csv").read_text().split() == [
        "rise",
        str(first["measured"]),
    ]
    assert "No wind" in (result.folder / "claims.md").read_text()
    page = result.report.read_bytes()
    assert write_report(result.folder).read_bytes() == page


def test_the_users_choices_reach_the_runs(study):
    dearer = {"participants.sellers.members.1.cost": 120}
    result = study(only=["falls"], overrides=dearer, seed=3, quick=True)
    (claim,) = result.claims
    assert claim.measured.value == pytest.approx(100, abs=0.5)
    ran = json.loads(next(result.folder.glob("runs/*/run.json")).read_text())["scenario"]
    assert (ran["seed"], ran["replicas"], ran["fidelity"]) == (3, 3, "paper")
    assert "A quick run" in result.report.read_text()


def test_a_setting_that_an_experiment_replaces_is_pointed_out(study):
    with pytest.warns(InputWarning, match="own value of days"):
        study(only=["falls"], overrides={"days": 9})


@pytest.mark.slow
def test_nothing_is_overwritten_unasked_or_for_a_bad_request(study):
    claims = study(only=["falls"]).folder / "claims.json"
    before = claims.read_text()
    for options, words in (
        ({}, "--overwrite"),
        ({"overwrite": True, "only": ["fals"]}, "Did you mean 'falls'"),
        ({"overwrite": True, "overrides": {"dayz": 1}}, "Did you mean 'days'"),
        ({"overwrite": True, "overrides": {"fidelity": "recommended"}}, "fidelity"),
        ({"overwrite": True, "placement": "inlin"}, "Did you mean 'inline'"),
    ):
        with pytest.raises(InputError, match=words):
            study(**options)
    assert claims.read_text() == before
    assert len(study(overwrite=True).claims) == 2


@pytest.mark.slow
def test_a_failed_experiment_costs_no_other(study, experiments, tmp_path):
    experiments.insert(0, Experiment("broken", "", lambda context: 1 / 0))
    with pytest.raises(GridbidError, match="'broken' failed"):
        study()
    record = json.loads((tmp_path / "out" / "claims.json").read_text())
    assert len(record["claims"]) == 2 and "broken" in record["missing"][0]


def test_an_interrupted_study_keeps_what_it_had_and_says_what_it_lacks(study, experiments, tmp_path):
    def interrupt(context):
        raise KeyboardInterrupt

    experiments.insert(1, Experiment("slow", "", interrupt))
    with pytest.raises(KeyboardInterrupt):
        study()
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Demand lifts it" in page and "Not finished: slow, falls" in page


def test_the_command_prints_the_contracts_keys(study, tmp_path):
    words = [
        "study",
        "toy",
        "--scenario",
        str(tmp_path / "toy.toml"),
        "--out",
        str(tmp_path / "out"),
        "--json",
    ]
    answer = json.loads(CliRunner().invoke(build_app(), words, catch_exceptions=False).stdout)
    assert {"claim", "paper", "measured", "interval", "verdict", "basis"} <= set(answer["claims"][0])


def test_an_unknown_study_is_refused():
    with pytest.raises(InputError, match="Did you mean 'two-layer'"):
        frame_run.study("two_layer")


@pytest.mark.ray
def test_ray_tasks_give_the_same_claims(study):
    assert study("ray", placement="tasks").claims == study("inline").claims
