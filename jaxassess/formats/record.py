"""The versioned JSON records of fits and studies, and data as they are stored in them."""

import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess._version import __version__
from jaxassess.data.age import TABLES, AgeData
from jaxassess.data.origin import Origin
from jaxassess.data.survey import Survey
from jaxassess.errors import InputError
from jaxassess.formats.output import as_json, check_writable
from jaxassess.formats.text import read_text

VERSIONS = {"fit": 1, "study": 1}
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


def floats(values: Any) -> np.ndarray:
    return np.array(values, dtype=float)  # null becomes NaN


def _span(labels: range | None) -> list[int] | None:
    return None if labels is None else [labels[0], labels[-1]]


def _labels(span: list[int] | None) -> range | None:
    return None if span is None else range(span[0], span[1] + 1)


def encode_data(data: AgeData) -> Record:
    if not isinstance(data, AgeData):
        raise InputError(
            "only the package's own kinds of data can be saved. Write fit.estimates() to CSV instead."
        )
    surveys = [
        {"years": _span(s.years), "ages": _span(s.ages)}
        | {
            key: getattr(s, key)
            for key in ("name", "timing", "units", "pooled", "plus_group", "index", "weights")
        }
        for s in data.surveys
    ]
    tables = {name: getattr(data, name) for name in TABLES}
    return {
        "kind": "age",
        "years": _span(data.years),
        "ages": _span(data.ages),
        "tables": tables,
        "surveys": surveys,
    }


def decode_data(stored: Record, origin: Origin) -> AgeData:
    def survey(s: Record) -> Survey:
        index, weights = (
            None if s[key] is None else floats(s[key])[:, 0] if s["pooled"] else floats(s[key])
            for key in ("index", "weights")
        )
        labels: dict[str, Any] = {"years": _labels(s["years"]), "ages": _labels(s["ages"])}
        if s["plus_group"]:
            labels["ages"] = [*labels["ages"][:-1], f"{s['ages'][-1]}+"]
        return Survey(s["name"], index, timing=s["timing"], units=s["units"], weights=weights, **labels)

    tables: dict[str, Any] = {name: floats(t) for name, t in stored["tables"].items() if t is not None}
    surveys = [survey(s) for s in stored["surveys"]]
    return AgeData(
        surveys=surveys, years=_labels(stored["years"]), ages=_labels(stored["ages"]), origin=origin, **tables
    )
