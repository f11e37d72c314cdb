"""What the driver keeps of a run as it goes: tables, digest, balance and checkpoints."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from gridbid.core.errors import GridbidError, RunWarning
from gridbid.core.records import Block
from gridbid.simulation.results.balance import TOLERANCE, Balance
from gridbid.simulation.results.digest import Digest
from gridbid.simulation.results.stored import DamagedError
from gridbid.simulation.results.supply_cost import supply_cost
from gridbid.simulation.results.tables import TableWriter
from gridbid.simulation.running import checkpoints
from gridbid.simulation.running.disclosure import Disclosure
from gridbid.simulation.running.parties import Parties
from gridbid.simulation.scenario.plan import RunPlan


class Journal:
    """Opens at the folder's last good checkpoint and drops all after it, so a rollback doubles no row."""

    def __init__(self, folder: Path, plan: RunPlan):
        self.folder, self.plan = folder, plan
        self.disclosure = Disclosure(folder, plan)
        self._open(checkpoints.last_good(folder, plan.clock.days))

    def _open(self, checkpoint: checkpoints.Checkpoint | None) -> None:
        self.checkpoint = checkpoint
        progress = checkpoint.manifest["progress"] if checkpoint else {}
        self.day = self.saved_day = checkpoint.day if checkpoint else 0
        self.digest, self.balance = Digest(progress.get("digest")), Balance(**progress.get("balance", {}))
        self.tables = TableWriter(self.folder, self._names, progress.get("parts"))

    def restore(self, parties: Parties) -> None:
        """It goes further back if the checkpoint's states turn out to be damaged."""
        parties.disclosure = self.disclosure
        parties.find_reach(self.folder)
        while self.checkpoint:
            try:
                return self.checkpoint.restore(parties)
            except DamagedError as error:
                checkpoints.discard(self.checkpoint.path, error)
                self._open(checkpoints.last_good(self.folder, self.plan.clock.days))

    def add(self, days: range, blocks: Sequence[Block]) -> None:
        sizes = {name: group.size for name, group in self.plan.groups.items()}
        self.balance.add(blocks, days, self.plan.scenario.replicas, sizes)
        try:
            self.tables.add(blocks, days.start, self.digest)
        except OSError as error:
            raise self._stopped(error) from None
        self.day = days.stop

    def save(self, parties: Parties) -> None:
        progress = {"digest": self.digest.sums, "balance": asdict(self.balance), "parts": self.tables.parts}
        try:
            self.tables.sync()
            checkpoints.save(self.folder, self.plan, self.day, parties, progress)
            self.saved_day = self.day
        except OSError as error:
            cause = error.strerror or error
            message = f"{self.folder}: no checkpoint of day {self.day} ({cause}); {self._fallback}"
            warnings.warn(message, RunWarning, stacklevel=2)

    def finish(self) -> dict[str, Any]:
        """Write the Parquet tables, and return what they say in sum."""
        try:
            self.tables.finish()
        except OSError as error:
            raise self._stopped(error) from None
        errors = {"energy_error": self.balance.energy_error, "money_error": self.balance.money_error}
        return {
            "digest": self.digest.hex(),
            **self._totals(),
            "supply_cost": supply_cost(self.folder, self.plan),
            "balance": errors,
            **({"unbalanced": self.balance.worst} if max(errors.values()) > TOLERANCE else {}),
            **self.disclosure.summary(),
        }

    def _totals(self) -> dict[str, Any]:
        rejected = sum(
            _column(file, "periods").sum() for file in self.folder.glob("private/*/rejected.parquet")
        )
        totals: dict[str, Any] = {"auctions": 0, "bids": 0, "rejected_bids": int(rejected), "markets": {}}
        if (file := self.folder / "public" / "daily.parquet").exists():
            market = pq.ParquetFile(file).read(["market"]).unify_dictionaries()["market"].combine_chunks()
            price, priced = np.nan_to_num(_column(file, "mean_price")), _column(file, "priced")
            for code, name in enumerate(market.dictionary.to_pylist()):
                rows = market.indices.to_numpy() == code
                # Sorted, so that the order of the rows changes no bit.
                weighted, count = np.sort(price[rows] * priced[rows]).sum(), priced[rows].sum()
                totals["markets"][name] = {"mean_price": float(weighted / count) if count else None}
            totals |= {key: int(_column(file, key).sum()) for key in ("auctions", "bids")}
        return totals

    def _names(self, group: str) -> list[str]:
        return [self.plan.groups[group].member_name(index) for index in range(self.plan.groups[group].size)]

    @property
    def _fallback(self) -> str:
        return (
            f"the last good one is of day {self.saved_day}" if self.saved_day else "there is none before it"
        )

    def _stopped(self, error: OSError) -> GridbidError:
        return GridbidError(
            f"{self.folder}: cannot write the results ({error.strerror or error}). "
            f"Free some space, and --resume goes on from day {self.saved_day}."
        )


def _column(file: Path, name: str) -> np.ndarray:
    return pq.ParquetFile(file).read([name])[name].to_numpy()
