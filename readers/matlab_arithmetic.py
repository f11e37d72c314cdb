"""MATLAB's arithmetic on numbers and on parts of tables, worked out without running any code."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.errors import InputError

MAX_VALUES = 10_000_000  # that all of a file's arithmetic may read or make
FAULTS = (SyntaxError, ValueError, KeyError, IndexError, TypeError, OverflowError, RecursionError)
_COLUMNS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "MODEL STARTUP SHUTDOWN NCOST COST",
    "PQ PV REF NONE",
    "PW_LINEAR POLYNOMIAL",
)
_CONSTANTS = {name: at + 1.0 for names in _COLUMNS for at, name in enumerate(names.split())}
_CONSTANTS |= {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs")} | {"acos": np.arccos}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Workspace:
    """The variables so far, with a struct's field as `mpc.bus`. Code that it cannot follow raises a FAULT."""

    def __init__(self) -> None:
        self.known: dict[str, Any] = {name: np.float64(value) for name, value in _CONSTANTS.items()}
        self._values = 0

    def evaluate(self, text: str) -> Any:
        return self._value(_parse(text))

    def assign(self, name: str, index: str, value: str) -> None:
        """As in `mpc.bus(:, 3) = 0`. A value of `[]` deletes rows."""
        table, call = self.known[name], _parse(f"table{index}")
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError(index)
        rows, columns = self._cells(table, call.args)
        if value.replace(" ", "") == "[]" and columns.size == table.shape[1]:
            self._spend(table.size)
            self.known[name] = np.delete(table, rows, 0)
        else:
            table[rows, columns] = self.evaluate(value)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name() | ast.Attribute():
                self._spend(np.size(value := self.known[ast.unparse(node)]))
                return value.copy()
            case ast.List(elts=items):
                return np.concatenate([[], *(np.atleast_1d(self._value(item)) for item in items)])
            case ast.Tuple(elts=[first, last]):
                low, high = (self._value(each).item() for each in (first, last))
                self._spend(max(int(high - low), 0))
                return low + np.arange(np.floor(high - low) + 1)
            case ast.UnaryOp(op=sign, operand=operand):
                self._spend(np.size(value := self._value(operand)))
                return _OPERATORS[type(sign)](value)
            case ast.BinOp(left=left, op=sign, right=right):
                both = self._value(left), self._value(right)
                self._spend(np.broadcast(*both).size)
                return _OPERATORS[type(sign)](*both)
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                self._spend(np.size(value := self._value(argument)))
                return _FUNCTIONS[name](value)
            case ast.Call(func=name, args=index):
                return (table := self.known[ast.unparse(name)])[self._cells(table, index)]
        raise ValueError(node)

    def _cells(self, table: Array, index: list[ast.expr]) -> Any:
        picks = []
        for size, node in zip(table.shape, index, strict=True):
            self.known["end"] = np.float64(size)
            whole = isinstance(node, ast.Constant) and node.value is ...
            pick = np.arange(size) if whole else np.ravel(self._value(node)) - 1
            self.known.pop("end", None)
            if (pick < 0).any() or (pick % 1).any():
                raise IndexError(pick)
            picks.append(pick.astype(int))
        self._spend(max(len(picks[0]), 1) * max(len(picks[-1]), 1))
        return np.ix_(*picks)

    def _spend(self, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            problem = f"its arithmetic passes the limit of {MAX_VALUES:,} values"
            raise InputError(problem, hint="Load the case in MATPOWER and write it out with savecase.")


def _parse(text: str) -> ast.expr:
    """MATLAB's arithmetic, respelt so that Python's parser can give its tree."""
    if len(text) > 500 or "\\" in text or re.search(r"(?<![\w.])[\d.]+(?![eE][-+\d])[A-Za-z_]", text):
        raise ValueError(text)
    if re.search(r"\^[^(),*/]*\^", text):  # MATLAB and Python read a chain of powers from opposite ends
        raise ValueError(text)
    text = re.sub(r"\.([*/^])", r" \1", re.sub(r" ?: ?", ":", " ".join(text.split())))
    text = re.sub(r"\[([^\[\]]*)\]", lambda row: f"[{_commas(row[1])}]", text)
    text = re.sub(r"([^()\[\],:]+):([^()\[\],:]+)", r"(\1, \2)", text)  # a range
    return ast.parse(text.replace("^", "**").replace(":", "..."), mode="eval").body


def _commas(row: str) -> str:
    """A space parts two cells, as in `[3 -3]`, unless it is beside an operator, as in `[3 - 3]`."""
    return re.sub(r"(?<=[\w.)]) (?=[-+]?[\w.(])", ",", row)
