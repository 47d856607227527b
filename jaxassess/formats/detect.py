"""Tell a file's or a folder's format, and read it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jaxassess.data.age import AgeData
from jaxassess.data.length import LengthData
from jaxassess.errors import InputError
from jaxassess.formats.asap.stock import is_asap, read_asap
from jaxassess.formats.lengths.files import read_lengths
from jaxassess.formats.lengths.intercatch import intercatch_files
from jaxassess.formats.lowestoft.stock import data_folder, holds_lowestoft, is_lowestoft, read_lowestoft
from jaxassess.formats.lowestoft.tables import is_table_file, is_tuning_file
from jaxassess.formats.noaa.blocks import is_noaa
from jaxassess.formats.noaa.stock import read_noaa
from jaxassess.formats.tables.csv_tables import read_tables
from jaxassess.formats.tables.names import is_table_name
from jaxassess.formats.tables.sets import SUFFIXES, TableSet, moved, table_set
from jaxassess.formats.text import files_in, located, names_of
from jaxassess.formats.vpa2box import is_control_file, is_vpa2box, read_vpa2box
from jaxassess.parsing.remarks import caution

Reader = Callable[[Path], tuple[AgeData, dict[str, Any]]]
# Formats that hold a whole run in one file.
_RUNS: dict[str, tuple[Callable[[Path], bool], Reader]] = {
    "ADAPT": (is_noaa, read_noaa),
    "ASAP": (is_asap, read_asap),
    "VPA-2BOX": (is_vpa2box, read_vpa2box),
}
_UNREAD_PROGRAMS = {".ss": "Stock Synthesis", ".csl": "CASAL", ".csl2": "CASAL"}


class Found(NamedTuple):
    data: AgeData | LengthData
    settings: dict[str, Any]  # of SPA, as plain values


def _reader(path: Path) -> Reader | None:
    if is_control_file(path):
        return read_vpa2box
    return next((read for holds, read in _RUNS.values() if holds(path)), None)


def _runs_in(folder: Path) -> dict[str, list[Path]]:
    files = files_in(folder)
    return {name: runs for name, (holds, _) in _RUNS.items() if (runs := list(filter(holds, files)))}


def _run_in(folder: Path) -> Path | None:
    for name, runs in _runs_in(folder).items():
        if len(runs) > 1:
            raise InputError(f"{folder} holds several {name} runs: {names_of(runs)}. Give one.")
        return runs[0]
    return None


def _name_other_inputs(folder: Path, read: str) -> None:
    """`read` is the format that was chosen."""
    others, files = _runs_in(folder) | {"InterCatch": intercatch_files(folder)}, files_in(folder)
    tables = [file for file in files if file.suffix.lower() in SUFFIXES and file not in others["InterCatch"]]
    others["table"] = [file for file in tables if read == "InterCatch" or is_table_name(file.stem)]
    if read != "Lowestoft":
        rest = (file for file in files if all(file not in own for own in others.values()))
        others["Lowestoft"] = [f for f in rest if f not in tables and (is_table_file(f) or is_tuning_file(f))]
    for file in (file for file in files if file.suffix.lower() in _UNREAD_PROGRAMS):
        others.setdefault(_UNREAD_PROGRAMS[file.suffix.lower()], []).append(file)
    if passed := [f"{names_of(own)} ({name})" for name, own in others.items() if own and name != read]:
        caution(
            f"{folder}: its {read} input is read, and not {'; '.join(passed)}. To read another input, give "
            "its file, or list its tables in a TOML run."
        )


def named(path: Path) -> Path:
    """A path such as '.' or '..' has no name of its own."""
    return path if path.name not in ("", "..") else path.resolve()


def tables_in(path: Path, by_length: bool = False) -> TableSet | None:
    """None where the input is not a set of tables. With `by_length`, bare numbers are lengths, not ages."""
    path = named(path)
    if path.is_file():
        if _reader(path) or (is_lowestoft(path) and not intercatch_files(path)):
            return None
        try:
            return table_set(path, by_length)
        except InputError as error:
            if path.suffix.lower() in SUFFIXES:
                raise
            raise InputError(
                f"{error} It was read as a table, as it does not begin like a Lowestoft index file (a title, "
                f"a sex code, then file names), nor like a file of {', '.join(_RUNS)} or InterCatch."
            ) from None
    if holds_lowestoft(path) or _run_in(path):
        return None
    if found := table_set(path, by_length):
        _name_other_inputs(path, "InterCatch" if found.format == "intercatch" else "table")
        return found
    inner = located(path, "data")  # as in a TAF repository
    found = table_set(inner, by_length) if inner and inner.is_dir() else None
    return found and found._replace(tables=moved(found.tables, path.name))


def read_input(path: Path) -> Found:
    if found := tables_in(path):
        if not found.by_length:
            return Found(read_tables(found.tables, named(path), found.format), {})
        if found.is_dated:
            raise InputError(
                f"{path}: surveys and catches by date need a growth curve. Give it in a TOML run, which "
                "`jaxassess init` writes."
            )
        try:
            return Found(read_lengths(found.tables, named(path)), {})
        except InputError as error:
            keyed = " = " in str(error)
            raise InputError(
                f"{error}{' Keys go in a TOML run, which `jaxassess init` writes.' * keyed}"
            ) from None
    if not path.is_dir():
        return Found(*read(path)) if (read := _reader(path)) else Found(read_lowestoft(path), {})
    if holds_lowestoft(path):
        _name_other_inputs(path, "Lowestoft")
    elif run := _run_in(path):
        _name_other_inputs(path, name := next(iter(_runs_in(path))))
        return Found(*_RUNS[name][1](run))
    elif inner := data_folder(path):
        return read_input(inner)
    elif any(file.suffix.lower() in SUFFIXES for file in files_in(path)):
        raise InputError(
            f"{path}: no table is named as the catch (catch.csv, catage.csv or the like). Rename it, give "
            "that file, or give a TOML run that lists the tables."
        )
    return Found(read_lowestoft(path), {})
