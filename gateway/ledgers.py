"""A seat's ledger: the one that its bidder hands in, or else the one that its awards imply."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence, Set

import numpy as np

from gridbid.core.arrays import Array, BoolArray
from gridbid.core.clock import MINUTES_A_DAY
from gridbid.core.records import MEMBER_DAY, MEMBER_PERIOD, Block
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.wire import from_array, invalid, to_array
from gridbid.market.ledger import CASH, ENERGY, SOLD, UNREPORTED
from gridbid.market.load_following.control import SIDES

MISSED = "missed"  # a table
COSTS_UNKNOWN = "costs_unknown"  # a column: 1 on the days whose ledger was kept for the seat
_OPERATORS_TABLES = ("bids", "rejected", "lfas_offers", MISSED)
# In a private market the bidder alone can write these, and the run reads them: their axes and columns.
_COUNTED = (MEMBER_DAY, {"periods"})
_BIDDERS_TABLES = {
    "bids": ((*MEMBER_PERIOD, "block"), {"price", "quantity_mw", "slope", "award_mw", "paid_price"}),
    "lfas_offers": (MEMBER_PERIOD, {"price", "quantity_mw", "award_mw"}),
    **dict.fromkeys(("rejected", "rounded", "clipped"), _COUNTED),
}
_RESERVED = ("day", "market", "member", "name", COSTS_UNKNOWN)
_FILE_NAME, _COLUMN_NAME = re.compile(r"[a-z][a-z0-9_]{0,39}"), re.compile(r"[\w-]{1,80}")
_MOST_COLUMNS = 500  # in all of a seat's tables, over a run
_LARGEST = 1e100  # so that sums of a ledger's lines stay finite


def to_table(block: Block) -> pb.Table:
    """A hosted member's records, without the member axis."""
    at = 1 + block.axes.index("member")
    return pb.Table(
        name=block.table.rpartition("/")[2],
        market=block.market,
        axes=[axis for axis in block.axes if axis != "member"],
        days=block.days.tolist(),
        first_periods=block.first_periods.tolist(),
        columns=[
            pb.Column(name=name, values=to_array(values.take(0, at)))
            for name, values in block.columns.items()
        ],
    )


class Auditor:
    """Lets in only what the run folder can store as one member's own rows."""

    def __init__(self, seat: pb.Seat, private_markets: Collection[str] = ()):
        self.seat, self.private_markets = seat, private_markets
        self._columns: set[tuple[str, str]] = set()

    def checked(self, days: range, tables: Iterable[pb.Table]) -> list[Block]:
        blocks = [self._block(table, days) for table in tables]
        daily = [block for block in blocks if block.table.endswith("/daily")]
        for block in daily:
            if block.axes != MEMBER_DAY or block.market or "profit" not in block.columns:
                raise invalid("'daily' has the one axis 'replica', no market, and the column 'profit'")
            if not all((np.abs(values.astype(float)) < _LARGEST).all() for values in block.columns.values()):
                raise invalid("'daily' holds a value that is not finite")
        if sorted(day for block in daily for day in block.days.tolist()) != list(days):
            raise invalid(f"'daily' must hold each of the days {days.start} to {days[-1]} once")
        columns = {(block.table, name) for block in blocks for name in (*block.axes, *block.columns)}
        if len(columns | self._columns) > _MOST_COLUMNS:
            raise invalid(f"a seat's tables hold at most {_MOST_COLUMNS} columns in all")
        self._columns |= columns
        return blocks

    def _block(self, table: pb.Table, days: range) -> Block:
        seat, name, axes = self.seat, table.name, tuple(table.axes)
        standard = _BIDDERS_TABLES.get(name) if self.private_markets else None
        own = standard and table.market in _with_sides(self.private_markets)
        if not _FILE_NAME.fullmatch(name) or ((standard or name in _OPERATORS_TABLES) and not own):
            raise invalid(f"a seat cannot write the table {name!r:.40}")
        if table.market and table.market not in _with_sides(seat.markets):
            raise invalid(f"'{name}' is about {table.market!r:.40}, in which the seat does not bid")
        _check_names(name, axes, [column.name for column in table.columns])
        columns = {column.name: from_array(column.values, column.name) for column in table.columns}
        if standard:
            _check_standard(name, ("member", *axes), columns, *standard)
        shape, *others = {values.shape for values in columns.values()}
        if others or len(shape) != 1 + len(axes) or 0 in shape or shape[0] != len(table.days):
            raise invalid(f"the columns of '{name}' need one shape: an entry for each day, then its axes")
        if dict(zip(axes, shape[1:], strict=True)).get("replica", seat.replicas) != seat.replicas:
            raise invalid(f"'{name}' needs {seat.replicas} replicas")
        if min(table.days) < days.start or max(table.days) >= days.stop:
            raise invalid(f"'{name}' holds days outside {days.start} to {days[-1]}")
        first_periods = np.array(table.first_periods[:] or [0] * shape[0])
        if len(first_periods) != shape[0] or first_periods.max() >= MINUTES_A_DAY:
            raise invalid(f"'{name}' needs a first period for each entry, or none")
        columns = {key: values[:, None] for key, values in columns.items()}
        where = (f"private/{seat.group}/{name}", table.market or None, ("member", *axes))
        return Block(*where, np.array(table.days[:]), first_periods, seat.member, 0, columns)


def _with_sides(markets: Collection[str]) -> list[str]:
    """Load following has a game for each side."""
    return [*markets, *(f"{market}_{side}" for market in markets for side in SIDES)]


def _check_standard(
    table: str, axes: Sequence[str], columns: Mapping[str, Array], its_axes: Sequence[str], needed: Set[str]
) -> None:
    if axes != its_axes or not needed <= set(columns):
        raise invalid(f"'{table}' has the axes {its_axes[1:]} and the columns {', '.join(sorted(needed))}")
    if not (np.abs(columns.get("periods", 0) * 1.0) < _LARGEST).all():
        raise invalid(f"'{table}' holds a count that is not finite")


def _check_names(table: str, axes: Sequence[str], columns: Sequence[str]) -> None:
    names = [*axes, *columns]
    if not columns or len(set(names)) < len(names):
        raise invalid(f"'{table}' needs at least one column, and no name twice")
    for name in names:
        taken = name in _RESERVED or (name in ("replica", "period") and name not in axes)
        if taken or not _COLUMN_NAME.fullmatch(name):
            raise invalid(f"'{table}' cannot have a column or an axis {name!r:.40}")


def from_awards(seat: pb.Seat, days: range, blocks: Iterable[Block]) -> Block:
    """The seat's trades as the operators posted them. Its costs are unknown, so its profit is its revenue."""
    shape = (len(days), 1, seat.replicas)
    lines: dict[str, Array] = defaultdict(lambda: np.zeros(shape))
    for block in blocks:
        if block.table == f"accounts/{seat.group}":
            for line, values in block.columns.items():
                lines[line][block.days - days.start, 0] += values[:, seat.member]
    profit, traded_mwh = (
        sum((lines[line] for line in sorted(lines) if line.startswith(prefix)), np.zeros(shape))
        for prefix in (CASH, ENERGY)
    )
    columns = {"profit": profit, **lines, UNREPORTED: -traded_mwh, COSTS_UNKNOWN: np.ones(shape)}
    entries = np.array(days), np.zeros(len(days), int)
    return Block(f"private/{seat.group}/daily", None, MEMBER_DAY, *entries, seat.member, 0, columns)


def reconciled(own: Sequence[Block], posted: Block) -> list[Block]:
    """A seat's books, with the `posted` ledger for each day on which the two differ.

    A bidder that catches up on what it missed may book flows or awards that the market never heard of.
    """
    traded = [line for line in posted.columns if line.startswith((CASH, ENERGY, SOLD)) and line != UNREPORTED]
    differs = np.zeros(len(posted.days), bool)
    for block in (block for block in own if block.table == posted.table):
        rows = block.days - posted.days[0]
        for line in traded:
            differs[rows] |= ~np.isclose(block.columns.get(line, 0), posted.columns[line][rows], 1e-9).all(
                (1, 2)
            )
    void = posted.days[differs]
    kept = [on_days(each, ~np.isin(each.days, void)) if each.table == posted.table else each for each in own]
    return [block for block in (*kept, on_days(posted, differs)) if len(block.days)]


def on_days(block: Block, kept: BoolArray) -> Block:
    columns = {name: values[kept] for name, values in block.columns.items()}
    return block._replace(days=block.days[kept], first_periods=block.first_periods[kept], columns=columns)


def storable(block: Block, groups: Collection[str]) -> Block:
    """Arrow joins any two columns of numbers, but not flags with numbers. A seat may send either."""
    folder, group, *_ = block.table.split("/")
    if folder != "private" or group not in groups:
        return block
    columns = {
        name: values.astype(np.int8) if values.dtype == bool else values
        for name, values in block.columns.items()
    }
    return block._replace(columns=columns)
