import runpy
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import parallel_api_test, parallel_seed_test
from storage_runs import SMALL
from toys import town

import gridbid
from gridbid.core.errors import GridbidError, InputError

QUICK = {"learner": "truthful"}
SEATS = [
    ("alliances", ["CDG", "VMG1"], {}),
    ("storage", None, SMALL),
    ("lfas", None, {}),
    ("two-layer", ["vpp_a", "DE1", "G2"], QUICK),
    ("joint", ["lfas_vpp", "provider", "VPP1"], QUICK),
]


def episode(env, action, seed=0):
    seen, rewards, over = [env.reset(seed=seed)[0]], [], False
    while not np.all(over):
        observation, reward, ended, over, _ = env.step(action)
        assert not np.any(ended)
        seen.append(observation)
        rewards.append(reward)
    return np.array(seen), np.array(rewards)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning:gymnasium", "error::UserWarning:pettingzoo")
@pytest.mark.parametrize(("preset", "open_members", "overrides"), SEATS, ids=[each[0] for each in SEATS])
def test_the_libraries_checkers_pass(preset, open_members, overrides):
    check_env(gridbid.gym_env(preset, open_members, days=2, overrides=overrides), skip_render_check=True)
    parallel_api_test(gridbid.parallel_env(preset, open_members, days=2, overrides=overrides))


def test_a_seed_fixes_a_parallel_episode():
    parallel_seed_test(lambda: gridbid.parallel_env("alliances", "alliances", days=2))


def test_rewards_are_the_profit_worked_out_by_hand():
    # The rival sells its 4 MW at 20, and the open seller the other 3 MW at its own 50, for a cost of 10.
    env = gridbid.gym_env(town({"name": "me"}, {"cost": 20}), "me")
    assert episode(env, [0.0])[1].tolist() == [3 * 40 * 24] * 3


def test_all_zeros_in_the_lfas_seat_earns_what_the_expert_does_in_a_run(tmp_path):
    flags = {"seed": 5, "days": 2, "replicas": 3, "placement": "inline", "report": False, "progress": False}
    daily = gridbid.run("lfas", tmp_path, **flags).private("vpp")
    rewards = episode(gridbid.vector_env("lfas", replicas=3, days=2), np.zeros((3, 3)), seed=5)[1]
    assert_allclose(rewards.sum(0), daily.groupby("replica").profit.sum())


def test_the_first_replica_is_the_single_environment_and_episodes_follow_on():
    single, many = gridbid.gym_env(days=3), gridbid.vector_env(replicas=4, days=3)
    action = np.linspace(-1, 1, single.action_space.shape[0])
    seen, rewards = episode(single, action)
    all_seen, all_rewards = episode(many, np.tile(action, (4, 1)))
    assert_array_equal(all_seen[:, 0], seen)
    assert_array_equal(all_rewards[:, 0], rewards)
    assert len(set(all_rewards.sum(0))) == 4
    observation, reward, _, over, info = many.step(many.action_space.sample())
    assert observation in many.observation_space
    assert (reward.any(), over.any(), info["day"].tolist()) == (False, False, [0] * 4)


def test_an_agent_sees_nothing_of_a_rivals_secret_that_moves_no_price():
    def views(risk, quota):
        secrets = {"risk": risk, "quota_t_per_hour": quota}
        overrides = {f"participants.alliances.members.VPP1.{key}": value for key, value in secrets.items()}
        env = gridbid.parallel_env("alliances", ["CDG", "VPP1"], days=1, overrides=overrides)
        seen = [env.reset(seed=0)[0]]
        for _ in range(2):  # energy and reserve, up to the call for carbon
            seen.append(env.step({agent: np.zeros(144) for agent in env.agents})[0])
        return {agent: np.array([each[agent] for each in seen]) for agent in env.agents}

    first, second = views(0.5, 0.1), views(0.9, 2.0)
    assert_array_equal(first["CDG"], second["CDG"])
    assert not np.array_equal(first["VPP1"], second["VPP1"])


def test_members_of_one_name_are_told_apart():
    scenario = town({"name": "me"})
    scenario["participants"]["others"] = scenario["participants"]["sellers"]
    assert gridbid.parallel_env(scenario, ["sellers", "others.me"]).possible_agents == [
        "sellers.me",
        "others.me",
    ]
    with pytest.raises(InputError, match=r"Write it as 'sellers\.me'"):
        gridbid.gym_env(scenario, "me")


def test_misuse_is_named():
    env = gridbid.gym_env(town())
    with pytest.raises(GridbidError, match="reset"):
        env.step([0.0])
    env.reset()
    for action, words in (([0.0, 0.0], "shape"), ([np.nan], "NaN")):
        with pytest.raises(InputError, match=words):
            env.step(action)
    episode(env, [0.0])
    with pytest.raises(GridbidError, match="over"):
        env.step([0.0])


def test_the_stable_baselines_example():
    from stable_baselines3.common.env_checker import check_env

    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "train_with_sb3.py"))
    check_env(example["make_env"]())
    assert all(profit > 0 for profit in example["main"](64).values())
