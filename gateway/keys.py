"""Secrets that outlast a process, and the public keys that a party pins."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gridbid.core.errors import InputError

_BYTES = 32


def write_private(path: Path, text: str) -> None:
    """The file is its owner's alone from its first byte, and appears whole."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    with open(descriptor, "w", encoding="utf-8") as file:
        file.write(text)
    os.replace(draft, path)


def lasting_secret(path: Path) -> bytes:
    """The 256 random bits in this file, which is made if there is none."""
    try:
        if not os.path.lexists(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_private(path, f"{os.urandom(_BYTES).hex()}\n")
        held = _from_hex(path.read_text(encoding="ascii", errors="replace"))
    except OSError as error:
        raise InputError(f"it cannot be used ({error.strerror})", path, hint="Name another folder.") from None
    if held is None:
        raise InputError(
            "it holds no secret of 64 hex digits", path, hint="Restore it, or name a new folder."
        )
    return held


def public_keys(given: Sequence[str], count: int, place: str) -> tuple[bytes, ...]:
    given = [given] if isinstance(given, str) else given
    keys = {key for key in map(_from_hex, given) if key}
    if not len(keys) == len(given) == count:
        hint = "Each is the 64 hex digits that `gridbid clearing-server DIR` prints."
        raise InputError(
            f"it needs {count} different public keys, and has {len(keys)} in {len(given)} values",
            place=place,
            hint=hint,
        )
    return tuple(keys)


def _from_hex(text: str) -> bytes | None:
    with suppress(ValueError, TypeError):
        if len(key := bytes.fromhex(text)) == _BYTES:
            return key
    return None
