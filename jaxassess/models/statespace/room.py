"""The model on tables with years, cells and parameters to spare, so that its variants share their kernels."""

import dataclasses

import numpy as np
from jaxtyping import Array

from jaxassess.engine.protocol import Estimable, Room
from jaxassess.engine.room import padded, sizes_for
from jaxassess.engine.terms import Chain, Term
from jaxassess.engine.types import Data, Named
from jaxassess.models.statespace import curvature, equations, results
from jaxassess.models.statespace.form import CellArrays
from jaxassess.models.statespace.parts import biology, tags
from jaxassess.models.statespace.parts.biology_tables import Biology
from jaxassess.models.statespace.tables import LabelledTables, StateSpaceTables

_YEARS_A_STEP = 8
_BY_CELL = ("catchability", "power", "observation_sd", "error_distance", "variance_link", "period_ratio")
_BIOLOGY = ("m", "stock_weight", "spawning_weight", "catch_weight", "f_before_spawning")
_BY_YEAR = {"mean_recruitment": 4, "catch_scaling": 16, "extra_sd": 16}  # with the step of each one's count


class UnlabelledStateSpace(Estimable):
    """It has no settings, as its tables hold them all. Its fleets are known by number."""

    def objective(self, params: Named, data: Data) -> dict[str, Term]:
        by_fleet, processes = equations.components(params, data)
        return {**{f"fleet {place}": by_fleet[place] for place in range(len(by_fleet))}, **processes}

    def derived(self, params: Named, data: StateSpaceTables) -> Named:
        return results.derived(params, data)

    def n_observations(self, data: StateSpaceTables) -> Array:
        return data.used.sum()

    def chain_of_effects(self, data: StateSpaceTables) -> Chain:
        return Chain(max(data.form.lag, 1), results.STEPWISE, ragged=data.biology is not None)

    def chain_hessian(self, params: Named, data: StateSpaceTables) -> tuple[Array, Array] | None:
        return curvature.states_hessian(params, data)


def _with_rows(biology: Biology, years: int) -> Biology:
    names = "observed", "seen", "present", "has_step", "m_before_spawning"
    return dataclasses.replace(biology, **{name: padded(getattr(biology, name), (years,)) for name in names})


def with_room(model: Estimable, tables: LabelledTables) -> Room:
    """Spare years have no steps and no observations. Any keys by fleet and age fit within the parameters."""
    own, form, yearly = tables.cells, tables.form, [name for name in _BY_YEAR if name in tables.keys]
    structure = form, tuple(tables.keys), len(own.sums), len(own.missing), own.slots.shape[:2]
    rows = len(tables.used if tables.biology is None else tables.biology.observed)
    needed = rows, *own.fleets.shape[::-1], *(tables.keys[name].shape[-1] for name in yearly)
    steps = _YEARS_A_STEP, 1, 1, *(_BY_YEAR[name] for name in yearly)
    years, cells, fleets, *counts = sizes_for(structure, needed, steps)

    ages, states = form.f_matrix.shape
    shapes = {"f_sd": (states, states), "process_sd": (ages, ages), **dict.fromkeys(_BY_CELL, (cells, cells))}
    shapes["catchability"] = cells, cells - int(own.of_catch.sum())
    for name, count in zip(yearly, counts, strict=True):
        shapes[name] = (years, count) if name == "mean_recruitment" else (years, cells, count)  # type: ignore[assignment]
    keys = {name: padded(matrix, shapes.get(name, matrix.shape)) for name, matrix in tables.keys.items()}

    arrays = {field.name: getattr(tables, field.name) for field in dataclasses.fields(StateSpaceTables)}
    for name in ("log_observed", "used", "imputed", "weight"):
        arrays[name] = padded(arrays[name], (years, cells))
    for name in (*_BIOLOGY, "index_weight", "exposure"):
        arrays[name] = None if arrays[name] is None else padded(arrays[name], (years,), mode="edge")
    by_cell = CellArrays._make(padded(array, (*array.shape[:-1], cells)) for array in own)
    arrays |= {"cells": by_cell._replace(fleets=padded(by_cell.fleets, (fleets,))), "keys": keys}
    arrays["has_step"] = padded(np.asarray(tables.has_step), (years,))

    parameters = {
        name: (years, *one.shape[1:]) if one.axes and "year" in one.axes[0] else one.shape
        for name, one in results.labels(tables.design).items()
    }
    parameters |= {name: matrix.shape[-1:] for name, matrix in keys.items()}
    terms = [*equations.PROCESSES, equations.COMPONENT_PROCESS, tags.TAGS, "laplace"]
    if tables.biology is not None:
        arrays["biology"] = _with_rows(tables.biology, years)
        terms += map(biology.term_name, tables.biology.places)
    if tables.tags is not None:
        arrays["tags"] = tables.tags._replace(year=padded(tables.tags.year, (years,)))
    if tables.component_steps is not None:
        arrays["component_steps"] = padded(tables.component_steps, (years,), constant_values=1.0)
    names = {f"fleet {place}": fleet.name for place, fleet in enumerate(tables.design.fleets)}
    names |= {name: name for name in terms}
    options = {name: getattr(model, name) for name in ("solver", "covariance", "intervals")}
    return Room(UnlabelledStateSpace(**options), StateSpaceTables(**arrays), parameters, names)
