"""Keeps the released names of arguments working."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def also_named(**now: str) -> Callable[[F], F]:
    """`also_named(seat="spec")` lets a caller go on passing `seat=`."""

    def decorate(function: F) -> F:
        @wraps(function)
        def call(*values: Any, **named: Any) -> Any:
            return function(*values, **{now.get(name, name): value for name, value in named.items()})

        return cast(F, call)

    return decorate
