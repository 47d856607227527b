"""Which table of length data each file or sheet holds, by its name and its columns."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxassess.formats.lengths.files import held_in
from jaxassess.parsing.class_names import is_class
from jaxassess.parsing.length_layouts import date_columns
from jaxassess.parsing.numerals import as_number
from jaxassess.parsing.remarks import assume, caution, remarks
from jaxassess.parsing.rows import Rows
from jaxassess.parsing.table import is_calendar

Entry = dict[str, Any]  # of a TOML run's [data]
TIME = "years?|yr|quarter|month|duration"
DATE = r"(\w+[ _])?date|day|start([ _]date)?|from"
_RESULT = r"ref|fit|pred|expect|discard|\b(cv|sd|se)\b"
# By a word in the name of a column or, where that says nothing, of its file. The first that fits holds.
_SERIES = {
    "size_limit": r"limit|legal|\bm[ls]s?l\b|\bmls\b",
    "cpue": r"[cl]pue",
    "effort": "effort",
    "recruitment_index": "recruit",
    "survey": r"survey|index",
    "landings": r"landing|yield|catch|tonnes",
}


def _has(pattern: str, name: str) -> bool:
    return bool(re.search(pattern, name.lower().replace("_", " ")))


def columns_like(rows: Rows, pattern: str) -> list[str]:
    return [column for column in rows.frame if re.fullmatch(pattern, column, re.I)]


def is_by_length(name: str, rows: Rows, expected: bool = False) -> bool:
    """Bare numbers are lengths if that is `expected`, the name says so, or they do not step as ages do."""
    if columns_like(rows, r"ages?([ _]?\d+\+?)?"):
        return False
    numbers = [as_number(column.rstrip("+")) for column in rows.frame if is_class(column)]
    if held_in(rows) or len(numbers) < 2:
        return held_in(rows) is not None
    if is_calendar(column for column in rows.frame if is_class(column)):  # years across, classes down
        numbers = [as_number(text.rstrip("+")) for text in rows.texts(rows.frame.columns[0])]
    steps = np.abs(np.diff([number for number in numbers if number is not None]))
    return expected or _has(r"length|size|\blen\b|\blfd?\b", name) or (len(steps) > 2 and 1 not in steps)


def _role(name: str, rows: Rows, expected: bool) -> str | None:
    """Of a table that is not a series."""
    if held_in(rows) == "tags":
        return "tags"
    if columns_like(rows, "age") and columns_like(rows, "sd|se") and not columns_like(rows, TIME):
        return "length_at_age"
    timed = columns_like(rows, f"{TIME}|{DATE}") or is_calendar(rows.frame.columns[-1:])
    timed = timed or is_calendar(rows.texts(rows.frame.columns[0])) or date_columns(rows)
    # A column such as legal_size, beside the catch's weight, makes no table by length.
    lengths = [column for column in rows.frame if _has("len|size", column)]
    if not timed or (lengths and all(_has(_SERIES["size_limit"], column) for column in lengths)):
        return None
    if not is_by_length(name, rows, expected):
        return None
    if _has("survey|tow|haul", name):
        dated = columns_like(rows, DATE) or date_columns(rows)
        return "survey" if dated and not columns_like(rows, TIME) else "survey_samples"
    return "catch" if _has("catch|landing", name) and not _has("sample|comp", name) else "catch_samples"


def _series(name: str, rows: Rows) -> dict[str, str]:
    """The column of each series in a table with a row for each period."""
    if not columns_like(rows, TIME) or any(map(is_class, rows.frame)) or _has(_RESULT, name):
        return {}
    values = [
        c for c in rows.others(*columns_like(rows, TIME)) if rows.has_numbers(c) and not _has(_RESULT, c)
    ]
    found: dict[str, str] = {}
    for column in values:
        if role := next((role for role, words in _SERIES.items() if _has(words, column)), None):
            if role == "landings" and _has("thousand|number", column):  # not a weight
                return {}
            if found.setdefault(role, column) != column:
                caution(f"{rows.source}: '{found[role]}' is read as the {role}, and '{column}' is not read.")
    plain = [column for column in values if _has(r"^(value|observed|index|data)$", column)] or values
    role = next((role for role, words in _SERIES.items() if _has(words, name)), None)
    if role and len(plain) == 1 and (not found or found == {"survey": plain[0]}):
        return {role: plain[0]}
    return found


def has_landings_and_index(rows: Mapping[str, Rows]) -> bool:
    with remarks():
        found = {role for name, own in rows.items() for role in _series(name, own)}
    return "landings" in found and bool(found & {"cpue", "survey"})


def length_tables(
    entries: Mapping[str, Entry], rows: Mapping[str, Rows], source: object, expected: bool
) -> dict[str, Entry]:
    """The [data] of these tables, by name. It is empty unless some table is by length."""
    roles = {name: _role(name, own, expected) for name, own in rows.items()}
    if not any(roles.values()) and not expected:
        return {}
    claims: dict[str, list[tuple[str, Entry]]] = {}
    for name, role in roles.items():
        columns = {role: None} if role else _series(name, rows[name])
        for own, column in columns.items():
            claims.setdefault(own, []).append((name, entries[name] | ({"value": column} if column else {})))
    # Without landings to raise them to, numbers at length can only be the catch itself.
    if "catch" not in claims and "catch_samples" in claims and "landings" not in claims:
        claims["catch"] = claims.pop("catch_samples")
        if _has("sample|comp", name := claims["catch"][0][0]):
            caution(
                f"{source}: there are no landings, so '{name}' is read as the whole catch. If it holds "
                "samples, list it as catch_samples in a TOML run, with the landings."
            )
    tables = {}
    for role, ((name, entry), *_) in claims.items():
        tables[role] = entry
        assume(f"{source}: '{name}' holds the {role.replace('_', ' ')}.")
    if rest := [name for name in entries if all(name != own[0][0] for own in claims.values())]:
        caution(f"{source}: {', '.join(rest)}: not read. To use one, list it in a TOML run.")
    return tables
