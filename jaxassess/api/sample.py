"""`sample`: the posterior of a fit, as ArviZ data."""

import json
import tempfile
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
import pandas as pd

from jaxassess._version import __version__
from jaxassess.api.fit import Fit, fit
from jaxassess.api.read import Location, warn
from jaxassess.assess import posterior_summary
from jaxassess.assess.posterior import ACCEPTANCE, check_sizes, sample_posterior
from jaxassess.assess.tables import quantities
from jaxassess.engine.batch import Progress
from jaxassess.engine.model import Model
from jaxassess.engine.solve import layout_of
from jaxassess.engine.types import Data
from jaxassess.errors import InputError
from jaxassess.formats.output import as_csv, check_writable, write_files

VERSION = 1  # of posterior.nc
FILES = ("posterior.nc", "posterior.csv")


class Posterior(NamedTuple):
    arviz: Any
    summary: pd.DataFrame
    warnings: list[str]


def sample(
    model: Fit | Model | Location,
    data: Data = None,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    seed: int = 0,
    acceptance: float = ACCEPTANCE,
) -> Any:
    """The posterior, as an `arviz.InferenceData`, of a fit, of a model and data, or of a run's file.

    It warns on R-hat, effective sample size and divergences. A higher `acceptance` takes shorter steps.
    """
    check_sizes(chains, draws, warmup, acceptance)
    if isinstance(model, Fit) and data is not None or not isinstance(model, Fit | Model | str | PathLike):
        raise InputError("give ja.sample a fit, a path, or a model and data.")
    found = model if isinstance(model, Fit) else fit(model, data)
    posterior = posterior_of(
        found, chains=chains, draws=draws, warmup=warmup, seed=seed, acceptance=acceptance
    )
    warn(posterior.warnings)
    return posterior.arviz


def _has_uncertain_inputs(model: Model, data: Data) -> bool:
    return eqx.filter_eval_shape(lambda data: model.perturbed(model.prepare(data)) is not None, data)


def posterior_of(found: Fit, progress: Progress | None = None, **options: Any) -> Posterior:
    posterior_summary.arviz()  # before the work, in case it is not installed
    if not found.converged:
        raise InputError(
            f"the fit's status is {found.status}, so there is no mode to sample around. Mend the fit first."
        )
    model, data = found.model, found.data
    drawn, layout = (
        sample_posterior(model, data, found._solution.params, progress=progress, **options),
        layout_of(model, data),
    )
    fixed, unseen = (
        layout.unflatten(np.array(flags))  # type: ignore[arg-type]
        for flags in (layout.fixed, [name in found.unobserved for name in layout.names])
    )
    values = {
        name: np.where(unseen[name], np.nan, v) for name, v in drawn.params.items() if not fixed[name].all()
    }
    if found.unobserved:  # what rests on a parameter that nothing touches is no more known than it is
        drawn.derived.update(
            {name: np.where(np.isnan(found.se[name]), np.nan, v) for name, v in drawn.derived.items()}
        )
    values |= drawn.derived
    modes = found.params | found.derived
    labels = quantities(model, data, layout, {name: modes[name] for name in values})
    summary = posterior_summary.summarise(values, modes, labels)
    notes = posterior_summary.review(summary, drawn.stats)
    if _has_uncertain_inputs(model.tailor(data), data):
        notes.append(
            "the draws take the inputs as exact, while the fit's standard errors include their errors."
        )
    attributes = {
        "format": "jaxassess posterior",
        "version": VERSION,
        "jaxassess": __version__,
        "model": model.name,
    }
    attributes |= options | {
        "settings": json.dumps(model.settings(), default=repr),
        "warnings": json.dumps(notes),
    }
    return Posterior(posterior_summary.as_arviz(values, drawn.stats, labels, attributes), summary, notes)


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
