"""A stock in Lowestoft files: which file holds what, from an index file or from the usual names."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.landings import with_landings
from jaxassess.data.origin import Origin
from jaxassess.errors import InputError
from jaxassess.formats.lowestoft_tables import (
    BY_YEAR,
    is_tuning_file,
    read_header,
    read_table,
    read_tuning,
    rows_text,
    span_text,
    table_text,
)
from jaxassess.formats.text import Line, Lines, text_files

# In the order of an index file's entries 2 to 8, each with its usual names.
_USUAL_NAMES = {
    "catch": ("cn", "canum"),
    "catch_weight": ("cw", "weca"),
    "stock_weight": ("sw", "west"),
    "natural_mortality": ("nm", "natmor"),
    "maturity": ("mo", "matprop"),
    "f_before_spawning": ("pf", "fprop"),
    "m_before_spawning": ("pm", "mprop"),
}
_LANDED_NAMES = {"landed_fraction": ("lf",), "landings_weight": ("lw",), "discards_weight": ("dw",)}
_TUNING_NAMES = ("survey", "fleet")
_TOTAL_CATCH_CODES = {25: "catch", 26: "catch_weight"}  # FLR's content codes for landings plus discards


def read_lowestoft(path: Path) -> AgeData:
    notes: list[str] = []
    folder = path if path.is_dir() else path.parent
    index = _find_index(folder) if path.is_dir() else path
    files = _from_index(index, notes) if index else _by_usual_names(folder, notes)
    if "surveys" not in files:
        beside = [file for file in text_files(folder) if is_tuning_file(file)]
        if len(beside) == 1:
            files["surveys"] = beside[0]
            notes.append(
                f"{index or folder} names no tuning file, so {beside[0].name}, the only one there, is read."
            )
        elif beside:
            notes.append(
                f"{folder} holds several tuning files ({_names(beside)}). Name one as an index "
                "file's entry 11."
            )

    tables = {name: read_table(file, notes) for name, file in files.items() if name in _USUAL_NAMES}
    if tables["catch"].years is None or tables["catch"].ages is None:
        raise InputError(
            f"{files['catch']}, line 5: catch numbers need format code 1, a row for each year by age."
        )
    surveys = read_tuning(files["surveys"], notes) if "surveys" in files else []
    origin = Origin("lowestoft", {"surveys": str(files.get("surveys", path))}, tuple(notes))
    data = AgeData(surveys=surveys, origin=origin, **tables)  # type: ignore[arg-type]
    return with_landings(data, {name: partial(read_table, file, []) for name, file in files.items()})


def _names(files: Iterable[Path]) -> str:
    return ", ".join(file.name for file in files)


def _by_usual_names(folder: Path, notes: list[str]) -> dict[str, Path]:
    present = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in (".dat", ".txt", "")]
    files = {}
    for table, stems in {**_USUAL_NAMES, "surveys": _TUNING_NAMES}.items():
        found = [file for file in present if file.stem.lower() in stems and file.is_file()]
        if len(found) > 1:
            raise InputError(
                f"{folder}: {_names(found)} could each hold the {table}. Keep one, or write an index file."
            )
        if found:
            files[table] = found[0]
        elif table == "catch":
            raise InputError(
                f"{folder}: there is no cn.dat (catch numbers) and no index file. Give a folder of Lowestoft "
                "files with the usual names, an index file, or a TOML file."
            )
        elif table == "natural_mortality":
            raise InputError(f"{folder / 'nm.dat'}: no such file. Add it: natural mortality is required.")
        elif table.endswith("before_spawning"):
            notes.append(f"{folder} has no {stems[0]}.dat, so {table} is taken as 0.")
        elif table in ("stock_weight", "maturity"):
            raise InputError(
                f"{folder / stems[0]}.dat: no such file. Add it, since SSB needs the "
                f"{table.replace('_', ' ')}."
            )
    return files | {
        name: file for name, stems in _LANDED_NAMES.items() for file in present if file.stem.lower() in stems
    }


def _entries(path: Path) -> list[Line] | None:
    """The entries of an index file, or None if it is some other file."""
    lines = Lines(path).rest()
    if len(lines) < 3 or len(lines[0].leading_numbers()) != 1:
        return None
    return None if any(line.leading_numbers() for line in lines[1:3]) else lines[1:]


def _find_index(folder: Path) -> Path | None:
    indexes = []
    for file in text_files(folder):
        try:
            entries = _entries(file) or []
        except InputError:
            continue
        if sum(_locate(entry) is not None for entry in entries[:16]) >= 3:
            indexes.append(file)
    if len(indexes) > 1:
        raise InputError(
            f"{folder} holds several index files: {_names(indexes)}. Give the one that you mean."
        )
    return indexes[0] if indexes else None


def _locate(entry: Line) -> Path | None:
    """The file that an entry names. Its folder may be long gone, and its letter case wrong."""
    folder, parts = entry.path.parent, re.split(r"[\\/]", entry.text.strip().strip("\"'"))
    try:
        for candidate in (folder / "/".join(parts), folder / parts[-1]):
            if candidate.is_file():
                return candidate
            siblings = candidate.parent.iterdir() if candidate.parent.is_dir() else ()
            alike = [
                file for file in siblings if file.name.lower() == candidate.name.lower() and file.is_file()
            ]
            if len(alike) == 1:
                return alike[0]
    except OSError:  # the line is too long, or too odd, to be a file's name
        pass
    return None


def _required(entry: Line) -> Path:
    if (file := _locate(entry)) is None:
        raise entry.error(
            f"'{entry.text.strip()}' is not in {entry.path.parent}. Add the file, or correct its name."
        )
    return file


def _unused(entry: Line) -> bool:
    return not entry.text.strip().strip("*")


def _from_index(path: Path, notes: list[str]) -> dict[str, Path]:
    entries = _entries(path)
    if entries is None:
        raise InputError(
            f"{path}: this is not a Lowestoft index file (a title, a sex code, then file names). "
            "Give the index file, or the folder that holds the files."
        )
    first = _locate(entries[0])
    _, _, ages, code = read_header(Lines(first)) if first else (0, (), (), BY_YEAR)
    if code != BY_YEAR and len(ages) > 1 and _lacks_landings(entries):
        notes.append(
            f"{path} has no entry for landings in weight, so its first file is read as the catch numbers."
        )
    else:
        entries = entries[1:]
    if len(entries) < len(_USUAL_NAMES):
        raise InputError(f"{path}: too few files are named. List landings, then {', '.join(_USUAL_NAMES)}.")

    files = {table: _required(entry) for table, entry in zip(_USUAL_NAMES, entries, strict=False)}
    for position, entry in enumerate(entries[len(_USUAL_NAMES) :], start=9):
        file = None if _unused(entry) else _required(entry) if position == 11 else _locate(entry)
        if file is None:
            continue
        if is_tuning_file(file) or (position == 11 and _content(file) is None):
            files["surveys"] = file
        elif table := _TOTAL_CATCH_CODES.get(_content(file) or 0):
            notes.append(
                f"{path}: {file.name} holds the total {table.replace('_', ' ')}, and is read in place of "
                f"{files[table].name}."
            )
            files["landings" if table == "catch" else "landings_weight"], files[table] = files[table], file
        elif _content(file) == 23:
            files["discards_weight"] = file
    return files


def _lacks_landings(entries: list[Line]) -> bool:
    """Whether the eighth entry is something other than a table, as it is when the first is left out."""
    eighth = _locate(entries[7]) if len(entries) > 7 else None
    return len(entries) == 7 or (
        len(entries) > 7 and (_unused(entries[7]) or bool(eighth and is_tuning_file(eighth)))
    )


def _content(file: Path) -> int | None:
    try:
        return read_header(Lines(file))[0]
    except InputError:
        return None


def as_lowestoft(data: AgeData, title: str) -> Mapping[str, str]:
    """The text of each file, by its usual name."""
    files = {}
    for code, (name, (stem, *_)) in enumerate((_USUAL_NAMES | _LANDED_NAMES).items(), start=2):
        if (table := getattr(data, name)) is not None:
            heading = f"{title}: {name.replace('_', ' ')}"
            files[f"{stem}.dat"] = table_text(heading, code, data.years, data.ages, np.asarray(table))
    tuning = [f"{title}: surveys", str(100 + len(data.surveys))]
    for survey in data.surveys:
        if (
            survey.timing == "mean"
            or survey.pooled
            or survey.plus_group
            or survey.units != "numbers"
            or survey.weights is not None
        ):
            raise InputError(
                f"survey '{survey.name}': a tuning file holds only unweighted numbers at age, by season."
            )
        tuning += [
            survey.name,
            span_text(survey.years),
            "1 1 {} {}".format(*survey.timing),
            span_text(survey.ages),
        ]
        tuning += [f"1 {row}" for row in rows_text(np.asarray(survey.index))]
    return files | ({"survey.dat": "\n".join([*tuning, ""])} if data.surveys else {})
