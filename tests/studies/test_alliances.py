import math
import tomllib

import numpy as np
import pytest

from gridbid.actors.participants.alliances.games import games_of
from gridbid.actors.participants.alliances.holdings import LOAD
from gridbid.analysis.settling import settling
from gridbid.core.errors import InputError
from gridbid.simulation.scenario.check import make_plan
from gridbid.simulation.scenario.file import preset_text
from gridbid.studies.alliances import mechanisms, table_iv
from gridbid.studies.alliances.carbon import NO_REGULATOR, carbon
from gridbid.studies.alliances.cases import Cases, both_cases
from gridbid.studies.alliances.controls import lead_over_random
from gridbid.studies.alliances.convergence import convergence
from gridbid.studies.alliances.energy import energy
from gridbid.studies.alliances.noon import Noon
from gridbid.studies.alliances.readings import FAST, FIXED_EPSILON, LOWEST_EVER, LOWEST_SEEN, ONE_PRICE
from gridbid.studies.alliances.reserve import reserve
from gridbid.studies.alliances.risk import risk
from gridbid.studies.alliances.whole_day import READINGS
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
    plan = cases.ctx.plan({"fidelity": fidelity, **cases.noon_game()})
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


def test_the_noon_game_has_ten_prices_and_eight_award_states(tmp_path):
    cases = Cases(Context("alliances", tmp_path), "paper")
    plan = make_plan("alliances", {"fidelity": "paper", **cases.noon_game()})
    blueprint = plan.blueprint("alliances", range(5), range(1))
    (game,) = games_of(blueprint.spec, blueprint.data).values()
    assert game.prices.tolist() == list(range(110, 201, 10))
    assert (game.states, game.options.shape[1], game.changes) == (8, 1, False)


@pytest.mark.parametrize(
    "reading",
    [*READINGS, LOWEST_SEEN, FIXED_EPSILON, FAST, ONE_PRICE, NO_REGULATOR],
    ids=lambda each: each.name,
)
def test_each_reading_changes_the_papers_model(tmp_path, reading):
    cases = Cases(Context("alliances", tmp_path), "paper")
    plan = cases.ctx.plan({"fidelity": "paper", **reading.overrides(cases)})
    assert plan.resolved() != cases.plan.resolved()


@pytest.mark.slow
def test_without_caution_is_a_risk_coefficient_of_one(own):
    cases = both_cases(own)[0]
    for reading in (LOWEST_EVER, FIXED_EPSILON):
        read = cases.varied(reading.overrides(cases))
        bold, wolf = read.run(read.members(risk=1.0), 150), read.without_caution().run({}, 150)
        assert bold.private("plants").profit.tolist() == wolf.private("plants").profit.tolist()


@pytest.mark.slow
def test_bidders_that_have_learned_nothing_fail_no_claim(tmp_path):
    ctx = context(tmp_path)
    claims = {each.claim: each for experiment in (energy, reserve, carbon) for each in experiment(ctx).claims}
    assert all(math.isfinite(each.measured.value) for each in claims.values())
    assert all(each.control or "no effect" in each.note for each in claims.values())
    # Twenty days teach nothing, so night prices are those of random bids, far above the floor.
    assert claims["At night the energy price stays near the floor"].measured.low > 120
    assert {(each.basis, each.verdict) for each in claims.values()} == {("not tested", "unclear")}
    assert claims[
        "When permits are short their price reaches the cap"
    ].control.measured.value == pytest.approx(340)


@pytest.mark.slow
def test_learners_lead_random_bids_and_random_bids_do_not(own):
    cases = both_cases(own)[0]
    cases.replicas = 8
    learned = cases.run({"learner": "hybrid"}, 300)
    assert lead_over_random(cases, learned, "spot").low > 0
    assert lead_over_random(cases, learned, "imbalance") == (0, 0, 0)  # nobody bids there
    assert lead_over_random(cases, cases.at_random().run({}), "spot") == (0, 0, 0)


@pytest.mark.slow
def test_it_runs_on_a_scenario_with_other_names_and_fewer_markets(own):
    assert energy(own).claims[0].paper == "20 to 30"
    assert "no carbon market" in carbon(own).text
    assert all(math.isfinite(claim.measured.value) for claim in risk(own).claims)
    cases = both_cases(own)[0]
    plan = own.plan(cases.noon_game() | cases.members(risk=0.1))
    assert [member.risk for member in plan.groups["plants"].listed] == [0.1] * 3
    assert plan.scenario.markets["spot"].demand_mw == 2


@pytest.mark.slow
def test_every_claim_on_convergence_has_a_control_and_its_figure(own):
    found = [convergence(own), table_iv.sweep(own)]
    assert all(claim.control for each in found for claim in each.claims)
    assert {block.title[:6] for each in found for block in each.blocks} >= {"Fig. 4", "Fig. 5"}


def test_a_steady_mean_of_random_bids_is_not_convergence(own):
    noon = Noon(both_cases(own)[0].at_random(), penalties=True)
    assert settling(noon.run, 10, noon.hold).settled_day.notna().all()
    assert noon.converged(100).value == noon.converged_at_end().value == 0


def test_bids_that_never_move_have_converged(own):
    # In a shortage every bid earns, so Q-learning without exploration keeps its first.
    cases = both_cases(context(own.folder, own.source, overrides={"markets.spot.demand_mw": 99}))[0]
    greedy = {"learner": "q", "learners.q.explore_floor": 0, "learners.q.explore_days": 1}
    noon = Noon(cases.varied(greedy | cases.members(award_states=1)), penalties=False)
    assert noon.converged(140, steady=True).value == noon.converged_at_end().value == 100


def test_a_lead_is_over_the_faster_rival_and_unknown_if_nothing_converges():
    assert table_iv.lead(np.full(5, 500.0), [np.full(5, 900.0), np.full(5, 700.0)]).value == 200
    assert math.isnan(table_iv.lead(np.full(5, 6000.0), [np.full(5, 6000.0)]).value)


def test_a_scenario_without_alliances_is_refused(tmp_path):
    with pytest.raises(InputError, match="one group of alliances"):
        Cases(Context("two-layer", tmp_path), "paper")
