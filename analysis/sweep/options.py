"""Reads --vary and --baseline."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gridbid.core.errors import InputError
from gridbid.simulation.scenario.file import parse_value


def parse_vary(entries: Iterable[str]) -> dict[str, list[Any]]:
    vary: dict[str, list[Any]] = {}
    for entry in entries:
        key, _, text = (part.strip() for part in entry.partition("="))
        if not key or not all(values := _split(text)):
            raise InputError(
                f"'{entry}' is not KEY=A,B,C", "--vary", hint="Write it as in --vary learner=wolf,q."
            )
        if key in vary:
            raise InputError(f"'{key}' is varied twice", "--vary", hint="List all its values once.")
        vary[key] = [parse_value(value) for value in values]
    return vary


def parse_baseline(entries: Iterable[str], vary: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """KEY=VALUE pairs. A value alone will do where only one key has it."""
    wanted = {}
    for part in (part for entry in entries for part in _split(entry)):
        owners = [key for key, values in vary.items() if parse_value(part) in values]
        key, equals, text = part.partition("=")
        if len(owners) == 1 or (len(vary) == 1 and not equals):
            wanted[(owners or list(vary))[0]] = parse_value(part)
        elif equals:
            wanted[key.strip()] = parse_value(text)
        else:
            raise InputError(f"'{part}' names no one point", "--baseline", hint="Write it as KEY=VALUE.")
    return wanted


def _split(text: str) -> list[str]:
    """Split at the commas that stand outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for letter in text:
        if quote:
            quote = "" if letter == quote else quote
        elif letter in "\"'" and (depth or parts[-1].strip()[-1:] in ("", "=")):
            quote = letter
        elif letter in "[]{}":
            depth += 1 if letter in "[{" else -1
        elif letter == "," and not depth:
            parts.append("")
            continue
        parts[-1] += letter
    return [part.strip() for part in parts]
