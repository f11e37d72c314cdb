import numpy as np
import pytest
from lfas_scenarios import ENERGY_ONLY, three_markets

from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.check import make_plan

SMALL = {"days": 2, "replicas": 2}


def drive(scenario, overrides, policy):
    stepper, seen = Stepper(make_plan(scenario, SMALL | overrides), ["vpp"]), []
    decisions = stepper.reset()
    spaces = stepper.participants("vpp")[0].spaces()
    while decisions:
        (decision,) = decisions
        features, size = spaces[decision.market]
        assert decision.observation.shape == (1, 2, features) and np.abs(decision.observation).max() < 6
        seen.append(decision)
        decisions = stepper.step([np.broadcast_to(policy(decision, size), (1, 2, size))])
    return seen, stepper.scores()["vpp"][0]


def reacting(decision, size):
    return np.sin(7 * decision.observation.sum(-1, keepdims=True) + np.arange(size))


def test_all_zeros_is_the_expert_rule(play):
    _, score = drive("lfas", {}, lambda decision, size: 0.0)
    assert score == pytest.approx(play(days=2).profits.groupby("replica").profit.sum().to_numpy(), rel=1e-12)


@pytest.mark.parametrize(("overrides", "market"), [({}, "lfas"), (ENERGY_ONLY, "energy")])
def test_a_learner_sees_the_same_in_a_block_as_one_interval_at_a_time(overrides, market):
    (whole, score), (single, same) = (
        drive("lfas", overrides | {f"markets.{market}.block": block}, reacting) for block in (48, 1)
    )
    assert len(whole) == 96 and np.array_equal(score, same)
    for one, other in zip(whole, single, strict=True):
        assert np.array_equal(one.observation, other.observation) and np.array_equal(one.score, other.score)


def test_a_learner_bids_in_energy_and_load_following():
    seen, score = drive(three_markets(), {}, reacting)
    assert [decision.market for decision in seen] == 2 * (["em"] + 48 * ["lfas"])
    _, withheld = drive(three_markets(), {}, lambda decision, size: [0, -1, -1] if size == 3 else 0.0)
    _, offered = drive(three_markets(), {}, lambda decision, size: 0.0)
    assert (offered > withheld).all() and (offered > score).all()
