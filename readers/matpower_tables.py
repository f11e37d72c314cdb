"""A MATPOWER case's tables, checked as they are asked for."""

from dataclasses import dataclass, field

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError

LARGEST = 1e15


@dataclass
class Case:
    tables: dict[str, Array]
    position: dict[float, int] = field(default_factory=dict)  # by bus number; -1 for a bus out of service
    notes: list[str] = field(default_factory=list)  # what its user should be warned of

    def table(self, name: str, finite: tuple[int, ...], width: int = 0) -> Array:
        """With numbers in the columns `finite`, and at least `width` columns."""
        if name not in self.tables:
            raise InputError(f"it sets no mpc.{name}", hint="Give a MATPOWER case file, such as case33bw.m.")
        table, width = self.tables[name], max(width, max(finite) + 1)
        if table.size == 0:
            return np.empty((0, width))
        if table.shape[1] < width:
            problem = f"its rows have {table.shape[1]} values, and need at least {width}"
            raise InputError(problem, place=f"mpc.{name}", hint="See MATPOWER's caseformat.")
        for row, column in np.argwhere(~(np.abs(table[:, finite]) <= LARGEST))[:1]:
            problem = f"column {finite[column] + 1} is not a finite number within {LARGEST:g} of zero"
            raise InputError(problem, place=f"mpc.{name}, row {row + 1}", hint="Correct it.")
        return table

    def positions(self, name: str, numbers: Array) -> IntArray:
        """Of the buses that a column of this table names."""
        for row, number in enumerate(numbers.tolist()):
            if number not in self.position:
                place = f"mpc.{name}, row {row + 1}"
                raise InputError(f"there is no bus {number:g}", place=place, hint="Add it to mpc.bus.")
        return np.array([self.position[number] for number in numbers.tolist()], dtype=np.int64)

    def base_mva(self) -> float:
        if "baseMVA" not in self.tables:
            self.notes.append("it sets no mpc.baseMVA, so its angles are read on a base of 100")
            return 100.0
        base = self.tables["baseMVA"]
        if base.size != 1 or not 0 < base.item() <= LARGEST:
            raise InputError("it is not one number above 0", place="mpc.baseMVA", hint="Correct it.")
        return base.item()
