"""A DC network: buses, AC lines without losses, and controllable DC lines."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gridbid.core.arrays import Array, BoolArray, IntArray
from gridbid.core.errors import InputError, suggest

Points = tuple[tuple[float, float], ...]  # (MW, cost an hour), where a cost is piecewise linear


def at_bound(flow_mw: Array, low_mw: Array, high_mw: Array) -> BoolArray:
    return np.isclose(flow_mw, low_mw, 1e-6) | np.isclose(flow_mw, high_mw, 1e-6)


@dataclass(frozen=True)
class CaseGenerator:
    """A case file's own unit, costing `constant + price * mw + slope * mw**2 / 2` an hour."""

    bus: int  # position in Grid.buses
    min_mw: float
    max_mw: float
    price: float = 0.0
    slope: float = 0.0
    constant: float = 0.0
    points: Points = ()
    unused: tuple[str, ...] = field(default=(), compare=False)  # what else the case says of it over time


@dataclass(frozen=True)
class DcLine:
    """A link whose flow the operator chooses. Its limits and its cost are of the MW that leave `from_bus`.

    Of those, `loss_mw + loss_share * mw` do not arrive. The cost is written as a generator's.
    """

    from_bus: int
    to_bus: int
    min_mw: float
    max_mw: float
    price: float = 0.0
    slope: float = 0.0
    constant: float = 0.0
    points: Points = ()
    loss_mw: float = 0.0
    loss_share: float = 0.0

    def scaled(self, factor: float) -> Self:
        """As `factor` such lines side by side."""
        return replace(
            self,
            **{key: factor * getattr(self, key) for key in ("min_mw", "max_mw", "constant", "loss_mw")},
            slope=self.slope / factor,
            points=tuple((factor * mw, factor * cost) for mw, cost in self.points),
        )


@dataclass(frozen=True, eq=False)
class Grid:
    """Buses, and the lines in service. Arrays refer to a bus by its position in `buses`.

    An island is a set of buses that AC lines join. Only DC lines carry power from one to another.
    """

    buses: tuple[str, ...]
    load_mw: Array  # [bus]; a negative load injects
    from_bus: IntArray  # [line]; a flow is positive from here
    to_bus: IntArray  # [line]
    susceptance: Array  # [line], in any one unit
    limit_mw: Array  # [line]: its rating either way, inf where there is none
    root: int = 0  # the slack bus, where the upstream grid connects
    generators: tuple[CaseGenerator, ...] = ()
    other_roots: tuple[int, ...] = ()  # the slack buses of other islands, at most one each
    phase_shift_mw: Array | None = None  # [line]: its flow when both ends are at one angle
    angle_limit_mw: Array | None = None  # [2, line]: the least and the most flow that its angle limits allow
    dc_lines: tuple[DcLine, ...] = ()

    @property
    def radial(self) -> bool:
        return len(self.from_bus) == len(self.buses) - 1 and not self.unreachable()

    @property
    def flow_range_mw(self) -> tuple[Array, Array]:
        """The least and the most that each line may carry, by its rating and its angle limits."""
        low, high = (-np.inf, np.inf) if self.angle_limit_mw is None else self.angle_limit_mw
        rating = self.limit_mw.astype(float)
        return np.maximum(-rating, low), np.minimum(rating, high)

    @property
    def limited(self) -> BoolArray:
        """[line]: whether a rating or an angle limit bounds its flow."""
        low, high = self.flow_range_mw
        return np.isfinite(low) | np.isfinite(high)

    def at_limit(self, line: IntArray, flow_mw: Array) -> BoolArray:
        """Whether each flow fills the line that it is on."""
        return at_bound(flow_mw, *(bound[line] for bound in self.flow_range_mw))

    def position(self, bus: str | int) -> int:
        if str(bus) not in self.buses:
            # A number that looks like another is no nearer to it.
            listed = f"Its {len(self.buses):,} buses run from {self.buses[0]} to {self.buses[-1]}."
            numbered = all(map(str.isdecimal, (str(bus), *self.buses)))
            hint = listed if numbered else suggest(str(bus), self.buses)
            raise InputError(f"the grid has no bus '{bus}'", hint=hint)
        return self.buses.index(str(bus))

    def line_name(self, line: int) -> str:
        return f"{self.buses[self.from_bus[line]]} to {self.buses[self.to_bus[line]]}"

    def islands(self, lines: BoolArray | slice = slice(None)) -> IntArray:
        """[bus]: the island that these lines put it in. The root's is 0, and the rest follow the buses."""
        neighbours: list[list[int]] = [[] for _ in self.buses]
        for start, end in zip(self.from_bus[lines].tolist(), self.to_bus[lines].tolist(), strict=True):
            neighbours[start].append(end)
            neighbours[end].append(start)
        island, count = [-1] * len(self.buses), 0
        for first in (self.root, *range(len(self.buses))):
            if island[first] < 0:
                frontier = [first]
                while frontier:
                    if island[bus := frontier.pop()] < 0:
                        island[bus] = count
                        frontier += neighbours[bus]
                count += 1
        return np.array(island, np.int64)

    def unreachable(self) -> list[str]:
        """The buses that no path of AC lines joins to the root."""
        return [self.buses[bus] for bus in np.flatnonzero(self.islands())]

    def scaled(self, factor: float) -> Self:
        """With its loads, and all that its lines carry, so many times as large."""
        keys = ("load_mw", "limit_mw", "phase_shift_mw", "angle_limit_mw")
        sizes = {key: factor * mw for key in keys if (mw := getattr(self, key)) is not None}
        return replace(self, **sizes, dc_lines=tuple(line.scaled(factor) for line in self.dc_lines))
