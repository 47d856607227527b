"""The entries of SAM's model.cfg: a line `$name`, and then rows of values."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxassess.errors import InputError
from jaxassess.formats.stored.run_file import toml_line

Rows = list[list[Any]]
_OWN = "# jaxassess: "  # before a setting, in TOML, that SAM has no entry for
_VALUE = re.compile(r"[-+]?(\d*\.?\d+\.?([eE][-+]?\d+)?|Inf)|NA|ID|AR|US|A?LN")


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


def _words(text: str) -> list[str]:
    return re.sub("[\"'\u2018\u2019\u201c\u201d]", " ", text.partition("#")[0]).split()


def parse_config(text: str, source: str) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    lines = text.split("\n")
    if not any(re.match(r"\s*\$", line) for line in lines):
        raise _without_entries([word for line in lines for word in _words(line)], source)
    rows: list[list[str]] | None = None
    for number, line in enumerate(lines, 1):
        words, place = _words(line), f"{source}, line {number}"
        if header := re.match(r"\s*\$(\w*)(.*)", line):
            name, words, rows = header[1], _words(header[2]), []
            words = words if all(map(_VALUE.fullmatch, words)) else []  # a remark, which SAM passes over
            if name in entries:
                raise InputError(f"{place}: ${name} is given a second time. Keep one.")
            entries[name] = Entry(name, place, rows)
        if words and rows is None:
            raise InputError(f"{place}: an entry such as $minAge is due. Start a comment with #.")
        if words and rows is not None:
            rows.append(words)
    return entries


def _without_entries(words: list[str], source: str) -> InputError:
    if len(words) > 10 and all(map(_VALUE.fullmatch, words)):
        return InputError(
            f"{source}: it holds numbers with no names, as a configuration of the old ADMB version of SAM "
            "does, which is not read. Set config=false and save that fit with --out, then copy these keys "
            "into its model.cfg. They count from 0 there, and -1 stands for none."
        )
    return InputError(f"{source}: it holds no entry such as $minAge. Mend it, or set config=false.")


def own_settings(text: str, source: str) -> dict[str, Any]:
    """Those that `config_text` wrote in comments."""
    found: dict[str, Any] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if re.match(rf"{_OWN}\w+ *=", line := line.strip()):
            try:
                found |= tomllib.loads(line.removeprefix(_OWN))
            except tomllib.TOMLDecodeError:
                raise InputError(f"{source}, line {number}: this setting is not TOML. Correct it.") from None
    return found


def config_text(heading: Iterable[str], entries: Mapping[str, Rows], own: Mapping[str, Any]) -> str:
    # SAM looks for an entry's $ anywhere in a line, so no name of a fleet may bring one.
    lines = [f"# {' '.join(line.replace('$', '').splitlines())}" for line in heading]
    if own:
        lines += ["# SAM has no entry for the next settings, so its fit will differ. jaxassess reads them."]
        lines += [_OWN + toml_line(*pair).replace("$", "\\u0024") for pair in own.items()]
    for name, rows in entries.items():
        lines += ["", f"${name}", *(" ".join(f"{value!s:>3}" for value in row) for row in rows if row)]
    return "\n".join([*lines, ""])
