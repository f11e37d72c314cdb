"""Quotes a line chosen by particle swarm, on expected profit (Gao et al., sections 3.2.1 and 3.2.3).

The paper gives no settings for its swarm. The coefficients are Clerc and Kennedy's constriction.
"""

import numpy as np
from pydantic import Field

from gridbid.core import draws
from gridbid.core.arrays import Array, Keys
from gridbid.policies.line_profit import Problems, Scene, kernel, profits, scene_of
from gridbid.policies.line_search import LineSearch, SearchSettings

INERTIA, PULL = 0.7298, 1.49618
PROGRESS = 1e-3  # a smaller relative gain counts towards `patience`
_SWARM = draws.purpose("swarm")


class Swarm(LineSearch):
    class Settings(SearchSettings):
        particles: int = Field(30, ge=2, le=10_000)
        """The swarm's size. One particle starts at yesterday's quote, and one at the best flat quote."""
        steps: int = Field(50, ge=0)
        """The most that the swarm moves in a day."""

    def search(self, problems: Problems, present: Array, keys: Keys, day: int) -> tuple[Array, Array, Array]:
        chosen = self.settings
        return fly(problems, present, keys, day, chosen.particles, chosen.steps, chosen.patience)


@kernel
def fly(
    problems: Problems, present: Array, keys: Keys, day: int, particles: int, steps: int, patience: int
) -> tuple[Array, Array, Array]:
    """One swarm for each problem: the best position, its profit, and that of the `present` position."""
    best, profit, present_profit = present.copy(), np.zeros(len(present)), np.zeros(len(present))
    periods = len(present) // len(keys)
    for index in range(len(present)):
        if problems.quantity_mw[index] == 0:
            continue
        key, period, scene = keys[index // periods], index % periods, scene_of(problems, index)
        reach = 1.0  # a seller's line can win only if it starts below the ceiling
        if problems.quantity_mw[index] > 0 and problems.ceiling[index] < problems.cap:
            reach = max(problems.ceiling[index] - problems.floor, 0.0) / (problems.cap - problems.floor)
        place, speed = _scattered(particles, reach, key, day, period)
        place[1, 0], place[1, 1] = _best_flat(problems, index, scene, reach, 2 * particles), 0.0
        place[0, 0], place[0, 1] = present[index, 0], present[index, 1]
        own_best, own_profit = place.copy(), profits(problems, index, scene, place)
        present_profit[index] = own_profit[0]
        leader, mark, idle = own_profit.argmax(), own_profit.max(), 0
        for step in range(1, steps + 1):
            for each in range(particles):
                lots = draws.four_uniforms(key, day, period, _SWARM, step * particles + each)
                for axis in range(2):
                    to_own = lots[axis] * (own_best[each, axis] - place[each, axis])
                    to_leader = lots[2 + axis] * (own_best[leader, axis] - place[each, axis])
                    speed[each, axis] = INERTIA * speed[each, axis] + PULL * (to_own + to_leader)
                    place[each, axis] += speed[each, axis]
                    if not 0 <= place[each, axis] <= 1:
                        place[each, axis] = min(max(place[each, axis], 0.0), 1.0)
                        speed[each, axis] *= -0.5
            earned = profits(problems, index, scene, place)
            for each in range(particles):
                if earned[each] > own_profit[each]:
                    own_best[each, 0], own_best[each, 1] = place[each, 0], place[each, 1]
                    own_profit[each] = earned[each]
            leader, idle = own_profit.argmax(), idle + 1
            if own_profit[leader] > mark + PROGRESS * abs(mark):
                mark, idle = own_profit[leader], 0
            if idle >= patience:
                break
        best[index, 0], best[index, 1] = own_best[leader, 0], own_best[leader, 1]
        profit[index] = own_profit[leader]
    return best, profit, present_profit


@kernel
def _scattered(particles: int, reach: float, key: np.uint64, day: int, period: int) -> tuple[Array, Array]:
    """Places, with their starts spread evenly up to `reach`, and speeds."""
    place, speed = np.empty((particles, 2)), np.empty((particles, 2))
    for each in range(particles):
        start, rise, across, up = draws.four_uniforms(key, day, period, _SWARM, each)
        place[each, 0], place[each, 1] = reach * (each + start) / particles, rise * rise
        speed[each, 0], speed[each, 1] = 0.2 * (across - 0.5), 0.2 * (up - 0.5)
    return place, speed


@kernel
def _best_flat(problems: Problems, index: int, scene: Scene, reach: float, count: int) -> float:
    """The best start of a flat quote, by a scan and a closer one.

    Under least variance, profit has narrow peaks along that edge, which a swarm seldom meets by chance.
    """
    flat, low, high, best = np.zeros((count, 2)), 0.0, reach, 0.0
    for _ in range(2):
        gap = (high - low) / (count - 1)
        for each in range(count):
            flat[each, 0] = low + each * gap
        best = flat[profits(problems, index, scene, flat).argmax(), 0]
        low, high = max(best - gap, 0.0), min(best + gap, reach)
    return best
