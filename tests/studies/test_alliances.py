import math
import tomllib

import numpy as np
import pytest

from gridbid.actors.participants.alliances.holdings import LOAD
from gridbid.core.errors import InputError
from gridbid.simulation.scenario.check import make_plan
from gridbid.simulation.scenario.file import preset_text
from gridbid.studies.alliances import learning, mechanisms
from gridbid.studies.alliances import markets as alliances_markets
from gridbid.studies.alliances.cases import Cases, both_cases
from gridbid.studies.framework.study import Context

OWN = """
[markets.spot]
price_floor = 20
price_cap = 110
minutes = 360
demand_mw = [1.0, 2.0, 3.0, 1.5]

[markets.imbalance]
kind = "balancing"
minutes = 360

[participants.plants]
kind = "alliance"
units = ["chp"]
members = [{ risk = 0.9, solar_mw = 1 }, { wind_mw = 1 }, {}]
"""


def context(folder, source="alliances", **more):
    """Far smaller than the quick study, which tests/ cannot afford."""
    ctx = Context(source, folder, quick=True, **more)
    for cases in both_cases(ctx):
        cases.days, cases.replicas = 20, 3
    return ctx


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.toml").write_text(OWN)
    return context(tmp_path, tmp_path / "own.toml")


@pytest.mark.parametrize("fidelity", ["paper", "recommended"])
def test_the_noon_game_has_the_papers_demand(tmp_path, fidelity):
    cases = Cases(Context("alliances", tmp_path), fidelity)
    plan = make_plan("alliances", {"fidelity": fidelity, **cases.noon_game()})
    held = plan.blueprint("alliances", range(5), range(1)).data
    own_load_mw = held.own[:, LOAD].sum() * held.profiles[0, 0, LOAD]
    assert plan.scenario.markets["em"].demand_mw + own_load_mw == pytest.approx(5.66, abs=1e-3)
    assert list(plan.scenario.markets) == ["em", "rt"]


def test_the_mechanisms_together_are_the_papers_model(tmp_path):
    paper, recommended = both_cases(Context("alliances", tmp_path))
    switches = {}
    for keys in mechanisms.MECHANISMS.values():
        switches |= mechanisms._switch(paper, recommended, keys)
    assert make_plan("alliances", switches).resolved() | {"fidelity": "paper"} == paper.plan.resolved()


def test_both_models_have_one_net_load_and_one_reserve_need(tmp_path):
    paper, recommended = both_cases(Context("alliances", tmp_path))
    members = tomllib.loads(preset_text("alliances"))["participants"]["alliances"]["members"]
    own_load_mw = sum(member.get("load_mw", 0) for member in members) * paper.holdings.profiles[0, :, LOAD]
    assert paper.demand_mw("em") + own_load_mw == pytest.approx(recommended.demand_mw("em"), abs=1e-3)
    assert paper.demand_mw("asm") == pytest.approx(recommended.demand_mw("asm"))


def test_market_claims_are_measured_from_runs(tmp_path):
    ctx = context(tmp_path)
    experiments = (alliances_markets.energy, alliances_markets.reserve, alliances_markets.carbon)
    claims = {claim.claim: claim for experiment in experiments for claim in experiment(ctx).claims}
    assert all(math.isfinite(claim.measured.value + claim.recommended.value) for claim in claims.values())
    # Twenty days teach nothing, so night prices are those of random bids, far above the floor.
    assert claims["At night the energy price stays near the floor"].verdict == "fails"
    assert claims["When permits are short their price reaches the cap"].measured.value == pytest.approx(340)


def test_it_runs_on_a_scenario_with_other_names_and_fewer_markets(own):
    assert alliances_markets.energy(own).claims[0].paper == "20 to 30"
    assert "no carbon market" in alliances_markets.carbon(own).text
    assert all(math.isfinite(claim.measured.value) for claim in mechanisms.risk(own).claims)
    cases = both_cases(own)[0]
    plan = make_plan(own.source, cases.noon_game() | cases.members(risk=0.1))
    assert [member.risk for member in plan.groups["plants"].listed] == [0.1] * 3
    assert plan.scenario.markets["spot"].demand_mw == 2


def test_bids_that_never_move_have_settled_at_once(own):
    noon = learning.Noon(both_cases(own)[0])
    noon.horizon, noon.hold = 120, 40
    run = noon.runs({0: noon.variant("random", True)})[0]
    assert (noon.settled(run, 100).value, noon.settled(run, 99).value) == (100, 0)


def test_a_lead_is_over_the_faster_rival_and_unknown_if_nothing_settles():
    days = {0.1: np.full(5, 900.0), 0.5: np.full(5, 500.0), 0.9: np.full(5, 700.0)}
    assert learning._lead(days, 0.5).value == 200
    assert math.isnan(learning._lead(dict.fromkeys(days, np.full(5, 6000.0)), 0.5).value)


def test_a_scenario_without_alliances_is_refused(tmp_path):
    with pytest.raises(InputError, match="one group of alliances"):
        Cases(Context("two-layer", tmp_path), "paper")
