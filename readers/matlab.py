"""The tables of a MATPOWER case file, read as data.

Nothing is executed. Arithmetic on a table's columns is worked out here, since case files convert their
units so; any other statement that could change a table is refused.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.errors import InputError

TABLES = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline")
_COLUMNS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "MODEL STARTUP SHUTDOWN NCOST COST",
    "PQ PV REF NONE",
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
_COMMENT_OR_TEXT = re.compile(r"""[%#].*|(?<![\w\])'.])'[^'\n]*'|"[^"\n]*"|(\.\.\.).*""")
_HARMLESS = re.compile(
    r"(function|end|endfunction|return|define_constants|clc|clear)\b|\[[\w\s,~]*\]\s*=\s*idx_"
)
_FAULTS = (SyntaxError, ValueError, KeyError, IndexError, TypeError, OverflowError, RecursionError)
_JOINED = "\v"  # stands for a continued line's end, so that line numbers hold


def case_tables(text: str) -> dict[str, Array]:
    """Those of TABLES that the file sets, each as a matrix."""
    known: dict[str, Any] = {name: np.float64(value) for name, value in _CONSTANTS.items()}
    returned = re.search(r"^[ \t]*function[ \t]+(\w{1,63})[ \t]*=", text, re.MULTILINE)
    case = returned[1] if returned else "mpc"
    for line, statement in _statements(text):
        if _HARMLESS.match(statement):
            continue
        try:
            with np.errstate(all="ignore"):
                _assign(statement, case, known, line)
        except InputError:
            raise
        except _FAULTS:
            problem = f"'{' '.join(statement[:70].split())}' is code that is not run, and may change the case"
            hint = "Load the case in MATPOWER and write it out with savecase."
            raise InputError(problem, place=f"line {line}", hint=hint) from None
    return {name: np.atleast_2d(known[name]) for name in TABLES if name in known}


def _statements(text: str) -> Iterator[tuple[int, str]]:
    kept, hidden = [], 0
    for row in text.replace(_JOINED, " ").split("\n"):
        hidden += row.strip() == "%{"
        kept.append("" if hidden else row)
        hidden -= bool(hidden) and row.strip() == "%}"
    code = (
        _COMMENT_OR_TEXT.sub(lambda found: found[1] or "", "\n".join(kept)).replace("...\n", _JOINED) + "\n"
    )
    depth, begun, line = 0, 0, 1
    for mark in re.finditer(r"[\[\](){};,\n]", code):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth == 0 and mark[0] in ";,\n":
            statement = code[begun : mark.end()]
            if statement[:-1].strip():
                yield line, statement[:-1].strip()
            begun, line = mark.end(), line + statement.count("\n") + statement.count(_JOINED)
    if depth:
        raise InputError("a bracket is never matched", place=f"line {line}", hint="Is the file cut short?")


def _assign(statement: str, case: str, known: dict[str, Any], line: int) -> None:
    target, value = (side.strip() for side in statement.split("=", 1))
    parts = re.fullmatch(rf"({case}\.)?([\w.]+)\s*([({{].*)?", target, re.DOTALL)
    if parts is None or parts[2] in (case, "if", "for", "while", "switch"):
        raise ValueError(target)
    name, index = parts[2], parts[3]
    if name not in TABLES:
        if parts[1]:
            return
        try:
            known[name] = _evaluate(value, case, known)
        except _FAULTS:
            known.pop(name, None)  # harmless, unless a table comes to depend on it
        if index:
            known.pop(name, None)
    elif index:
        call = _parse(name + index, case)
        if not isinstance(call, ast.Call):
            raise ValueError(target)
        known[name][_cells(known[name], call.args, known)] = _evaluate(value, case, known)
    elif value.startswith("[") and value.endswith("]"):
        known[name] = _matrix(name, value[1:-1], known, line)
    else:
        known[name] = np.array(_evaluate(value, case, known))


def _matrix(name: str, body: str, known: dict[str, Any], line: int) -> Array:
    rows: list[list[float]] = []
    for text in body.split("\n"):
        for cells in filter(None, (row.replace(",", " ").split() for row in text.split(";"))):
            rows.append([_number(cell, known, line) for cell in cells])
            if len(cells) != len(rows[0]) and name != "gencost":
                problem = f"this row of {name} has {len(cells)} values, and the first has {len(rows[0])}"
                raise InputError(problem, place=f"line {line}", hint="Give every row the same columns.")
        line += 1 + text.count(_JOINED)
    width = max(map(len, rows), default=0)
    if width > 1000:
        raise InputError(
            f"a row of {name} has {width} values", place=f"line {line}", hint="End rows with ';'."
        )
    return np.array([row + [np.nan] * (width - len(row)) for row in rows]).reshape(len(rows), width)


def _number(cell: str, known: dict[str, Any], line: int) -> float:
    try:
        return float(cell)
    except ValueError:
        try:
            return float(_evaluate(cell, "mpc", known))
        except _FAULTS:
            raise InputError(
                f"'{cell:.40}' is not a number", place=f"line {line}", hint="Correct it."
            ) from None


def _parse(text: str, case: str) -> ast.expr:
    """MATLAB's arithmetic, respelt so that Python's parser can give its tree."""
    if len(text) > 500 or "\\" in text or re.search(r"(?<![\w.])[\d.]+(?![eE][-+\d])[A-Za-z_]", text):
        raise ValueError(text)
    text = re.sub(r"\.([*/^])", r" \1", " ".join(text.split()).replace(f"{case}.", ""))
    text = re.sub(r"\[([\w ,]*)\]", lambda row: f"[{','.join(row[1].replace(',', ' ').split())}]", text)
    text = re.sub(r"(\w+) ?: ?(\w+)", r"(\1, \2)", text)  # a range
    return ast.parse(text.replace("^", "**").replace(":", "..."), mode="eval").body


def _evaluate(text: str, case: str, known: dict[str, Any]) -> Any:
    return _value(_parse(text, case), known)


def _value(node: ast.expr, known: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name):
            return known[name].copy()
        case ast.List(elts=items):
            return np.array([float(_value(item, known)) for item in items])
        case ast.Tuple(elts=[first, last]):
            return np.array(range(int(_value(first, known)), int(_value(last, known)) + 1)[: 10**5])
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_value(operand, known))
        case ast.BinOp(left=left, op=sign, right=right):
            return _OPERATORS[type(sign)](_value(left, known), _value(right, known))
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return _FUNCTIONS[name](_value(argument, known))
        case ast.Call(func=ast.Name(id=name), args=index):
            return known[name][_cells(known[name], index, known)]
    raise ValueError(node)


def _cells(table: Array, index: list[ast.expr], known: dict[str, Any]) -> Any:
    picks = []
    for size, node in zip(table.shape, index, strict=True):
        whole = isinstance(node, ast.Constant) and node.value is ...
        pick = np.arange(size) if whole else np.ravel(_value(node, known)).astype(int) - 1
        if (pick < 0).any() or len(pick) > size:
            raise IndexError(pick)
        picks.append(pick)
    return np.ix_(*picks)
