"""The tables of a MATPOWER case file, read as data.

Nothing is executed. Arithmetic on a table's columns is worked out, since case files convert their units so;
any other statement that could change a table is refused.
"""

import re
from collections.abc import Iterator

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.errors import InputError
from gridbid.readers.matlab_arithmetic import FAULTS, MAX_VALUES, Workspace

TABLES = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
MAX_COLUMNS = 1000
_COMMENT_OR_TEXT = re.compile(r"""[%#].*|('on')|(?<![\w\])'.])'[^'\n]*'|"[^"\n]*"|(\.\.\.).*""")
_HARMLESS = re.compile(
    r"(function|end|endfunction|define_constants|clc|clear)\b|\[[\w\s,~]*\]\s*=\s*idx_"
    r"|\w+\s*=\s*toggle_(dcline|iflims|reserves|softlims)\s*\(\s*\w+\s*,\s*'on'\s*\)$"
)
_BRACKET, _BRACKET_OR_END = re.compile(r"[\[\](){}]"), re.compile(r"[\[\](){}]|[;,\n][;,\s]*")
_VERSION_1 = re.compile(r"""^[ \t]*\w{1,63}\.version[ \t]*=[ \t]*['"]1['"]""", re.MULTILINE)
_JOINED = "\v"  # stands for a continued line's end, so that line numbers hold


def case_tables(text: str) -> tuple[dict[str, Array], list[str]]:
    """Those of TABLES that the file sets, each as a matrix, and its other fields that hold more than text."""
    returned = re.search(r"^[ \t]*function[ \t\[]+(\w{1,63})[ \t\]]*=", text, re.MULTILINE)
    case, space, fields = returned[1] if returned else "mpc", Workspace(), dict[str, None]()
    for line, statement in _statements(text):
        # What follows a return or another function's head is never run.
        if statement == "return" or (re.match(r"function\b", statement) and f"{case}.bus" in space.known):
            break
        try:
            with np.errstate(all="ignore"):
                if not _HARMLESS.match(statement):
                    _assign(statement, case, space, fields, line)
        except InputError as error:
            raise InputError(error.problem, place=error.place or f"line {line}", hint=error.hint) from None
        except FAULTS:
            problem = f"'{' '.join(statement[:70].split())}' is code that is not run, and may change the case"
            hint = "Load the case in MATPOWER and write it out with savecase."
            raise InputError(problem, place=f"line {line}", hint=hint) from None
    prefix = f"{case}." if f"{case}.bus" in space.known else ""  # version 1 has plain variables
    tables = {
        name: np.atleast_2d(space.known[prefix + name]) for name in TABLES if prefix + name in space.known
    }
    if "branch" in tables and tables["branch"].shape[1] >= 15 and (not prefix or _VERSION_1.search(text)):
        tables["branch"] = tables["branch"][:, :11]  # solved flows stand where version 2 has angle limits
    return tables, [*fields]


def _statements(text: str) -> Iterator[tuple[int, str]]:
    code = _COMMENT_OR_TEXT.sub(
        lambda found: found[1] or found[2] or "", _without_blocks(text.replace(_JOINED, " "))
    )
    code = code.replace("...\n", _JOINED) + "\n"
    depth, begun, line, at = 0, 0, 1, 0
    while mark := (_BRACKET if depth else _BRACKET_OR_END).search(code, at):
        depth, at = depth + (mark[0] in "[({") - (mark[0] in "])}"), mark.end()
        if mark[0][0] in ";,\n":
            if statement := code[begun : mark.start()].strip():
                yield line, statement
            begun, line = at, line + code.count("\n", begun, at) + code.count(_JOINED, begun, at)
    if depth:
        raise InputError("a bracket is never matched", place=f"line {line}", hint="Is the file cut short?")


def _without_blocks(text: str) -> str:
    """The lines from `%{` to `%}` become empty. Such comments nest."""
    kept, hidden, at = [], 0, 0
    for mark in re.finditer(r"^[ \t]*%([{}])[ \t]*$", text, re.MULTILINE):
        kept.append("\n" * text.count("\n", at, mark.end()) if hidden else text[at : mark.end()])
        hidden, at = hidden + 1 if mark[1] == "{" else max(hidden - 1, 0), mark.end()
    return "".join(kept) + ("" if hidden else text[at:])


def _assign(statement: str, case: str, space: Workspace, fields: dict[str, None], line: int) -> None:
    target, value = (side.strip() for side in statement.split("=", 1))
    parts = re.fullmatch(rf"((?:{case}\.)?)(\w+)((?:\.\w+)*)\s*([({{].*)?", target, re.DOTALL)
    if parts is None or parts[1] + parts[2] in (case, "if", "for", "while", "switch"):
        raise ValueError(target)
    name, index, is_table = parts[1] + parts[2] + parts[3], parts[4], parts[2] in TABLES and not parts[3]
    if parts[1] and not is_table and re.search(r"\w", value):
        fields[parts[2]] = None
    try:
        if index:
            space.assign(name, index, value)
        elif is_table and value.startswith("[") and value.endswith("]"):
            space.known[name] = _matrix(parts[2], value[1:-1], space, line)
        else:
            space.known[name] = np.array(space.evaluate(value))
    except FAULTS as fault:
        if is_table or isinstance(fault, InputError):
            raise
        space.known.pop(name, None)  # harmless, unless a table comes to depend on it


def _matrix(name: str, body: str, space: Workspace, line: int) -> Array:
    """Rows of costs may differ in length, and the short ones are filled with NaN."""
    rows: list[list[float]] = []
    width = 0
    for text in re.finditer(r"[^;\n]+|\n", body):
        if cells := text[0].replace(",", " ").split(maxsplit=MAX_COLUMNS):
            if len(cells) > MAX_COLUMNS:
                problem = f"a row of {name} has more than the limit of {MAX_COLUMNS:,} values"
                raise InputError(problem, place=f"line {line}", hint="End rows with ';'.")
            rows.append([_number(cell, space, line) for cell in cells])
            width = max(width, len(cells))
            may_differ = name.endswith("cost") and len(rows) * width <= MAX_VALUES
            if not (may_differ or len(cells) == len(rows[0]) == width):
                other = width if len(cells) < width else len(rows[0])
                problem = f"this row of {name} has {len(cells)} values, and an earlier one has {other}"
                raise InputError(problem, place=f"line {line}", hint="Give every row the same columns.")
        line += (text[0] == "\n") + text[0].count(_JOINED)
    table = np.full((len(rows), width), np.nan)
    for cells_of_row, row in zip(table, rows, strict=True):
        cells_of_row[: len(row)] = row
    return table


def _number(cell: str, space: Workspace, line: int) -> float:
    try:
        return float(cell)
    except ValueError:
        try:
            return space.evaluate(cell).item()
        except FAULTS:
            raise InputError(
                f"'{cell:.40}' is not a number", place=f"line {line}", hint="Correct it."
            ) from None
