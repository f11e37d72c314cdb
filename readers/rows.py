"""The two ways in which rows hold series: a row an interval, and a row a day."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError
from gridbid.readers.stamps import DAY_S, Stamps, clock_seconds
from gridbid.readers.table import Cells
from gridbid.readers.timeline import Convention, Timeline, settle, timeline

Placed = tuple[Timeline, Array, Callable[[int], str]]


def groups(table: Cells, keys: Sequence[int]) -> Iterator[tuple[list[str], IntArray]]:
    """Each combination of the key columns' texts, in natural order, with its rows."""
    coded = [table.codes(column) for column in keys]
    combined = np.zeros(len(table), dtype=np.int64)
    for codes, texts in coded:
        natural = sorted(
            range(len(texts)), key=lambda at: (texts[at].isdecimal() and len(texts[at]), texts[at])
        )
        if combined.max(initial=0) > 2**31:
            combined = np.unique(combined, return_inverse=True)[1]
        combined = combined * len(texts) + np.argsort(natural)[codes]
    order = np.argsort(combined, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(combined[order])) + 1):
        yield [texts[codes[rows[0]]] for codes, texts in coded], rows


def by_interval(
    table: Cells, rows: IntArray, stamps: Stamps, values: Array, convention: Convention, notes: list[str]
) -> Placed:
    """These rows as intervals, and their values[interval, column]."""
    return _place(stamps.take(rows), values[rows], convention, lambda row: table.place(rows[row]), notes)


def _place(
    stamps: Stamps, values: Array, convention: Convention, where: Callable[[int], str], notes: list[str]
) -> Placed:
    line = timeline(stamps, convention, notes)
    if len(line.filler) and (values[line.filler] == 0).all():
        # Zeros in the skipped hour are the mark of a meter whose repeated hour holds double.
        line = timeline(stamps, convention, notes, folded=True)
    return line, settle(line, values, convention, where, notes), where


def slots_in(header: Sequence[str]) -> tuple[list[int], IntArray, int] | None:
    """For a header of times that span a day: their columns, each slot's start, and the step in seconds."""
    clocks = {at: clock_seconds(name) for at, name in enumerate(header) if ":" in name}
    columns = [at for at, seconds in clocks.items() if seconds is not None]
    if len(columns) < 4:
        return None
    seconds = np.array([clocks[at] for at in columns], dtype=np.int64)
    step_s = DAY_S // len(columns)
    # Times that close their slots begin after midnight, and write the day's last as 0:00 or 24:00.
    ends = seconds.max() == DAY_S or (seconds[0] == step_s and 0 in seconds)
    start_s = (seconds - step_s * ends) % DAY_S
    if DAY_S % len(columns) or (np.sort(start_s) != np.arange(0, DAY_S, step_s)).any():
        problem = f"its {len(columns)} columns of times do not cut a day into equal intervals"
        raise InputError(problem, hint="Restore the missing column.")
    return [columns[at] for at in np.argsort(start_s)], np.sort(start_s), step_s


class ByDay:
    """Rows of one day each. Series with the same days share one timeline, which keeps many homes quick."""

    def __init__(
        self, table: Cells, day_s: IntArray, values: Array, convention: Convention, notes: list[str]
    ):
        self.lines, self.noun = table.lines, table.place(0).split()[0]
        self.day_s, self.values, self.notes = day_s // DAY_S * DAY_S, values, notes
        self.step_s = DAY_S // values.shape[1]
        self.convention = replace(convention, ends=False, step_s=self.step_s)
        self.known: dict[bytes, Timeline] = {}
        self._spare = np.empty((0, 1))

    def place(self, rows: IntArray) -> Placed:
        rows = rows[np.argsort(self.day_s[rows], kind="stable")]
        days, values = self.day_s[rows], self.values[rows].reshape(-1, 1)
        lines, noun, width = self.lines, self.noun, self.values.shape[1]

        def where(row: int) -> str:
            return f"{noun} {lines[rows[row // width]]}"

        if (line := self.known.get(days.tobytes())) is None:
            stamps = Stamps((days[:, None] + np.arange(0, DAY_S, self.step_s)).ravel())
            if not self.convention.folded:
                return _place(stamps, values, self.convention, where, self.notes)
            line = self.known[days.tobytes()] = timeline(stamps, self.convention, self.notes)
        return (
            line,
            settle(line, values, self.convention, where, self.notes, self._room(len(line.rows))),
            where,
        )

    def _room(self, intervals: int) -> Array:
        """Cut from large blocks, which the system hands out much faster than a small one a home."""
        if len(self._spare) < intervals:
            self._spare = np.empty((max(intervals, self.values.size // 8), 1))
        room, self._spare = self._spare[:intervals], self._spare[intervals:]
        return room
