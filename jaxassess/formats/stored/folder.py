"""One rule for every folder of results: it holds one result, and one run at a time writes it.

A record lists the files that were written with it. Only those are ever replaced or removed.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from jaxassess.errors import InputError, Location
from jaxassess.formats.output import check_writable, write_files
from jaxassess.formats.stored.record import VERSIONS, Record, as_record, read_record

POSTERIOR = ("posterior.nc", "posterior.csv")  # they have no record, and may stand beside their fit
PARTS = "fits/[0-9]*-[0-9]*-[0-9]*.parquet"  # those of a manifest
EDITABLE = ("model.cfg", "run.toml")  # once changed, they are the user's
# What was written before records listed their files, which also serves for a damaged record.
_OF_A_FIT = (
    *(f"{name}.csv" for name in ("estimates", "fitted", "m_sensitivity", "flr")),
    *("numbers.dat", "fishing_mortality.dat"),
)
_UNLISTED = {
    "fit": (
        *(*_OF_A_FIT, "correlation.csv", "bootstrap.csv"),
        *(f"{name}.png" for name in ("fit", "lengths", "residuals", "biology")),
    ),
    "assessment": (*_OF_A_FIT, "report.html", "verdicts.csv"),
    "study": ("report.html", "summary.csv"),
    "strategy": ("report.html", "summary.csv", "series.csv", "paths.png", "trade_off.png", "grid.png"),
}
_reserved: ContextVar[tuple[Path, ...]] = ContextVar("reserved", default=())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system releases the lock when the process ends, however it ends."""
    if folder.resolve() in _reserved.get():
        yield
        return
    check_writable(folder)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another folder.") from None
    try:
        with lock:
            try:
                yield
            finally:
                with suppress(OSError):  # while it is held, or another run's could be removed
                    (folder / ".lock").unlink()
    finally:
        for path in made:  # a run that wrote nothing leaves nothing
            with suppress(OSError):
                path.rmdir()


@contextmanager
def reserved(folder: Location | None) -> Iterator[None]:
    """Locked from the start of a run to its end, with the run itself free to save there."""
    if folder is None:
        yield
        return
    with locked(Path(folder)):
        token = _reserved.set((*_reserved.get(), Path(folder).resolve()))
        try:
            yield
        finally:
            _reserved.reset(token)


def records_in(folder: Path) -> list[str]:
    return [kind for kind in VERSIONS if os.path.lexists(folder / f"{kind}.json")]


def _digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def _listed(folder: Path, kind: str) -> Mapping[str, str | None]:
    """The files of one record, each with its digest if that was kept."""
    names = list(_UNLISTED.get(kind, ()))
    with suppress(InputError, KeyError, TypeError, ValueError):
        record = read_record(folder / f"{kind}.json")[1]
        if "files" in record:
            return dict(record["files"])
        names += [f"{exhibit['name']}.png" for exhibit in record.get("exhibits", ())]
        names += [
            f"tables/{one['name']}_{t}.csv" for one in record.get("sections", ()) for t in one["tables"]
        ]
    return dict.fromkeys(names)


def own_files(folder: Path, kinds: Iterable[str] | None = None) -> list[str]:
    """The files of its results. A record is a file like any other, so no name may lead out of the folder."""
    kinds = records_in(folder) if kinds is None else list(kinds)
    found = [f"{kind}.json" for kind in kinds]
    if "manifest" in kinds:
        found += [file.relative_to(folder).as_posix() for file in folder.glob(PARTS)]
    for kind in kinds:
        for name, digest in _listed(folder, kind).items():
            file = folder / name
            if os.path.isfile(file) and folder.resolve() in file.resolve().parents[:2]:
                found += [name] * (name not in EDITABLE or _digest(file.read_bytes()) == digest)
    return found


def users_files(folder: Path, names: Iterable[str]) -> list[str]:
    own = own_files(folder)
    return [name for name in names if os.path.lexists(folder / name) and name not in own]


def _refuse_users_files(folder: Path, names: Iterable[str]) -> None:
    for name in users_files(folder, names):
        raise InputError(
            f"{folder} already holds {name}, which is not as jaxassess wrote it, so not even --overwrite "
            "replaces it. Move that file, or choose another folder."
        )


def holds_other_results(folder: Path, which: str) -> InputError:
    return InputError(
        f"{folder} already holds other results{which}. Choose another folder, or replace them with "
        "--overwrite (in Python, overwrite=True)."
    )


def claim(
    folder: Path, kind: str, names: Iterable[str], same: Callable[[Record], bool], overwrite: bool
) -> None:
    """Refuse a folder in which writing these files would lose anything. The `same` run may be repeated."""
    check_writable(folder)
    for held in () if overwrite else records_in(folder):
        with suppress(InputError, KeyError):
            if held == "manifest" and kind in ("study", "strategy"):  # which its store checks
                continue
            if held == kind and same(read_record(folder / f"{kind}.json")[1]):
                continue
        raise holds_other_results(folder, f" ({held}.json)")
    _refuse_users_files(folder, names)


def replace_results(folder: Path, files: Mapping[str, str | bytes], older: Iterable[str]) -> None:
    older = list(older)
    write_files(folder, files, outdated=older)
    for inner in {(folder / name).parent for name in older} - {folder}:
        with suppress(OSError):  # unless it is empty
            inner.rmdir()


def save_result(
    folder: Path, kind: str, content: Mapping[str, Any], files: Mapping[str, str | bytes], overwrite: bool
) -> None:
    """In a folder that is locked and claimed. Nothing of an older result is left."""
    _refuse_users_files(folder, files)
    kept = ["manifest"] if kind in ("study", "strategy") else []
    older = own_files(folder, (held for held in records_in(folder) if held not in kept))
    record = as_record(kind, {**content, "files": {name: _digest(one) for name, one in files.items()}})
    replace_results(folder, {**files, f"{kind}.json": record}, [*older, *POSTERIOR * overwrite])
