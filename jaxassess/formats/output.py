"""Files out: strict JSON, CSV that a spreadsheet will not run, and folders that lose nothing."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.errors import InputError


def plain(value: Any) -> Any:
    """Lists, dicts, numbers and text alone, with None for whatever is not finite."""
    if isinstance(value, pd.DataFrame):
        value = value.astype(object).where(value.notna(), None).to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def sparse_rows(table: pd.DataFrame, always: Iterable[str]) -> list[dict[str, Any]]:
    """Rows without the labels that do not apply to them."""
    always = set(always)
    return [
        {key: value for key, value in row.items() if value is not None or key in always}
        for row in plain(table)
    ]


def as_json(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False)


def as_csv(table: pd.DataFrame) -> str:
    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell

    text = {
        str(name): column.map(inert)
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    return table.assign(**text).rename(columns=inert).to_csv(index=False, lineterminator="\n")


def check_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"{existing} is not a folder that can be written to. Choose another place for the results."
        )


def write_files(
    folder: Path,
    files: Mapping[str, str | bytes],
    outdated: Iterable[str] = (),
    remedy: str = "Choose another folder.",
) -> None:
    """All are written beside their places before any takes its place, so a full disk spoils nothing.

    Those `outdated` files that are not replaced are removed, lest they pass for part of these results.
    """
    partial = {folder / name: (folder / name).with_name(f".{Path(name).name}.partial") for name in files}
    try:
        for path, content in zip(partial.values(), files.values(), strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for final, path in partial.items():
            path.replace(final)
        for name in set(outdated) - set(files):
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        for path in partial.values():
            if path.is_file():
                path.unlink()
        raise InputError(
            f"{error.filename or folder}: cannot be written ({error.strerror}). {remedy}"
        ) from None
