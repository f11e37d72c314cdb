"""The compiled particle swarm beside the same search in vectorised NumPy.

Both run all 50 steps of 30 particles over 200 scenarios of four rivals in 24 periods, under merit order.
NumPy gets the same shortcut (each scenario's residual demand is traced once), in single precision too,
and is timed both a period at a time and with all periods in one array; the faster counts.
"""

import numpy as np

from benchmarks.harness import Row, best_seconds
from gridbid.policies.search import line_profit
from gridbid.policies.search.line_profit import Problems
from gridbid.policies.search.swarm import INERTIA, PULL, fly

PERIODS, PARTICLES, STEPS, SCENARIOS, RIVALS = 24, 30, 50, 200, 4
CAP = 1000.0


def problems() -> Problems:
    rng = np.random.default_rng(0)
    size = (PERIODS, RIVALS)
    quantity_mw, start = rng.uniform(0.05, 0.2, size), rng.uniform(100, 500, size)
    slope, sigma = rng.uniform(100, 300, size) / quantity_mw, np.full(size, 20.0)
    rivals = np.stack([start, slope, quantity_mw, start, sigma, -sigma / quantity_mw], -1)
    own_mw, demand_mw = rng.uniform(0.05, 0.2, PERIODS), rng.uniform(0.2, 0.4, PERIODS)
    costs = np.stack([rng.uniform(0, 300, PERIODS), rng.uniform(0, 500, PERIODS), own_mw], -1)[:, None]
    normals = rng.standard_normal((1, SCENARIOS, RIVALS + 1))
    rules = line_profit.MERIT_ORDER, line_profit.PRICE
    return Problems(own_mw, costs, demand_mw, np.full(PERIODS, CAP), rivals, normals, 0.05, 0.0, CAP, *rules)


def residual_demand(given: Problems, periods: slice) -> tuple[np.ndarray, np.ndarray]:
    """MW and price at each corner within one's own limits: [corner, period, 1, scenario]."""
    rivals, draws = given.rivals[periods, None], given.normals[0, :, :-1]
    start = rivals[..., line_profit.START] + rivals[..., line_profit.START_SIGMA] * draws
    slope = rivals[..., line_profit.SLOPE] + rivals[..., line_profit.SLOPE_SIGMA] * draws
    most_mw, own_mw = rivals[..., line_profit.QUANTITY], given.quantity_mw[periods, None, None]
    demand_mw = given.demand_mw[periods, None, None] * (1 + given.demand_sigma * given.normals[0, :, -1:])
    ends = np.broadcast_to([0.0, CAP], (*start.shape[:2], 2))
    price = np.sort(np.concatenate([ends, start, start + slope * most_mw], -1).clip(0, CAP))
    supplied = np.clip((price[..., None] - start[:, :, None]) / slope[:, :, None], 0, most_mw[:, :, None])
    mw = np.concatenate([demand_mw - supplied.sum(-1), np.full((*price.shape[:2], 1), -1.0)], -1)
    price = np.concatenate([price, price[..., -1:]], -1)
    fall, rise = -np.diff(mw) + 1e-30, np.diff(price)
    at_most, at_zero = ((np.clip((mw[..., :-1] - edge) / fall, 0, 1) * rise).sum(-1) for edge in (own_mw, 0))
    first = (mw > own_mw).sum(-1, keepdims=True)
    needed = ((mw > 0).sum(-1, keepdims=True) - first).max() + 2
    kept = np.clip(first - 1 + np.arange(needed), 0, mw.shape[-1] - 1)
    mw, price = mw.clip(0, own_mw), price.clip(at_most[..., None], at_zero[..., None])
    mw, price = (np.take_along_axis(each, kept, -1).transpose(2, 0, 1)[:, :, None] for each in (mw, price))
    return np.ascontiguousarray(mw, np.float32), np.ascontiguousarray(price, np.float32)


def numpy_profits(given: Problems, periods: slice, curve: tuple, place: np.ndarray) -> np.ndarray:
    """[period, particle]."""
    (at_mw, level), own = curve, given.costs[periods].astype(np.float32)[..., None]
    start = (CAP * place[..., :1]).astype(np.float32)
    slope = (place[..., 1:] * (CAP - start) / own[:, :, 2:, 0]).astype(np.float32)
    mw, price = at_mw[0], level[0]
    for corner in range(len(at_mw) - 1):
        fall, rise = at_mw[corner] - at_mw[corner + 1], level[corner + 1] - level[corner]
        along = ((start + slope * at_mw[corner] - level[corner]) / (slope * fall + (rise + 1e-20))).clip(0, 1)
        mw, price = mw - along * fall, price + along * rise
    return ((price - own[:, :, 0] - own[:, :, 1] / 2 * mw) * mw).mean(-1)


def numpy_swarm(given: Problems, periods: slice) -> np.ndarray:
    """The best profit found in each period."""
    rng, curve = np.random.default_rng(0), residual_demand(given, periods)
    place = rng.random((curve[0].shape[1], PARTICLES, 2))
    speed, own_best = 0.2 * (rng.random(place.shape) - 0.5), place
    own_profit = numpy_profits(given, periods, curve, place)
    for _ in range(STEPS):
        leader = np.take_along_axis(own_best, own_profit.argmax(1)[:, None, None], 1)
        to_own, to_leader = rng.random((2, *place.shape))
        speed = INERTIA * speed + PULL * (to_own * (own_best - place) + to_leader * (leader - place))
        speed, place = (
            np.where(np.abs(place + speed - 0.5) > 0.5, -0.5 * speed, speed),
            (place + speed).clip(0, 1),
        )
        earned = numpy_profits(given, periods, curve, place)
        own_best = np.where((earned > own_profit)[..., None], place, own_best)
        own_profit = np.maximum(earned, own_profit)
    return own_profit.max(1)


def measure() -> list[Row]:
    given, present, keys = problems(), np.full((PERIODS, 2), 0.5), np.ones(1, np.uint64)

    def compiled() -> np.ndarray:
        return fly(given, present, keys, 0, PARTICLES, STEPS, STEPS)[1]

    np.testing.assert_allclose(compiled(), numpy_swarm(given, slice(None)), rtol=0.01, atol=1e-3)
    numpy_seconds = min(
        best_seconds(lambda: numpy_swarm(given, slice(None)), 3),
        best_seconds(lambda: [numpy_swarm(given, slice(at, at + 1)) for at in range(PERIODS)], 3),
    )
    cleared = PERIODS * PARTICLES * (STEPS + 1) * SCENARIOS
    rates = cleared / best_seconds(compiled), cleared / numpy_seconds
    return [
        Row("Swarm search for a quote", "scenarios cleared/s", rates[0], "vectorised NumPy", rates[1], 10)
    ]
