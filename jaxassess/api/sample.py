"""`sample`: the posterior of a fit, as ArviZ data."""

import json
from os import PathLike
from typing import Any

import equinox as eqx
import numpy as np

from jaxassess._version import __version__
from jaxassess.api.fit import fit
from jaxassess.api.read import warn
from jaxassess.diagnostics.posterior import summary as posterior_summary
from jaxassess.diagnostics.posterior.nuts import ACCEPTANCE, check_sizes, sample_posterior
from jaxassess.diagnostics.tables import quantities
from jaxassess.engine.batch.chunks import Progress
from jaxassess.engine.solver.solve import layout_of
from jaxassess.engine.types import Data
from jaxassess.engine.whole import whole_numbers
from jaxassess.errors import InputError, Location
from jaxassess.models.base import Model
from jaxassess.results.fit import Fit, check_fit
from jaxassess.results.posterior import VERSION, Posterior


@whole_numbers("chains", "draws", "warmup", "seed")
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
    """The posterior, as ArviZ's data, of a fit, of a model and data, or of a run's file.

    It warns on R-hat, effective sample size and divergences. A higher `acceptance` takes shorter steps.

    Each of the `chains` takes `warmup` steps and then keeps `draws`, from `seed`. The draws are on the
    natural scale.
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
    check_fit(found, "there is no mode to sample around")
    model, data = found.model, found.data
    drawn = sample_posterior(model, data, found._solution.params, progress=progress, **options)
    layout = layout_of(model, data)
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
    if _has_uncertain_inputs(model.specialised(data), data):
        notes.append(
            "the draws take the inputs as exact, while the fit's standard errors include their errors."
        )
    attributes = {"format": "jaxassess posterior", "version": VERSION, "jaxassess": __version__}
    attributes |= {"model": model.name, **options}
    attributes |= {"settings": json.dumps(model.settings(), default=repr), "warnings": json.dumps(notes)}
    return Posterior(posterior_summary.as_arviz(values, drawn.stats, labels, attributes), summary, notes)
