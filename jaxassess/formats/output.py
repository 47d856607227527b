"""Files out: strict JSON, CSV that a spreadsheet will not run, and folders that lose nothing.

If a result file is open in Excel, no file in the folder is changed, and the message names the one to close.
Letters that the console's code page lacks are written in plain letters, as in `Linf`, or by number;
files are always UTF-8. Figures use a Japanese, Chinese or Korean font if one is installed, and otherwise give
one warning. These conditions are tested by simulation: no Windows machine has run the package.
"""

import contextlib
import json
import math
import os
import shutil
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
    """All take their places or none does, so neither a full disk nor a file open in Excel spoils anything.

    Those `outdated` files that are not replaced are removed, lest they pass for part of these results.
    """
    stale = [folder / name for name in sorted(set(outdated) - set(files)) if os.path.lexists(folder / name)]
    fresh = {folder / name: content for name, content in files.items()}
    path, changed = folder, []
    try:
        for path, content in fresh.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with _beside(path, "partial").open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path in (*fresh, *stale):
            _beside(path, "old").unlink(missing_ok=True)
            if os.path.lexists(path):
                shutil.copy2(path, _beside(path, "old"), follow_symlinks=False)
        for path in (*fresh, *stale):
            if path in fresh:
                _beside(path, "partial").replace(path)
            else:
                path.unlink()
            changed.append(path)
    except BaseException as error:
        lost = [one for one in changed if not _restored(one)]
        _tidy(one for one in (*fresh, *stale) if one not in lost)
        if not isinstance(error, OSError):
            raise
        raise _unwritten(path, error, remedy, lost) from None
    _tidy((*fresh, *stale))


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{ending}")


def _restored(path: Path) -> bool:
    try:
        if os.path.lexists(old := _beside(path, "old")):
            old.replace(path)
        else:
            path.unlink()
    except OSError:
        return False
    return True


def _tidy(paths: Iterable[Path]) -> None:
    for path in paths:
        for ending in ("partial", "old"):
            with contextlib.suppress(OSError):
                _beside(path, ending).unlink()


def _unwritten(path: Path, error: OSError, remedy: str, lost: list[Path]) -> InputError:
    """Windows refuses to replace a file that another program has open, and calls it a matter of rights."""
    if isinstance(error, PermissionError) and os.path.isfile(path) and os.access(path.parent, os.W_OK):
        remedy = "If it is open in Excel or another program, close it and run again."
    state = "The folder's earlier files are as they were."
    if lost:
        state = (
            f"These could not be put back, and any earlier copy ends in .old: {', '.join(map(str, lost))}."
        )
    return InputError(f"{path}: cannot be written ({error.strerror or error}). {remedy} {state}")
