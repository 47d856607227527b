"""Whole numbers that arrive as floats, as R's `5` does."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

from jaxassess.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def whole(value: Any) -> Any:
    """With 5 for 5.0, inside lists and tables too. Anything else is left for its own check to judge."""
    if isinstance(value, Mapping):
        return {key: whole(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(whole, value))
    is_whole = isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer())
    return int(value) if is_whole else value


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")


def whole_numbers(*names: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """A decorator, by which the arguments of these `names` take 5.0 for 5."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        positions = [list(inspect.signature(function).parameters).index(name) for name in names]

        def count(value: Any) -> Any:
            return whole(value) if np.isscalar(value) else value

        @functools.wraps(function)
        def lenient(*args: Any, **kwargs: Any) -> Result:
            return function(
                *(count(value) if at in positions else value for at, value in enumerate(args)),
                **{name: count(value) if name in names else value for name, value in kwargs.items()},
            )

        return lenient

    return decorate
