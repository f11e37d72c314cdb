"""Reads a JSON file that gridbid stored, and refuses one that is damaged or too new."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from gridbid.core.errors import InputError


class Shape(BaseModel):
    """The keys of a stored file that readers count on, among others. Require none that format 1 lacks."""

    model_config = ConfigDict(strict=True, defer_build=True)


class DamagedError(InputError):
    @classmethod
    def of(cls, path: Path, cause: object) -> "DamagedError":
        hint = "Restore it from a copy, or repeat the command that wrote it with another --out."
        return cls(f"it is damaged ({cause!s:.200})", path, hint=hint)


class _Formatted(Shape):
    format: int


def read_stored(path: Path, shape: type[Shape], newest_format: int) -> dict[str, Any]:
    """The file's own object, once it is known to have this shape."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        if (found := _Formatted.model_validate(stored).format) <= newest_format:
            shape.model_validate(stored)
            return stored
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or "its content"
        cause = f"{key} is {'missing' if first['type'] == 'missing' else 'not valid'}"
        raise DamagedError.of(path, first.get("ctx", {}).get("error", cause)) from None
    except (ValueError, RecursionError, OSError) as error:
        raise DamagedError.of(path, getattr(error, "strerror", None) or error) from None
    raise InputError(f"it has format {found}", path, hint="Upgrade gridbid to open it.")
