"""All that passes between parties, and the requests by which they have it delivered."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeVar

from gridbid.core.arrays import AnyArray, Array
from gridbid.core.clock import Window

Bid = dict[str, AnyArray]
"""Named arrays, member first. An auction takes `price` and `quantity_mw` [member, replica, period, block]."""

METERING = "metering"  # the product of the call by which a market's operator reads its bidders' meters


@dataclass(slots=True)
class Message:
    """Its arrays are shared or read-only: a receiver copies what it changes, and a sender changes none."""

    market: str
    product: str
    window: Window
    public: dict[str, Any] = field(default_factory=dict)  # the same for every member
    own: dict[str, AnyArray] = field(default_factory=dict)  # [member, ...]: each gets its own row alone

    def __reduce__(self) -> tuple:
        """Several times faster than the default for a class with slots."""
        return type(self), (self.market, self.product, self.window, self.public, self.own)

    def rows(self, members: slice) -> Self:
        own = {name: values[members] for name, values in self.own.items()}
        return type(self)(self.market, self.product, self.window, self.public, own)


@dataclass(slots=True)
class Call(Message):
    """Asks for a bid."""


@dataclass(slots=True)
class Award(Message):
    """Tells a result."""


@dataclass(slots=True)
class Step(Message):
    """One exchange of a market that needs several. A protocol object answers it, not the participant."""


@dataclass(slots=True)
class DayEnd(Message):
    """Every market of the day has cleared."""


class Ask(NamedTuple):
    """Deliver a message to each group and answer with each group's Bid, which is empty from a silent one."""

    messages: dict[str, Message]


class Tell(NamedTuple):
    """Deliver a message to each group, in order but not at once: it rides with that group's next call."""

    messages: dict[str, Message]


class Sum(NamedTuple):
    """Deliver a message to each group, and answer with one Bid: the sum of all hosts' answers.

    These have no member axis. Of an array whose name starts with `least_`, the minimum is taken.
    """

    messages: dict[str, Message]


class Decision(NamedTuple):
    """A choice left to whoever drives an open member. The answer is [member, replica, action] in [-1, 1]."""

    group: str
    members: range
    market: str
    window: Window
    observation: Array  # [member, replica, feature]
    score: Array  # [member, replica], summed from the first day: a reward is the difference of two


T = TypeVar("T")
Request = Ask | Tell | Sum | Decision
Conversation = Generator[Request, Any, T]
