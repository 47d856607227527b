"""`simulate` and `fit_batch`."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxassess.engine.batch import Progress, solve_batch
from jaxassess.engine.plan import Plan
from jaxassess.engine.protocol import with_solver
from jaxassess.engine.replicates import batch_size, check_replicates, draw, seed_key
from jaxassess.engine.solve import check_parameters, layout_of
from jaxassess.engine.types import Data
from jaxassess.engine.whole import whole_numbers
from jaxassess.errors import InputError, unknown
from jaxassess.models.base import Model
from jaxassess.results.fit import Fit, as_operating_model
from jaxassess.results.fits import Fits


@whole_numbers("replicates", "seed")
def simulate(fit: Fit, replicates: int, seed: int = 0) -> Data:
    """A batch of data sets drawn from a fit. Each depends only on the seed and its own number.

    `fit` is a converged result of `ja.fit`. The batch has the type of its data, with a first axis of
    `replicates` on every array, and is what `fit_batch` takes.
    """
    check_replicates(replicates)
    return draw(as_operating_model(fit, {}), seed_key(seed), range(replicates))[0]


def _checked(start: Mapping[str, np.ndarray], model: Model, batch: Data) -> dict[str, Any]:
    shapes = dict(layout_of(model, jax.tree.map(lambda leaf: leaf[0], batch)).shapes)
    for name, values in start.items():
        if name not in shapes:
            raise unknown("parameter", name, shapes)
        if np.shape(values) != (wanted := (batch_size(batch), *shapes[name])):
            raise InputError(
                f"start of {name} has the shape {np.shape(values)}. Give {wanted}, replicates first."
            )
    return {name: np.asarray(values, dtype=float) for name, values in start.items()}


@whole_numbers("lanes", "chunk", "threads")
def fit_batch(
    model: Model,
    batch: Data,
    *,
    quantities: Sequence[str] | None = None,
    start: Mapping[str, np.ndarray] | None = None,
    solver: str | None = None,
    lanes: int | None = None,
    chunk: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Fits:
    """Fit every replicate of a batch, with standard errors, on all cores.

    A replicate that cannot be fitted gets its status, and changes no other. `lanes` fits advance together,
    `chunk` go into one compiled call, and `threads` calls run at once; all are chosen unless given.
    `start` holds each replicate's own start for any parameters, by name.
    """
    model = with_solver(model, solver)
    batch_size(batch)
    check_parameters(model, jax.tree.map(lambda leaf: leaf[0], batch))
    plan = Plan.choose(model, jax.default_backend(), lanes, chunk, threads)
    names = (quantities,) if isinstance(quantities, str) else tuple(quantities or ())
    return Fits(
        model,
        batch,
        solve_batch(
            model,
            batch,
            names,
            start=_checked(start, model, batch) if start else None,
            plan=plan,
            progress=progress,
        ),
        plan,
        quantities is not None,
    )
