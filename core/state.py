"""State as named arrays, which a checkpoint stores without pickle."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from gridbid.core.arrays import AnyArray

State = dict[str, AnyArray]


class Stateful:
    """Hands out and takes back the attributes that `STATE` names.

    An attribute is an array, None, a Stateful, or a dict of these with fixed text keys. Where an
    object serves several members, every array has the member as its first axis.
    """

    STATE: ClassVar[tuple[str, ...]] = ()
    STORED_AS: ClassVar[Mapping[str, str]] = {}  # an attribute's key in checkpoints, where the two differ

    def state(self) -> State:
        """Views of the state, not copies: store them before the next step."""
        return _flatten({self.STORED_AS.get(name, name): getattr(self, name) for name in self.STATE})

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        for name in self.STATE:
            setattr(self, name, _restored(getattr(self, name), self.STORED_AS.get(name, name), state))


def _flatten(parts: Mapping[str, Any]) -> State:
    flat: State = {}
    for name, part in parts.items():
        if isinstance(part, Stateful | dict):
            inner = part.state() if isinstance(part, Stateful) else _flatten(part)
            flat |= {f"{name}/{key}": value for key, value in inner.items()}
        elif part is not None:
            flat[name] = np.asarray(part)
    return flat


def _restored(part: Any, name: str, state: Mapping[str, AnyArray]) -> Any:
    if isinstance(part, Stateful):
        prefix = f"{name}/"
        part.restore({key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)})
        return part
    if isinstance(part, dict):
        return {key: _restored(value, f"{name}/{key}", state) for key, value in part.items()}
    if name not in state:
        return None
    # A copy, since arrays that came through Ray are read-only.
    return state[name].item() if isinstance(part, int | float) else np.array(state[name])
