"""Random bidding problems for the swarm and the genetic algorithm."""

import numpy as np

from gridbid.policies.search import line_profit

FLOOR, CAP = 0.0, 1000.0


def random_problems(count, rule=line_profit.MERIT_ORDER, paid=line_profit.PRICE, scenarios=200, seed=0):
    rng = np.random.default_rng(seed)
    size = (count, 4)
    quantity = rng.uniform(0.03, 0.2, size) * np.where(rng.random(size) < 0.15, -0.3, 1)
    cost = rng.uniform(0, 500, size)
    slope = rng.uniform(0, 300, size) / np.abs(quantity) * (rng.random(size) < 0.8)
    sigmas = np.full(size, 20.0), -20 / quantity
    rivals = np.stack([cost + rng.uniform(0, 200, size), slope, quantity, cost, *sigmas], -1)
    own = rng.uniform(0.03, 0.2, count) * np.where(rng.random(count) < 0.2, -0.3, 1)
    own_cost = np.where(own > 0, rng.uniform(0, 400, count), rng.uniform(600, 900, count))
    costs = np.stack([own_cost, rng.uniform(0, 500, count), np.abs(own)], -1)[:, None]
    demand, ceiling = rng.uniform(0.05, 0.4, count), rng.uniform(600, CAP, count)
    normals = rng.standard_normal((1, scenarios, 5))
    return line_profit.Problems(own, costs, demand, ceiling, rivals, normals, 0.05, FLOOR, CAP, rule, paid)


def grid(starts, rises):
    return np.stack(np.meshgrid(np.linspace(0, 1, starts), np.linspace(0, 1, rises)), -1).reshape(-1, 2)


def profits_at(problems, index, positions):
    return line_profit.profits(problems, index, line_profit.scene_of(problems, index), positions)
