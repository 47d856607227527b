"""A list of models as one batch, such as those of a sensitivity analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxassess.data.origin import Sourced
from jaxassess.engine.batch.chunks import Progress
from jaxassess.engine.batch.replicates import on_all_cores, row_of
from jaxassess.engine.room import padded
from jaxassess.engine.solution import Solution
from jaxassess.engine.solver.drive import Fitter, until_settled
from jaxassess.engine.solver.solve import check_parameters
from jaxassess.engine.types import Data
from jaxassess.errors import InputError, placed
from jaxassess.models.base import Model


def data_for_each(models: Sequence[Model], data: Data) -> list[Data]:
    """One data set serves every model. A batch, or a list, has one for each."""
    if type(data) is list and len(data) == len(models):
        return data
    if type(data) is list and any(isinstance(one, Sourced | Mapping) for one in data):
        raise InputError(
            f"there are {len(models)} models and {len(data)} data sets. Give one, or one for each."
        )
    if {np.shape(leaf)[:1] for leaf in jax.tree.leaves(data)} != {(len(models),)}:
        return [data] * len(models)
    if not isinstance(data, Sourced):
        raise InputError(
            f"every array of the data has {len(models)} rows, so they could be one data set or a batch. "
            "Give a list with the data of each model, such as [data] * len(models)."
        )
    try:
        models[0].check(data)
    except InputError:
        return [row_of(data, row) for row in range(len(models))]
    return [data] * len(models)


def fit_each(
    models: Sequence[Model],
    data: Sequence[Data],
    quantities: tuple[str, ...] | None,
    start: Mapping[str, Any] | None,
    threads: int | None,
    progress: Progress | None,
) -> Solution:
    """They share their kernels wherever they share their structure."""
    firsts = set()
    for place, (model, own) in enumerate(zip(models, data, strict=True)):
        with placed(f"model {place}"):
            model.check(own)
            check_parameters(model, own)
        axes = [axis for labels in model.describe(own).values() for axis in labels.axes if len(axis) == 1]
        starts = ([axis[by][0] for axis in axes if len(axis.get(by, ()))] for by in ("year", "age", "length"))
        firsts.add(tuple(min(own, default=None) for own in starts))
    if len(firsts) > 1:
        raise InputError("the models of a list must share their first year, age and length. Fit them apart.")

    def fit(row: int) -> Solution:
        own = data[row]
        given: Any = (
            {name: np.asarray(values, float)[row] for name, values in start.items()} if start else None
        )

        def solve(model: Model) -> tuple[Solution, None]:
            best, _ = Fitter(model.specialised(own), own, quantities).attempts(own, given)
            return best.solution, None

        solution = until_settled(models[row].completed_from(own), own, solve)[1]
        return replace(solution, covariance=None, information=None)

    found = []
    for solution in on_all_cores(fit, range(len(models)), threads):
        found.append(solution)
        if progress:
            progress(1)
    tables = {part: _stacked([getattr(one, part) for one in found]) for part in ("params", "derived", "se")}
    blank: Any = dict.fromkeys((*tables, "on_bound", "unobserved"))
    return replace(
        jax.tree.map(lambda *rows: np.stack(rows), *(replace(one, **blank) for one in found)), **tables
    )


def _stacked(tables: list[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """With NaN where a model has fewer values than another, as one with fewer keys has."""
    stacked = {}
    for name in sorted({name for table in tables for name in table}):
        arrays = [table.get(name) for table in tables]
        rank = max(array.ndim for array in arrays if array is not None)
        whole = [np.array(np.nan if one is None else one, float, ndmin=rank) for one in arrays]
        shape = tuple(map(max, zip(*(one.shape for one in whole), strict=True)))
        stacked[name] = np.stack(
            [padded(one, shape, constant_values=np.nan) if rank else one for one in whole]
        )
    return stacked
