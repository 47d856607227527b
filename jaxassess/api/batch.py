"""`simulate` and `fit_batch`."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, cast

import numpy as np

from jaxassess.api.variants import data_for_each, fit_each
from jaxassess.engine.batch.chunks import Progress, solve_batch
from jaxassess.engine.batch.plan import FEW, Plan, platform_for
from jaxassess.engine.batch.replicates import batch_size, check_replicates, draw, row_of, seed_key
from jaxassess.engine.protocol import Estimable, has, with_solver
from jaxassess.engine.solver.solve import check_parameters, layout_of
from jaxassess.engine.types import Data
from jaxassess.engine.whole import whole_numbers
from jaxassess.errors import InputError, check_known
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
    shapes = dict(layout_of(model, row_of(batch, 0)).shapes)
    for name, values in start.items():
        check_known("parameter", [name], shapes)
        if np.shape(values) != (wanted := (batch_size(batch), *shapes[name])):
            raise InputError(
                f"start of {name} has the shape {np.shape(values)}. Give {wanted}, replicates first."
            )
    return {name: np.asarray(values, dtype=float) for name, values in start.items()}


@whole_numbers("lanes", "chunk", "threads")
def fit_batch(
    model: Model | Sequence[Model],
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
    `start` holds each replicate's own start for any parameters, by name. Name the derived `quantities` that
    you want, or else they may be worked out in a second pass, on first use.

    With a list of models, each is a replicate. They take one data set, or a batch or list with one for each.
    """
    quantities = [quantities] if isinstance(quantities, str) else quantities
    names = None if quantities is None else tuple(quantities)
    if isinstance(model, list | tuple) and model:
        models = [with_solver(one, solver) for one in model]
        solution = fit_each(models, data_for_each(models, batch), names, start, threads, progress)
        return Fits(models, batch, solution, None)
    model = with_solver(cast(Model, model), solver)
    size, first = batch_size(batch), row_of(batch, 0)
    check_parameters(model, first)
    plan = Plan.choose(model, platform_for(model, np.inf if lanes or chunk else size), lanes, chunk, threads)
    has_random = cache(lambda: layout_of(model, first).has_random)
    if lanes is None and chunk is None:
        plan = plan.for_work(model, size, has_random)
    # What is not asked for is left until it is used, unless it needs the fit's own weights or mode.
    later = names is None and not (plan.one_by_one or has(model, Estimable.reweighted) or has_random())
    given = _checked(start, model, batch) if start else None
    # Several starts are there to find several optima, so a pilot does not draw them together.
    pilot = size >= FEW and model.lanes() == 1 == model.n_starts and has_random()
    solution = solve_batch(
        model, batch, () if later else names, start=given, plan=plan, progress=progress, pilot=pilot
    )
    return Fits(model, batch, solution, plan if later else None)
