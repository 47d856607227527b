"""SAM's tag.dat: a header, and a row for each year of release, year class and year of recapture."""

from pathlib import Path

from jaxassess.data.fishery.recaptures import COLUMNS, Recaptures, column_named
from jaxassess.errors import InputError
from jaxassess.formats.lines import Line, Lines
from jaxassess.formats.text import files_in, names_of
from jaxassess.parsing.remarks import assume, caution


def tag_file(folder: Path) -> Path | None:
    files = [file for file in files_in(folder) if file.name.lower() in ("tag.dat", "tags.dat")]
    if len(files) > 1:
        caution(f"{folder}: of {names_of(files)}, only the first is read.")
    return files[0] if files else None


def _headings(line: Line) -> list[str]:
    return line.text.translate(str.maketrans("#,;|\"'", "      ")).split()


def read_recaptures(path: Path, required: bool = False) -> Recaptures | None:
    """None for a file that has no such header, and so may be meant for something else."""
    lines = Lines(path, comments="!").rest()
    headers = (at for at, line in enumerate(lines) if sum(map(bool, map(column_named, _headings(line)))) > 3)
    if (at := next(headers, None)) is None:
        remedy = f"To fit its tags, give it the header: {' '.join(COLUMNS.values())}"
        if required:
            raise InputError(f"{path}: no header is found. {remedy}")
        caution(f"{path} is not read. {remedy}")
        return None
    headings = _headings(lines[at])
    body = [line for line in lines[at + 1 :] if line.words and _headings(line) != headings]
    named = bool(body) and all(len(line.words) == len(headings) + 1 for line in body)  # as R writes rows
    for line in (line for line in body if len(line.words) != len(headings) + named):
        raise line.error(
            f"the row has {len(line.words)} value(s) under {len(headings)} headings. Give one for each, with "
            "NA where it is missing, and start a remark with #."
        )
    columns = {
        heading: [line.read(line.words[place], f"the column {heading}") for line in body]
        for place, heading in enumerate(headings, named)
        if column_named(heading)
    }
    if len(columns) < sum(map(bool, map(column_named, headings))):
        raise lines[at].error("a heading appears twice. R is for the fish released, and r for those found.")
    assume(f"{path} holds {len(body)} row(s) of recaptures, which only the state-space model fits.")
    return Recaptures(columns, str(path), [line.number for line in body])
