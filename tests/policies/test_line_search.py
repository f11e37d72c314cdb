import numpy as np
import pytest
from line_problems import CAP, FLOOR, grid, profits_at, random_problems
from numpy.testing import assert_allclose

from gridbid.market.book import Book
from gridbid.market.clearing.least_variance import LeastVariance
from gridbid.market.clearing.rules import Uniform
from gridbid.market.internal import clear_inside
from gridbid.policies.check import check_policy
from gridbid.policies.search import genetic, line_profit
from gridbid.policies.search.beliefs import Beliefs
from gridbid.policies.search.genetic import Genetic
from gridbid.policies.search.line_profit import (
    LEAST_VARIANCE,
    LOWEST_QUOTE,
    MERIT_ORDER,
    OWN_QUOTE,
    PRICE,
    WEIGHTED_MARGINS,
)
from gridbid.policies.search.line_search import as_line
from gridbid.policies.search.swarm import Swarm, fly

KEYS = np.array([7], np.uint64)
RULES = {
    MERIT_ORDER: Uniform(),
    LEAST_VARIANCE: LeastVariance(),
    WEIGHTED_MARGINS: LeastVariance(LeastVariance.Settings(objective="weighted")),
}


def cleared_profits(problems, index, positions):
    """By the market's own rule, with a replica for each position and a period for each scenario."""
    start, slope, quantity, cost, start_sigma, slope_sigma = problems.rivals[index].T[..., None]
    draws, own_mw = problems.normals[0].T, problems.quantity_mw[index]
    lines = np.empty((4, len(start) + 1, len(positions), draws.shape[1]))
    rivals = start + start_sigma * draws[:-1], np.maximum(slope + slope_sigma * draws[:-1], 0), quantity, cost
    own_cost, cost_slope, _ = problems.costs[index, 0]
    own = *as_line(positions, np.full(len(positions), own_mw), FLOOR, CAP), own_mw, own_cost
    for line, theirs, ours in zip(lines, rivals, own, strict=True):
        line[:-1], line[-1] = theirs[:, None], np.reshape(ours, (-1, 1))
    demand = np.tile(problems.demand_mw[index] * (1 + problems.demand_sigma * draws[-1]), (len(positions), 1))
    price, slope, quantity, cost = lines[..., None]
    book = Book(price, quantity, demand, CAP, slope, declared_cost=cost)
    ceiling = np.full(demand.shape, problems.ceiling[index])
    outcome = clear_inside(RULES[problems.rule], book, ceiling, problems.paid == LOWEST_QUOTE)
    mw = outcome.award_mw[-1, :, :, 0]
    paid = lines[0, -1] + lines[1, -1] * mw if problems.paid == OWN_QUOTE else outcome.paid_price[-1]
    return ((paid - own_cost - cost_slope * mw / 2) * mw).mean(1)


@pytest.mark.parametrize("paid", [PRICE, LOWEST_QUOTE, OWN_QUOTE])
@pytest.mark.parametrize("rule", RULES)
def test_a_search_expects_the_profit_that_the_market_would_give(rule, paid):
    problems, positions = (
        random_problems(40, rule, paid, scenarios=6),
        np.random.default_rng(0).random((11, 2)),
    )
    positions[:3, 1] = 0
    for index in range(40):
        expected = cleared_profits(problems, index, positions)
        assert_allclose(profits_at(problems, index, positions), expected, rtol=1e-3, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "count", "scenarios"), [(MERIT_ORDER, 60, 200), (LEAST_VARIANCE, 24, 30)])
def test_the_swarm_earns_99_per_cent_of_a_dense_grid(rule, count, scenarios):
    problems, usual = random_problems(count, rule, scenarios=scenarios, seed=1), Swarm.Settings()
    best, claimed, _ = fly(
        problems, np.full((count, 2), 0.5), KEYS, 0, usual.particles, usual.steps, usual.patience
    )
    earned = np.array([profits_at(problems, index, best[index : index + 1])[0] for index in range(count)])
    dense = np.array([profits_at(problems, index, grid(201, 101)).max() for index in range(count)])
    assert_allclose(earned, claimed, rtol=1e-5, atol=1e-6)
    assert (dense > 1).sum() > count / 2
    assert (earned >= 0.99 * dense - 1e-6).all(), np.sort(earned[dense > 0] / dense[dense > 0])[:3]


@pytest.mark.parametrize("index", [38, 194, 231, 412])
def test_the_swarm_finds_a_narrow_ridge(index):
    """Two buyers' lines that just cross the ceiling, and two sellers' that beat the best flat quote."""
    many, usual = random_problems(600, LEAST_VARIANCE, scenarios=30, seed=5), Swarm.Settings()
    one = line_profit.Problems(*(each[index : index + 1] for each in many[:5]), *many[5:])
    _, earned, _ = fly(one, np.full((1, 2), 0.5), KEYS, 0, usual.particles, usual.steps, usual.patience)
    assert earned[0] >= 0.99 * profits_at(one, 0, grid(201, 101)).max() > 0


def test_the_genetic_algorithm_comes_near_a_dense_grid():
    problems, usual = random_problems(30, scenarios=50, seed=1), Genetic.Settings()
    sizes = usual.population, usual.generations, usual.patience, usual.crossover, usual.mutation
    _, earned, _ = genetic.evolve(problems, np.full((30, 2), 0.5), KEYS, 0, *sizes)
    dense = np.array([profits_at(problems, index, grid(201, 101)).max() for index in range(30)])
    assert earned.sum() >= 0.995 * dense.sum()


def test_children_cross_and_mutate_at_the_given_rates():
    def children(genes, crossover, mutation):
        return genetic.bred(genes, np.zeros(len(genes)), crossover, mutation, KEYS[0], 0, 0, 1)

    mutants = children(np.zeros((4000, 12), np.int64), 0.0, 0.1)
    assert np.bitwise_count(mutants).sum(1).max() == 1
    assert mutants.any(1).mean() == pytest.approx(0.1, abs=0.015)
    ones = np.bitwise_count(children(np.tile([[0], [1023]], (2000, 12)), 0.6, 0.0)).sum(1)
    assert ((ones > 0) & (ones < 120)).mean() == pytest.approx(0.3, abs=0.025)  # half the pairs differ


@pytest.mark.parametrize("policy", [Swarm, Genetic])
def test_neither_slicing_nor_resuming_changes_a_search(policy):
    check_policy(policy, policy.Settings(scenarios=8, patience=2), days=6)


def test_a_belief_leaves_out_oneself_and_correlates_by_side():
    beliefs = Beliefs((1, 1, 1), FLOOR, CAP, memory=0.01, least_sigma=0.001)
    for start in (100, 300):
        book = {"price": [5, start, 700], "slope": [0, start / 10, 20], "quantity_mw": [1, 2, -1]}
        book = {name: np.array(values, float).reshape(3, 1, 1, 1) for name, values in book.items()}
        beliefs.observe(np.ones((1, 1, 1)), np.ones((1, 1, 1)), book | {"own": np.array([0])})
    own, seller, buyer = beliefs.rivals(np.ones((1, 1, 1)))[0, 0, 0]
    assert own[line_profit.QUANTITY] == 0
    assert_allclose(seller, [200, 20, 2, 0, 100, -10])
    assert_allclose(buyer, [700, 20, -1, 0, 1, 1])


def test_prices_alone_reveal_the_slope_of_the_rivals_supply():
    beliefs, one = Beliefs((1, 1, 1), FLOOR, CAP, memory=0.01, least_sigma=0.0), np.ones((1, 1, 1))
    for rivals_mw in np.linspace(0, 1, 50):
        beliefs.observe(rivals_mw * one, (200 + 150 * rivals_mw) * one, None)
    beliefs.observe(one, np.nan * one, None)
    assert_allclose(beliefs.rivals(one)[0, 0, 0, 0, :2], [200, 150], rtol=0.08)
