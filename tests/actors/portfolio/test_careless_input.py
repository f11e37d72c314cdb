"""A slip in an asset's keys is refused or named, and a fuel's own units are understood."""

import re

import numpy as np
import pytest
from portfolios import battery, generator, played, scenario

import gridbid
from gridbid.simulation.scenario.check import make_plan

MAIN = {"A": [generator(200, 20)]}
PUMP = {"kind": "flexible-load", "power_mw": 1, "energy_mwh": 9}


@pytest.mark.parametrize(
    ("asset", "group", "words"),
    [
        (generator(5, 1, bus=99, name="old"), {}, "B.assets.old.bus: the grid has no bus '99'. Its 9 buses"),
        (generator(5, 1, bus=2), {"bus": 77}, "bus: the grid has no bus '77'"),
        (generator(5, 1, outages=["2021-07-02", "2021-07-03"]), {}, "Give a list of lists"),
        (PUMP | {"hours": [22, 6]}, {}, "energy_mwh: at 1 MW it can take only 8 MWh"),
    ],
)
def test_it_is_refused(asset, group, words):
    table = scenario({"B": [asset]}, em={"network": True}, group=group, grid={"case": "ieee9"})
    with pytest.raises(gridbid.InputError, match=re.escape(words)):
        make_plan(table)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gridbid.InputWarning", "ignore::gridbid.ResultWarning")
@pytest.mark.parametrize(
    ("asset", "words"),
    [
        (generator(150, 30, min_mw=65), "'firms' spilled 30 MWh a day"),  # 5 MW too many for six hours
        (generator(5, 30, emission_t_per_mwh=900), "B.assets.0 emits 900 tonnes a MWh"),
        (battery(5000, 10), "stores 0.002 hours"),
        (battery(5, 10_000), "stores 2,000 hours"),
        ({"kind": "wind", "capacity_mw": 5, "cost_per_mwh": -20}, "(-20 a MWh) is below the floor of 0"),
        (generator(5, 30, outages=[["2021-07-05", "2021-07-09"]]), "outages, which needs a run that covers"),
    ],
)
def test_it_gets_one_warning(asset, words, tmp_path):
    (said,) = played(tmp_path, MAIN | {"B": [asset]}).summary["warnings"]
    assert words in said


def test_sound_keys_get_none(tmp_path):
    own = [generator(5, 30, min_mw=5, outages=[["2021-07-04", "2021-07-09"]]), PUMP | {"hours": [21, 6]}]
    assert not played(tmp_path, MAIN | {"B": own}).summary["warnings"]


@pytest.mark.parametrize(
    ("header", "unit", "cell", "per_mwh"),
    [
        ("price ($/GJ)", None, 10, 36),
        ("Henry Hub (USD per MMBtu)", None, 2.5, 8.5304),  # a MWh is 3.41214 MMBtu
        ("price", "p/therm", 100, 34.1214),
    ],
)
def test_a_fuels_price_is_converted_from_its_own_unit(header, unit, cell, per_mwh, tmp_path):
    rows = "".join(f"2021-07-0{day},{cell}\n" for day in range(1, 6))
    (file := tmp_path / "gas.csv").write_text(f"date,{header}\n{rows}")
    gas = generator(200, 0, efficiency=0.5, fuel_price={"path": str(file), "unit": unit})
    summary = played(tmp_path / "run", {"A": [gas]}).summary
    assert summary["markets"]["em"]["mean_price"] == pytest.approx(2 * per_mwh, rel=1e-4)


def test_a_fuels_price_beside_the_energy_price_is_not_taken_for_it(tmp_path):
    rows = "".join(f"2021-07-0{day},3,50\n" for day in range(1, 6))
    (file := tmp_path / "both.csv").write_text(f"date,Henry Hub ($/MMBtu),Hub ($/MWh)\n{rows}")
    with pytest.warns(gridbid.InputWarning, match="took Hub"):
        result = played(tmp_path / "run", MAIN, em={"kind": "posted"}, data={"prices": str(file)})
    assert result.summary["markets"]["em"]["mean_price"] == 50


@pytest.mark.filterwarnings("ignore::gridbid.ResultWarning")
@pytest.mark.parametrize("others", [[], [generator(5, 90)]])
def test_a_ramp_that_gave_way_is_named_and_an_outage_is_not(others, tmp_path):
    def said(out, **keys):
        members = {"Gas": [generator(150, 50)], "Coal": [*others, generator(150, 10, **keys)]}
        return played(tmp_path / out, members).summary["warnings"]

    # It climbs to 140 MW, and then demand falls to 80.
    assert "'Coal' fell 40 MW further" in said("steep", ramp_mw_per_hour=20)[0]
    assert not said("derated", ramp_mw_per_hour=20, availability=[1, 0.2])


class Backwards(gridbid.Asset):
    def offer(self, conditions):
        return gridbid.Curve(np.array([50.0, 10.0]), np.full((*self.shape, 2), 40.0))


def test_an_own_assets_blocks_must_stand_in_merit_order():
    with pytest.raises(gridbid.InputError, match="Backwards' offers are out of order"):
        make_plan(scenario(MAIN | {"B": [{"kind": f"{__name__}:Backwards"}]}))
