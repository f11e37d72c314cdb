"""Checks the participants' own ledgers against the operators', and that nothing appears from nowhere."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.records import Block
from gridbid.market.ledger import CASH, ENERGY, SOLD, UNREPORTED

TOLERANCE = 1e-9
_Lines = dict[str, Array]  # [day, member, replica]


@dataclass
class Balance:
    """The worst gaps so far, each as a share of all that changed hands in its day and replica."""

    energy_error: float = 0.0  # also of reserve and carbon
    money_error: float = 0.0
    worst: str = ""  # where the largest lies

    def add(self, blocks: Sequence[Block], days: range, replicas: int, sizes: Mapping[str, int]) -> None:
        ledgers = _Ledgers(blocks, days, replicas, sizes)
        for prefix, key in ((CASH, "money_error"), (ENERGY, "energy_error"), (SOLD, "energy_error")):
            turnover = ledgers.turnover(prefix)
            for where, gap in ledgers.gaps(prefix):
                with np.errstate(invalid="ignore"):
                    error = float(
                        np.nan_to_num(np.abs(gap).sum(1) / turnover, nan=np.inf, posinf=np.inf).max()
                    )
                if error > max(self.energy_error, self.money_error):
                    self.worst = where
                setattr(self, key, max(getattr(self, key), error))


class _Ledgers:
    def __init__(self, blocks: Sequence[Block], days: range, replicas: int, sizes: Mapping[str, int]):
        self.nothing = np.zeros((len(days), 1, replicas))
        self.own: dict[str, _Lines] = defaultdict(dict)  # by group
        self.held: dict[str, dict[str | None, _Lines]] = defaultdict(
            lambda: defaultdict(dict)
        )  # by market, group
        for block in blocks:
            folder, name, *table = block.table.split("/")
            if folder == "private" and table == ["daily"]:
                self._enter(self.own[name], block, days, sizes[name])
            elif folder == "accounts":
                self._enter(self.held[str(block.market)][name], block, days, sizes[name])
            elif block.table == "public/system":
                self._enter(self.held[str(block.market)][None], block, days, 1)

    def _enter(self, lines: _Lines, block: Block, days: range, size: int) -> None:
        for line, values in block.columns.items():
            if line.startswith((CASH, ENERGY, SOLD)):
                values = values if values.ndim == 3 else values[:, None]
                if line not in lines:
                    lines[line] = self.nothing.repeat(size, 1)
                members = slice(block.first_member, block.first_member + values.shape[1])
                replicas = slice(block.first_replica, block.first_replica + values.shape[2])
                lines[line][block.days - days.start, members, replicas] = values

    def turnover(self, prefix: str) -> Array:
        ledgers = [*self.own.values(), *(lines for market in self.held.values() for lines in market.values())]
        gross = sum(
            (np.abs(part).sum(1) for lines in ledgers for part in _of(lines, prefix)), self.nothing[:, 0]
        )
        # Each trade stands in both sides' accounts, and again in a participant's own ledgers.
        return np.maximum(gross / 3, 1e-6)

    def gaps(self, prefix: str) -> Iterator[tuple[str, Array]]:
        for market, parties in self.held.items():
            parts = (part.sum(1, keepdims=True) for lines in parties.values() for part in _of(lines, prefix))
            yield f"the {prefix}* lines of market '{market}' do not sum to 0", sum(parts, self.nothing)
        for group, own in self.own.items():
            held = [parties[group] for parties in self.held.values() if group in parties]
            traded = {line for lines in held for line in lines} | {prefix + market for market in self.held}
            for line in sorted(line for line in traded if line.startswith(prefix)):
                theirs = sum((lines[line] for lines in held if line in lines), self.nothing)
                yield (
                    f"group '{group}' and the operator differ on {line}",
                    own.get(line, self.nothing) - theirs,
                )
            # A participant that keeps no physical ledgers has only its trades to be checked.
            if prefix == ENERGY and any(line.startswith(ENERGY) for line in set(own) - traded - {UNREPORTED}):
                yield f"the energy of group '{group}' does not sum to 0", sum(_of(own, ENERGY), self.nothing)


def _of(lines: _Lines, prefix: str) -> list[Array]:
    return [lines[line] for line in sorted(lines) if line.startswith(prefix)]
