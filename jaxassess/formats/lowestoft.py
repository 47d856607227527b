"""A stock in Lowestoft files: which file holds what, from an index file or from the usual names."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.origin import Origin
from jaxassess.errors import InputError
from jaxassess.formats.landings import with_landings
from jaxassess.formats.lines import Line
from jaxassess.formats.lowestoft_tables import (
    BY_YEAR,
    is_table_file,
    is_tuning_file,
    opened,
    read_header,
    read_table,
    read_tuning,
    rows_text,
    span_text,
    table_text,
)
from jaxassess.formats.text import files_in, located, names_of, read_text
from jaxassess.parsing.remarks import caution, remarks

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
SAM_FILES = re.compile(r"model\.cfg|weight-\d+\.dat", re.I)
_SUFFIXES = (".dat", ".txt", "")
_TUNING_NAMES = ("survey", "fleet")
_TOTAL_CATCH_CODES = {25: "catch", 26: "catch_weight"}  # FLR's content codes for landings plus discards


def is_lowestoft(path: Path) -> bool:
    """Whether a file is an index file, a table or a tuning file."""
    return _is_index(path) or is_table_file(path) or is_tuning_file(path)


def holds_lowestoft(folder: Path) -> bool:
    return any(
        (file.stem.lower() in _USUAL_NAMES["catch"] and file.suffix.lower() in _SUFFIXES)
        or _is_index(file, least_found=3)
        for file in files_in(folder)
    )


def read_lowestoft(path: Path) -> AgeData:
    folder = path if path.is_dir() else path.parent
    index = _find_index(folder) if path.is_dir() else path
    files = _from_index(index) if index else _by_usual_names(folder)
    if "surveys" not in files:
        beside = [file for file in files_in(folder) if is_tuning_file(file)]
        if len(beside) == 1:
            files["surveys"] = beside[0]
            caution(
                f"{index or folder} names no tuning file, so {beside[0].name}, the only one there, is read."
            )
        elif beside:
            caution(
                f"{folder} holds several tuning files ({names_of(beside)}). Name one as an index "
                "file's entry 11."
            )

    tables = {name: read_table(file) for name, file in files.items() if name in _USUAL_NAMES}
    if tables["catch"].years is None or tables["catch"].ages is None:
        raise InputError(
            f"{files['catch']}, line 5: catch numbers need format code 1, a row for each year by age."
        )
    surveys = read_tuning(files["surveys"]) if "surveys" in files else []
    origin = Origin("lowestoft", {"surveys": str(files.get("surveys", path))}, beside=_sam_files(folder))
    data = AgeData(surveys=surveys, origin=origin, **tables)  # type: ignore[arg-type]
    with remarks():  # no fit needs these files
        return with_landings(data, {name: partial(read_table, file) for name, file in files.items()})


def _sam_files(folder: Path) -> dict[str, str]:
    """Only the state-space model reads these, so a fault in one must stop no other."""
    texts = {}
    for file in files_in(folder):
        if SAM_FILES.fullmatch(file.name):
            try:
                with remarks():
                    texts[str(file.resolve())] = read_text(file)
            except InputError:
                texts[str(file.resolve())] = ""
    return texts


def _by_usual_names(folder: Path) -> dict[str, Path]:
    present = [f for f in files_in(folder) if f.suffix.lower() in _SUFFIXES or is_lowestoft(f)]
    plain = {file.stem.lower() for file in present if file.suffix.lower() in _SUFFIXES}
    present = [f for f in present if f.suffix.lower() in _SUFFIXES or f.stem.lower() not in plain]
    files = {}
    for table, stems in {**_USUAL_NAMES, "surveys": _TUNING_NAMES}.items():
        found = [file for file in present if file.stem.lower() in stems]
        if len(found) > 1:
            raise InputError(
                f"{folder}: {names_of(found)} could each hold the {table}. Keep one, or write an index file."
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
            caution(f"{folder} has no {stems[0]}.dat, so {table} is taken as 0.")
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
    lines = opened(path, whole=False)
    return lines.rest()[1:] if lines.sizes(3) == [1, 0, 0] and lines.peek(2) else None


def _is_index(path: Path, least_found: int = 0) -> bool:
    entries = _entries(path)
    return entries is not None and sum(_locate(entry) is not None for entry in entries[:16]) >= least_found


def _names_total_catch(index: Path) -> bool:
    return any(_content(file) == 25 for entry in (_entries(index) or [])[8:] if (file := _locate(entry)))


def _find_index(folder: Path) -> Path | None:
    indexes = [file for file in files_in(folder) if _is_index(file, least_found=3)]
    whole = [file for file in indexes[:20] if len(indexes) > 1 and _names_total_catch(file)]
    if len(whole) == 1:
        caution(
            f"{folder} holds several index files: {names_of(indexes)}. Only {whole[0].name} names the total "
            "catch, so it is read. Give another to read that."
        )
        return whole[0]
    if len(indexes) > 1:
        raise InputError(
            f"{folder} holds several index files: {names_of(indexes)}. Give the one that you mean."
        )
    return indexes[0] if indexes else None


def _locate(entry: Line) -> Path | None:
    """The file that an entry names. Its folder may be long gone, and a comment may follow it."""
    for name in (entry.name, re.split(r"\s*[#!,;\t]|  ", entry.text.strip())[0], *entry.name.split()[:1]):
        name = name.strip("\"'")
        for file in (located(entry.path.parent, own) for own in (name, re.split(r"[\\/]", name)[-1])):
            if file is not None and file.is_file():
                return file
    return None


def _required(entry: Line) -> Path:
    if (file := _locate(entry)) is None:
        raise entry.error(
            f"'{entry.text.strip()}' is not in {entry.path.parent}. Add the file, or correct its name."
        )
    return file


def _unused(entry: Line) -> bool:
    return entry.name.startswith("*")


def _from_index(path: Path) -> dict[str, Path]:
    entries = _entries(path)
    if entries is None:
        raise InputError(
            f"{path}: this is not a Lowestoft index file (a title, a sex code, then file names). "
            "Give the index file, or the folder that holds the files."
        )
    first = _locate(entries[0])
    _, _, ages, code = read_header(opened(first, whole=False)) if first else (0, (), (), BY_YEAR)
    if code != BY_YEAR and len(ages) > 1 and _lacks_landings(entries):
        caution(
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
            caution(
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
        return read_header(opened(file, whole=False))[0]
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
