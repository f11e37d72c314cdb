"""Firms from a case or a table."""

import warnings

import pandas as pd
import pytest
from portfolios import battery, scenario

import gridbid
from gridbid.simulation.running.driver import run
from gridbid.simulation.scenario.check import make_plan

PUBLISHED = {"5_pjm": 17480, "14_ieee": 2051.5, "30_ieee": 7472.8, "30_as": 767.60, "118_ieee": 93101}
TABLE = """Owner;Name;Kind;Bus;Capacity MW;cost_per_mwh;power_mw;energy_mwh;Built
007;A;;1;100;12,5;;;1990
007;B;battery;5;;;10;20;2020
;Solo;generator;2;50;30;;;2001
"""


def from_table(path, **group):
    table = scenario({}, grid={"case": "ieee9"})
    table["participants"]["firms"] = {"kind": "portfolio", "members_from": str(path), **group}
    return table


@pytest.mark.parametrize("case", PUBLISHED)
def test_truthful_firms_give_pglibs_published_cost(case, real_data, tmp_path):
    file = gridbid.init(real_data / "pglib" / f"pglib_opf_case{case}.m", tmp_path / "study")
    result = run(file, tmp_path / "run", learner="truthful", days=1, replicas=1, placement="inline")
    assert result.summary["supply_cost"] == pytest.approx(PUBLISHED[case], rel=1e-4)


def test_taps_are_named_until_a_susceptance_is_chosen(real_data, tmp_path, recwarn):
    file = gridbid.init(real_data / "pglib" / "pglib_opf_case30_ieee.m", tmp_path / "study")
    assert "tap ratios" in str(recwarn.pop(gridbid.InputWarning).message)
    run(file, tmp_path / "chosen", days=1, replicas=1, placement="inline")
    assert not [each for each in recwarn if "tap ratios" in str(each.message)]
    file.write_text(file.read_text().replace("susceptance =", "# susceptance ="))
    with pytest.warns(gridbid.InputWarning, match="tap ratios"):
        run(file, tmp_path / "unchosen", days=1, replicas=1, placement="inline")


@pytest.mark.slow
@pytest.mark.parametrize("days", ["mean", "cycle"])
@pytest.mark.parametrize("case", ["30_ieee", "30_as"])
def test_truthful_batteries_make_money_on_real_demand(case, days, real_data, tmp_path):
    file = gridbid.init(real_data / "pglib" / f"pglib_opf_case{case}.m", tmp_path / "study")
    stores = [{"name": f"B{bus}", "assets": [battery(15, 60, bus=bus, initial_charge=0)]} for bus in (7, 21)]
    overrides = {
        "participants.stores.kind": "portfolio",
        "participants.stores.members": stores,
        "data.days": days,
    }
    overrides["data.load"] = str(real_data / "aemo" / "PRICE_AND_DEMAND_202107_NSW1.csv")
    result = run(
        file,
        tmp_path / "run",
        overrides=overrides,
        learner="truthful",
        days=30,
        replicas=1,
        placement="inline",
    )
    assert (result.private("stores").groupby("name", observed=True).profit.sum() > 0).all()


def test_the_grids_firms_clear_as_the_case_does_and_can_be_changed_by_name(tmp_path):
    members = [{"name": "gen2", "learner": "q"}, {"name": "Store", "assets": [battery(bus=5)]}]
    plan = make_plan(from_table("grid", members=members))
    listed = plan.groups["firms"].listed
    assert [(each.name, each.learner) for each in listed[1:]] == [
        ("gen2", "q"),
        ("gen3", "truthful"),
        ("Store", "truthful"),
    ]
    table = from_table("grid")
    table["markets"]["em"] |= {"network": True, "demand_mw": 315}
    assert run(table, tmp_path).summary["supply_cost"] == pytest.approx(5216.03, abs=0.01)  # MATPOWER's case9


def test_a_table_gives_a_firm_for_each_owner_and_its_run_needs_the_table_no_more(tmp_path):
    (file := tmp_path / "assets.csv").write_text(TABLE)
    with pytest.warns(gridbid.InputWarning, match="no asset uses the column built"):
        run(from_table(file), tmp_path / "run")
    file.unlink()
    first, second = gridbid.open_run(tmp_path / "run").plan().groups["firms"].listed
    assert (first.name, second.name) == ("007", "Solo")
    assert [(each.kind, each.bus) for each in first.assets] == [("generator", 1), ("battery", 5)]
    assert first.assets[0].cost_per_mwh == 12.5


def test_a_mistake_in_a_table_is_named_by_its_line(tmp_path):
    (file := tmp_path / "assets.csv").write_text(TABLE.replace(";10;20;", ";-10;20;"))
    with pytest.raises(gridbid.InputError, match=r"assets\.csv: line 3: power_mw: -10 is not valid"):
        make_plan(from_table(file))


def firms_in(file, text=None):
    """The assets by owner, and the warnings."""
    if text:
        file.write_text(text)
    table = from_table(file)
    table["markets"]["em"]["network"] = True
    with warnings.catch_warnings(record=True, action="always") as caught:
        listed = make_plan(table).groups["firms"].listed
    return {each.name: each.assets for each in listed}, " | ".join(str(each.message) for each in caught)


def test_a_table_as_a_person_writes_it(tmp_path):
    firms, said = firms_in(
        tmp_path / "fleet.csv",
        "Owner,Kind,Capacity (MW),Cost ($/MWh),Power [MW],Energy (MWh),Outages\n"
        'North,Generator,"1,250",18,n/a,-,"[[2021-07-02, 2021-07-03]]"\n'
        "NORTH,Flexible load,,,2,10,\n"
        "South,,80,#N/A,,,\n"
        "Total,,1330,,2,10,\n",
    )
    (coal, pump), _ = firms.values()
    assert (coal.capacity_mw, coal.cost_per_mwh, coal.outages[0][1].day) == (1250, 18, 3)
    assert (pump.kind, pump.power_mw) == ("flexible-load", 2)
    assert "left out line 5, which is a total" in said and "generator in line 4 has no cost" in said
    assert "thousands mark" in said and "`decimal`" not in said and "no asset uses" not in said


def test_the_advice_on_a_doubtful_number_works(tmp_path):
    file, header = tmp_path / "fleet.csv", "owner;capacity_mw;cost_per_mwh\n"
    with pytest.raises(gridbid.InputError, match=r"line 2.*with a decimal comma between semicolons"):
        firms_in(file, header + "A;1.250;18\n")
    for cell, mw in (("1,250", 1.25), ("1250", 1250)):
        assert firms_in(file, header + f"A;{cell};18\n")[0]["A"][0].capacity_mw == mw


def test_a_row_that_has_slipped_is_refused(tmp_path):
    with pytest.raises(gridbid.InputError, match="line 2: this row has more values than the header"):
        firms_in(tmp_path / "fleet.csv", "owner,capacity_mw,cost_per_mwh\nA,1,250,18\n")


def test_every_sheet_is_used_or_named(tmp_path):
    sheets = {
        "Notes": {"About": ["Our fleet"]},
        "Plants": {"owner": ["A"], "capacity_mw": [250], "cost_per_mwh": [18]},
        "Stores": {"owner": ["A"], "kind": ["battery"], "power_mw": [5], "energy_mwh": [10]},
        "Planned": {"Company": ["A"], "MW": [20]},
    }
    with pd.ExcelWriter(file := tmp_path / "fleet.xlsx") as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    firms, said = firms_in(file)
    assert len(firms["A"]) == 2 and "left out the sheet 'Planned'" in said and "Notes" not in said
