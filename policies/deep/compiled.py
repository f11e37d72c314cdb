"""TD3's update as one compiled call for the CPU, where torch's dispatch would outweigh the arithmetic.

It follows the losses in loss.py, and a test holds it equal to autograd and torch's Adam. A network is its
flat parameters and its `sizes`. Signals are [layer, unit, transition], so that a batch fills the lanes.
"""

from typing import NamedTuple

import numpy as np

from gridbid.core.kernels import njit
from gridbid.policies.tabular.simd import LANES, load, plus_product, store, total

kernel = njit(cache=True, error_model="numpy")
ZERO, ONE = np.float32(0), np.float32(1)


class FlatNetwork(NamedTuple):
    """`copies` networks, laid out as `Mlp` does, with what is needed to train them."""

    sizes: np.ndarray
    copies: int
    flat: np.ndarray
    target: np.ndarray
    moments: np.ndarray  # Adam's mean and mean square


@kernel
def learn(
    actor: FlatNetwork,
    critics: FlatNetwork,
    batches: np.ndarray,
    noises: np.ndarray,
    rates: np.ndarray,
    done: int,
    policy_delay: int,
    soft_update: float,
    saturation_penalty: float,
) -> None:
    """An update for each batch of rows, after `done` others. `rates` is [update, (actor, critic)]."""
    size, observed, acted = batches.shape[1], actor.sizes[0], actor.sizes[-1]
    # The spare lanes stay 0, and keep a power of two from mapping every row to one set of the cache.
    lanes, units = (-(-size // LANES) + 1) * LANES, max(actor.sizes.max(), critics.sizes.max())
    room = np.zeros((3, len(actor.sizes), units, lanes), np.float32)
    acting, valuing, slopes = room[0], room[1], room[2]
    turned = np.zeros((size, (-(-units // LANES) + 1) * LANES), np.float32)
    of_actor, of_critics = np.empty_like(actor.flat), np.empty_like(critics.flat)
    for update in range(len(batches)):
        rows, count = batches[update], done + update + 1
        wanted = _target_value(actor, critics, rows, noises[update], acting, valuing)
        _transpose(rows[:, : observed + acted], valuing[0])
        for copy in range(critics.copies):
            value = _forward(critics, critics.flat, copy, valuing, size)[0]
            for at in range(size):
                slopes[-1, 0, at] = (value[at] - wanted[at]) * 2 / size
            _backward(critics, copy, valuing, slopes, size, 1)
            _gradient(critics, copy, valuing, slopes, turned, of_critics)
        _adam(critics, of_critics, rates[update, 1], count)
        if count % policy_delay == 0:
            _actor_slopes(actor, critics, acting, valuing, slopes, size, saturation_penalty)
            _gradient(actor, 0, acting, slopes, turned, of_actor)
            _adam(actor, of_actor, rates[update, 0], count // policy_delay)
            _follow(actor, np.float32(soft_update))
            _follow(critics, np.float32(soft_update))


@kernel
def _target_value(
    actor: FlatNetwork,
    critics: FlatNetwork,
    rows: np.ndarray,
    noise: np.ndarray,
    acting: np.ndarray,
    valuing: np.ndarray,
) -> np.ndarray:
    """r + discount * min Q'(s', clip(pi'(s') + noise))."""
    size, observed, acted = len(rows), actor.sizes[0], actor.sizes[-1]
    _transpose(rows[:, -observed:], acting[0])
    _transpose(rows[:, -observed:], valuing[0])
    output = _forward(actor, actor.target, 0, acting, size)
    for number in range(acted):
        for at in range(size):
            action = _tanh(output[number, at]) + noise[at, number]
            valuing[0, observed + number, at] = min(max(action, -ONE), ONE)
    least = np.full(size, np.inf, np.float32)
    for copy in range(critics.copies):
        least = np.minimum(least, _forward(critics, critics.target, copy, valuing, size)[0, :size])
    return rows[:, observed + acted] + rows[:, observed + acted + 1] * least


@kernel
def _actor_slopes(
    actor: FlatNetwork,
    critics: FlatNetwork,
    acting: np.ndarray,
    valuing: np.ndarray,
    slopes: np.ndarray,
    size: int,
    saturation_penalty: float,
) -> None:
    """The slopes of the actor's loss at each of its layers, for the observations that `valuing` holds."""
    observed, acted = actor.sizes[0], actor.sizes[-1]
    _transpose(valuing[0, :observed].T, acting[0])
    output = _forward(actor, actor.flat, 0, acting, size)
    for number in range(acted):
        for at in range(size):
            valuing[0, observed + number, at] = _tanh(output[number, at])
    _forward(critics, critics.flat, 0, valuing, size)
    slopes[-1, 0, :size] = -1 / size
    _backward(critics, 0, valuing, slopes, size, 0)
    for number in range(acted):
        for at in range(size):
            through_tanh = slopes[0, observed + number, at] * (1 - valuing[0, observed + number, at] ** 2)
            slopes[-1, number, at] = through_tanh + 2 * saturation_penalty / size * output[number, at]
    _backward(actor, 0, acting, slopes, size, 1)


@kernel
def _layer(net: FlatNetwork, flat: np.ndarray, copy: int, layer: int) -> tuple[np.ndarray, np.ndarray]:
    """Views of one weight [in, out] and its bias."""
    start, ins, out = 0, net.sizes[layer], net.sizes[layer + 1]
    for before in range(layer):
        start += net.copies * (net.sizes[before] + 1) * net.sizes[before + 1]
    weight, bias = start + copy * ins * out, start + (net.copies * ins + copy) * out
    return flat[weight : weight + ins * out].reshape(ins, out), flat[bias : bias + out]


@kernel
def _forward(net: FlatNetwork, flat: np.ndarray, copy: int, signals: np.ndarray, size: int) -> np.ndarray:
    for layer in range(len(net.sizes) - 1):
        (weight, bias), out = _layer(net, flat, copy, layer), signals[layer + 1]
        _product(weight.T, signals[layer], out, size)
        floor = ZERO if layer < len(net.sizes) - 2 else np.float32(-np.inf)
        for unit in range(len(bias)):
            row, added = out[unit], bias[unit]
            for at in range(size):
                value = row[at] + added
                row[at] = floor if value < floor else value
    return signals[-1]


@kernel
def _backward(
    net: FlatNetwork, copy: int, signals: np.ndarray, slopes: np.ndarray, size: int, down_to: int
) -> None:
    """Carry the slope at the output back to each layer's sums, or with `down_to` 0 to the inputs."""
    for layer in range(len(net.sizes) - 2, down_to - 1, -1):
        _product(_layer(net, net.flat, copy, layer)[0], slopes[layer + 1], slopes[layer], size)
        for unit in range(net.sizes[layer] if layer else 0):
            slope, signal = slopes[layer, unit], signals[layer, unit]
            for at in range(size):
                slope[at] *= np.float32(signal[at] > 0)


@kernel
def _gradient(
    net: FlatNetwork, copy: int, signals: np.ndarray, slopes: np.ndarray, turned: np.ndarray, into: np.ndarray
) -> None:
    size = len(turned)
    for layer in range(len(net.sizes) - 1):
        (weight, bias), slope = _layer(net, into, copy, layer), slopes[layer + 1]
        _transpose(slope[: len(bias), :size], turned)
        _product(signals[layer, : len(weight), :size], turned, weight, len(bias))
        for unit in range(len(bias)):
            sums = load(slope, 0, 0, ZERO)
            for at in range(0, size, LANES):
                sums = sums + load(slope, unit * slope.shape[1] + at, LANES, ZERO)
            bias[unit] = total(sums)


@kernel
def _product(left: np.ndarray, right: np.ndarray, out: np.ndarray, columns: int) -> None:
    """out = left @ right in the first `columns`. Four rows at a time keep the processor's adders busy."""
    last, width = len(left) - 1, out.shape[1]
    for at in range(0, columns, LANES):
        for a in range(0, len(left), 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            first = second = third = fourth = load(right, 0, 0, ZERO)
            for inner in range(left.shape[1]):
                lanes = load(right, inner * right.shape[1] + at, LANES, ZERO)
                first = plus_product(first, left[np.uint64(a), inner], lanes)
                second = plus_product(second, left[np.uint64(b), inner], lanes)
                third = plus_product(third, left[np.uint64(c), inner], lanes)
                fourth = plus_product(fourth, left[np.uint64(d), inner], lanes)
            store(out, a * width + at, columns - at, first)
            store(out, b * width + at, columns - at, second)
            store(out, c * width + at, columns - at, third)
            store(out, d * width + at, columns - at, fourth)


@kernel
def _transpose(source: np.ndarray, into: np.ndarray) -> None:
    for column in range(source.shape[1]):
        for row in range(source.shape[0]):
            into[column, row] = source[row, column]


@kernel
def _adam(net: FlatNetwork, gradient: np.ndarray, rate: float, count: int) -> None:
    unbias = (1 - 0.999**count) ** 0.5
    step, least = np.float32(rate * unbias / (1 - 0.9**count)), np.float32(1e-8 * unbias)
    flat, means, squares = net.flat, net.moments[0], net.moments[1]
    tiny = np.float32(1e-30)  # a dead unit's moments would decay into denormal numbers, which are slow
    for at in range(len(flat)):
        mean = means[at] + np.float32(0.1) * (gradient[at] - means[at])
        square = squares[at] + np.float32(0.001) * (gradient[at] * gradient[at] - squares[at])
        means[at], squares[at] = ZERO if abs(mean) < tiny else mean, ZERO if square < tiny else square
        flat[at] -= step * mean / (np.sqrt(square) + least)


@kernel
def _follow(net: FlatNetwork, share: float) -> None:
    flat, target = net.flat, net.target
    for at in range(len(flat)):
        target[at] += share * (flat[at] - target[at])


@kernel
def _tanh(value: float) -> float:
    return ONE - (ONE + ONE) / (np.exp(value + value) + ONE)
