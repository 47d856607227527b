"""The entries of SAM's model.cfg: a line `$name`, and then rows of values."""

import re
from typing import NamedTuple

from jaxassess.errors import InputError


class Entry(NamedTuple):
    name: str
    place: str
    rows: list[list[str]]

    @property
    def words(self) -> list[str]:
        return [word for row in self.rows for word in row]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: ${self.name} {problem}")

    def number(self, word: str) -> float:
        try:
            if abs(value := float(word)) < float("inf"):
                return value
        except ValueError:
            pass
        raise self.error(f"holds '{word}' where a number is due. Correct it.")

    def whole(self, word: str) -> int:
        if (value := self.number(word)) != int(value):
            raise self.error(f"holds '{word}' where a whole number is due. Correct it.")
        return int(value)

    def key(self, word: str) -> int:
        """An index into a vector of parameters, or -1 for none."""
        return -1 if word == "NA" else max(self.whole(word), -1)

    def exactly(self, count: int, what: str) -> list[str]:
        if len(self.words) != count:
            raise self.error(f"has {len(self.words)} value(s). Give {count}: {what}.")
        return self.words

    def matrix(self, rows: int, columns: int, what: str) -> list[list[int]]:
        """Of keys. Surplus columns are kept, for the caller to report."""
        if len(self.rows) != rows or any(len(row) < columns for row in self.rows):
            found = f"{len(self.rows)} row(s) of {min(map(len, self.rows), default=0)}"
            raise self.error(f"has {found} values. Give {rows} row(s) of {columns}: {what}.")
        return [[self.key(word) for word in row] for row in self.rows]


def parse_config(text: str, source: str) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    rows: list[list[str]] | None = None
    for number, line in enumerate(text.split("\n"), 1):
        words, place = re.sub("[\"']", " ", line.partition("#")[0]).split(), f"{source}, line {number}"
        if words and words[0].startswith("$"):
            name, words, rows = words[0][1:], words[1:], []
            if name in entries:
                raise InputError(f"{place}: ${name} is given a second time. Keep one.")
            entries[name] = Entry(name, place, rows)
        if words and rows is None:
            raise InputError(f"{place}: an entry such as $minAge is due. Start a comment with #.")
        if words and rows is not None:
            rows.append(words)
    if not entries:
        raise InputError(f"{source}: it holds no entry such as $minAge. Mend it, or set config=false.")
    return entries
