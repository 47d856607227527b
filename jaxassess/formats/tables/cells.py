"""The cells of a delimited text file, whatever its separator.

Ambiguous values:

- `1,234`, where the file also has `1,234.5`, `1,234,567` or `0,5`: read as those show.
- several such, beside decimal points or beside whole numbers from 100 to 999: thousands, with a warning;
  `decimal = "."` or `","`.
- `1,234` otherwise: refused; the same.
- `1.234`, with nothing to show the mark: decimals. Beside whole numbers it is refused in a file with
  semicolons, and may warn in one with tabs or spaces; the same.
- `01/02/2001`, with no day above 12 in its column: refused; `date_order = "dmy"` or `"mdy"`.
- a spreadsheet's serial date, an error such as `#DIV/0!`, or a formula saved without its value: refused.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxassess.errors import InputError
from jaxassess.formats.text import read_text
from jaxassess.parsing.numerals import SHEET_ERRORS, is_missing, is_number

Row = tuple[int, list[str]]  # its line, and its cells
MOST_CELLS = 10_000_000
_SAMPLE = 300  # lines
_HEADER = r"(?:(?:years?|ages?|length)[,;\t]|(?:year|yr)\b.*\bnsamp)"


def too_many_cells(source: object) -> InputError:
    return InputError(f"{source}: the table is past the limit of {MOST_CELLS:,} cells. Cut it to one stock.")


def _parsed(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    ended = (f"{' '.join(line.split()) if delimiter == ' ' else line}\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True)


def delimiter_of(lines: list[str]) -> str:
    """The one that sets the most numbers apart. A space stands for any run of blanks."""

    def score(delimiter: str) -> int:
        try:
            rows = [next(_parsed([line[:10_000]], delimiter)) for line in lines[:_SAMPLE]]
        except csv.Error:
            return 0
        return sum(is_number(cell.strip()) for cells in rows if len(cells) > 1 for cell in cells)

    scores = {delimiter: score(delimiter) for delimiter in ";\t,|"}
    best = max(scores, key=lambda mark: (scores[mark], sum(mark in line for line in lines[:_SAMPLE])))
    return " " if (best == "," or not scores[best]) and score(" ") > 2 * scores[best] else best


def _without_comment(cells: list[str]) -> list[str]:
    """A # that may be part of a name, or a spreadsheet's error, starts none."""
    for position, cell in enumerate(cells):
        before, mark, after = cell.partition("#")
        before = before.strip()
        if mark and before and (is_number(before.rstrip("+")) or is_missing(before) or after[:1] == " "):
            return [*cells[:position], before]
        if mark and not before and position and after[:1] in ("", " ") and any(map(is_number, cells)):
            return [*cells[:position], ""]
    return cells


def text_cells(path: Path) -> tuple[list[Row], str]:
    """The rows that are neither empty nor comments, and the separator."""
    text = read_text(path)
    if sum(map(text.count, ",;\t|\n")) > MOST_CELLS or text.count(" ") > 10 * MOST_CELLS:
        raise too_many_cells(path)
    # NumPy and Stock Synthesis write their header as a comment.
    text = re.sub(rf"(?i)\A((?:#.*\n)*?)#[ _]?(?={_HEADER}.*\n\s*\d)", r"\1", text)
    lines = ["" if re.match(rf"\s*(#(?!{SHEET_ERRORS})|```)", line) else line for line in text.split("\n")]
    if told := re.fullmatch(r'"?sep=([;,\t|])"?\s*', lines[0], re.I):
        lines[0] = ""
    delimiter = told[1] if told else delimiter_of([line for line in lines if line])
    rows, number = [], 1
    try:
        for cells in _parsed(lines, delimiter):
            whole = "".join(cells)
            if "\n" in whole and re.search(
                rf"\n.*{re.escape(delimiter)} ?\d|\n\d+{re.escape(delimiter)}", whole
            ):
                raise csv.Error("a quote opens here and is not closed")
            cells = [" ".join(cell.split()) for cell in cells]
            cells = _without_comment(cells) if "#" in whole else cells
            if any(cells):
                rows.append((number, cells))
            number += 1 + whole.count("\n")
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}. Save the table as CSV again.") from None
    return rows, delimiter
