"""A stock in Lowestoft files, from an index file or from the usual names.

Not used:

- yearly totals in weight (codes 1, 21, 24); F and numbers (12, 13, 27, 28): `inspect` lists those of an index
  file.
- entries 9 and 10, the F's that start a VPA: a warning.
- a table's sex code: a warning if it is 2.
- a fleet's sex and effort codes: none; FLR and SAM ignore them too.
- SAM's other attributes in `#'` comments: a warning.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.data.age import LANDED, AgeData
from jaxassess.data.origin import Origin
from jaxassess.errors import InputError, spans
from jaxassess.formats.fleets import CatchPart, added, on_one_grid
from jaxassess.formats.landings import with_landings
from jaxassess.formats.lowestoft.catch_fleets import Files, Landed, add_fleets
from jaxassess.formats.lowestoft.folder import by_usual_names, has_usual_names, landed_beside
from jaxassess.formats.lowestoft.index import find_index, from_index, indexes_in, is_index, listed_in
from jaxassess.formats.lowestoft.names import LANDED_NAMES, TOTALS_AND_RESULTS, USUAL_NAMES, content_code
from jaxassess.formats.lowestoft.tables import (
    by_year_and_age,
    is_table_file,
    is_tuning_file,
    read_table,
    read_tuning,
    rows_text,
    span_text,
    table_text,
)
from jaxassess.formats.sam.folder import WEIGHTS, is_config, sam_files
from jaxassess.formats.sam.tags import read_recaptures, tag_file
from jaxassess.formats.text import files_in, located, names_of
from jaxassess.parsing.remarks import assume, caution, remarks
from jaxassess.parsing.table import Table


def is_lowestoft(path: Path) -> bool:
    """Whether a file is an index file, a table or a tuning file."""
    return is_index(path) or is_table_file(path) or is_tuning_file(path)


def holds_lowestoft(folder: Path) -> bool:
    return has_usual_names(folder) or bool(indexes_in(folder))


def data_folder(folder: Path) -> Path | None:
    """Within a run of stockassessment.org, or a TAF repository."""
    inner = (located(folder, name) for name in ("data", "boot/data", "bootstrap/data"))
    return next((own for own in inner if own and own.is_dir() and holds_lowestoft(own)), None)


def data_beside(config: Path) -> Path:
    """The folder of the data that a configuration of SAM's belongs to."""
    for folder in (config.parent, config.resolve().parent.parent):
        if found := folder if holds_lowestoft(folder) else data_folder(folder):
            return found
    raise InputError(
        f"{config}: there are no Lowestoft files beside this configuration. Give the data, with --model "
        f"statespace --set config={config}."
    )


def read_lowestoft(path: Path) -> AgeData:
    folder = path if path.is_dir() else path.parent
    index = find_index(folder) if path.is_dir() else path
    files, fleets = (from_index(index), []) if index else by_usual_names(folder)
    if "surveys" not in files:
        files |= _tuning_file(folder, index)
    tables: dict[str, Any] = {name: read_table(files[name]) for name in USUAL_NAMES if name in files}
    by_year_and_age(tables["catch"])
    landed: Landed = {name: partial(read_table, files[name]) for name in LANDED if name in files}
    if fleets:
        landed = add_fleets(tables, [files, *fleets])
    elif index:
        landed |= _add_discards(tables, files, index)
        if not landed:  # an index file has no entry for these
            files |= landed_beside(files["catch"])
            landed = {name: partial(read_table, files[name]) for name in LANDED if name in files}
    surveys = read_tuning(files["surveys"]) if "surveys" in files else []
    if tags := tag_file(folder):
        files["recaptures"], tables["recaptures"] = tags, read_recaptures(tags)
    used = [file for own in (files, *fleets) for file in own.values()]
    _name_the_rest(folder, used, caution if path.is_dir() else assume)
    sources = {"surveys": str(files.get("surveys", path))} | ({"recaptures": str(tags)} if tags else {})
    origin = Origin("lowestoft", sources, beside=sam_files(folder))
    data = AgeData(surveys=surveys, origin=origin, **tables)
    with remarks():
        return with_landings(data, landed)


def _tuning_file(folder: Path, index: Path | None) -> Files:
    beside = [file for file in files_in(folder) if is_tuning_file(file)]
    if len(beside) == 1:
        caution(f"{index or folder} names no tuning file, so {beside[0].name}, the only one there, is read.")
        return {"surveys": beside[0]}
    if beside:
        caution(
            f"{folder} holds several tuning files ({names_of(beside)}). Name one as an index file's entry 11."
        )
    return {}


def _filled(files: Files, name: str) -> Table | None:
    """FLR writes a file for every slot, even one that is all NA."""
    table = read_table(files[name]) if name in files else None
    if table and not (table.values > 0).any():
        assume(f"{table.source} has no positive value, and is not used.")
        return None
    return table


def _add_discards(tables: dict[str, Any], files: Files, index: Path) -> Landed:
    """Where an index file lists the total catch or discards, put the total in `tables`."""
    if content_code(files["catch"]) == 25:  # the total already
        for file in (files[part] for part in ("discards", "total", "total_weight") if part in files):
            caution(f"{index}: {files['catch'].name} holds the total catch, so {file.name} is not read.")
        return {}
    landings = CatchPart(tables["catch"], tables.get("catch_weight"))
    total, weight = _filled(files, "total"), _filled(files, "total_weight")
    discards = None if total and weight else _filled(files, "discards")
    if discards:
        numbers, thrown = on_one_grid([landings.numbers, by_year_and_age(discards)])
        if (unknown := np.isnan(thrown.values)).any() and not total:
            years = spans(np.array(thrown.years)[unknown.any(1)])
            caution(f"{thrown.source}: discards are missing in {years}, and are taken as 0 there.")
        thrown = replace(thrown, values=np.nan_to_num(thrown.values))
        parts = [CatchPart(numbers, landings.weight), CatchPart(thrown, _filled(files, "discards_weight"))]
        tables["catch"], tables["catch_weight"] = added(parts)
        if not total:
            caution(f"{index}: the discards of {files['discards'].name} are added to {files['catch'].name}.")
    for name, role, table in (("catch", "total", total), ("catch_weight", "total_weight", weight)):
        if table:
            tables[name] = table
            caution(
                f"{index}: {files[role].name} holds the total {name.replace('_', ' ')}, and is read in place "
                "of the landings'."
            )
    if not (total or discards):
        return {}
    if total and not (weight or discards):
        caution(f"{index} names no weights of the total catch, so those of the landings serve.")
    own = {"landings": "catch", "landings_weight": "catch_weight"}
    return {name: partial(read_table, files[role]) for name, role in own.items() if role in files}


def _name_the_rest(folder: Path, used: list[Path], remark: Callable[[str], None]) -> None:
    listed = {file.resolve() for file in (*used, *(f for one in indexes_in(folder) for f in listed_in(one)))}
    rest = [
        file
        for file in files_in(folder)
        if file.resolve() not in listed and not WEIGHTS.fullmatch(file.name) and not is_config(file)
    ]
    tables = [file for file in rest if is_tuning_file(file) or is_table_file(file)]
    if unread := [
        file for file in tables if content_code(file) not in TOTALS_AND_RESULTS or is_tuning_file(file)
    ]:
        remark(
            f"{folder}: the Lowestoft file(s) {names_of(unread)} are not read. To use one, name it in an "
            "index file or a TOML run."
        )
    others = [file for file in rest if file not in tables and not is_index(file)]
    if unread := [f for f in others if f.suffix.lower() == ".dat" or f.stem.lower() in ("tag", "tags")]:
        remark(
            f"{folder}: the file(s) {names_of(unread)} are not read. Check that the fit needs none of them."
        )


def as_lowestoft(data: AgeData, title: str) -> Mapping[str, str]:
    """The text of each file, by its usual name."""
    files = {}
    for code, (name, (stem, *_)) in enumerate((USUAL_NAMES | LANDED_NAMES).items(), start=2):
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
