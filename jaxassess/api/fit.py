"""`fit`."""

from collections.abc import Callable
from os import PathLike
from typing import Any, cast

import jax
import numpy as np
import pandas as pd

from jaxassess.api.read import Run, read_run, warn
from jaxassess.data.age import years_before_totals
from jaxassess.data.mistakes import likely_data_errors
from jaxassess.diagnostics.grade.reasons import Graded
from jaxassess.diagnostics.optima import optima_table
from jaxassess.diagnostics.tables import estimates_table
from jaxassess.engine.model_checks import not_finite
from jaxassess.engine.protocol import has, with_solver
from jaxassess.engine.solution import Solution, Status
from jaxassess.engine.solver.drive import until_settled
from jaxassess.engine.solver.solve import check_parameters, solve_from_starts
from jaxassess.engine.solver.starts import Start
from jaxassess.engine.types import Data
from jaxassess.errors import InputError, Location
from jaxassess.formats.asap.sections import AS_IN_ASAP
from jaxassess.models.base import Model
from jaxassess.models.configuration import Configured
from jaxassess.results.fit import Fit
from jaxassess.results.fit_values import undetermined


def fit(model: Model | Location, data: Data = None, *, solver: str | None = None) -> Fit:
    """Fit a model to data, or run a file with its own settings: `fit(path)`.

    `model` is a model such as `ja.SPA()`, with `data` from `ja.read` or built in Python, or else a path
    alone. `solver` overrules the model's: "newton", "lbfgs" or "marquardt". It returns a `Fit`, whose numbers
    and weights are in the data's units. A fit that fails is returned too, so read its `grade` and
    `grade_reasons` first.
    """
    if isinstance(model, str | PathLike):
        if data is not None:
            raise InputError("give either a path alone, or a model and data.")
        run = read_run(model)
        model, data = run.model(), run.data
        warn(_data_notes(model, data))
    result = fit_quietly(with_solver(model, solver), data)
    warn(result.warnings[len(_data_notes(result.model, data)) :])
    warn_if_unusable(result, result.converged)
    return result


def model_and_data(
    given: Fit | Model | Location, data: Data, read: Callable[[Location], Run] = read_run
) -> tuple[Model, Data, Run | None]:
    """Those of a fit or of a file, or else those given. A file also gives its run."""
    if isinstance(given, Fit | str | PathLike) and data is not None:
        raise InputError("give a fit alone, a path alone, or a model and data.")
    if isinstance(given, str | PathLike):
        run = read(given)
        return run.model(), run.data, run
    return (given.model, given.data, None) if isinstance(given, Fit) else (given, data, None)


def warn_if_unusable(result: Graded, converged: bool) -> None:
    """A fit that did not converge has said so among its own warnings."""
    if converged and result._grade.withholds_advice:
        warn([f"the grade is unusable, so do not use the numbers. {result.grade_reasons[0]}"])


def _data_notes(model: Model, data: Data) -> list[str]:
    """Those on what a reader simplified do not hold for the model that follows the file's own program."""
    return [note for note in model.data_notes(data) if not (model.reproduces and note.endswith(AS_IN_ASAP))]


def _stands_in_for_asap(model: Model, data: Data) -> bool:
    """Whether the data are an ASAP file's, and the model is another."""
    return hasattr(data, "origin") and data.origin.format == "asap3" and not model.reproduces


def _of_another_program(model: Model, data: Data) -> list[str]:
    if not _stands_in_for_asap(model, data):
        return []
    return [
        f"{data.source('surveys')} is an ASAP file, and {model.name} is another model, whose results may be "
        "far from ASAP's. --model catch-at-age reproduces ASAP."
    ]


def fit_quietly(model: Model, data: Data, start: Start = None) -> Fit:
    if data is None or any(isinstance(leaf, pd.DataFrame | pd.Series) for leaf in jax.tree.leaves(data)):
        raise InputError(
            "give data made of arrays: a ja.AgeData, a ja.LengthData, or for your own model a dict of NumPy "
            "arrays."
        )
    if _stands_in_for_asap(model, data) and getattr(model, "years", ()) is None and np.ndim(data.catch) == 2:
        model = model.replace(years=years) if (years := years_before_totals(data)) else model
    notes = [
        *_data_notes(model, data),
        *likely_data_errors(data),
        *_of_another_program(model, data),
        *model.check(data),
    ]
    notes = list(dict.fromkeys(notes))
    source = cast(Configured, model).configuration_source(data) if has(model, Configured) else None
    model = model.completed_from(data)
    check_parameters(model, data)

    def solve(model: Model) -> tuple[Solution, Any]:
        best, starts = solve_from_starts(model, data, start=start)
        return best.solution, (best.components, best.n_observations, starts, best.optima, best.layout)

    model, solution, (parts, count, starts, ends, layout), settled = until_settled(model, data, solve)
    if not settled:
        notes.append(
            "the weights of the data sets did not settle. Give them yourself, in place of reweighting."
        )
    names = [layout.names[i] for i in layout.free]
    if solution.status == Status.NON_FINITE:
        notes += not_finite(model.specialised(data), data, solution.params)
    table = estimates_table(model, data, layout, solution, undetermined(model, data, solution, names))
    optima = optima_table(ends)
    components = {name: float(value) + 0.0 for name, value in parts.items()}  # not -0
    n = None if count is None else int(count)
    result = Fit(
        model,
        data,
        n,
        notes,
        solution,
        names,
        table,
        components=components,
        starts=starts,
        optima=optima,
        configuration=source,
    )
    notes += (str(finding) for finding in result._first_findings if finding.warns)
    return result
