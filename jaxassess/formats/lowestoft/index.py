"""The files that a Lowestoft index file lists, and which table each holds.

An index file is a title, a sex code, then one file name a line. Names are matched in any case, and beside the
index file if their folder is gone. Each of these departures is read, with a warning:

- Entry 1 is left out.
- No tuning file is named, and the folder holds exactly one.
- Later entries have FLR's content codes 25 and 26 (total catch numbers and weights). They replace entries 2
  and 3.
- Later entries have codes 22 and 23 (discards), and there is no total. The discards are added to entry 2.
- A folder has several index files, and only one names the total catch.
- The files are out of order. Each file's place, content code and name has a vote on what it holds, and the
  reading with the most votes is taken. A tie goes to the codes, which FLR follows. Codes that are all alike
  have no vote.
"""

import re
from collections.abc import Callable
from pathlib import Path

from jaxassess.errors import InputError
from jaxassess.formats.lines import Line
from jaxassess.formats.lowestoft.names import (
    PARTS,
    TOTALS_AND_RESULTS,
    USUAL_NAMES,
    content_code,
    spoken,
    table_coded,
    table_named,
)
from jaxassess.formats.lowestoft.tables import BY_YEAR, is_tuning_file, opened, read_header
from jaxassess.formats.text import files_in, located, names_of
from jaxassess.parsing.remarks import assume, caution

_TUNING_ENTRY = 11
Reading = dict[str, Line]  # the entry of each table


def _entries(path: Path) -> list[Line] | None:
    """None if this is some other kind of file."""
    lines = opened(path, whole=False)
    return lines.rest()[1:] if lines.sizes(3) == [1, 0, 0] and lines.peek(2) else None


def listed_in(path: Path) -> list[Path]:
    return [file for entry in _entries(path) or () if (file := _locate(entry))]


def is_index(path: Path, least_found: int = 0) -> bool:
    entries = _entries(path)
    return entries is not None and sum(_locate(entry) is not None for entry in entries[:16]) >= least_found


def indexes_in(folder: Path) -> list[Path]:
    return [file for file in files_in(folder) if is_index(file, least_found=3)]


def find_index(folder: Path) -> Path | None:
    if len(indexes := indexes_in(folder)) < 2:
        return indexes[0] if indexes else None
    whole = [index for index in indexes[:20] if any(content_code(f) == 25 for f in listed_in(index)[2:])]
    if len(whole) != 1:
        raise InputError(
            f"{folder} holds several index files: {names_of(indexes)}. Give the one that you mean."
        )
    caution(
        f"{folder} holds several index files: {names_of(indexes)}. Only {whole[0].name} names the total "
        "catch, so it is read. Give another to read that."
    )
    return whole[0]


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


def from_index(path: Path) -> dict[str, Path]:
    """The file of each table, of `surveys`, and of any of FLR's `PARTS`."""
    entries = _entries(path)
    if entries is None:
        raise InputError(
            f"{path}: this is not a Lowestoft index file (a title, a sex code, then file names). "
            "Give the index file, or the folder that holds the files."
        )
    skipped = 0 if _lacks_landings(entries) else 1
    reading = _likeliest(entries, dict(zip(USUAL_NAMES, entries[skipped:], strict=False)))
    if absent := [table for table in USUAL_NAMES if table not in reading]:
        if {"catch", "natural_mortality"} & set(absent):
            raise InputError(
                f"{path}: too few files are named. List landings, then {', '.join(USUAL_NAMES)}."
            )
        caution(f"{path} names no file of {', '.join(absent)}. Any share before spawning is taken as 0.")
    if not skipped:
        caution(f"{path} has no entry for landings in weight, which no fit needs.")
    files = {table: _required(entry) for table, entry in reading.items()}
    for position, entry in enumerate(entries, start=2 - skipped):
        if entry not in reading.values() and not _unused(entry):
            _add(files, entry, position)
    return files


def _add(files: dict[str, Path], entry: Line, position: int) -> None:
    """An entry that holds none of the usual tables."""
    file = _required(entry) if position == _TUNING_ENTRY else _locate(entry)
    code = file and content_code(file)
    if file and (is_tuning_file(file) or (position == _TUNING_ENTRY and code is None)):
        role = "surveys"
    else:
        role = PARTS.get(code or 0, "") if position > 1 else ""
    if file and role and role not in files:
        files[role] = file
    elif file and code in TOTALS_AND_RESULTS or position == 1:
        assume(f"{entry.place}: '{entry.name}' holds yearly totals or results, which no fit takes in.")
    elif file:
        held = {9: "F at the oldest age", 10: "F in the last year"}.get(position, f"content code {code}")
        caution(f"{entry.place}: {file.name} ({role or held}) is not read.")
    elif re.fullmatch(r"\S+\.[a-z]\w{0,3}", entry.name, re.I):
        caution(f"{entry.place}: '{entry.name}' is not in {entry.path.parent}, and is done without.")


def _lacks_landings(entries: list[Line]) -> bool:
    """Whether a table by age comes first, and the eighth entry is something other than a table."""
    if (first := _locate(entries[0])) is None:
        return False
    try:
        _, _, ages, code = read_header(opened(first, whole=False))
    except InputError:
        return False
    if code == BY_YEAR or len(ages) < 2:
        return False
    eighth = _locate(entries[7]) if len(entries) > 7 else None
    return len(entries) == 7 or (
        len(entries) > 7 and (_unused(entries[7]) or bool(eighth and is_tuning_file(eighth)))
    )


def _claims(entries: list[Line], told: Callable[[Path], str | None]) -> dict[Line, str | None]:
    """The table that each entry's file says it holds."""
    return {entry: told(file) if (file := _locate(entry)) else None for entry in entries}


def _sole_claims(claims: dict[Line, str | None]) -> Reading:
    claimed = list(claims.values())
    return {table: entry for entry, table in claims.items() if table and claimed.count(table) == 1}


def _likeliest(entries: list[Line], in_order: Reading) -> Reading:
    """The order, the content codes and the names each have a vote on every file. FLR follows the codes."""
    codes, names = _claims(entries, table_coded), _claims(entries, table_named)

    def rearranged(claims: dict[Line, str | None]) -> Reading:
        moved = _sole_claims(claims)
        stayed = {table: entry for table, entry in in_order.items() if entry not in moved.values()}
        return stayed | moved if len(stayed | moved) == len(in_order) else in_order

    def votes(reading: Reading) -> int:
        return sum(
            (in_order.get(table) == entry) + (codes[entry] == table) + (names[entry] == table)
            for table, entry in reading.items()
        )

    if len(in_order) < len(USUAL_NAMES):  # a short list has no order to go by
        reading = _sole_claims(codes)
    else:  # where the votes are level, a file's own word counts for more than its place
        readings = rearranged(codes), rearranged(names), in_order
        reading = max(readings, key=lambda own: (votes(own), own != in_order))
    alike = len({codes[entry] for entry in reading.values()}) == 1  # copied from one file, as is common
    if alike:
        assume(f"{entries[0].path}: the files' content codes are all alike, so they tell nothing.")
    for table, entry in reading.items():
        place = next((own for own, listed in in_order.items() if listed == entry), "a later entry")
        said = {"its place in the list": place, "its name": names[entry]}
        said |= {} if alike else {"its content code": codes[entry]}
        if against := [f"{by} says {spoken(own)}" for by, own in said.items() if own and own != table]:
            caution(
                f"{entry.place}: '{entry.name}' is read as the {spoken(table)}, but {' and '.join(against)}. "
                "Check it, and make the order, the codes and the names agree."
            )
    return {table: reading[table] for table in USUAL_NAMES if table in reading}
