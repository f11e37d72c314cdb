"""The base of every settings model, and validation with one clear message."""

import typing
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from gridbid.core.errors import InputError, suggest


class Settings(BaseModel):
    """Frozen and strict about keys. A field's docstring is its line in the scenario reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


S = TypeVar("S", bound=BaseModel)


def validate(model: type[S], values: Mapping[str, Any], place: str = "") -> S:
    """Build `model` from a user's table, or raise an InputError that names the key."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise _explain(model, first, place) from None


def _explain(model: type[BaseModel], error: Mapping[str, Any], place: str) -> InputError:
    path = [part for part in error["loc"] if "[" not in str(part) and part not in _TYPE_TAGS]
    key = ".".join(filter(None, (place, *map(str, path))))
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.within(place=key)
    if error["type"] == "extra_forbidden":
        return InputError("unknown key", place=key, hint=suggest(str(path[-1]), _keys_at(model, path[:-1])))
    if error["type"] == "missing":
        return InputError("this key is required", place=key, hint="Add it.")
    if error["type"].startswith("date"):
        return InputError(f"{error['input']!r:.80} is no date", place=key, hint="Write it as YYYY-MM-DD.")
    if cause is not None:
        return InputError(str(cause), place=key)
    wanted = error["msg"].replace("Input should", "It should")
    if error["type"] == "too_short":
        wanted = f"Give at least {error['ctx']['min_length']}"
    elif error["type"] == "model_type" and (keys := _keys_at(model, path)):
        wanted = f"It is a table: set one of its keys, such as {key}.{keys[0]}"
    return InputError(f"{error['input']!r:.80} is not valid", place=key, hint=f"{wanted}.")


_TYPE_TAGS = {"int", "float", "str", "bool", "constrained-int", "constrained-float"}


def _keys_at(annotation: Any, path: Sequence[Any]) -> list[str]:
    """The keys that the model at `path` accepts, looking through unions, lists and tables."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        for depth, part in enumerate(path):
            if part in fields:
                return _keys_at(fields[part].annotation, path[depth + 1 :])
        return [field.alias or name for name, field in fields.items()]
    return [key for inner in typing.get_args(annotation) for key in _keys_at(inner, path)]
