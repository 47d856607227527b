"""Length data from the CSV files that a TOML run names."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxassess.data.age import TABLES
from jaxassess.data.classes import CLASS_KEYS
from jaxassess.data.length import BIOLOGY, CONTENTS, LengthData
from jaxassess.data.origin import Origin
from jaxassess.errors import InputError, placed, unknown
from jaxassess.formats.csv_rows import csv_rows, read_rows


def _held(path: Path) -> str | None:
    """The table of length data that a CSV file's header speaks of, if any."""
    header = [name.lower() for name in csv_rows(path)[0][0][1]]
    if {"increment", "dl", "l2", "recapture_length"} & set(header):
        return "tags"
    return "catch" if any(re.search(r"^len|length|^[\d.]+-[\d.]+$", name) for name in header) else None


def describes_lengths(tables: Mapping[str, Any], file: Path) -> bool:
    catch = tables.get("catch")
    keys = catch if isinstance(catch, dict) else {"file": catch}
    if set(tables) & set(CONTENTS) - set(TABLES) or set(keys) & {"length", *CLASS_KEYS}:
        return True
    name = keys.get("file")
    return isinstance(name, str) and (file.parent / name).is_file() and _held(file.parent / name) is not None


def read_length_file(path: Path) -> LengthData | None:
    """A catch at length or tags, given alone."""
    held = _held(path)
    return None if held is None else read_lengths({held: path.name}, path)


def with_rows(tables: Mapping[str, Any], file: Path) -> dict[str, Any]:
    """Each table's `file`, or the bare name of one, read and put in its place."""
    loaded = dict(tables)
    for name, entry in tables.items():
        if name in BIOLOGY or not isinstance(entry, str | dict):
            continue
        keys = {"file": entry} if isinstance(entry, str) else dict(entry)
        if not isinstance(target := keys.pop("file", None), str) or "table" in keys:
            raise InputError(f'{file}, [data.{name}]: name its CSV file, as in: file = "{name}.csv"')
        if not (file.parent / target).is_file():
            raise InputError(
                f"{file}, [data.{name}]: there is no file '{target}' beside it. Correct the name."
            )
        loaded[name] = keys | {"table": read_rows(file.parent / target)}
    return loaded


def read_lengths(tables: Mapping[str, Any], file: Path) -> LengthData:
    for name in tables:
        if name not in CONTENTS:
            raise InputError(f"{file}, [data]: {unknown('table', name, CONTENTS)}")
    loaded = with_rows(tables, file)
    files = [
        entry["table"].source for entry in loaded.values() if isinstance(entry, dict) and "table" in entry
    ]
    with placed(file, unless=files):
        return LengthData(origin=Origin("length csv", dict.fromkeys(CONTENTS, str(file))), **loaded)
