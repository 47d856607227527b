"""The Python half of bridge.R. Values cross as plain lists, which every version of reticulate can carry."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import jaxassess
from jaxassess.errors import InputError, unknown

Packed = dict[str, Any]  # a `kind`, and its parts


@dataclass(frozen=True)
class Held:
    """An object that stays in Python. Reticulate would turn a callable one into a function of its own."""

    value: Any


def package() -> Packed:
    return _packed(jaxassess)


def members(held: Held) -> list[str]:
    return [name for name in dir(held.value) if not name.startswith("_")]


def shown(held: Held) -> str:
    return repr(held.value)


def act(action: str, held: Held, arguments: list[Any], names: list[str]) -> Packed:
    """The `value` or the `error` of a "call", or of taking a "member" or an "item"; and any `warnings`."""
    given = list(zip(names, map(_unpacked, arguments), strict=True))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jaxassess.AssessmentWarning)
        try:
            if action == "call":
                keywords = {name: value for name, value in given if name}
                value = held.value(*(value for name, value in given if not name), **keywords)
            elif action == "item":
                value = held.value[given[0][1]]
            elif given[0][1] in members(held) or hasattr(held.value, given[0][1]):
                value = getattr(held.value, given[0][1])
            else:
                raise unknown("member", given[0][1], members(held))
            result: Packed = {"value": _packed(value)}
        except InputError as error:
            result = {"error": str(error)}
    return result | {"warnings": [str(one.message) for one in caught]}


def _unpacked(value: Any) -> Any:
    if isinstance(value, Held):
        return value.value
    if isinstance(value, list):
        return list(map(_unpacked, value))
    if not isinstance(value, dict):
        return value
    if value.get("kind") not in ("R table", "R series"):
        return {name: _unpacked(item) for name, item in value.items()}
    index = pd.Index(value["rows"], name=value["row_name"] or None) if value["rows"] else None
    if value["kind"] == "R series":
        return pd.Series(value["values"], index)
    return pd.DataFrame(dict(enumerate(value["values"])), index).set_axis(value["columns"], axis=1)


def _packed(value: Any) -> Packed:
    if isinstance(value, pd.DataFrame):
        frame = value.reset_index() if any(value.index.names) else value
        columns = [_column(column) for _, column in frame.items()]
        return {"kind": "table", "names": list(map(str, frame.columns)), "items": columns}
    if isinstance(value, Mapping):
        return {"kind": "list", "names": list(map(str, value)), "items": list(map(_packed, value.values()))}
    if value is None:
        return {"kind": "null"}
    if isinstance(value, list | tuple | range) and not all(map(np.isscalar, value)):
        return {"kind": "list", "items": list(map(_packed, value))}
    if isinstance(value, list | tuple | range):
        return _column(pd.Series(list(value), dtype=object))
    if np.isscalar(value):
        return _packed([value])
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        return _column(pd.Series(array.ravel(order="F"))) | {"shape": list(array.shape)}
    return {"kind": "function" if callable(value) else "object", "held": Held(value)}


def _column(cells: pd.Series) -> Packed:
    missing, kind = cells.isna().to_numpy(), pd.api.types.infer_dtype(cells, skipna=True)
    numeric = kind in ("floating", "integer", "mixed-integer-float") or (
        kind == "empty" and cells.dtype != object
    )
    mode, read = (
        ("logical", bool) if kind == "boolean" else ("numeric", float) if numeric else ("character", str)
    )
    values = [read(0 if absent else cell) for cell, absent in zip(cells, missing, strict=True)]
    return {
        "kind": "vector",
        "mode": mode,
        "values": values,
        "missing": (np.flatnonzero(missing) + 1).tolist(),
    }
