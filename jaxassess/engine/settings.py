"""Checks of settings against their annotations."""

import dataclasses
import functools
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, get_args

import equinox as eqx
import numpy as np

from jaxassess.engine.whole import whole
from jaxassess.errors import InputError, unknown


class SettingTable(dict[str, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _hashable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return SettingTable({key: _hashable(item) for key, item in value.items()})
    return tuple(_hashable(item) for item in value) if isinstance(value, list | tuple) else value


def setting(default: Any) -> Any:
    """A model's setting. It is static, so each value compiles once; lists become tuples."""
    return eqx.field(default=default, static=True, converter=_hashable, kw_only=True)


@functools.cache
def _validator(annotation: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(annotation)


def check_settings(module: eqx.Module) -> None:
    from pydantic import ValidationError

    for field in dataclasses.fields(module):
        if field.metadata.get("converter") is _hashable:
            value = getattr(module, field.name)
            annotation: Any = field.type
            try:
                _validator(annotation).validate_python(value, strict=True)
            except ValidationError as error:
                with suppress(ValidationError):  # R's 5 is a float
                    mended = _validator(annotation).validate_python(whole(value), strict=True)
                    object.__setattr__(module, field.name, _hashable(mended))
                    continue
                for problem in error.errors():
                    if problem["type"] == "extra_forbidden":
                        key = problem["loc"][-1]
                        nearest = unknown("option", key, _options(annotation))
                        raise InputError(f"setting {field.name}: {nearest}") from None
                raise InputError(f"setting {field.name} cannot be {_shown(value)}. {_why(error)}.") from None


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
    """Refuse a setting that the dataclass `kind` does not have."""
    for name in settings:
        if name not in setting_names(kind):
            raise unknown("setting", name, setting_names(kind))


def setting_names(kind: type) -> list[str]:
    return sorted(field.name for field in dataclasses.fields(kind) if not field.name.startswith("_"))
