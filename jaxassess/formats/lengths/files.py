"""Length data from the files that a TOML run names.

Other layouts:

- a row for each class and a column for each date, as for ELEFAN: as a table with a `date`.
- a row for each measured fish: counted in classes of the given `width` or `edges`. If other columns hold
  numbers that could be counts, add `value = 1`.
- a column of sample sizes, such as `Nsamp`: passed over, unless the samples are shares, which are multiplied
  by it.
- Stock Synthesis's compositions, with `Nsamp` and `Part`: as that, by year, with lower edges and a plus
  class. Females and males are added up. Choose a fleet with `where`.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxassess.data.age import TABLES
from jaxassess.data.length import LengthData
from jaxassess.data.length_names import CONTENTS, check_names, kind_of
from jaxassess.data.origin import Origin
from jaxassess.errors import placed
from jaxassess.formats.lengths.intercatch import intercatch_files
from jaxassess.formats.lowestoft.tables import is_table_file
from jaxassess.formats.tables.files import loaded, named_file
from jaxassess.parsing.class_names import respelt
from jaxassess.parsing.classes import CLASS_KEYS
from jaxassess.parsing.length_layouts import date_columns
from jaxassess.parsing.remarks import remarks
from jaxassess.parsing.rows import Rows

_RANGE = r"[\[(]?[\d.]+ ?(-|–|to|,) ?[\d.]+[\])]?"


def held_in(rows: Rows) -> str | None:
    """The table of length data that the header, or the first column, speaks of, if any."""
    header = [name.lower().replace(" ", "_") for name in rows.frame]
    marked = any(re.search("recap|liberty|(^|_|len|l|size)rec(_|$|len)", name) for name in header)
    if {"increment", "dl", "l2", "recapture_length"} & set(header) or (
        marked and sum(bool(re.search(r"len|size|^[tfc]?l(_|\d|rel|rec)", name)) for name in header) > 1
    ):
        return "tags"
    if any(re.fullmatch(r"ages?(_?\d+\+?)?", name) for name in header):
        return None

    def ranges(labels: Iterable[Any]) -> bool:
        return sum(bool(re.fullmatch(_RANGE, str(label))) for label in labels) > 1

    lengths = any(re.search(r"^(len|size|l_?\d)|length|\d_?[mc]m$", name) for name in header)
    lengths |= len(date_columns(rows)) > 1 or any(re.fullmatch("nsamps?", name) for name in header)
    return "catch" if lengths or ranges(respelt(list(rows.frame))) or ranges(rows.frame.iloc[:3, 0]) else None


def describes_lengths(tables: Mapping[str, Any], file: Path) -> bool:
    catch = tables.get("catch")
    keys = catch if isinstance(catch, dict) else {}
    if {*map(kind_of, tables)} & set(CONTENTS) - set(TABLES) or set(keys) & {"length", *CLASS_KEYS}:
        return True
    if not isinstance(catch, str | dict) or "age" in keys:
        return False
    path = named_file(catch, "catch", file)[0]
    with remarks():
        return bool(intercatch_files(path)) or (
            not is_table_file(path) and held_in(loaded(catch, "catch", file)["table"]) is not None
        )


def with_rows(tables: Mapping[str, Any], file: Path) -> dict[str, Any]:
    """Each table's `file`, or the bare name of one, read and put in its place."""
    return {
        name: loaded(entry, name, file)
        if name != "natural_mortality" and isinstance(entry, str | dict)
        else entry
        for name, entry in tables.items()
    }


def read_lengths(tables: Mapping[str, Any], file: Path) -> LengthData:
    with placed(f"{file}, [data]"):
        check_names(tables)
    given = with_rows(tables, file)
    rows = [entry["table"] for entry in given.values() if isinstance(entry, dict) and "table" in entry]
    kind = "length csv" if all(table.in_file for table in rows) else "intercatch"
    with placed(file, unless=[table.source for table in rows]):
        return LengthData(origin=Origin(kind, dict.fromkeys(CONTENTS, str(file))), **given)
