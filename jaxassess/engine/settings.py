"""Checks of settings against their annotations."""

import dataclasses
import functools
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar, get_args

import equinox as eqx
import jax
import numpy as np

from jaxassess.engine.arrays import is_concrete
from jaxassess.engine.compile.fingerprint import is_library
from jaxassess.engine.whole import whole
from jaxassess.errors import InputError, unknown

Kind = TypeVar("Kind", bound=type)


class SettingTable(dict[str, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


@jax.tree_util.register_pytree_node_class
class WeightedOptions(SettingTable):
    """A fleet's options. Its weight is data, and the rest are static."""

    def tree_flatten(self) -> tuple[list[Any], SettingTable]:
        return [self.get("weight")], SettingTable({k: None if k == "weight" else v for k, v in self.items()})

    @classmethod
    def tree_unflatten(cls, options: SettingTable, weight: list[Any]) -> "WeightedOptions":
        return cls({key: weight[0] if key == "weight" else value for key, value in options.items()})


def _hashable(value: Any) -> Any:
    if eqx.is_array(value) and is_concrete(value):
        value = value.tolist()
    if isinstance(value, Mapping):
        return SettingTable({key: _hashable(item) for key, item in value.items()})
    return tuple(_hashable(item) for item in value) if isinstance(value, list | tuple) else value


def _as_data(value: Any, fleet: bool = False) -> Any:
    """Numbers become NumPy's floats, which a program takes as arguments."""
    if isinstance(value, Mapping) and fleet:
        return WeightedOptions({k: (_as_data if k == "weight" else _hashable)(v) for k, v in value.items()})
    if isinstance(value, Mapping):
        return {key: _as_data(item, fleet=True) for key, item in value.items()}
    value = tuple(value) if isinstance(value, jax.core.Tracer) and value.ndim else _hashable(value)
    if isinstance(value, tuple):
        return tuple(map(_as_data, value))
    return np.float64(value) if type(value) in (int, float) else value


def setting(default: Any) -> Any:
    """A model's setting. It is static, so each value compiles once; lists become tuples."""
    return eqx.field(default=default, static=True, converter=_hashable, kw_only=True)


def number_setting(default: Any) -> Any:
    """A weight, ratio or CV, or a table of them. It is data, so it can be traced and it compiles nothing."""
    return eqx.field(default=default, converter=_as_data, kw_only=True)


def with_numbers(*names: str) -> Callable[[Kind], Kind]:
    """Makes a dataclass a pytree, in which these fields are data and all others are static."""

    def register(kind: Kind) -> Kind:
        static = [field.name for field in dataclasses.fields(kind) if field.name not in names]
        return jax.tree_util.register_dataclass(kind, list(names), static)

    return register


def plain_setting(value: Any) -> Any:
    """In Python's own numbers. A traced one, which no check can look at, counts as 0.5."""
    if isinstance(value, Mapping):
        return SettingTable({key: plain_setting(item) for key, item in value.items()})
    if type(value) is tuple:
        return tuple(map(plain_setting, value))
    if not eqx.is_array(value):
        return value
    return value.tolist() if is_concrete(value) else 0.5


@functools.cache
def _validator(annotation: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(annotation)


def check_settings(module: eqx.Module) -> None:
    from pydantic import ValidationError

    for field in dataclasses.fields(module):
        if (convert := field.metadata.get("converter")) not in (_hashable, _as_data):
            continue
        given: Any = getattr(module, field.name)
        annotation: Any = field.type
        if _has_static_tracer(given, convert is _hashable):
            raise InputError(
                f"setting {field.name} is static, so it cannot be traced by jit, vmap or grad. Give a plain "
                "value. docs/reference/python.md lists what can be traced."
            )
        if convert is _as_data and not is_library(type(module)):  # a user's methods may need plain numbers
            given = jax.tree.map(lambda leaf: plain_setting(leaf) if is_concrete(leaf) else leaf, given)
            object.__setattr__(module, field.name, given)
        try:
            _validator(annotation).validate_python(value := plain_setting(given), strict=True)
        except ValidationError as error:
            with suppress(ValidationError):  # R's 5 is a float
                mended = _validator(annotation).validate_python(whole(value), strict=True)
                object.__setattr__(
                    module, field.name, convert(mended if is_concrete(given) else whole(given))
                )
                continue
            for problem in error.errors():
                if problem["type"] == "extra_forbidden":
                    nearest = unknown("option", problem["loc"][-1], _options(annotation))
                    raise InputError(f"setting {field.name}: {nearest}") from None
            raise InputError(f"setting {field.name} cannot be {_shown(value)}. {_why(error)}.") from None


def _has_static_tracer(value: Any, static: bool) -> bool:
    if isinstance(value, Mapping):
        options = isinstance(value, WeightedOptions)
        return any(_has_static_tracer(v, static or (options and k != "weight")) for k, v in value.items())
    return static and not is_concrete(value)


def _options(annotation: Any) -> list[str]:
    """The keys of every typed table within it."""
    own = annotation.__annotations__ if hasattr(annotation, "__required_keys__") else ()
    return [*own, *(key for part in get_args(annotation) for key in _options(part))]


def _shown(value: Any) -> str:
    return json.dumps(value, default=repr)


def _why(error: Any) -> str:
    return "; or ".join(dict.fromkeys(map(_reason, error.errors()))).replace("or Input should be", "or")


def _reason(problem: Any) -> str:
    if problem["type"] in ("missing", "too_long"):
        return "Give [first, last]"
    return problem["msg"].replace("a valid tuple", "a list in brackets, such as [first, last] for a range")


def check_names(kind: type, settings: Mapping[str, Any]) -> None:
    """Refuse a setting that the dataclass `kind` does not have.

    Its `foreign_settings` give a remedy for each pattern of names that another program's users may try.
    """
    for name in (name for name in settings if name not in setting_names(kind)):
        for pattern, remedy in getattr(kind, "foreign_settings", {}).items():
            if re.fullmatch(pattern, str(name), re.IGNORECASE):
                raise InputError(f"there is no setting {name}. {remedy}")
        raise unknown("setting", name, setting_names(kind))


def setting_names(kind: type) -> list[str]:
    return sorted(field.name for field in dataclasses.fields(kind) if not field.name.startswith("_"))
