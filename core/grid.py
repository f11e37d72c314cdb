"""A lossless DC network."""

from dataclasses import dataclass, field

from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError, suggest


@dataclass(frozen=True)
class CaseGenerator:
    """A case file's own unit, costing `constant + price * mw + slope * mw**2 / 2` an hour."""

    bus: int  # position in Grid.buses
    min_mw: float
    max_mw: float
    price: float = 0.0
    slope: float = 0.0
    constant: float = 0.0
    points: tuple[tuple[float, float], ...] = ()  # (MW, cost an hour), where the cost is piecewise linear


@dataclass(frozen=True, eq=False)
class Grid:
    """Buses, and the lines in service. Arrays refer to a bus by its position in `buses`."""

    buses: tuple[str, ...]
    load_mw: Array  # [bus]
    from_bus: IntArray  # [line]; a flow is positive from here
    to_bus: IntArray  # [line]
    susceptance: Array  # [line], in any one unit
    limit_mw: Array  # [line], inf where there is none
    root: int = 0  # the slack bus, where the upstream grid connects
    generators: tuple[CaseGenerator, ...] = field(default=())

    @property
    def radial(self) -> bool:
        return len(self.from_bus) == len(self.buses) - 1 and not self.unreachable()

    def position(self, bus: str | int) -> int:
        if str(bus) not in self.buses:
            raise InputError(f"the grid has no bus '{bus}'", hint=suggest(str(bus), self.buses))
        return self.buses.index(str(bus))

    def unreachable(self) -> list[str]:
        """The buses that no path joins to the root."""
        neighbours: list[list[int]] = [[] for _ in self.buses]
        for start, end in zip(self.from_bus.tolist(), self.to_bus.tolist(), strict=True):
            neighbours[start].append(end)
            neighbours[end].append(start)
        reached, frontier = {self.root}, [self.root]
        while frontier:
            fresh = set(neighbours[frontier.pop()]) - reached
            reached |= fresh
            frontier += fresh
        return [name for position, name in enumerate(self.buses) if position not in reached]
