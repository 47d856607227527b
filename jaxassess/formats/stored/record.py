"""The versioned JSON records of fits and studies."""

import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxassess._version import __version__
from jaxassess.errors import InputError
from jaxassess.formats.output import as_json, check_writable
from jaxassess.formats.text import read_text

VERSIONS = {"fit": 4, "study": 2, "manifest": 1, "assessment": 3, "strategy": 1}
Record = dict[str, Any]


def as_record(kind: str, content: Mapping[str, Any]) -> str:
    return as_json(
        {"format": f"jaxassess {kind}", "version": VERSIONS[kind], "jaxassess": __version__, **content}
    )


def read_record(path: Path) -> tuple[str, Record]:
    try:
        record = json.loads(read_text(path))
        kind, version = record["format"].removeprefix("jaxassess "), int(record["version"])
        newest = VERSIONS[kind]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path}: this is not a whole jaxassess record. Restore it from a copy, or run again."
        ) from None
    if version > newest:
        raise InputError(f"{path}: version {version} is newer than this jaxassess reads. Upgrade jaxassess.")
    return kind, record


def claim(
    folder: Path, kind: str, names: Iterable[str], same: Callable[[Record], bool], overwrite: bool
) -> None:
    """Refuse a folder in which writing these files would lose anything."""
    check_writable(folder)
    taken = [name for name in (*names, *(f"{other}.json" for other in VERSIONS)) if (folder / name).exists()]
    if overwrite or not taken:
        return
    try:
        if same(read_record(folder / f"{kind}.json")[1]):
            return
    except (InputError, KeyError):
        pass
    raise InputError(
        f"{folder} already holds other results ({taken[0]}). Choose another folder, or replace them with "
        "--overwrite (in Python, overwrite=True)."
    )
