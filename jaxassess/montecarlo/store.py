"""A study's fits on disk: a manifest, and a Parquet file for each block of replicates.

A folder that holds another study is refused unless `--overwrite` is given, and one in use always is. The
digests cover your own classes and functions, the source of the modules that they use, and your models' traced
programs. They do not cover files that other functions read as they run. Another version of jaxassess opens
the results, but does not add fits to them.
"""

import io
import re
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from jaxassess.engine.solution import STATUS_NAMES
from jaxassess.errors import InputError
from jaxassess.formats.output import write_files
from jaxassess.formats.stored.folder import POSTERIOR, holds_other_results, own_files, replace_results
from jaxassess.formats.stored.record import as_record, read_record

_PART = re.compile(r"(\d+)-(\d+)-(\d+)\.parquet")  # its group, and the range of its replicates


class Store:
    """A part appears whole or not at all, so the parts present are the record of what is done."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "fits"
        self._parts: dict[int, list[range]] = {}
        for file in self.folder.glob("*.parquet"):
            if match := _PART.fullmatch(file.name):
                self._parts.setdefault(int(match[1]), []).append(range(int(match[2]), int(match[3])))

    def _path(self, group: int, numbers: range) -> Path:
        return self.folder / f"{group:04}-{numbers.start:09}-{numbers.stop:09}.parquet"

    def _spans(self, group: int, goal: int) -> list[range]:
        parts = sorted(self._parts.get(group, []), key=lambda part: part.start)
        return [part for part in parts if part.start < goal]

    def missing(self, group: int, goal: int) -> list[range]:
        """The runs of replicates below `goal` that are not stored."""
        ends = [0, *(end for part in self._spans(group, goal) for end in (part.start, part.stop)), goal]
        if np.any(np.diff(ends[:-1]) < 0):
            raise InputError(f"{self.folder}: some replicates are there twice. Remove the files copied in.")
        return [range(first, stop) for first, stop in zip(ends[::2], ends[1::2], strict=True) if first < stop]

    def write(self, group: int, numbers: range, table: pa.Table) -> None:
        buffer = io.BytesIO()
        varied = tuple(f"{kind}:" for kind in ("estimate", "se", "lower", "upper"))
        repeated = [name for name in table.column_names if not name.startswith(varied)]
        pq.write_table(
            table,
            buffer,
            use_dictionary=repeated,
            compression="none",
            write_statistics=False,
            write_page_checksum=True,
        )
        remedy = "Make room, then run the same command again: the fits so far are kept."
        write_files(self.folder, {self._path(group, numbers).name: buffer.getvalue()}, remedy=remedy)
        self._parts.setdefault(group, []).append(numbers)

    def _read(self, group: int, numbers: range, columns: Sequence[str] | None) -> pa.Table:
        path = self._path(group, numbers)
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                return file.read(columns, use_threads=False)
        except (OSError, pa.ArrowException):
            raise InputError(
                f"{path} is damaged. Delete it, and run the same command to fit it again."
            ) from None

    def schema(self, group: int) -> pa.Schema:
        return self._read(group, min(self._parts[group], key=len), None).schema

    def columns(self, group: int, goal: int, names: Sequence[str], fits: int) -> dict[str, np.ndarray]:
        """Each with a row for each of a replicate's `fits`, and the first `goal` replicates along it."""
        found: dict[str, np.ndarray] = {}
        for part in self._spans(group, goal):
            table = self._read(group, part, names)
            for name in names:
                # An earlier release stored fewer flags.
                column = table[name] if name in table.column_names else pa.repeat(False, len(table))
                if name == "status":
                    column = pc.index_in(column.cast(pa.string()), pa.array(STATUS_NAMES))
                values = np.asarray(column).reshape(fits, len(part))[:, : goal - part.start]
                if name not in found:
                    found[name] = np.empty((fits, goal), values.dtype)
                found[name][:, part.start : part.stop] = values
        return found

    def frame(self) -> pd.DataFrame:
        parts = [(group, part) for group in sorted(self._parts) for part in self._spans(group, 2**63)]
        return pd.concat([self._read(*part, None).to_pandas() for part in parts], ignore_index=True)

    def clear(self) -> None:
        for group, parts in self._parts.items():
            for part in parts:
                self._path(group, part).unlink()
        self._parts = {}


class Scratch:
    """A temporary folder, which lasts as long as anything holds it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="jaxassess-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def open_store(folder: Path, definition: Mapping[str, Any], overwrite: bool) -> Store:
    """The store of this study in a folder that is `locked`. Another study's is refused, or cleared."""
    store, manifest = Store(folder), folder / "manifest.json"
    if overwrite:
        store.clear()
    elif manifest.exists():
        held = read_record(manifest)[1].get("definition", {})
        for key in (key for key, value in definition.items() if held.get(key) != value):
            raise holds_other_results(folder, f": a study that differs in its {key}")
        return store
    elif any(store.folder.glob("*.parquet")):
        raise InputError(
            f"{store.folder} holds fits without their manifest. Choose another folder, or add --overwrite."
        )
    older = [*own_files(folder), *POSTERIOR] if overwrite else []
    replace_results(folder, {manifest.name: as_record("manifest", {"definition": definition})}, older)
    return store
