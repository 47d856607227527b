"""Dated surveys and catches from the CSV files that a TOML run names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxassess.data.dated import DatedData
from jaxassess.data.origin import Origin
from jaxassess.errors import InputError, placed, unknown
from jaxassess.formats.lengths.files import with_rows

_FILES = ("survey", "catch")
_KEYS = (*_FILES, "growth", "natural_mortality", "length_weight")


def read_dated(tables: Mapping[str, Any], file: Path) -> DatedData:
    for name in tables:
        if name not in _KEYS:
            raise InputError(f"{file}, [data]: {unknown('key', name, _KEYS)}")
    for name in (name for name in _FILES if name not in tables):
        raise InputError(f'{file}, [data]: back-calculation needs a {name}. Add: {name} = "{name}.csv"')
    loaded = with_rows({name: tables[name] for name in _FILES}, file)
    files = [entry["table"].source for entry in loaded.values() if isinstance(entry, dict)]
    origin = Origin("dated csv", dict.fromkeys(_KEYS, str(file)))
    with placed(file, unless=files):
        return DatedData(origin=origin, **{"growth": None, **tables, **loaded})
