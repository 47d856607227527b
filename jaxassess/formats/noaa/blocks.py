"""The keywords of an input file of NOAA's VPA/ADAPT program, and the values under each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxassess.errors import InputError, spans, unknown
from jaxassess.formats.lines import Line, Lines
from jaxassess.formats.text import head, read_text
from jaxassess.parsing.numerals import as_number, is_missing, is_number
from jaxassess.parsing.table import MOST_YEARS

KEYWORDS = (
    *("MODEL ID", "PARAM", "PARTIAL RECRUIT", "AGE ESTIMATE", "STOCK ESTIMATE", "STOCK MIN-MAX", "F-PLUS"),
    *("SURVEY FACTORS", "AGES-F", "AGES-SUMMARY", "MFSPAWN", "CATCH AT AGE", "WEIGHT AT AGE"),
    *("BIOMASS", "SSB", "M MATRIX", "MATURITY", "SURVEY INDEX", "CHECKED INDEX", "CHECKED RETRO"),
    *("OPTIONS", "RPARM", "XPARM", "YEAR_RANGE", "RETRO"),
)
_FREE_LINES = {"MODEL ID": 1, "SURVEY INDEX": 4}  # lines of text that follow these keywords


@dataclass(frozen=True)
class KeywordBlock:
    keyword: str
    head: Line
    lines: list[Line]

    def error(self, problem: str) -> InputError:
        return (self.lines[0] if self.lines else self.head).error(f"{self.keyword} {problem}")

    def unknown_code(self, found: str, known: Iterable[object]) -> InputError:
        return self.error(
            f"{found}, whose meaning is not known. Only {' or '.join(map(str, known))} can be rerun."
        )

    def past(self, count: int) -> "KeywordBlock":
        """Without its first lines."""
        return replace(self, lines=self.lines[count:])

    def _values(self, line: Line, wanted: int) -> list[float]:
        """`1.0*30` is thirty copies of 1."""
        values: list[float] = []
        for word in line.fitted(wanted) if line.values == line.words else line.words:
            value, star, copies = word.partition("*")
            count = as_number(copies) if star else 1.0
            if not (is_number(value) or is_missing(value)) or count is None or not count.is_integer():
                raise line.error(f"'{word[:40]}' under {self.keyword} is not a number. Correct it.")
            if not 0 < count <= MOST_YEARS - len(values):
                raise line.error(
                    f"'{word[:40]}' under {self.keyword} is past the limit of {MOST_YEARS} values."
                )
            values += [line.read(value, self.keyword)] * int(count)
        return values

    def numbers(self, count: int) -> list[float]:
        values = list(
            islice((value for line in self.lines for value in self._values(line, count)), MOST_YEARS + 1)
        )
        if len(values) != count or not np.isfinite(values).all():
            raise self.error(
                f"needs {count} finite number(s) but has {np.isfinite(values).sum()}. Make it "
                "agree with PARAM."
            )
        return values

    def whole_numbers(self, count: int) -> list[int]:
        values = self.numbers(count)
        if not all(value.is_integer() for value in values):
            raise self.error(f"needs whole numbers, not {values}. Correct them.")
        return [int(value) for value in values]

    def span(self, text: str | None = None, ordered: bool = True) -> list[int]:
        """[first, last], from '4', '4-6' or '4:6'. The `text` is by default the whole block's."""
        text = " ".join(word for line in self.lines for word in line.words) if text is None else text
        ends = [as_number(end.strip()) for end in re.split(r"[-:]", text)]
        whole = [int(end) for end in ends if end is not None and end.is_integer()]
        if len(whole) != len(ends) or len(whole) > 2 or (ordered and whole[0] > whole[-1]):
            raise self.error(f"has '{text.strip()[:40]}'. Write one whole number, or a range such as 4-6.")
        return [whole[0], whole[-1]]

    def inside(self, span: list[int], whole: range) -> list[int]:
        if not (span[0] in whole and span[-1] in whole):
            written = spans(span) if len(span) > 2 else "-".join(map(str, span))
            raise self.error(f"has {written}. Keep it within {spans(whole)}.")
        return span

    def table(
        self, rows: int, columns: int, spare: bool = False
    ) -> tuple[Float[np.ndarray, "row column"], list[int]]:
        """The values and the line of each row. A row may run on over lines, but must end where one does.

        With `spare`, further rows may follow.
        """
        table: list[list[float]] = []
        starts: list[Line] = []
        for line in self.lines:
            if not table or len(table[-1]) == columns:
                if len(table) == rows + MOST_YEARS // columns:  # enough to tell the user the count
                    break
                table.append([])
                starts.append(line)
            before, values = len(table[-1]), self._values(line, columns)
            table[-1] += values
            if len(table[-1]) > columns:
                raise starts[-1].error(
                    f"this row of {self.keyword} has {before or len(values)} values, not "
                    f"{columns}. Correct it."
                )
        if table and len(table[-1]) < columns:
            raise starts[-1].error(
                f"this row of {self.keyword} has {len(table[-1])} values, not {columns}. Complete it."
            )
        if len(table) < rows or (len(table) > rows and not spare):
            raise self.head.error(
                f"{self.keyword} has {len(table)} rows, not {rows}. Make it agree with PARAM."
            )
        return np.array(table[:rows]), [line.number for line in starts[:rows]]


def _keyword(text: str) -> str:
    return " ".join(re.split("[#!]", text)[0].upper().split()).strip(' ,;"')


def is_noaa(path: Path) -> bool:
    if not set(map(_keyword, head(path))) & set(KEYWORDS):
        return False
    return len(set(map(_keyword, read_text(path).split("\n"))) & set(KEYWORDS)) >= 5


def read_blocks(path: Path) -> dict[str, KeywordBlock]:
    blocks: dict[str, KeywordBlock] = {}
    block, free, banner = None, 0, None
    for line in Lines(path).rest():
        keyword = _keyword(line.text)
        if keyword in KEYWORDS:
            if keyword in blocks:
                raise line.error(f"{keyword} is also at line {blocks[keyword].head.number}. Keep one.")
            block = blocks[keyword] = KeywordBlock(keyword, line, [])
            free = _FREE_LINES.get(keyword, 0)
        elif block is None and (not line.size or line.size < len(line.words)):
            banner = line
        elif block is None or (free <= 0 and keyword[:1].isalpha() and not line.values):
            line = line if block else banner or line  # text with values under it is no banner
            raise line.error(
                f"{unknown('keyword', _keyword(line.text)[:60], KEYWORDS)} What another does is not "
                "known, so the run cannot be reproduced with it. Remove it and its values if it has "
                "no effect."
            )
        else:
            block.lines.append(line)
            free -= 1
    return blocks
