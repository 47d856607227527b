"""The [data] of a TOML run, worked out for a folder of tables, a workbook or one long table."""

import contextlib
import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxassess.errors import InputError
from jaxassess.formats.lengths.files import held_in
from jaxassess.formats.lengths.intercatch import intercatch_files
from jaxassess.formats.lengths.sets import has_landings_and_index, is_by_length, length_tables
from jaxassess.formats.tables.age_tables import AGE
from jaxassess.formats.tables.csv_rows import read_rows
from jaxassess.formats.tables.csv_tables import SLOT
from jaxassess.formats.tables.names import is_survey, tables_among
from jaxassess.formats.tables.workbook import is_workbook, sheet_names
from jaxassess.formats.text import files_in
from jaxassess.parsing.numerals import is_number
from jaxassess.parsing.remarks import assume, caution, remarks
from jaxassess.parsing.rows import Rows
from jaxassess.parsing.table import as_label
from jaxassess.parsing.times import YEAR

SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls")
_MID_YEAR = 0.5


class TableSet(NamedTuple):
    """Files are named from the folder that holds the input."""

    tables: dict[str, Any]
    format: str
    by_length: bool = False

    @property
    def is_dated(self) -> bool:
        """Whether its survey is a table by date and length, and not a series."""
        return self.by_length and "value" not in self.tables.get("survey", {"value"})


def table_set(path: Path, by_length: bool = False) -> TableSet | None:
    """None for a folder that holds no such tables."""
    if intercatch_files(path):
        return TableSet({"catch": {"file": path.name}}, "intercatch", by_length=True)
    if path.is_dir():
        return _of_folder(path, by_length)
    if is_workbook(path) and len(sheets := sheet_names(path)) > 1:
        entries = {name: {"file": path.name, "sheet": name} for name in sheets}
        if found := _of_lengths(entries, path, by_length):
            return found
        if (tables := _by_name(entries, path)) is None:
            raise InputError(
                f"{path}: none of the sheets ({', '.join(sheets)}) is named as the catch. Name one 'catch', "
                f'or choose it in a TOML run: catch = {{ file = "{path.name}", sheet = "{sheets[0]}" }}'
            )
        return TableSet(tables, "xlsx")
    return _of_file(path, by_length)


def _has_classes(rows: Rows) -> bool:
    return any(as_label(column) is not None or re.fullmatch(AGE, column, re.I) for column in rows.frame)


def _of_lengths(entries: Mapping[str, Any], path: Path, expected: bool) -> TableSet | None:
    """None where the tables are by age. One that cannot be read counts as none of length data."""

    @functools.cache
    def read(name: str) -> Rows | None:
        with contextlib.suppress(InputError), remarks():
            return Rows.of(
                read_rows(path.parent / entries[name]["file"], entries[name].get("sheet")), name, ()
            )
        return None

    with contextlib.suppress(InputError):
        names = tables_among(entries, path)
        if catch := names.get("catch", names.get("landings_numbers")):
            own = read(catch)
            if own is None or (_has_classes(own) and not is_by_length(catch, own, expected)):
                return None
    rows = {name: own for name in entries if (own := read(name))}
    # Yearly landings and an index, with no ages anywhere, suit only a length model.
    series = len(rows) == len(entries) and not any(map(_has_classes, rows.values()))
    tables = length_tables(entries, rows, path, expected or (series and has_landings_and_index(rows)))
    return TableSet(tables, "length csv", by_length=True) if tables else None


def _of_folder(folder: Path, by_length: bool) -> TableSet | None:
    files = [file for file in files_in(folder) if file.suffix.lower() in SUFFIXES]
    if len(files) == 1 and (found := table_set(files[0], by_length)):
        if not tables_among([files[0].stem], folder).get("catch") and list(found.tables) == ["catch"]:
            caution(f"{folder}: its only table, {files[0].name}, is read as the catch.")
        return found._replace(tables=moved(found.tables, folder.name))
    stems = [file.stem.lower() for file in files]
    entries = {
        file.stem if stems.count(file.stem.lower()) == 1 else file.name: {
            "file": f"{folder.name}/{file.name}"
        }
        for file in files
    }
    if found := _of_lengths(entries, folder, by_length):
        return found
    names = tables_among(entries, folder)
    both = {"catch", "landings_numbers"} <= set(names)  # TAF's catch.csv holds yearly totals
    if both and not _has_classes(read_rows(folder.parent / entries[names["catch"]]["file"])):
        del entries[names["catch"]]
    if (tables := _by_name(entries, folder)) is None:
        return None
    return TableSet(tables, "taf" if "catage" in stems else "csv")


def moved(tables: Any, folder: str) -> Any:
    """With `folder` before the name of each file."""
    if isinstance(tables, list):
        return [moved(entry, folder) for entry in tables]
    if not isinstance(tables, dict):
        return tables
    return {k: (Path(folder) / v).as_posix() if k == "file" else moved(v, folder) for k, v in tables.items()}


def _of_file(path: Path, by_length: bool) -> TableSet:
    rows = Rows.of(read_rows(path), name := path.name, ())
    if is_by_length(path.stem, rows, by_length):
        return TableSet({held_in(rows) or "catch": {"file": name}}, "length csv", by_length=True)
    kind, tables = "xlsx" if is_workbook(path) else "csv", None
    if (slot := rows.find("slot", SLOT)) and (value := rows.find("value", "data|value")):
        pairs = zip(rows.texts(slot), rows.texts(value), rows.texts(rows.named("age")), strict=True)
        slots = dict.fromkeys(own for own, text, age in pairs if is_number(text) and age.lower() != "all")
        entries = {own: {"file": name, "where": {slot: own}} for own in slots}
        if (tables := _by_name(entries, path, surveys=False)) is None:
            raise rows.error(f"no {slot} holds catch numbers. Give an FLStock with catch.n or landings.n.")
        kind = "flr"
    elif (year := rows.find("year", YEAR)) and (age := rows.find("age", AGE)):
        columns = list(filter(rows.has_numbers, rows.others(year, age)))
        if len(columns) > 1:
            tables = _by_name({column: {"file": name, "value": column} for column in columns}, path)
    return TableSet(tables or {"catch": {"file": name}}, kind)


def _by_name(entries: Mapping[str, Any], source: Path, surveys: bool = True) -> dict[str, Any] | None:
    names = tables_among(entries, source)
    if not {"catch", "landings_numbers"} & set(names):
        return None
    tables: dict[str, Any] = {table: entries[name] for table, name in names.items()}
    for table, name in names.items():
        assume(f"{source}: '{name}' holds the {table.replace('_', ' ')}.")
    if "catch" not in names:
        caution(f"{source} has no total catch, so it is taken as the landings and any discards.")
    fleets = [name for name in entries if surveys and is_survey(name)]
    if fleets:
        tables["surveys"] = [{"name": name, "index": entries[name], "timing": _MID_YEAR} for name in fleets]
        caution(
            f"{source}: the timing of {', '.join(fleets)} is not known, and is taken as mid-year. "
            "Give the true timing in a TOML run, which `jaxassess init` writes."
        )
    rest = [name for name in entries if name not in (*names.values(), *fleets)]
    for name in list(rest) if surveys else ():
        for table in tables_among([name], source).keys() & names.keys():
            rest.remove(name)
            caution(
                f"{source}: '{names[table]}' is read as the {table.replace('_', ' ')}, and '{name}' is not "
                "read. To choose, list the tables in a TOML run."
            )
    if rest:
        (caution if surveys else assume)(
            f"{source}: {', '.join(rest)}: not read, as no table goes by such a name."
        )
    return tables
