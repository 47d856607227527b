"""The Lowestoft files of a folder that has no index file, by their usual names."""

import re
from pathlib import Path

from jaxassess.errors import InputError
from jaxassess.formats.lowestoft.names import LANDED_NAMES, USUAL_NAMES, spoken, table_coded
from jaxassess.formats.lowestoft.tables import is_table_file, is_tuning_file
from jaxassess.formats.text import files_in, names_of
from jaxassess.parsing.remarks import assume, caution

_SUFFIXES = (".dat", ".txt", "")
_NAMES = USUAL_NAMES | LANDED_NAMES | {"surveys": ("survey", "fleet")}
_BY_FLEET = ("catch", "catch_weight", "f_before_spawning", *LANDED_NAMES)
_FLEET = r"_\d{5}|_[a-z]"  # as SAM numbers them, or once lettered them
Affixes = tuple[str, str]  # the stock's name, before and after a file's usual name


def _stocks(folder: Path) -> dict[Affixes, Path]:
    """Each has catch numbers. One with a name of its own, as in COD_cn.dat, needs its M beside them."""
    files, stocks = files_in(folder), dict[Affixes, Path]()
    stems = {file.stem.lower() for file in files}
    for file in files:
        for name in re.finditer(f"(cn|canum)({_FLEET}\\b)?", stem := file.stem.lower()):
            before, after = stem[: name.start()], stem[name.end() :]
            plain = not (before or after or name[2]) and file.suffix.lower() in _SUFFIXES
            paired = any(f"{before}{m}{after}" in stems for m in USUAL_NAMES["natural_mortality"])
            if plain or (paired and is_table_file(file)):
                stocks.setdefault((before, after), file)
    return {("", ""): stocks["", ""]} if ("", "") in stocks else stocks


def is_sum(file: Path) -> bool:
    """Whether it is named as SAM names the catch of several fleets together."""
    return bool(re.search(r"cn_sum(_?\d+)?$", file.stem.lower()))


def has_usual_names(folder: Path) -> bool:
    return bool(_stocks(folder))


def landed_beside(catch: Path) -> dict[str, Path]:
    """The files of landings that are named as the catch's is, as COD_lf.dat for COD_cn.dat."""
    stems = {
        re.sub("(.*)(cn|canum)", rf"\g<1>{name}", catch.stem.lower()): table
        for table, (name,) in LANDED_NAMES.items()
    }
    stems = {name: table for table, (name,) in LANDED_NAMES.items()} if len(stems) == 1 else stems
    beside = [file for file in files_in(catch.parent) if file.stem.lower() in stems and is_table_file(file)]
    return {stems[file.stem.lower()]: file for file in beside}


def by_usual_names(folder: Path) -> tuple[dict[str, Path], list[dict[str, Path]]]:
    """The file of each table and of `surveys`, and the files of each further catch fleet."""
    if len(stocks := _stocks(folder)) > 1:
        raise InputError(
            f"{folder}: {names_of(stocks.values())} could each hold the catch. Give each stock its own "
            "folder, or write an index file."
        )
    if not stocks:
        raise InputError(
            f"{folder}: there is no cn.dat (catch numbers) and no index file. Give a folder of Lowestoft "
            "files with the usual names, an index file, or a TOML file."
        )
    ((before, after),) = stocks
    present = [
        f for f in files_in(folder) if f.suffix.lower() in _SUFFIXES or is_table_file(f) or is_tuning_file(f)
    ]

    def find(table: str, fleet: str = "") -> Path | None:
        stems = [f"{before}{name}{fleet}{after}" for name in _NAMES[table]]
        found = [file for file in present if file.stem.lower() in stems]
        found = [file for file in found if file.suffix.lower() in _SUFFIXES] or found
        if len(found) > 1:
            raise InputError(
                f"{folder}: {names_of(found)} could each hold the {table}. Keep one, or write an index file."
            )
        return found[0] if found else None

    files = {table: file for table in _NAMES if (file := find(table))}
    # Beside cn.dat, a lettered name is more likely a copy than a fleet.
    label = r"_\d{5}" if "catch" in files else _FLEET
    pattern = re.compile(f"{re.escape(before)}cn({label}){re.escape(after)}")
    labels = sorted({name[1] for file in present if (name := pattern.fullmatch(file.stem.lower()))})
    fleets = [{table: file for table in _BY_FLEET if (file := find(table, own))} for own in labels]
    if "catch" not in files:  # a table that is not numbered serves every fleet
        fleets = [{table: files[table] for table in _BY_FLEET if table in files} | own for own in fleets]
        files |= fleets.pop(0)
    fleets += [{"catch": file} for file in present if fleets and is_sum(file)]
    _check(files, folder, before, after)
    return files, fleets


def _check(files: dict[str, Path], folder: Path, before: str, after: str) -> None:
    for table, (name, *_) in USUAL_NAMES.items():
        usual = f"{before}{name}{after}.dat"
        if table in files or table == "catch_weight":
            continue
        if table.endswith("before_spawning"):
            caution(f"{folder} has no {usual}, so {table} is taken as 0.")
        elif table == "natural_mortality":
            raise InputError(f"{folder / usual}: no such file. Add it: natural mortality is required.")
        else:
            raise InputError(f"{folder / usual}: no such file. Add it, since SSB needs the {spoken(table)}.")
    coded = {table: table_coded(files[table]) for table in USUAL_NAMES if table in files}
    claims = list(coded.values())
    for table, other in coded.items():
        if other and other != table:
            # A code that several files share was copied with the header. One that no other has was meant.
            (caution if claims.count(other) == 1 else assume)(
                f"{files[table]} is read as the {spoken(table)}, by its name, though its content code says "
                f"{spoken(other)}."
            )
