"""A posterior, and how it is stored."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxassess.errors import InputError
from jaxassess.formats.output import as_csv, check_writable, write_files

VERSION = 1  # of posterior.nc
FILES = ("posterior.nc", "posterior.csv")


class Posterior(NamedTuple):
    arviz: Any
    summary: pd.DataFrame
    warnings: list[str]


def claim_for_posterior(folder: Path, overwrite: bool) -> None:
    check_writable(folder)
    for name in FILES:
        if (folder / name).exists() and not overwrite:
            raise InputError(
                f"{folder} already holds {name}. Choose another folder, or replace it with --overwrite."
            )


def save_posterior(posterior: Posterior, folder: Path, overwrite: bool) -> None:
    claim_for_posterior(folder, overwrite)
    with tempfile.TemporaryDirectory() as scratch:
        draws = Path(posterior.arviz.to_netcdf(str(Path(scratch) / FILES[0]))).read_bytes()
    write_files(folder, {FILES[0]: draws, FILES[1]: as_csv(posterior.summary)})
