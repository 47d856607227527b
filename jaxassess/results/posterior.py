"""A posterior, and how it is stored."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxassess.engine.types import Data
from jaxassess.errors import InputError
from jaxassess.formats.output import as_csv, check_writable
from jaxassess.formats.stored.folder import (
    POSTERIOR,
    holds_other_results,
    locked,
    own_files,
    records_in,
    replace_results,
)
from jaxassess.formats.stored.record import read_record
from jaxassess.models.base import Model
from jaxassess.results.fit_store import same_run

VERSION = 1  # of posterior.nc


class Posterior(NamedTuple):
    arviz: Any
    summary: pd.DataFrame
    warnings: list[str]


def _is_beside_its_fit(folder: Path, model: Model, data: Data) -> bool:
    with suppress(InputError, KeyError, ValueError):
        (kind,) = records_in(folder)
        record = read_record(folder / f"{kind}.json")[1]
        return same_run(model, data)(record.get("fit", record))
    return False


def claim_for_posterior(folder: Path, model: Model, data: Data, overwrite: bool) -> None:
    check_writable(folder)
    held = [name for name in POSTERIOR if (folder / name).exists()]
    held += [] if _is_beside_its_fit(folder, model, data) else [f"{one}.json" for one in records_in(folder)]
    if held and not overwrite:
        raise holds_other_results(folder, f" ({held[0]})")


def save_posterior(posterior: Posterior, model: Model, data: Data, folder: Path, overwrite: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        posterior.arviz.to_netcdf(file := f"{scratch}/{POSTERIOR[0]}", engine="h5netcdf")
        draws = Path(file).read_bytes()
    with locked(folder):
        claim_for_posterior(folder, model, data, overwrite)
        older = [] if _is_beside_its_fit(folder, model, data) else own_files(folder)
        replace_results(folder, {POSTERIOR[0]: draws, POSTERIOR[1]: as_csv(posterior.summary)}, older)
