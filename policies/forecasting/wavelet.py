"""A wavelet network and its correction step (Gao et al., section 2.1).

One hidden layer of 2n - 1 Morlet units. The paper names its correction "adaptive dynamic
programming" and does not specify it. Here a critic learns the discounted future squared error as a
quadratic of the present error, and each measurement moves the network down the critic's gradient.
"""

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.kernels import njit

# A network is [unit, field]: these four fields, then a weight for each input.
_OUTPUT, _SCALE, _SHIFT, _BIAS, _INPUTS = range(5)
_NARROWEST = 0.2
_LARGEST_ERROR = 3.0  # in standard deviations, so that one bad reading cannot wreck the network
_CRITIC_RATE = 0.01


def new_network(inputs: int, rng: np.random.Generator) -> Array:
    """The paper draws the scales from a standard normal, which divides by nearly 0; ours start above 1."""
    network = rng.standard_normal((2 * inputs - 1, _INPUTS + inputs)) / np.sqrt(inputs)
    network[:, _OUTPUT] *= 0.1
    network[:, _SCALE] = 1 + np.abs(rng.standard_normal(len(network)))
    network[:, _SHIFT] = rng.standard_normal(len(network))
    network[:, _BIAS] = 0
    return network


def new_critic() -> Array:
    """The weights of (1, error, error**2), then the last error. It starts as the plain squared error."""
    return np.array([0.0, 0.0, 1.0, 0.0])


@njit(cache=True)
def predict(network: Array, inputs: Array) -> Array:
    """One output for each row of `inputs` [sample, input]."""
    outputs = np.empty(len(inputs))
    for sample in range(len(inputs)):
        outputs[sample] = _forward(network, inputs[sample])
    return outputs


@njit(cache=True)
def train(
    network: Array, inputs: Array, targets: Array, order: Array, rate: float, shape_rate: float
) -> None:
    """Gradient descent on the squared error, a sample at a time in `order`."""
    for sample in order:
        _descend(network, inputs[sample], _error(network, inputs[sample], targets[sample]), rate, shape_rate)


@njit(cache=True)
def correct(
    network: Array,
    critic: Array,
    inputs: Array,
    targets: Array,
    discount: float,
    rate: float,
    shape_rate: float,
) -> None:
    """For each measurement in turn: one temporal-difference step of the critic, then one of the network."""
    for sample in range(len(inputs)):
        error, last = _error(network, inputs[sample], targets[sample]), critic[3]
        ahead = critic[0] + critic[1] * error + critic[2] * error**2
        before = critic[0] + critic[1] * last + critic[2] * last**2
        step = _CRITIC_RATE * (last**2 + discount * ahead - before) / (1 + last**2 + last**4)
        critic[0] += step
        critic[1] += step * last
        critic[2] = max(critic[2] + step * last**2, 0.0)
        critic[3] = error
        _descend(network, inputs[sample], critic[1] / 2 + critic[2] * error, rate, shape_rate)


@njit(cache=True)
def _argument(unit: Array, inputs: Array) -> float:
    total = -unit[_SHIFT]
    for index in range(len(inputs)):
        total += unit[_INPUTS + index] * inputs[index]
    return total / unit[_SCALE]


@njit(cache=True)
def _forward(network: Array, inputs: Array) -> float:
    output = network[0, _BIAS]
    for unit in network:
        x = _argument(unit, inputs)
        output += unit[_OUTPUT] * np.cos(1.75 * x) * np.exp(-x * x / 2)
    return output


@njit(cache=True)
def _error(network: Array, inputs: Array, target: float) -> float:
    return min(max(_forward(network, inputs) - target, -_LARGEST_ERROR), _LARGEST_ERROR)


@njit(cache=True)
def _descend(network: Array, inputs: Array, pull: float, rate: float, shape_rate: float) -> None:
    """One step, where `pull` is the loss's derivative by the output."""
    network[0, _BIAS] -= rate * pull
    for unit in network:
        x = _argument(unit, inputs)
        bell, wave = np.exp(-x * x / 2), np.cos(1.75 * x)
        back = -pull * unit[_OUTPUT] * bell * (1.75 * np.sin(1.75 * x) + x * wave) / unit[_SCALE]
        unit[_OUTPUT] -= rate * pull * wave * bell
        unit[_SHIFT] += shape_rate * back
        unit[_SCALE] = max(unit[_SCALE] + shape_rate * back * x, _NARROWEST)
        for index in range(len(inputs)):
            unit[_INPUTS + index] -= rate * back * inputs[index]
