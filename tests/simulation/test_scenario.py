import re

import pytest
from toys import town

import gridbid
from gridbid.core.errors import InputError, InputWarning
from gridbid.simulation.running.machine import Resources
from gridbid.simulation.running.placement import lay_out
from gridbid.simulation.scenario.check import make_plan
from gridbid.simulation.scenario.file import PRESETS, parse_overrides

TEXT = """name = "Zürich"
days = 3
[markets.em]
demand_mw = 7
[participants.sellers]
kind = "toys:Seller"
cost = 5
[[participants.sellers.members]]
name = "a"
[[participants.sellers.members]]
name = "b"
cost = 9
[paper.markets.em]
price_cap = 99
[paper.participants.sellers.members.b]
noise = 2
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "scenario.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "scenario.toml"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("days", "dyas", "dyas: unknown key. Did you mean 'days'?"),
        ("demand_mw", "demand", "markets.em.demand: unknown key. Did you mean 'demand_mw'?"),
        ("cost = 9", "cots = 9", "participants.sellers.members.b.cots: unknown key. Did you mean 'cost'?"),
        ("cost = 5", "cots = 5", "participants.sellers.cots: unknown key"),
        ("days = 3", "days = 0", "days: 0 is not valid"),
        ("days = 3", "start = '01/07/2021'", "start: '01/07/2021' is no date. Write it as YYYY-MM-DD."),
        ("days = 3", "grid = 'x.m'", "grid: 'x.m' is not valid. It is a table: set one of its keys, such as"),
        ("days = 3", "days = 3,5", "line 2, column 9: this is not valid TOML"),
        ("demand_mw = 7", "demand_mw = [1, 2]", "markets.em.demand_mw: it has 2 values. Give 24"),
        ("demand_mw = 7", "demand_mw = nan", "markets.em.demand_mw: nan is not valid"),
        ("demand_mw = 7", "bidders = ['seller']", "markets.em.bidders: there is no group 'seller'. Did you"),
        ("demand_mw = 7", "rule = 'unifrom'", "markets.em.rule: unknown rule 'unifrom'. Did you mean"),
        ("demand_mw = 7", "network = true", "markets.em.network: there is no grid. Set grid.case."),
        ("toys:Seller", "toys:Seler", "participants.sellers.kind: 'toys' has no class 'Seler'. Did you"),
        ('name = "b"', 'name = "a"', "participants.sellers: two members are called 'a'"),
        ("days = 3", "grid.case = 'feeder34'", "grid.case: no grid is called 'feeder34'. Did you mean"),
    ],
)
def test_a_mistake_is_named_with_its_file_place_and_mend(file, old, new, message):
    file.write_text(TEXT.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(InputError, match=re.escape(f"{file}: {message}")):
        make_plan(file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(file, encoding):
    clean = make_plan(file).resolved()
    file.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert make_plan(file).resolved() == clean


def test_a_windows_path_keeps_its_backslashes(file):
    (file.parent / "tables").mkdir()
    rows = "".join(f"2021-07-01 {hour:02}:00,{1 + hour % 2}\n" for hour in range(24))
    (file.parent / "tables" / "new.csv").write_text(f"time,load_mw\n{rows}")
    text = TEXT.replace("days = 3", r'data.load = "tables\new.csv"').replace(
        "= 7", "= 6\nfollows_load = true"
    )
    file.write_text(text, encoding="utf-8")
    assert make_plan(file).market_blueprints(None, range(1))[0].data.demand_mw[0, :2].tolist() == [4, 8]


def test_members_inherit_and_overrides_lie_over_the_paper_table(file):
    pairs = ["fidelity=paper", "participants.sellers.members.a.noise=3", "markets.em.price_floor=-5"]
    plan = make_plan(file, parse_overrides(pairs))
    assert [(each.cost, each.noise) for each in plan.groups["sellers"].listed] == [(5, 3), (9, 2)]
    assert (plan.scenario.markets["em"].price_floor, plan.scenario.markets["em"].price_cap) == (-5, 99)
    assert (
        make_plan(file, {"fidelity": "paper", "markets.em.price_cap": 7}).scenario.markets["em"].price_cap
        == 7
    )


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("fidelity", ["recommended", "paper"])
def test_init_writes_the_preset_and_its_resolved_form_is_a_scenario(tmp_path, preset, fidelity):
    resolved = make_plan(gridbid.init(preset, tmp_path), {"fidelity": fidelity}).resolved()
    assert resolved == make_plan(preset, {"fidelity": fidelity}).resolved() == make_plan(resolved).resolved()
    with pytest.raises(InputError, match="--overwrite"):
        gridbid.init(preset, tmp_path)


def test_auto_takes_actors_while_they_fit_and_says_why():
    machine = Resources(cpus=2, memory_bytes=8 * 2**30)
    assert lay_out(make_plan(town()), "auto", machine).actors == 4
    crowd = make_plan(town(), {"participants.sellers.count": 500})
    layout = lay_out(crowd, "auto", machine)
    assert (layout.placement, layout.actors) == ("packed", 3)
    assert "501" in layout.reason
    with pytest.raises(InputError, match="--placement packed"):
        lay_out(crowd, "actors", machine)


def test_a_run_that_cannot_fit_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"needs about .* GB.*fewer replicas"):
        gridbid.run(town(), tmp_path / "out", replicas=10**9, placement="actors")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(no calendar day|regulation prices)")
@pytest.mark.parametrize("preset", PRESETS)
def test_every_example_file_of_init_is_read_once_it_is_named(tmp_path, preset):
    path = gridbid.init(preset, tmp_path)
    text = re.sub(r'(?m)^# (\w+ = "data/)', r"\1", path.read_text())
    path.write_text(re.sub(r'(?m)^case = "\w+"', 'case = "data/grid.m"', text))
    plan = make_plan(path)
    assert set(plan.inputs.hashes) == set(map(str, (tmp_path.resolve() / "data").iterdir()))
    if built_in := make_plan(preset).grid:
        for key in ("load_mw", "from_bus", "to_bus", "susceptance", "limit_mw", "root"):
            assert getattr(plan.grid, key) == pytest.approx(getattr(built_in, key))


def test_init_replaces_no_data(tmp_path):
    load = gridbid.init("alliances", tmp_path).with_name("data") / "load.csv"
    load.write_text("mine")
    gridbid.init("alliances", tmp_path, overwrite=True)
    assert load.read_text() == "mine"


def test_a_preset_that_hides_an_edited_copy_says_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gridbid.init("alliances", "alliances")
    with pytest.warns(InputWarning, match=r"without your edits.*alliances/scenario\.toml"):
        make_plan("alliances")


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("grid.case", "ieee9", "network = true"),
        ("learner", "wolf", "uses `learner`"),
        ("bidders", 9, "uses `bidders`"),
        ("learners.wolf.alpha", 0.5, "uses learners.wolf"),
        ("fidelity", "paper", "changes nothing"),
    ],
)
def test_a_setting_without_effect_gets_a_warning(key, value, words):
    with pytest.warns(InputWarning, match=words):
        make_plan(town(), {key: value})


def test_a_renamed_market_does_not_come_back_from_the_paper_table(file):
    file.write_text(TEXT.replace("[markets.em]", "[markets.spot]"), encoding="utf-8")
    with pytest.raises(InputError, match=r"paper\.markets\.em: there is no 'em'"):
        make_plan(file, {"fidelity": "paper"})
