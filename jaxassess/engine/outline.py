"""A program's result without its arrays, as JSON, and back. Only the package's own records are rebuilt."""

import dataclasses
import pkgutil
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx

from jaxassess.engine.settings import SettingTable

_CONTAINERS: dict[str, Any] = {"tuple": tuple, "list": list}


def is_remark(value: Any) -> bool:
    """A record that no comparison sees, such as where data came from. A result gets its caller's."""
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    return bool(fields) and not any(field.compare for field in fields)


def _name(kind: type) -> str:
    if not kind.__module__.startswith("jaxassess.") or "<" in kind.__qualname__:
        raise TypeError(f"{kind} cannot be kept")
    return f"{kind.__module__}:{kind.__qualname__}"


def outline(value: Any, arrays: list[Any]) -> Any:
    """Its arrays are added to `arrays`. It raises `TypeError` on anything that cannot be rebuilt."""

    def each(values: Any) -> list[Any]:
        return [outline(item, arrays) for item in values]

    if eqx.is_array(value):
        arrays.append(value)
        return ["array"]
    if value is None or type(value) in (bool, int, float, str):
        return ["plain", value]
    if isinstance(value, range):
        return ["range", value.start, value.stop, value.step]
    if type(value) in _CONTAINERS.values():
        return [type(value).__name__, each(value)]
    if type(value) is SettingTable:
        return ["table", each(value.items())]
    if type(value) is dict:
        return ["dict", each(value.items())]
    if is_remark(value):
        return ["remark", _name(type(value))]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return ["named", _name(type(value)), each(value)]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return ["record", _name(type(value)), names, each(getattr(value, name) for name in names)]
    raise TypeError(f"{type(value)} cannot be kept")


def rebuilt(outlined: Sequence[Any], arrays: Iterator[Any], remarks: Mapping[type, Any]) -> Any:
    def each(parts: Any) -> list[Any]:
        return [rebuilt(part, arrays, remarks) for part in parts]

    form, *parts = outlined
    if form == "array":
        return next(arrays)
    if form == "plain":
        return parts[0]
    if form == "range":
        return range(*parts)
    if form in (containers := _CONTAINERS | {"dict": dict, "table": SettingTable}):
        return containers[form](each(parts[0]))
    kind = pkgutil.resolve_name("jaxassess." + parts[0].removeprefix("jaxassess."))
    if form == "named":
        return kind._make(each(parts[1]))
    if form == "remark" and kind in remarks:
        return remarks[kind]
    record = object.__new__(kind)
    if form == "remark":
        kind.__init__(record)
    else:
        vars(record).update(zip(parts[1], each(parts[2]), strict=True))
    return record
