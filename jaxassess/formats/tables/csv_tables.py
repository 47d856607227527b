"""A stock by age from the tables that a TOML run names: CSV, sheets, FLR's data frames or Lowestoft files."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.data.age import LANDED, SHARES, TABLES, AgeData
from jaxassess.data.fishery.catch_fleet import BY_FLEET, CatchFleet, distinct_fleets, totals
from jaxassess.data.mistakes import cells, hidden_by_adding
from jaxassess.data.origin import Origin
from jaxassess.data.survey import Survey
from jaxassess.errors import InputError, placed, spans, unknown
from jaxassess.formats.landings import with_landings
from jaxassess.formats.lowestoft.names import check_content
from jaxassess.formats.lowestoft.tables import is_table_file, read_table, read_tuning
from jaxassess.formats.sam.tags import read_recaptures
from jaxassess.formats.tables.age_tables import TABLE_KEYS, by_year_and_age
from jaxassess.formats.tables.files import FILE_KEYS, loaded, named_file
from jaxassess.formats.tables.names import tables_among
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import Rows, check_keys
from jaxassess.parsing.table import MOST_AGES, MOST_FLEETS, Table

SLOT = "slot|qname"  # FLR's column that names each row's table
_SURVEY_KEYS = ("name", "index", "timing", "units", "ages", "weights")
_PARTS = ("landings_numbers", "discards_numbers")
_LISTS = ("surveys", "catch_fleets", "recaptures")
_NAMES = (*TABLES, *_PARTS, *_LISTS)


class _Files:
    """Reads each file once, however many tables it holds."""

    def __init__(self, run: Path) -> None:
        self.run = run
        self.places: list[str] = []
        self._rows: dict[str, Rows] = {}

    def path(self, entry: str | Mapping[str, Any], name: str) -> Path:
        self.places.append(str(path := named_file(entry, name, self.run)[0]))
        return path

    def table(self, entry: Any, name: str) -> Any:
        """A number, or a row by age, is left as it is."""
        if not isinstance(entry, str | dict):
            return entry
        path, keys = self.path(entry, name), {"file": entry} if isinstance(entry, str) else dict(entry)
        if len(keys) == 1 and is_table_file(path):
            check_content(path, name)
            return read_table(path)
        check_keys(name, keys, [*FILE_KEYS, *TABLE_KEYS, "where"])
        how = {key: keys.pop(key) for key in FILE_KEYS if key in keys}
        if (rows := self._rows.get(known := repr(how))) is None:
            rows = loaded(how, name, self.run)["table"]
            if "sheet" in how or rows.source == str(path):
                self._rows[known] = rows
        return by_year_and_age(_own_slot(Rows.of({"table": rows, **keys}, name, TABLE_KEYS), name), name)

    def with_tables(self, entry: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
        return entry | {name: self.table(entry[name], name) for name in names if name in entry}


def _own_slot(rows: Rows, name: str) -> Rows:
    if (column := rows.find("slot", SLOT)) is None or len(slots := dict.fromkeys(rows.texts(column))) < 2:
        return rows
    if (slot := name if name in slots else tables_among(slots, rows.source).get(name)) is None:
        raise rows.error(
            f'no {column} is known to hold the {name}. Choose one, as in: where = {{ {column} = "m" }}'
        )
    where = {**rows.keys.get("where", {}), column: slot}
    return Rows.of({"table": rows, "where": where}, name, TABLE_KEYS)


def read_tables(tables: Mapping[str, Any], file: Path, kind: str = "csv") -> AgeData:
    """Each table is a file, named from the folder of `file`, or a number, or a row by age."""
    for name in tables:
        if name not in _NAMES:
            raise InputError(f"{file}, [data]: {unknown('table', name, _NAMES)}")
    catch = tables.get("catch", tables.get(_PARTS[0]))
    if not isinstance(catch, str | dict) and "catch_fleets" not in tables:
        raise InputError(f'{file}, [data]: catch must name a CSV file. Add: catch = "catch.csv"')
    files = _Files(file)
    with placed(file, unless=files.places):
        parted = _PARTS[0] in tables
        later = {name: entry for name, entry in tables.items() if parted and name in LANDED}
        given = {
            name: files.table(entry, name)
            for name, entry in tables.items()
            if name not in (*later, *_PARTS, *_LISTS)
        }
        fleets = _catch_fleets(tables.get("catch_fleets", []), files)
        if fleets and not parted:
            given = totals(fleets) | given
        if "catch" not in given:
            given["catch"] = _summed([files.table(tables[name], name) for name in _PARTS if name in tables])
        elif _PARTS[1] in tables:
            _check_total(given["catch"], tables, files)
        _check_plus_group(given)
        if absent := [name for name in SHARES[1:3] if name not in given]:
            assume(f"{file}: {' and '.join(absent)} taken as 0, so spawning is at the start of the year.")
        given.setdefault("natural_mortality", np.nan)
        sources = {name: str(file) for name in (*TABLES, "surveys") if not isinstance(given.get(name), Table)}
        if "recaptures" in tables:
            path = files.path(tables["recaptures"], "recaptures")
            given["recaptures"], sources["recaptures"] = read_recaptures(path, required=True), str(path)
        surveys = _surveys(tables.get("surveys", []), files)
        data = AgeData(surveys=surveys, catch_fleets=fleets, origin=Origin(kind, sources), **given)
        if not parted:
            return data
        readers = {name: partial(files.table, entry, name) for name, entry in later.items()}
        return with_landings(data, readers | {"landings": partial(files.table, tables[_PARTS[0]], _PARTS[0])})


def _summed(parts: list[Any]) -> Table:
    """The catch, from landings and any discards."""
    if not all(isinstance(part, Table) for part in parts):
        raise InputError(f"{' and '.join(_PARTS)} must name files.")
    aligned = [part.on(*parts[0].spanned()).without_codes() for part in parts]
    for part in aligned:
        part.refuse(part.values < 0, "is a negative catch. Correct it, or write NA if it is not known.")
    for note in hidden_by_adding([(part, None) for part in aligned]):
        caution(note)
    for part in (part for part in parts[1:] if part.years and part.ages):
        whole = part.on(*part.spanned(), gaps=True)
        years, ages = whole.spanned()
        inside = np.isin(years, aligned[0].spanned()[0])[:, None] & np.isin(ages, aligned[0].spanned()[1])
        if (lost := (whole.values > 0) & ~inside).any():
            caution(
                f"{part.source}: the discards at {cells(lost, years, ages)} are left out of the catch, as "
                f"{parts[0].source} has no such year or age. Give both the same, with 0 for no fish."
            )
    return replace(aligned[0], values=np.sum([part.values for part in aligned], axis=0), plus=parts[0].plus)


def _check_total(catch: Table, tables: Mapping[str, Any], files: _Files) -> None:
    """Discards beside a catch are taken to be in it. No fit needs them, so a fault in them stops none."""
    told = "Leave out the catch, and give the landings as landings_numbers, to have the two added."
    if _PARTS[0] not in tables:
        caution(f"{catch.source} is read as the whole catch, so the discards beside it are not added. {told}")
        return
    with contextlib.suppress(InputError):
        grid = catch.spanned()
        parts = [files.table(tables[name], name) for name in _PARTS]
        total = sum(np.fmax(part.on(*grid, gaps=True).values, 0) for part in parts if isinstance(part, Table))
        if (short := total > 1.05 * catch.on(*grid, gaps=True).without_codes().values).any():
            caution(
                f"{catch.source} is read as the whole catch, but is less than landings and discards together "
                f"at {cells(short, *grid)}. {told}"
            )


def _check_plus_group(given: Mapping[str, Any]) -> None:
    """A table that goes on past the catch's plus group gives it the value of its youngest fish."""
    catch = given["catch"]
    years, ages = catch.spanned()
    for table in given.values() if catch.plus else ():
        if isinstance(table, Table) and table.ages and max(table.ages) > ages[-1]:
            older = table.on(years, range(ages[-1], min(max(table.ages), MOST_AGES) + 1), gaps=True).values
            if (np.abs(older - older[:, :1]) > 0.05 * np.abs(older[:, :1])).any():
                caution(
                    f"{table.source}: the catch ends at {ages[-1]}+, which takes the value of age {ages[-1]} "
                    f"here, not of ages {spans(range(ages[-1], max(table.ages) + 1))} together. End this "
                    "table at the plus group, with its mean."
                )


def _catch_fleets(entries: Any, files: _Files) -> tuple[CatchFleet, ...]:
    if not (isinstance(entries, list) and entries[:MOST_FLEETS] == entries):
        raise InputError(f"give each catch fleet under [[data.catch_fleets]], up to {MOST_FLEETS} of them.")
    fleets = []
    for entry in entries:
        if not (isinstance(entry, dict) and "name" in entry and isinstance(entry.get("catch"), str | dict)):
            raise InputError('each [[data.catch_fleets]] needs a name and a file, as in: catch = "trawl.csv"')
        check_keys("[[data.catch_fleets]]", entry, ["name", "sum_of", *BY_FLEET])
        fleets.append(CatchFleet(**files.with_tables(entry, BY_FLEET)))
    return distinct_fleets(fleets)


def _surveys(entries: Any, files: _Files) -> list[Survey]:
    if isinstance(entries, str):
        return read_tuning(files.path(entries, "surveys"))
    entries = entries if isinstance(entries, list) else [entries]
    if len(entries) > MOST_FLEETS:
        raise InputError(f"{len(entries)} surveys are past the limit of {MOST_FLEETS}. Leave some out.")
    return [_survey(entry if isinstance(entry, dict) else {}, files) for entry in entries]


def _survey(entry: dict[str, Any], files: _Files) -> Survey:
    check_keys("[[data.surveys]]", entry, _SURVEY_KEYS)
    if absent := [key for key in ("name", "index", "timing") if key not in entry]:
        raise InputError(f"[[data.surveys]] '{entry.get('name', '')}' has no {' or '.join(absent)}. Add it.")
    options = files.with_tables(entry, ("index", "weights"))
    if "ages" in options:
        ages = options["ages"]
        is_span = isinstance(ages, list) and [type(age) for age in ages] == [int, int]
        if not (is_span and 0 <= ages[0] <= ages[1] < MOST_AGES) or getattr(options["index"], "ages", None):
            raise InputError(
                f"survey '{entry['name']}': ages is [first, last], and only for an index of one column."
            )
        options["ages"] = range(ages[0], ages[1] + 1)
    if isinstance(index := options["index"], Table) and index.years is None:
        raise InputError(f'{index.source}: an index needs years. Name their column: year = "my column"')
    return Survey(**options)
