"""The observations, from the data's tables to the model's cells and back."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.age import AgeData
from jaxassess.data.fishery.catch_fleet import in_total
from jaxassess.data.select import positions
from jaxassess.engine.arrays import xp
from jaxassess.engine.types import changed
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import Fleet
from jaxassess.models.statespace.settings import CATCH

Cells = Float[Array, "year cell"]


def table_of(fleet: Fleet, data: AgeData) -> tuple[Any, range]:
    """With its years."""
    if fleet.place is not None:
        return data.surveys[fleet.place].index, data.surveys[fleet.place].years
    return next((one for one in data.catch_fleets if one.name == fleet.name), data).catch, data.years


def _on_years(design: Design, fleet: Fleet, table: Array, years: range, blank: float) -> Array:
    rows = positions(fleet.years, design.frame.years)
    padding = (rows.start, len(design.frame.years) - rows.stop), (0, 0)
    return xp.pad(table[positions(fleet.years, years)], padding, constant_values=blank)


def on_cells(design: Design, data: AgeData, stock: AgeData) -> tuple[Cells, Cells]:
    """Values, which are negative outside a fleet's years, and the surveys' own weights."""
    values, weights = [], []
    for fleet in design.fleets:
        survey = None if fleet.place is None else data.surveys[fleet.place]
        table, years = table_of(fleet, stock if fleet.name == CATCH else data)
        table = _on_years(design, fleet, table, years, -1.0)
        firsts, merged = np.array([cell.columns[0] for cell in fleet.cells]), fleet.cells[-1].columns
        values += [table[:, firsts[:-1]], table[:, merged.start : merged.stop].sum(1, keepdims=True)]
        if survey is None or survey.weights is None:
            weights.append(xp.full((len(table), len(firsts)), np.nan))
        else:
            weights.append(_on_years(design, fleet, survey.weights, years, 0.0)[:, firsts])
    return xp.hstack(values), xp.hstack(weights)


def with_observations(design: Design, data: AgeData, factors: Cells) -> AgeData:
    """The data, with each cell's values multiplied by its factor."""
    tables = {}
    for fleet in design.fleets:
        table, years = table_of(fleet, data)
        columns = np.array([np.isin(range(table.shape[1]), cell.columns) for cell in fleet.cells], float)
        if fleet.place is None and fleet.cells[-1].age == design.frame.ages[-1]:
            columns[-1, fleet.width :] = 1
        logs = jnp.log(factors[positions(fleet.years, design.frame.years), design.cells_of(fleet)]) @ columns
        tables[fleet.name] = jnp.asarray(table).at[positions(fleet.years, years)].multiply(jnp.exp(logs))
    surveys = tuple(one.replace(index=tables.get(one.name)) for one in data.surveys)
    if CATCH in tables:
        fleets = [one.following("catch", data.catch, tables[CATCH]) for one in data.catch_fleets]
        return changed(data, catch=tables[CATCH], catch_fleets=tuple(fleets), surveys=surveys)
    fleets = [changed(one, catch=tables.get(one.name, one.catch)) for one in data.catch_fleets]
    return changed(data, catch=sum(in_total(fleets)), catch_fleets=tuple(fleets), surveys=surveys)
