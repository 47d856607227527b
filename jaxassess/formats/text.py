"""Finding files, and decoding their text. Every reader starts here."""

import codecs
import json
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from jaxassess.errors import InputError
from jaxassess.parsing.remarks import assume

LARGEST_FILE = 256 * 2**20
MOST_LINES = 2_000_000
_HEAD = 2**16  # bytes enough to tell a file's format
# Typographic minus signs and full-width forms as ASCII; marks of no width, left by joining files, as nothing.
_PLAIN = {0x2212: "-", 0x3000: " ", 0xFEFF: None, 0x200B: None} | {0xFF01 + i: 0x21 + i for i in range(94)}


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(
                f"{path}: the file is over the limit of {LARGEST_FILE >> 20} MB. Check that it is the "
                "right one."
            )
        if not path.is_file():
            raise InputError(f"{path}: this is not an ordinary file. Give the name of one.")
        with path.open("rb") as file:
            return file.read(most)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its rights.")


def _encoding(raw: bytes) -> str:
    if (marked := json.detect_encoding(raw)) in ("utf-16", "utf-32"):
        return marked
    # Without a byte-order mark that call goes by the first letter, which in a title need not be Latin.
    start = raw.partition(b"\x1a")[0][:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.utf_8_decode(raw, "strict", len(raw) != _HEAD)  # a head may end within a letter
    except UnicodeDecodeError:  # a Windows code page: only titles and names can depend on which
        return "cp1252"
    return "utf-8"


def _decoded(raw: bytes, encoding: str) -> tuple[str, str]:
    """The text, and whatever follows a Ctrl-Z, which ended a file in DOS."""
    text = raw.decode(encoding, errors="replace").removeprefix("\ufeff")
    text, _, after = re.sub(r"\r\r\n|\r\n?|[\x85\u2028]", "\n", text).partition("\x1a")
    return text.rstrip("\0"), after


def tidied(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_PLAIN)


def read_text(path: Path, exact: bool = False) -> str:
    """With plain line ends. `exact` leaves every other character as it is."""
    raw = read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or a locked Excel workbook. Save it as plain xlsx or CSV.")
    encoding = _encoding(raw)
    text, after = _decoded(raw, encoding)
    lines = text.count("\n") + 1
    if "\0" in text:
        raise InputError(f"{path}: this is not plain text, as it holds a NUL byte. Save it as UTF-8 text.")
    if re.search(r"\d[ \t,;]+\d.{0,1000}\n", after[:_HEAD]):
        raise InputError(
            f"{path}, line {lines}: numbers follow a Ctrl-Z end mark. Remove the mark, or what follows it."
        )
    if lines > MOST_LINES:
        raise InputError(f"{path}: the file is past the limit of {MOST_LINES:,} lines. Cut it to one stock.")
    if encoding == "cp1252":
        assume(f"{path} is not UTF-8, so its names are read as Windows-1252.")
    return text if exact else tidied(text)


def head(path: Path) -> list[str]:
    """The first lines, to tell the format by. There are none if the file is not readable text."""
    try:
        raw = read_bytes(path, _HEAD)
    except InputError:
        return []
    text = _decoded(raw, _encoding(raw))[0]
    return [] if "\0" in text else tidied(text).split("\n")


def files_in(folder: Path) -> list[Path]:
    """Without hidden files, and the locks and backups of editors."""
    try:
        files = [file for file in sorted(folder.iterdir()) if file.is_file()]
    except OSError as error:
        raise _unreadable(folder, error) from None
    return [f for f in files if not (f.name.startswith((".", "~$")) or f.name.endswith(("~", ".bak")))]


def located(folder: Path, name: str) -> Path | None:
    """A file or folder named from another system: in any letter case, and with either slash."""
    try:
        if (folder / name).exists():
            return folder / name
        for part in Path(name.replace("\\", "/")).parts:
            alike = [folder / part] if (folder / part).exists() else []
            alike = alike or [f for f in folder.iterdir() if tidied(f.name).lower() == tidied(part).lower()]
            if len(alike) != 1:
                return None
            folder = alike[0]
    except (OSError, ValueError):  # it is too long, or too odd, to be a file's name
        return None
    return folder


def names_of(files: Iterable[Path]) -> str:
    return ", ".join(file.name for file in files)
