"""Tables by year and age in CSV, with the years in rows or in columns, and a stock made of such tables."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.data.age import TABLES, AgeData
from jaxassess.data.origin import Origin
from jaxassess.data.survey import Survey
from jaxassess.data.table import MOST_AGES, Table, as_labels, is_calendar
from jaxassess.errors import InputError, placed, unknown
from jaxassess.formats.csv_rows import csv_rows, has_decimal_commas
from jaxassess.formats.text import as_number

_SURVEY_KEYS = ("name", "index", "timing", "units", "ages", "weights")


def read_csv_table(path: Path) -> Table:
    ((top, header), *rows), delimiter = csv_rows(path)
    if {"year", "age"} <= {name.lower() for name in header}:
        raise InputError(
            f"{path}, line {top}: this table is long. Give a column for each age, or load it with pandas."
        )
    decimal_comma = has_decimal_commas(path, rows, delimiter)

    def number(line: int, cell: str) -> float:
        text = cell.translate(str.maketrans(",.", ".,")) if decimal_comma else cell
        value = as_number(text or "NA")
        if value is None:
            raise InputError(
                f"{path}, line {line}: '{cell[:40]}' is not a number. Write one without separators, or NA."
            )
        return value

    for line, cells in rows:
        as_labels(cells[:1], "row", f"{path}, line {line}")
        if len(cells) != len(header):
            raise InputError(
                f"{path}, line {line}: the row has {len(cells)} cells and the header {len(header)}. Make "
                "them agree, with NA if missing."
            )
    values = np.array([[number(line, cell) for cell in cells[1:]] for line, cells in rows])
    side, lines = [cells[0] for _, cells in rows], [line for line, _ in rows]
    if is_calendar(header[1:]) or (header[0].lower() == "age" and not is_calendar(side)):
        return Table.labelled(values.T, header[1:], side, str(path))
    if is_calendar(header[:1]):
        raise InputError(f"{path}, line {top}: there is no header. Add a first row: year, then each age.")
    by_year_only = len(header) == 2 and not re.search(r"\d", header[1])
    if not by_year_only:
        as_labels(header[1:], "age", f"{path}, line {top}")
    return Table.labelled(values, side, None if by_year_only else header[1:], str(path), lines)


def read_tables(tables: Mapping[str, Any], file: Path) -> AgeData:
    """Each table is a CSV file's name, relative to `file`, or a number, or a row by age."""

    def loaded(value: Any) -> Any:
        if isinstance(value, str) and not (file.parent / value).is_file():
            raise InputError(
                f"{file}: there is no file '{value}' beside it. Correct the name; a number has no quotes."
            )
        return read_csv_table(file.parent / value) if isinstance(value, str) else value

    for name in tables:
        if name not in (*TABLES, "surveys"):
            raise InputError(f"{file}, [data]: {unknown('table', name, [*TABLES, 'surveys'])}")
    if not isinstance(tables.get("catch"), str):
        raise InputError(f'{file}, [data]: catch must name a CSV file. Add: catch = "catch.csv"')
    files = [
        value for entry in (tables, *_entries(tables)) for value in entry.values() if isinstance(value, str)
    ]
    with placed(file, unless=[str(file.parent / name) for name in files]):
        surveys = [_survey(entry, loaded) for entry in _entries(tables)]
        given: dict[str, Any] = {name: loaded(value) for name, value in tables.items() if name != "surveys"}
        given.setdefault("natural_mortality", np.nan)
        sources = {name: str(file) for name in (*TABLES, "surveys") if not isinstance(tables.get(name), str)}
        return AgeData(surveys=surveys, origin=Origin("csv", sources), **given)


def _entries(tables: Mapping[str, Any]) -> list[dict[str, Any]]:
    entries = tables.get("surveys", [])
    return [
        entry if isinstance(entry, dict) else {}
        for entry in (entries if isinstance(entries, list) else [entries])
    ]


def _survey(entry: Any, loaded: Any) -> Survey:
    if absent := [key for key in ("name", "index", "timing") if key not in entry]:
        raise InputError(f"[[data.surveys]] '{entry.get('name', '')}' has no {' or '.join(absent)}. Add it.")
    for key in entry:
        if key not in _SURVEY_KEYS:
            raise unknown("key of [[data.surveys]]:", key, _SURVEY_KEYS)
    options = {key: loaded(value) if key in ("index", "weights") else value for key, value in entry.items()}
    if "ages" in options:
        ages = options["ages"]
        is_span = isinstance(ages, list) and [type(age) for age in ages] == [int, int]
        if not (is_span and 0 <= ages[0] <= ages[1] < MOST_AGES) or getattr(options["index"], "ages", None):
            raise InputError(
                f"survey '{entry['name']}': ages is [first, last], and only for an index of one column."
            )
        options["ages"] = range(ages[0], ages[1] + 1)
    return Survey(**options)
