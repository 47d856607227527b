"""A program's result without its arrays, as JSON, and back. Only the package's own records are rebuilt."""

import dataclasses
import pkgutil
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxassess.engine.settings import SettingTable

_CONTAINERS: dict[str, Any] = {"tuple": tuple, "list": list, "frozenset": frozenset}


def _name(kind: type) -> str:
    if not kind.__module__.startswith("jaxassess.") or "<" in kind.__qualname__:
        raise TypeError(f"{kind} cannot be kept")
    return f"{kind.__module__}:{kind.__qualname__}"


def outline(value: Any, array: Any) -> Any:
    """`array` stands for each of its arrays. It raises `TypeError` on anything that cannot be rebuilt."""

    def each(values: Any) -> list[Any]:
        return [outline(item, array) for item in values]

    if value is array:
        return ["array"]
    if value is None or type(value) in (bool, int, float, str):
        return ["plain", value]
    if isinstance(value, range):
        return ["range", value.start, value.stop, value.step]
    if type(value) in _CONTAINERS.values():
        return [type(value).__name__, each(value)]
    if type(value) is dict:
        return ["dict", each(value.items())]
    if isinstance(value, SettingTable):
        return ["table", _name(type(value)), each(value.items())]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return ["named", _name(type(value)), each(value)]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return ["record", _name(type(value)), names, each(getattr(value, name) for name in names)]
    raise TypeError(f"{'a static array' if eqx.is_array(value) else type(value)} cannot be kept")


def rebuilt(outlined: Sequence[Any]) -> Any:
    """With an empty array in the place of each."""

    def each(parts: Any) -> list[Any]:
        return [rebuilt(part) for part in parts]

    form, *parts = outlined
    if form == "array":
        return np.empty(0)
    if form == "plain":
        return parts[0]
    if form == "range":
        return range(*parts)
    if form in (containers := _CONTAINERS | {"dict": dict}):
        return containers[form](each(parts[0]))
    kind = pkgutil.resolve_name("jaxassess." + parts[0].removeprefix("jaxassess."))
    if form != "record":
        return (kind._make if form == "named" else kind)(each(parts[1]))
    record = object.__new__(kind)
    vars(record).update(zip(parts[1], each(parts[2]), strict=True))
    return record
