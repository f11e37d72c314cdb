import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from small_games import game, learn, play, quote

from gridbid.policies.tabular.kernels import AVERAGE, BOLD, CAUTIOUS, WORST, Q
from gridbid.policies.tabular.learners import MlWolfPhc, QLearning, TunedWolf, WolfPhc

BY_HAND = {"alpha": 0.5, "gamma": 0.8}
STEPS = {"delta_win": 0.1, "delta_lose": 0.2}


def tables(policy):
    """[state, table, action] of the first game."""
    return policy.state()["tables/values"][0, 0, 0]


def mixture(policy, day, state=0):
    quote(policy, day, state)
    return policy.mixture()[0, 0, 0].ravel()


def test_q_learning_by_hand():
    policy = QLearning(QLearning.Settings(**BY_HAND), game(states=2))
    play(policy, 0, action=2, state=1)
    learn(policy, 0, profit=10.0, next_state=0)
    play(policy, 1, action=0, state=0)
    learn(policy, 1, profit=-2.0, next_state=1)
    # 0.5 x 10, and then 0.5 x (-2 + 0.8 x 5).
    assert_allclose(tables(policy)[:, Q], [[1, 0, 0], [0, 0, 5]])
    assert_array_equal(mixture(policy, 2, state=1), [0, 0, 1])


def test_wolf_climbs_fast_while_losing_and_slowly_while_winning():
    policy = WolfPhc(WolfPhc.Settings(**BY_HAND, **STEPS), game())
    play(policy, 0, action=1)
    learn(policy, 0, profit=10.0)
    # The policy equals its average, which is no win: the two others give 0.2 / 2 each.
    assert_allclose(tables(policy)[0, BOLD], np.array([7, 16, 7]) / 30, rtol=1e-6)
    play(policy, 1, action=0)
    learn(policy, 1, profit=2.0)
    assert_allclose(tables(policy)[0, Q], [3, 5, 0])
    assert_allclose(tables(policy)[0, AVERAGE], np.array([8.5, 13, 8.5]) / 30, rtol=1e-6)
    # 101 / 30 beats the average's 90.5 / 30, so they give 0.1 / 2.
    assert_allclose(tables(policy)[0, BOLD], np.array([5.5, 19, 5.5]) / 30, rtol=1e-6)


def test_tuned_wolf_averages_profits_and_ignores_the_state():
    policy = TunedWolf(TunedWolf.Settings(alpha=0.3), game(states=8))
    for day, (profit, mean) in enumerate([(6.0, 6), (12.0, 9), (0.0, 6), (16.0, 9)]):
        play(policy, day, action=1, state=day)
        learn(policy, day, profit, next_state=day + 1)
        assert_allclose(tables(policy)[:, Q], [[0, mean, 0]], rtol=1e-6)


def safe_and_risky(jump=False, mean_worst=False, **first):
    policy = MlWolfPhc(
        MlWolfPhc.Settings(**BY_HAND, **STEPS), game(risk=0.25, jump=jump, mean_worst=mean_worst)
    )
    play(policy, 0, action=1)
    learn(policy, 0, profit=10.0, **first)
    play(policy, 1, action=0)
    learn(policy, 1, profit=2.0)
    return policy


def test_mlwolf_mixes_the_bold_and_the_cautious_policy_by_hand():
    policy = safe_and_risky(worst_profit=-4.0)
    assert_array_equal(tables(policy)[0, WORST], [2, -4, -np.inf])
    # It climbed 0.2 to the only action tried, and then 0.1 to the safer one.
    bold, cautious = np.array([5.5, 19, 5.5]) / 30, np.array([10, 14.5, 5.5]) / 30
    assert_allclose(tables(policy)[0, CAUTIOUS], cautious, rtol=1e-6)
    assert_allclose(mixture(policy, 2), bold / 3 + 2 * cautious / 3, rtol=1e-6)  # 1 / 3 exceeds the risk
    assert_allclose(mixture(policy, 9), 0.25 * bold + 0.75 * cautious, rtol=1e-6)


def test_mlwolf_remembers_the_worst_profit_that_it_saw():
    policy = safe_and_risky()
    for day, profit in [(2, 7.0), (3, 30.0)]:
        play(policy, day, action=1)
        learn(policy, day, profit)
    assert_array_equal(tables(policy)[0, WORST], [2, 7, -np.inf])


@pytest.mark.parametrize("mean_worst", [False, True])
@pytest.mark.parametrize(("jump", "cautious"), [(True, [1, 0, 0]), ("step", [0.95, 0.05, 0])])
def test_the_jump_goes_to_the_safest_action_and_its_step_to_that_of_highest_q(jump, cautious, mean_worst):
    policy = safe_and_risky(jump, mean_worst, worst_profit=-4.0)
    bold = np.array([5.5, 19, 5.5]) / 30  # it is winning, so a step is 0.1 / 2
    assert_allclose(mixture(policy, 9), 0.25 * bold + 0.75 * np.array(cautious), rtol=1e-6)


def test_a_mean_worst_case_forgets_one_bad_day():
    policy = safe_and_risky(jump="step", mean_worst=True, worst_profit=-4.0)
    for day, worst in [(2, 2.0), (3, 5.0)]:  # steps of 1 / 2, and then of alpha, which exceeds 1 / 3
        play(policy, day, action=1)
        learn(policy, day, profit=10.0, worst_profit=8.0)
        assert_array_equal(tables(policy)[0, WORST], [2, worst, -np.inf])
    assert_array_equal(tables(policy)[0, CAUTIOUS], [0, 1, 0])


@pytest.mark.slow
def test_wolf_finds_the_mixed_equilibrium_of_matching_pennies():
    settings = WolfPhc.Settings(alpha=0.1, gamma=0, delta_win=0.0005, delta_lose=0.002, explore_days=1)

    def distance(settings):
        policy = WolfPhc(settings, game(prices=(0, 1), members=2, replicas=20))
        policy.state()["tables/values"][..., BOLD : AVERAGE + 1, :] = [0.9, 0.1]
        heads = []
        for day in range(20_000):
            made = quote(policy, day)
            match = np.where(made.price[0] == made.price[1], 1.0, -1.0)
            learn(policy, day, np.stack([match, -match]))
            heads.append(made.mean_price)
        return np.abs(np.array(heads[-2000:]) - 0.5).mean()

    assert distance(settings) < 0.07  # from 0.4; what is left is the noise in Q
    # With one rate for winning and losing, it circles far from the equilibrium.
    assert distance(settings.model_copy(update={"delta_win": 0.002})) > 0.2


def test_actions_follow_the_mixture_and_skip_options_that_a_member_lacks():
    settings = MlWolfPhc.Settings(explore_floor=0, explore_days=1, **STEPS)
    policy = MlWolfPhc(settings, game(options=[[1, 0, 1]], replicas=4000))
    for day in range(3):
        play(policy, day, action=4)
        learn(policy, day, profit=1.0)
    made, chances = quote(policy, 1000), policy.mixture()[0, 0, 0]
    drawn = np.zeros((3, 3))
    np.add.at(drawn, (made.option, (made.price / 10 - 1).astype(int)), 1 / 4000)
    assert chances[2, 1] > 0.5 and not chances[1].any() and not drawn[1].any()
    assert_allclose(drawn, chances, atol=0.025)
    assert_allclose(made.mean_price, chances.sum(0) @ [10, 20, 30], rtol=1e-6)


def test_ties_fall_at_random_and_exploration_fades_to_its_floor():
    policy = QLearning(QLearning.Settings(explore_floor=0.3), game(replicas=4000))
    assert_allclose(np.unique(quote(policy, 10**5).price, return_counts=True)[1] / 4000, 1 / 3, atol=0.03)
    play(policy, 0, action=0)
    learn(policy, 0, profit=1.0)
    for day, epsilon in [(0, 1), (300, np.exp(-1)), (10**5, 0.3)]:
        assert (quote(policy, day).price != 10).mean() == pytest.approx(epsilon * 2 / 3, abs=0.03)


def test_changes_move_one_level_a_day_and_still_find_the_best_price():
    policy = WolfPhc(WolfPhc.Settings(alpha=0.2, **STEPS), game(range(6), replicas=30, changes=True))
    prices = []
    for day in range(1500):
        made = quote(policy, day)
        if day % 100 == 0:
            assert_allclose(policy.mixture()[..., 0, :] @ np.arange(6), made.mean_price, atol=1e-5)
        learn(policy, day, -np.abs(made.price - 4))
        prices.append(made.price)
    assert np.abs(np.diff(prices, axis=0)).max() == 1
    assert len(np.unique(prices[0])) > 3
    assert (np.array(prices[-100:]) == 4).mean() > 0.9


@pytest.mark.parametrize(("learner", "held"), [(QLearning, 1), (WolfPhc, 3), (MlWolfPhc, 5)])
def test_a_learner_holds_only_its_own_tables_and_knows_their_size(learner, held):
    setting = game(range(10), options=[[1] * 4], states=8)
    state = learner(learner.Settings(), setting).state()
    assert state["tables/values"].nbytes == 4 * 8 * held * 40
    size = sum(array.nbytes for array in state.values())
    assert size <= learner.bytes_a_game(learner.Settings(), setting) < 1.1 * size


@pytest.mark.parametrize("state", [-1, 2])
def test_a_state_outside_the_tables_is_refused(state):
    with pytest.raises(ValueError, match="outside 0 to 1"):
        quote(QLearning(QLearning.Settings(), game(states=2)), 0, state)
