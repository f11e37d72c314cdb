"""A party's records, turned into parts of tables in its own process."""

import io
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from gridbid.core.records import Block
from gridbid.simulation.results import location
from gridbid.simulation.results.balance import LedgerSum, Span, sum_ledgers
from gridbid.simulation.results.digest import Digest
from gridbid.simulation.results.location import Location, Written
from gridbid.simulation.results.parts import part_name, tabulate, write_part


class Recorded(NamedTuple):
    """All that the driver hears of them."""

    digest_sums: dict[str, list[int]]
    ledger_sums: list[LedgerSum]
    written: list[Written]
    unwritten: dict[str, bytes]  # parts for the driver to write, by name


def record_own(
    party: Any, slot: int, span: Span, days: range, accounts: Sequence[Block], draft: Location | None
) -> Recorded:
    """`accounts` are those of its members that other parties have recorded."""
    blocks, digest = party.collect(), Digest()
    recorded = Recorded(digest.sums, sum_ledgers([*blocks, *accounts], days, [span]), [], {})
    for table, rows in tabulate(blocks, digest).items():
        name = part_name(table, days.start, slot)
        if draft:
            with suppress(OSError):  # the driver may still be able to
                recorded.written.append(location.write(draft, name, partial(write_part, rows), durable=False))
                continue
        write_part(rows, content := io.BytesIO())
        recorded.unwritten[name] = content.getvalue()
    return recorded
