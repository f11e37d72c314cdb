"""The tabular learners' compiled steps. Equation numbers are those of Zhu et al.

Tables are float32 [row, state, table, action], so that all that one step touches lies together.
Sums are float64: the order of their terms then hardly matters, and the torch back end agrees.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from gridbid.core.draws import four_uniforms

# A learner holds the first few of these tables.
Q, BOLD, AVERAGE, WORST, CAUTIOUS = range(5)
TRIES = WORST  # tuned WoLF counts tries where MLWoLF-PHC keeps its worst profits
# The index of each Philox call: (explore, choose), (ties in Q, ties in the worst case), the first bid.
ACTING, TIES, START = range(3)
_AHEAD = 4  # rows
_FLOATS_A_CACHE_LINE = 16


class Rates(NamedTuple):
    alpha: float
    gamma: float
    delta_win: float = 0.0
    delta_lose: float = 0.0
    counts_tries: bool = False


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Hint that an element of a contiguous array is needed soon. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
        builder.call(hint, [address, word(0), word(3), word(1)])

    return types.void(array, types.intp), generate


@njit(cache=True, inline="always")
def _fetch(tables: np.ndarray, row: int, state: int, first: int, last: int) -> None:
    """States scatter the rows' tables beyond what the processor foresees."""
    _, states, held, width = tables.shape
    start = (row * states + state) * held * width
    for index in range(start + first * width, start + (last + 1) * width + 15, _FLOATS_A_CACHE_LINE):
        _prefetch(tables, index)


@njit(cache=True, inline="always")
def peak(values: np.ndarray) -> Any:
    top = values[0]
    for action in range(len(values)):
        top = values[action] if values[action] > top else top
    return top


@njit(cache=True, inline="always")
def _summit(values: np.ndarray) -> tuple[Any, int, int]:
    """The largest value, how many actions have it, and which one if it is alone."""
    top, ties, where = peak(values), 0, 0
    for action in range(len(values)):
        ties += values[action] == top
        where += action * (values[action] == top)
    return top, ties, where


@njit(cache=True, inline="always")
def argmax(values: np.ndarray, draw: float) -> int:
    """Ties fall at random: taking the first would pin every learner to the price floor."""
    top, ties, where = _summit(values)
    if ties > 1:
        chosen, seen, where = int(draw * ties), 0, 0
        for action in range(len(values)):
            seen += values[action] == top
            where += seen <= chosen
    return min(where, len(values) - 1)


@njit(cache=True, inline="always")
def climb(policy: np.ndarray, best: int, delta: float) -> None:
    """Algorithm 1, step 9, except that `best` gains what the others give, so the sum stays 1."""
    if policy[best] == 1:
        return
    step, others = np.float32(delta / (len(policy) - 1)), 0.0
    policy[best] = 0
    for action in range(len(policy)):
        left = policy[action] - step
        policy[action] = left if left > 0 else np.float32(0)
        others += policy[action]
    policy[best] = 1 - others


@njit(cache=True, inline="always")
def _play(cell: np.ndarray, actions: int, safest: int, boldness: float, out: np.ndarray) -> None:
    """The probabilities of one state's actions, by eq 16."""
    if len(cell) == 1:
        top, ties, _ = _summit(cell[Q, :actions])
        share = np.float32(1 / max(ties, 1))
        for action in range(actions):
            out[action] = share if cell[Q, action] == top else np.float32(0)
        return
    bold, cautious = np.float32(boldness), np.float32(1 - boldness)
    if len(cell) > CAUTIOUS:
        for action in range(actions):
            out[action] = bold * cell[BOLD, action] + cautious * cell[CAUTIOUS, action]
    elif safest >= 0:
        for action in range(actions):
            out[action] = bold * cell[BOLD, action]
        out[safest] += cautious
    else:
        for action in range(actions):
            out[action] = cell[BOLD, action]


@njit(cache=True, error_model="numpy", _nrt=False)
def choose(
    tables: np.ndarray,
    safest: np.ndarray,
    keys: np.ndarray,
    actions: np.ndarray,
    boldness: np.ndarray,
    price_of: np.ndarray,
    state: np.ndarray,
    day: int,
    purpose: int,
    epsilon: float,
    chances: np.ndarray,
    chosen: np.ndarray,
    mean_price: np.ndarray,
) -> None:
    """Draw each row's action. `chances` has a row for each, or one that serves as scratch."""
    members, replicas = keys.shape
    rows, held = len(state), tables.shape[2]
    periods = rows // (members * replicas)
    for row in range(rows):
        if row + _AHEAD < rows:
            ahead = state[row + _AHEAD]
            _fetch(tables, row + _AHEAD, ahead, min(BOLD, held - 1), min(BOLD, held - 1))
            if held > CAUTIOUS:
                _fetch(tables, row + _AHEAD, ahead, CAUTIOUS, CAUTIOUS)
        pair, period = divmod(np.uint32(row), np.uint32(periods))
        member, replica = divmod(np.uint32(pair), np.uint32(replicas))
        here, count, out = state[row], actions[member], chances[min(row, len(chances) - 1)]
        explore, draw, _, _ = four_uniforms(keys[member, replica], day, np.int64(period), purpose, ACTING)
        _play(tables[row, here], count, safest[row, here] if safest.size else -1, boldness[member], out)
        prices = price_of[here % len(price_of) if len(price_of) > 1 else 0]
        total, mean, below = 0.0, 0.0, 0
        for action in range(count):
            total += out[action]
            mean += out[action] * prices[action]
            below += total <= draw
        if below == count:  # the sum fell short of the draw by rounding
            below = argmax(out[:count], 0.0)
        chosen[row] = int(draw * count) if explore < epsilon else below
        mean_price[row] = mean


@njit(cache=True, error_model="numpy", _nrt=False)
def update(
    tables: np.ndarray,
    safest: np.ndarray,
    visits: np.ndarray,
    keys: np.ndarray,
    actions: np.ndarray,
    state: np.ndarray,
    chosen: np.ndarray,
    profit: np.ndarray,
    worst_profit: np.ndarray,
    next_state: np.ndarray,
    day: int,
    purpose: int,
    alpha: float,
    gamma: float,
    delta_win: float,
    delta_lose: float,
    counts_tries: bool,
) -> None:
    """Algorithm 1, steps 7 to 12, as far as the tables go."""
    members, replicas = keys.shape
    rows, held = len(state), tables.shape[2]
    periods = rows // (members * replicas)
    for row in range(rows):
        if row + _AHEAD < rows:
            _fetch(tables, row + _AHEAD, state[row + _AHEAD], Q, held - 1)
            _fetch(tables, row + _AHEAD, next_state[row + _AHEAD], Q, Q)
        pair, period = divmod(np.uint32(row), np.uint32(periods))
        member, replica = divmod(np.uint32(pair), np.uint32(replicas))
        here, count, action = state[row], actions[member], chosen[row]
        cell = tables[row, here]
        step = alpha
        if counts_tries:
            cell[TRIES, action] += 1
            step = max(alpha, 1 / np.float64(cell[TRIES, action]))
        # Eq 10. Eq 11 prints the present state, where Q-learning takes the next.
        value = np.float64(cell[Q, action])
        target = profit[row] + gamma * peak(tables[row, next_state[row], Q, :count])
        cell[Q, action] = value + step * (target - value)
        if held == 1:
            continue
        bold_tie, cautious_tie, _, _ = four_uniforms(
            keys[member, replica], day, np.int64(period), purpose, TIES
        )
        visits[row, here] += 1
        delta = delta_win if _winning(cell, count, visits[row, here]) else delta_lose
        climb(cell[BOLD, :count], argmax(cell[Q, :count], bold_tie), delta)
        if held <= WORST or counts_tries:
            continue
        # Eq 14. An action never tried stands at minus infinity, so it is never the safest.
        seen, low = cell[WORST, action], np.float32(worst_profit[row])
        cell[WORST, action] = low if seen == -np.inf or low < seen else seen
        best = argmax(cell[WORST, :count], cautious_tie)
        if held > CAUTIOUS:
            climb(cell[CAUTIOUS, :count], best, delta)
        else:
            safest[row, here] = best


@njit(cache=True, inline="always")
def _winning(cell: np.ndarray, actions: int, visits: int) -> bool:
    """Move the average policy (eq 12), and say whether the policy now does better than it (eq 13)."""
    weight, lead = np.float32(1 / visits), 0.0
    for action in range(actions):
        cell[AVERAGE, action] += weight * (cell[BOLD, action] - cell[AVERAGE, action])
    for action in range(actions):
        lead += np.float64(cell[BOLD, action] - cell[AVERAGE, action]) * cell[Q, action]
    return lead > 0
