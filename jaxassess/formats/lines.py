"""Files of free-format numbers, line by line, with errors that name the line."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxassess.errors import InputError
from jaxassess.formats.text import head, read_text
from jaxassess.parsing.numerals import SHEET_ERRORS, Style, is_missing, is_number, reads_two_ways
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.table import MOST_AGES, MOST_YEARS

_COMMENT = re.compile(rf"#(?!{SHEET_ERRORS}|NA\b)|!|//")
_CLEAR_BREAK = re.compile(r" ?; ?| ?,(?: |$)| ,| ")  # any but a comma inside a word
_SPACED = re.compile(r"\d \d{3}(?!\d)")
_NO_BREAK = re.compile(r"(?<=\d)[\xa0\u2009\u202f](?=\d{3}(?!\d))")


def _is_value(word: str) -> bool:
    """`1.0*30`, for thirty copies, counts as one."""
    return is_number(word.partition("*")[0]) or is_missing(word)


def _coarse(text: str) -> list[str]:
    if not text.isascii() and (re.search(r"\d[ \t;]+\d|\d, ", text) or is_number(text.strip())):
        text = _NO_BREAK.sub("'", text)
    words = _CLEAR_BREAK.split(" ".join(text.split()).rstrip(";, "))
    return [word.strip('"') for word in words] if any(words) else []


def _commas_separate(words: list[str]) -> bool | None:
    """Whether the commas inside these words part numbers. None if the line does not tell."""
    values = list(takewhile(_is_value, words))
    if len(values) < len(words) and "," in (odd := words[len(values)]):
        parts = [part.strip('"') for part in odd.split(",")]
        return True if _is_value(parts[0]) else None
    if not any("," in word for word in values):
        return None
    if len(values) > 1:
        return False
    return True if re.fullmatch(r"[12]\d{3},[12]\d{3}|.*,.*,.*", values[0]) else None


class Dialect:
    """How one file separates and writes its numbers."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._texts = [_COMMENT.split(text, maxsplit=1)[0] for text in texts]

    @cached_property
    def commas(self) -> bool:
        votes = [_commas_separate(_coarse(text)) for text in self._texts if "," in text]
        return votes.count(True) > votes.count(False)

    @cached_property
    def style(self) -> Style:
        words = [word for text in self._texts for word in takewhile(_is_value, self.words(text))]
        return Style.of([[word.partition("*")[0] for word in words]], "," if self.commas else " ")

    def words(self, text: str) -> list[str]:
        text = _COMMENT.split(text, maxsplit=1)[0]
        words = _coarse(text)
        if "," not in text or not ((told := _commas_separate(words)) or (told is None and self.commas)):
            return words
        try:
            cells = next(csv.reader([text.rstrip(", \t")], skipinitialspace=True), [])
        except csv.Error:
            return words
        return [word for cell in cells for word in cell.split() or [""]]


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    text: str
    dialect: Dialect

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    @property
    def name(self) -> str:
        """The text, without the separators and quotes that a spreadsheet adds."""
        return " ".join(self.text.split()).rstrip(",; ").strip('"')

    @cached_property
    def words(self) -> list[str]:
        return self.dialect.words(self.text)

    @cached_property
    def values(self) -> list[str]:
        """The words up to the first that is neither a number nor a missing value."""
        return list(takewhile(lambda word: "*" not in word and _is_value(word), self.words))

    @property
    def size(self) -> int:
        """How many values it starts with. Missing ones before text, as in a dash, are part of that text."""
        size = len(self.values)
        while size and size < len(self.words) and is_missing(self.values[size - 1]):
            size -= 1
        return size

    def read(self, word: str, what: str) -> float:
        style = self.dialect.style
        if (value := style.number(word)) is None:
            raise self.error(f"'{word[:40]}' {style.fault(word)} It is in {what}.")
        if style.doubt and reads_two_ways(word):
            caution(f"{self.path}: {style.doubt}, and others likewise. Check the totals.")
        elif "," in word:
            assume(f"{self.path}: commas mark {'decimals' if style.decimal == ',' else 'thousands'}.")
        return value

    def fitted(self, count: int) -> list[str]:
        """Its values. Single spaces mark thousands where wider gaps part at least `count` numbers."""
        if len(self.values) <= count or not _SPACED.search(self.text):
            return self.values
        text = _COMMENT.split(self.text, maxsplit=1)[0].strip()
        cells = list(takewhile(_is_value, map(str.strip, re.split(r"\s{2,}|[\t;]", text))))
        if (
            len(cells) >= count
            and (len(cells) > 1 or "." in text or "," in text)
            and any(" " in cell for cell in cells[:count])
        ):
            (assume if len(cells) == count else caution)(f"{self.path}: single spaces mark thousands.")
            return cells
        for word in (word for word in self.values[1 : count + 1] if re.match(r"0\d\d(?!\d)", word)):
            if word not in cells:
                raise self.error(f"the space before '{word}' may mark thousands. Remove such spaces.")
        return self.values

    def numbers(self, count: int, what: str) -> list[float]:
        """The first `count` numbers."""
        if len(found := self.fitted(count)) >= count:
            return [self.read(word, what) for word in found[:count]]
        for word in self.words[len(found) :][:1]:
            raise self.error(f"'{word[:40]}' is not a number, in {what}. Write one, or NA if it is missing.")
        raise self.error(
            f"{what} needs {count} values but has {len(found)}. Add the rest, with NA if missing."
        )

    def whole_numbers(self, count: int, what: str) -> list[int]:
        """The last may be a plus group, as in '1 10+'."""
        line = replace(self, text=re.sub(r"(?<=\d)\+", "", self.text)) if "+" in self.text else self
        values = line.numbers(count, what)
        if not all(value.is_integer() for value in values):
            raise self.error(f"{what} must be written in whole numbers, not '{self.text.strip()[:40]}'.")
        return [int(value) for value in values]

    def span(self, axis: str) -> range:
        """From the first and the last year, or age."""
        first, last = self.whole_numbers(2, f"the line of the first and last {axis}")
        most = MOST_YEARS if axis == "year" else MOST_AGES
        if not 0 <= first <= last < first + most or last > 10**6:
            raise self.error(
                f"{axis}s run from {first} to {last}. Give the first, then the last; the limit is {most} "
                "in all."
            )
        return range(first, last + 1)


class Lines:
    """A file's lines, taken one at a time, without those that are blank or start with one of `comments`."""

    def __init__(
        self, path: Path, titled: bool = False, comments: str = "#!", texts: Sequence[str] | None = None
    ) -> None:
        """The first line of a `titled` file is never data."""
        self.path, self._last = path, 1
        self.texts = read_text(path).split("\n") if texts is None else texts
        skipped = re.compile(rf'[\s,;"]*$|[\s"]*(?!#(?:{SHEET_ERRORS}))[{re.escape(comments)}]|```')
        kept = [(n, text) for n, text in enumerate(self.texts, 1) if n > titled and not skipped.match(text)]
        dialect = Dialect(text for _, text in kept)
        self._waiting = [Line(path, number, text, dialect) for number, text in reversed(kept)]

    @classmethod
    def first_of(cls, path: Path, comments: str = "#!") -> "Lines":
        """Enough to tell the format by."""
        return cls(path, comments=comments, texts=head(path)[:200])

    def past_titles(self) -> "Lines":
        """Pass over any lines of text."""
        while (line := self.peek()) and not line.size:
            self.take("")
        return self

    def peek(self, ahead: int = 0) -> Line | None:
        return self._waiting[-1 - ahead] if ahead < len(self._waiting) else None

    def sizes(self, count: int) -> list[int]:
        """Those of the next lines, with 0 past the end."""
        return [line.size if (line := self.peek(ahead)) else 0 for ahead in range(count)]

    def take(self, what: str) -> Line:
        if not self._waiting:
            raise InputError(
                f"{self.path}, line {self._last}: the file ends before {what}. Add it, or correct the header."
            )
        line = self._waiting.pop()
        self._last = line.number
        return line

    def rest(self) -> list[Line]:
        rest, self._waiting = self._waiting[::-1], []
        return rest

    def run(self, count: int, what: str) -> tuple[list[float], Line]:
        """Numbers that may run on over lines but must end where one does, and the first of those lines."""
        first = line = self.take(what)
        values: list[float] = []
        while True:
            words = line.fitted(count - len(values))
            if not words or (len(values) + len(words) < count and len(words) < len(line.words)):
                line.numbers(count, what)  # raises, naming the word
            if len(values) + len(words) > count:
                raise first.error(
                    f"{what} needs {count} value(s) but has {len(values) or len(words)}. Correct it, or the "
                    "counts at the head of the file."
                )
            values += [line.read(word, what) for word in words]
            if len(values) == count:
                return values, first
            line = self.take(f"the end of {what}")

    def table(self, rows: int, columns: int, what: str) -> tuple[Float[np.ndarray, "row column"], list[int]]:
        """The values, and the line of each row."""
        runs = [self.run(columns, f"row {row + 1} of {what}") for row in range(rows)]
        return np.array([values for values, _ in runs]), [line.number for _, line in runs]
