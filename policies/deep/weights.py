"""A trained actor as plain arrays: it acts with NumPy and is stored as .npz, without pickle."""

import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gridbid.core.arrays import AnyArray, Array
from gridbid.core.errors import InputError

FORMAT = 1
_HINT = "Give a policy.npz that `gridbid train` wrote."


@dataclass(frozen=True, eq=False)
class Weights:
    layers: tuple[tuple[Array, Array], ...]  # (weight [in, out], bias [out])
    activation: Literal["relu", "tanh"] = "relu"
    squash: Literal["tanh", "clip"] = "tanh"  # how the last layer comes into [-1, 1]
    about: Mapping[str, Any] = field(default_factory=dict)  # JSON: what it observes, how it was trained

    @property
    def observation_size(self) -> int:
        return self.layers[0][0].shape[0]

    @property
    def action_size(self) -> int:
        return self.layers[-1][0].shape[1]

    def act(self, observation: Array) -> Array:
        """Actions in [-1, 1] for observations [..., number], in double precision.

        Each row is its own product, so that no bit depends on which rows share the call.
        """
        signal = np.asarray(observation, np.float64)[..., None, :]
        for weight, bias in self.layers[:-1]:
            signal = signal @ weight + bias
            signal = np.maximum(signal, 0) if self.activation == "relu" else np.tanh(signal)
        signal = (signal @ self.layers[-1][0] + self.layers[-1][1])[..., 0, :]
        return np.tanh(signal) if self.squash == "tanh" else signal.clip(-1, 1)

    def arrays(self) -> dict[str, AnyArray]:
        header = {"format": FORMAT, "activation": self.activation, "squash": self.squash}
        arrays: dict[str, AnyArray] = {"header": np.array(json.dumps(header | {"about": dict(self.about)}))}
        for index, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{index}": weight, f"bias_{index}": bias}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, AnyArray]) -> "Weights":
        try:
            header = json.loads(str(arrays["header"]))
            newer = header["format"] > FORMAT
            count = sum(name.startswith("weight_") for name in arrays)
            layers = tuple(
                (np.array(arrays[f"weight_{i}"], np.float32), np.array(arrays[f"bias_{i}"], np.float32))
                for i in range(count)
            )
            weights = cls(layers, header["activation"], header["squash"], dict(header["about"]))
        except (KeyError, TypeError, ValueError):
            raise InputError("this file holds no policy", hint=_HINT) from None
        if newer:
            raise InputError("a newer gridbid wrote this policy", hint="Upgrade gridbid.")
        if not weights._is_sound():
            raise InputError("the policy's layers do not fit together or are not finite", hint=_HINT)
        return weights

    def save(self, path: str | Path) -> None:
        write_arrays(path, self.arrays())

    @classmethod
    def load(cls, path: str | Path) -> "Weights":
        try:
            return cls.from_arrays(read_arrays(path))
        except InputError as error:
            raise error.within(path) from None

    def _is_sound(self) -> bool:
        shaped = all(w.ndim == 2 and b.shape == w.shape[1:] for w, b in self.layers)
        return (
            bool(self.layers)
            and shaped
            and all(len(b) == len(w) for (_, b), (w, _) in zip(self.layers, self.layers[1:], strict=False))
            and all(np.isfinite(part).all() for layer in self.layers for part in layer)
            and self.activation in ("relu", "tanh")
            and self.squash in ("tanh", "clip")
        )


def explored(
    weights: Weights | None, observation: Array, action_size: int, noise: float, rng: np.random.Generator
) -> Array:
    """Noisy actions in [-1, 1], or uniform ones while there are no weights worth following."""
    shape = (*observation.shape[:-1], action_size)
    if weights is None:
        return rng.uniform(-1, 1, shape)
    return (weights.act(observation) + noise * rng.standard_normal(shape)).clip(-1, 1)


def write_arrays(path: str | Path, arrays: Mapping[str, Any]) -> None:
    """Write a whole file or none: a crash leaves the earlier one in place."""
    if any(np.asarray(each).dtype.hasobject for each in arrays.values()):
        raise ValueError("an array of objects would be stored as a pickle")
    partial = Path(f"{path}.partial")
    with partial.open("wb") as file:
        np.savez(file, **arrays)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def read_arrays(path: str | Path) -> dict[str, AnyArray]:
    if not Path(path).is_file():
        raise InputError("there is no such file", path, hint=_HINT)
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return {name: stored[name] for name in stored.files}
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError("this is not a whole .npz file of plain arrays", path, hint=_HINT) from None
