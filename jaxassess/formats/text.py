"""Text files as lines of numbers, with errors that name the line."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from jaxassess.errors import InputError

_LARGEST_FILE = 256 * 2**20
_LARGEST_TO_SNIFF = 4 * 2**20
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_MISSING = {"NA", "NAN", "N/A", "#N/A"}


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(
                f"{path}: the file is over {_LARGEST_FILE >> 20} MB. Check that it is the right one."
            )
        raw = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its rights."
        ) from None
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:  # a Windows code page: only titles and names can depend on which
            text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: this is not plain text. Save it as UTF-8 text.")
    return re.sub(r"\r+\n|\r", "\n", text.partition("\x1a")[0])  # Ctrl-Z ended a file in DOS


def text_files(folder: Path) -> list[Path]:
    """The files in a folder that are small enough to be looked into for their format."""
    try:
        files = [
            file for file in sorted(folder.iterdir()) if file.is_file() and not file.name.startswith(".")
        ]
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be read ({error.strerror}). Check the path and its rights."
        ) from None
    return [file for file in files if file.stat().st_size <= _LARGEST_TO_SNIFF]


def as_number(word: str) -> float | None:
    """NaN for a missing value, and None for a word that is not a number."""
    if word.upper() in _MISSING:
        return float("nan")
    return float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else None


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    text: str

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {problem}")

    def leading_numbers(self) -> list[float]:
        """The numbers up to the first word that is not one."""
        found = []
        for word in re.split(r"#(?!N/A)", self.text)[0].split():
            if (value := as_number(word)) is None:
                break
            found.append(value)
        return found

    def numbers(self, count: int, what: str) -> list[float]:
        """The first `count` numbers."""
        found = self.leading_numbers()
        if len(found) >= count:
            return found[:count]
        rest = self.text.partition("#")[0].split()[len(found) :]
        if rest:
            raise self.error(
                f"'{rest[0][:40]}' is not a number, in {what}. Separate numbers by spaces or tabs, use a "
                "decimal point, and write NA for a missing value."
            )
        raise self.error(
            f"{what} needs {count} values but has {len(found)}. Add the rest, with NA if missing."
        )

    def whole_numbers(self, count: int, what: str) -> list[int]:
        values = self.numbers(count, what)
        if not all(value.is_integer() for value in values):
            raise self.error(f"{what} must be written in whole numbers, not '{self.text.strip()[:40]}'.")
        return [int(value) for value in values]


class Lines:
    """A file's lines that are not blank, taken one at a time. The first line is a title, blank or not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.title, *rest = read_text(path).split("\n")
        lines = (Line(path, number, text) for number, text in enumerate(rest, start=2))
        self._waiting = [line for line in lines if line.text.strip()][::-1]
        self._last = 1

    def peek(self, ahead: int = 0) -> Line | None:
        return self._waiting[-1 - ahead] if ahead < len(self._waiting) else None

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
