"""The versioned JSON records of results."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxassess._version import __version__
from jaxassess.errors import InputError
from jaxassess.formats.output import as_json
from jaxassess.formats.text import read_text

VERSIONS = {"fit": 5, "study": 2, "manifest": 1, "assessment": 4, "strategy": 1}
VERSIONS |= {"comparison": 1, "search": 1}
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
