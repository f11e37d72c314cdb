"""What a JSON order book may hold, and the checks that name a mistake in it."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Field

from gridbid.core.arrays import IntArray
from gridbid.core.errors import InputError, InputWarning, suggest
from gridbid.core.grid import Grid
from gridbid.core.settings import Settings, validate

ENERGY, OPERATOR = "energy", "operator"
Pricing = Literal["uniform", "pay_as_bid"]
PRICINGS = get_args(Pricing)


def _name(value: Any) -> Any:
    """Buses are often numbered, and a spreadsheet writes bus 3 as 3.0."""
    return f"{value:.15g}" if type(value) is float else str(value) if type(value) is int else value


def _number(value: Any) -> Any:
    if isinstance(value, float) and not np.isfinite(value):
        raise InputError(
            f"{'NaN' if np.isnan(value) else 'infinity'} is not valid", hint="Give a finite number."
        )
    return value


Name = Annotated[str, Field(min_length=1), BeforeValidator(_name)]
Number = Annotated[float, BeforeValidator(_number)]
Amount = Annotated[float, Field(ge=0), BeforeValidator(_number)]


class Order(Settings):
    id: Name
    """Its name in `awards` and `payments`."""
    quantity: Amount
    """The most that it trades, in MW."""
    slope: Amount = 0.0
    """How much an offer's price rises, or a bid's falls, with each MW."""
    bus: Name | None = None
    """Where it connects. Ignored without lines."""


class Offer(Order):
    price: Number
    """What it asks for its first MW."""
    unit: Name | None = None
    """The unit whose capacity it uses."""
    product: Name = ENERGY
    """Energy, or one of the book's reserves."""


class Bid(Order):
    price: Number | None = None
    """The most that it pays for its first MW. Without one it pays up to the cap."""


class Line(Settings):
    start: Name = Field(alias="from")
    """The bus from which its flow is positive."""
    to: Name
    """The bus at its other end."""
    reactance: Annotated[float, Field(ge=1e-12, le=1e12), BeforeValidator(_number)] | None = None
    """In any one unit. Needed only where lines form a loop."""
    limit: Amount | None = None
    """The most MW that it carries either way."""
    id: Name | None = None
    """A name, for the reader of the book."""


class SharedCapacity(Settings):
    id: Name
    """The name that its offers give."""
    capacity: Amount
    """The most MW of energy and reserve together."""
    bus: Name | None = None
    """The bus of those of its offers that name none."""


class OrderBook(Settings):
    pricing: Pricing = "uniform"
    """The rule that sets payments."""
    price_cap: Number = 10_000.0
    """What a bid without a price pays at most, and the price of a reserve shortfall."""
    offers: list[Offer] = Field(default=[])
    """Orders to sell."""
    bids: list[Bid] = Field(default=[])
    """Orders to buy."""
    lines: list[Line] = Field(default=[])
    """The network. Its buses are those that its lines name."""
    reserves: dict[Name, Amount] = Field(default={})
    """The MW needed of each reserve product."""
    units: list[SharedCapacity] = Field(default=[])
    """Capacities that several offers share."""

    @property
    def all(self) -> list[Offer | Bid]:
        return [*self.offers, *self.bids]

    def grid(self) -> Grid | None:
        if not self.lines:
            return None
        buses = {bus: None for line in self.lines for bus in (line.start, line.to)}
        position = {bus: at for at, bus in enumerate(buses)}
        grid = Grid(
            buses=tuple(buses),
            load_mw=np.zeros(len(buses)),
            from_bus=np.array([position[line.start] for line in self.lines]),
            to_bus=np.array([position[line.to] for line in self.lines]),
            susceptance=np.array([1 / (line.reactance or 1) for line in self.lines]),
            limit_mw=np.array([np.inf if line.limit is None else line.limit for line in self.lines]),
        )
        looped = len(self.lines) >= len(buses) - grid.islands().max()
        for at, line in enumerate(self.lines):
            if line.start == line.to:
                problem = f"it joins bus '{line.to}' to itself"
                raise InputError(problem, place=f"lines[{at}]", hint="Correct one end, or remove it.")
            if looped and line.reactance is None:
                problem = "lines that form a loop share their flow by reactance"
                raise InputError(problem, place=f"lines[{at}].reactance", hint="Add it.")
        return grid

    def positions(self, grid: Grid) -> IntArray:
        """Each order's bus. Reserve needs none."""
        position = {bus: at for at, bus in enumerate(grid.buses)}
        unit_bus = {unit.id: unit.bus for unit in self.units}
        found = []
        for order in self.all:
            bus, place = order.bus, f"{_place(order)}.bus"
            if isinstance(order, Offer):
                bus = (
                    bus
                    or unit_bus.get(order.unit or "")
                    or (None if order.product == ENERGY else grid.buses[0])
                )
            if bus is None:
                raise InputError(
                    "on a network each order needs a bus", place=place, hint=suggest("", position)
                )
            if bus not in position:
                raise InputError(
                    f"unknown bus '{bus}': no line reaches it", place=place, hint=suggest(bus, position)
                )
            found.append(position[bus])
        return np.array(found, np.int64)


def check_islands(grid: Grid, order_bus: IntArray) -> None:
    """Lines alone name a book's buses, so a misspelt name makes an island, often one with no order."""
    island = grid.islands()
    if not island.any():
        return
    empty = np.setdiff1d(island, island[order_bus])
    apart = island == (empty[0] if len(empty) else 1)
    names = [f"'{grid.buses[bus]}'" for bus in np.flatnonzero(apart)]
    listed = ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")
    problem = f"an island: no line joins bus {listed} to bus '{grid.buses[int(apart.argmin())]}'"
    if len(empty):
        raise InputError(f"{problem}, and it has no order", hint="Add a line, or remove the island's lines.")
    warnings.warn(f"{problem}, so each island clears by itself", InputWarning, stacklevel=4)


_ITEMS: dict[str, type[Settings]] = {"offers": Offer, "bids": Bid, "lines": Line, "units": SharedCapacity}


def parse_book(values: Any) -> OrderBook:
    if not isinstance(values, Mapping) or not values:
        raise InputError(
            "this is not an order book", hint='Give one object, as in {"offers": [...], "bids": [...]}.'
        )
    values = {key: value for key, value in values.items() if value is not None}
    for key, model in _ITEMS.items():
        if isinstance(values.get(key), list):
            values[key] = [_item(model, item, key, at) for at, item in enumerate(values[key])]
    book = validate(OrderBook, values)
    _check_unique(book.all)
    _check_unique(book.units)
    _check_references(book)
    if dear := [order.id for order in book.all if order.price is not None and order.price > book.price_cap]:
        others = f" and {len(dear) - 1} more are" if len(dear) > 1 else " is"
        message = f"'{dear[0]}'{others} priced above the cap of {book.price_cap:g}; see price_cap"
        warnings.warn(message, InputWarning, stacklevel=3)
    return book


def _item(model: type[Settings], item: Any, key: str, at: int) -> Settings:
    """One entry of a list, whose errors name it by its id where it has one."""
    if not isinstance(item, Mapping):
        raise InputError(f"{item!r:.40} is not an object", place=f"{key}[{at}]", hint="Write it as {...}.")
    item = {name: value for name, value in item.items() if value is not None}  # a table's empty cells
    return validate(model, item, f"{key}[{item.get('id', at)!r:.60}]")


def _place(item: Order | SharedCapacity) -> str:
    return f"{type(item).__name__.lower()}s[{item.id!r:.60}]"


def _check_unique(items: Sequence[Order | SharedCapacity]) -> None:
    seen = set()
    for item in items:
        if item.id in seen:
            raise InputError("this id is used twice", place=_place(item), hint="Give each its own.")
        seen.add(item.id)


def _check_references(book: OrderBook) -> None:
    units, products = {unit.id for unit in book.units}, [ENERGY, *book.reserves]
    if ENERGY in book.reserves:
        raise InputError(
            "energy is not a reserve", place="reserves", hint="Put the demand for it under bids."
        )
    for offer in book.offers:
        if offer.unit is not None and offer.unit not in units:
            hint = suggest(offer.unit, units) if units else "List it under units, with its capacity."
            raise InputError(f"unknown unit '{offer.unit}'", place=f"{_place(offer)}.unit", hint=hint)
        if offer.product not in products:
            hint = suggest(offer.product, products) if book.reserves else "Give its need under reserves."
            raise InputError(
                f"unknown product '{offer.product}'", place=f"{_place(offer)}.product", hint=hint
            )
    for bid in book.bids:
        if bid.slope and bid.price is None:
            raise InputError(
                "a slope needs a price to fall from", place=f"{_place(bid)}.price", hint="Add it."
            )
    for order in book.all:
        if book.reserves and order.id == OPERATOR:
            raise InputError(
                "this id is kept for whoever pays for reserve", place=_place(order), hint="Rename it."
            )
