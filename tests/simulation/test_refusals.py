"""What is too large, damaged or mismatched is refused before the work starts, and says why."""

import json
import shutil

import pytest
from toys import town
from trainings import market, quiet_train

import gridbid
from gridbid.core.errors import InputError, RunWarning
from gridbid.simulation.results.manifest import MANIFEST
from gridbid.simulation.running.driver import run
from gridbid.simulation.scenario.check import make_plan
from gridbid.simulation.scenario.plan import RunPlan

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.InputWarning", "ignore:.*is kept as")


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("bidders", 1e7, "bidders: .*1000000"),
        ("bidders", 1e9, "bidders: .*1000000"),
        ("bidders", 1e6, "needs about .* GB"),
        ("participants.alliances.count", 1e9, "count: .*1000000"),
        ("replicas", 1e12, "needs about .* GB"),
        ("days", 1e9, "days: .*1000000"),
        ("participants.alliances.price_levels", 1e9, "price_levels: .*1000"),
        ("learners.mlwolf.max_change", 1e9, "max_change: .*1000"),
    ],
)
def test_a_huge_size_is_refused_before_any_member_is_listed(tmp_path, monkeypatch, key, value, said):
    monkeypatch.setattr(RunPlan, "roster", lambda *_: pytest.fail("it listed the members"))
    with pytest.raises(InputError, match=said):
        gridbid.run("alliances", tmp_path / "out", overrides={"replicas": 100, key: value})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("preset", "overrides", "said"),
    [
        ("storage", {"households": 1e12}, "needs about .* GB"),
        ("lfas", {"households": 1e12}, "1,000,000,000,000 homes"),
        ("storage", {"days": 1e6}, "data for 1,000,000 days"),
        ("lfas", {"days": 1e6}, "data for 1,000,000 days"),
        ("storage", {"days": 1, "markets.em.replica_offsets_days": [0, 1e9]}, "data for 1,000,000,001 days"),
        ("lfas", {"start": "9999-12-01"}, "days from 9999-12-01"),
    ],
)
def test_too_many_homes_or_days_of_data_are_refused(tmp_path, preset, overrides, said):
    with pytest.raises(InputError, match=said):
        gridbid.run(preset, tmp_path, overrides=overrides, placement="inline")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"seeds": 10**9}, "--seeds"),
        ({"updates": True}, "--updates"),
        ({"gpus": 1e308}, "--gpus"),
        ({"overrides": {"training.hidden": [10**9]}}, r"training\.hidden"),
        ({"overrides": {"training.batch": 10**9}}, r"training\.batch"),
        ({"overrides": {"training.replay.capacity": 10**12}}, r"replay\.capacity"),
        ({"overrides": {"training.replicas": 10**12}}, "needs about .* GB"),
    ],
)
def test_a_huge_training_is_refused(tmp_path, flags, said):
    with pytest.raises(InputError, match=said):
        quiet_train(market(), tmp_path / "out", **flags)
    assert not (tmp_path / "out").exists()


def test_a_huge_environment_is_refused():
    with pytest.raises(InputError, match=r"needs about .* GB"):
        gridbid.vector_env(town(), replicas=10**12)


def firms(**asset):
    generator = {"kind": "generator", "capacity_mw": 5, "cost_per_mwh": 20, **asset}
    return {
        "markets": {"em": {"demand_mw": 4, "rule": "least_variance"}},
        "participants": {"firms": {"kind": "portfolio", "count": 2, "assets": [generator]}},
    }


RESERVE = {"markets.up": {"product": "reserve", "demand_mw": 1, "cleared_with": "em"}}


@pytest.mark.parametrize(
    ("scenario", "overrides", "said"),
    [
        *(
            (
                "alliances",
                {f"markets.{name}.rule": "least_variance"},
                f"{name}.rule: .*'alliances' declares none",
            )
            for name in ("em", "asm", "ceam")
        ),
        (firms(ramp_mw_per_hour=1), {}, "em.rule: .*keeps no ramp limit.*assets.0.ramp_mw_per_hour"),
        (firms(), RESERVE, "em.rule: .*remove markets.up.cleared_with"),
        ("alliances", {"markets.ceam.cleared_with": "em"}, "ceam.cleared_with: only a reserve"),
        ("alliances", {"markets.em.minutes": 30}, "em.demand_mw: .*Give 48 values, one for each 30 minutes"),
        (
            "alliances",
            {"markets.em.minutes": 30, "markets.em.demand_mw": 5},
            r"markets.asm.minutes: its periods last 60 minutes, and those of 'em'.* 30. Set it to 30",
        ),
    ],
)
def test_markets_rules_and_bidders_that_do_not_fit_are_refused(scenario, overrides, said):
    with pytest.raises(InputError, match=said):
        make_plan(scenario, overrides)


def test_bidders_that_declare_their_costs_may_use_least_variance(tmp_path):
    assert set(run(firms(), tmp_path, days=1, placement="inline").prices.volume_mw.round(9)) == {4}


def damaged(text, *keys):
    """The file cut off, emptied or replaced; and without each key, or with a wrong kind of value."""
    yield from (text[: len(text) // 2], "", "[]", "null", '{"format": 1}', "[" * 10**5, "\udcff")
    for key in keys:
        for remove in (True, False):
            stored = table = json.loads(text)
            *outer, last = key.split(".")
            for name in outer:
                table = table[next(iter(table)) if name == "*" else int(name) if name.isdigit() else name]
            table.pop(last) if remove else table.update({last: [[None]]})
            yield json.dumps(stored)


def write(path, text):
    path.write_bytes(text.encode(errors="surrogateescape"))


@pytest.mark.slow
@pytest.mark.parametrize("format_1", [False, True])
def test_a_damaged_run_json_is_named_by_every_command(tmp_path, format_1):
    out = run(town(), tmp_path / "out").folder
    if format_1:
        (out / MANIFEST).unlink()
    keys = [
        "format",
        "scenario",
        "scenario.name",
        "scenario.markets.em.minutes",
        "inputs",
        "versions",
        "base",
    ]
    keys += ["groups", "groups.sellers", "groups.sellers.names", "grid", "detail_from_day", "summary.days"]
    keys += ["summary.balance.money_error", "summary.markets.em.mean_price"]
    for text in damaged((out / "run.json").read_text(), *keys):
        write(out / "run.json", text)
        for command in (
            gridbid.open_run,
            gridbid.write_report,
            gridbid.analyse,
            gridbid.audit,
            gridbid.appraise,
            lambda out: gridbid.run(town(), out, resume=True),
            lambda out: gridbid.serve(town(), out, resume=True, port=0, wait_seconds=0.01),
        ):
            with pytest.raises(InputError, match=r"run\.json: it is damaged"):
                command(out)


@pytest.mark.slow
def test_a_damaged_training_or_sweep_is_named(tmp_path):
    def sweep():
        gridbid.sweep(town(), {"days": [1]}, tmp_path / "sweep", placement="inline", progress=False)

    def train():
        quiet_train(market(), tmp_path / "training", updates=10, resume=True)

    for name, command, keys in (
        ("sweep", sweep, ["seeds", "points", "points.*.label", "points.*.scenario.days", "points.*.inputs"]),
        ("training", train, ["format", "scenario", "scenario.markets", "inputs"]),
    ):
        command()
        path = tmp_path / name / f"{name}.json"
        for text in damaged(path.read_text(), *keys):
            write(path, text)
            with pytest.raises(InputError, match=rf"{name}\.json: it is damaged"):
                command()


@pytest.mark.slow
def test_a_damaged_checkpoint_manifest_costs_a_resume_that_checkpoint_alone(tmp_path):
    whole = run(town(), tmp_path / "whole")
    unfinished = {key: value for key, value in whole.description.items() if key != "summary"}
    name = "checkpoints/day-0000003/manifest.json"
    keys = ["day", "files", "files.1.members", "progress", "progress.digest", "progress.balance.worst"]
    for number, text in enumerate(damaged((whole.folder / name).read_text(), *keys)):
        out = shutil.copytree(whole.folder, tmp_path / str(number))
        write(out / "run.json", json.dumps(unfinished)), write(out / name, text)
        with pytest.warns(RunWarning, match=r"manifest\.json: it is damaged.*falling back to the first day"):
            assert run(town(), out, resume=True).digest == whole.digest


@pytest.mark.parametrize("file", ["manifest.json", "participants/cohorts/0-cohorts-1.npz"])
def test_an_audit_names_a_damaged_checkpoint(tmp_path, file):
    overrides = {"days": 2, "households": 80, "privacy.transcript": True, "placement": "inline"}
    run("storage", tmp_path, overrides=overrides)
    write(tmp_path / "checkpoints" / "day-0000002" / file, '{"format": 1}')
    with pytest.raises(InputError, match=r"day-0000002(/manifest\.json)?: it is damaged"):
        gridbid.audit(tmp_path)
