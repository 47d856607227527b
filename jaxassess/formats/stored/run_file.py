"""A run in TOML: where its data are, its model and that model's settings."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from jaxassess.errors import InputError, unknown
from jaxassess.formats.text import read_text

VERSION = 1
STAND_IN = "STAND-IN"  # how `init` marks a guess, in a comment
File = TypeVar("File", bound=pydantic.BaseModel)


class RunFile(pydantic.BaseModel, extra="forbid", strict=True):
    version: int = VERSION
    data: str | dict[str, Any]
    model: str | None = None
    settings: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    assess: dict[str, Any] = {}
    stock: dict[str, Any] = {}


def read_run_file(path: Path) -> RunFile:
    return read_toml(path, RunFile, "docs/reference/files.md", " A model's settings go under [settings].")


def stand_ins(text: str, path: Path) -> list[str]:
    """A warning for each value that is still marked as a guess."""
    marked = re.compile(rf"\s*([^#\s].*?=.*?)\s*#\s*{STAND_IN}:? *(.*)")
    return [
        f"{path}: {found[1]}, in line {number}, is a guess by `init` ({found[2]}). Give the stock's own "
        f"value, and delete the word {STAND_IN}."
        for number, line in enumerate(text.split("\n"), start=1)
        if (found := marked.fullmatch(line))
    ]


def read_toml(path: Path, kind: type[File], manual: str, advice: str = "") -> File:
    """`advice` follows the refusal of an unknown key."""
    try:
        content = tomllib.loads(read_text(path, exact=True))
    except tomllib.TOMLDecodeError as error:
        hint = " In a path, write / for \\." if re.search("hex|Unescaped", str(error)) else ""
        raise InputError(f"{path}: {error}. Correct the TOML there.{hint}") from None
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise InputError(f"{path}: version {version} is newer than this jaxassess reads. Upgrade jaxassess.")
    for key in content:
        if key not in kind.model_fields:
            raise InputError(f"{path}: {unknown('key', key, kind.model_fields)}{advice}")
    try:
        return kind(**content)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{path}, key '{problem['loc'][0]}': {problem['msg']}. See {manual} for the keys."
        ) from None


def parse_assignment(text: str) -> tuple[list[str], Any]:
    """KEY=VALUE from the command line. The key may be dotted, and a bare word is a string."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or not value.strip():
        raise InputError(f"'{text}' is not of the form KEY=VALUE. Write it as in: errors=gamma")
    try:
        table, path = tomllib.loads(f"{key} = 0"), []
    except tomllib.TOMLDecodeError:
        table, path = {}, key.strip().split(".")
    while isinstance(table, dict) and table:
        ((name, table),) = table.items()
        path.append(name)
    try:
        return path, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        if value.lstrip()[0] in "[{\"'":
            raise InputError(
                f"'{text}': the value is not valid TOML. In a list, put each name in quotes."
            ) from None
        return path, value.strip()


def toml_line(key: str | tuple[str, ...], value: Any) -> str:
    """`key = value`, on one line. A tuple is a dotted key."""
    parts = [key] if isinstance(key, str) else key
    return f"{'.'.join(p if re.fullmatch('[A-Za-z0-9_-]+', p) else _toml(p) for p in parts)} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(toml_line(*pair) for pair in value.items() if pair[1] is not None)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
