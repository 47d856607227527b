"""The data on the model's years and cells. Missing values are masks, so they never change a shape."""

import copy

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxassess.data.age import TABLES, AgeData, Grid
from jaxassess.data.select import positions, select
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import Fleet, fleets_in, frame_of
from jaxassess.models.statespace.settings import CATCH, Settings

Cells = Float[Array, "year cell"]
Flags = Bool[Array, "year cell"]


class Tables(eqx.Module):
    design: Design = eqx.field(static=True)
    stock: AgeData  # on the model's years and ages
    spawning_weight: Grid  # weight × maturity × survival from M until spawning; NaN where it is not known
    f_before_spawning: Grid

    log_observed: Cells  # 0 where it is not used
    used: Flags
    carried: Flags  # missing, and stood for by a random effect
    weight: Cells  # 0 where there is none
    last: Int[Array, ""]  # the row of the last observation

    # For cells that add ages up: what a fish of 1 January counts before fishing, and how much F it meets.
    worth: Float[Array, "year summed age"]
    exposure: Float[Array, "year summed age"]


def design_of(model: Settings, data: AgeData) -> Design:
    frame = frame_of(model, data)
    return Design(model.replace(parameters={}), frame, fleets_in(model, frame, data))


def _continued(model: Settings, data: AgeData, years: range) -> AgeData:
    """On to the last of `years`, with the rows of `later_biology`, or else the last row again."""
    whole = copy.copy(data)
    for name in TABLES:
        if (table := getattr(data, name)) is None:
            continue
        given, rows = (model.later_biology or {}).get(name, {}), [table]
        scale = 1.0
        if name == "natural_mortality" and (last := given.get(str(data.years[-1]))) and all(last):
            scale = table[-1] / np.array(last)  # so that a profile over M moves these years too
        for year in map(str, range(data.years.stop, years.stop)):
            rows.append((scale * jnp.array(given[year]))[None] if year in given else rows[-1][-1:])
        object.__setattr__(whole, name, jnp.vstack(rows))
    object.__setattr__(whole, "years", range(data.years.start, max(data.years.stop, years.stop)))
    object.__setattr__(whole, "surveys", ())
    return whole


def _on_years(design: Design, fleet: Fleet, table: Array, years: range, blank: float) -> Array:
    rows = positions(fleet.years, design.frame.years)
    padding = (rows.start, len(design.frame.years) - rows.stop), (0, 0)
    return jnp.pad(table[positions(fleet.years, years)], padding, constant_values=blank)


def _observed(design: Design, data: AgeData, stock: AgeData) -> tuple[Cells, Cells]:
    """Values, which are negative outside a fleet's years, and the surveys' own weights."""
    values, weights = [], []
    for fleet in design.fleets:
        survey = None if fleet.place is None else data.surveys[fleet.place]
        table, years = (stock.catch, stock.years) if survey is None else (survey.index, survey.years)
        table = _on_years(design, fleet, table, years, -1.0)
        firsts, merged = np.array([cell.columns[0] for cell in fleet.cells]), fleet.cells[-1].columns
        values += [table[:, firsts[:-1]], table[:, merged.start : merged.stop].sum(1, keepdims=True)]
        if survey is None or survey.weights is None:
            weights.append(jnp.full((len(table), len(firsts)), jnp.nan))
        else:
            weights.append(_on_years(design, fleet, survey.weights, years, 0.0)[:, firsts])
    return jnp.hstack(values), jnp.hstack(weights)


def _spawning(model: Settings, stock: AgeData) -> tuple[Grid, Grid]:
    weight = stock.stock_weight if stock.spawning_weight is None else stock.spawning_weight
    of_f, of_m = stock.f_before_spawning, stock.m_before_spawning
    if model.spawning_time is not None:
        of_f = of_m = jnp.full_like(of_f, model.spawning_time)
    if weight is None or stock.maturity is None:
        return jnp.full_like(of_f, jnp.nan), jnp.zeros_like(of_f)
    mature = jnp.where(stock.maturity == 0, 0.0, weight * stock.maturity)
    known = jnp.isfinite(mature + of_f + of_m)
    survival = jnp.exp(-jnp.nan_to_num(of_m) * stock.natural_mortality)
    return jnp.where(known, jnp.nan_to_num(mature) * survival, jnp.nan), jnp.nan_to_num(of_f)


def _sums(design: Design, stock: AgeData, spawning: tuple[Grid, Grid]) -> tuple[Array, Array]:
    m, worth, exposure = stock.natural_mortality, [], []
    for column in np.flatnonzero(design.summed):
        fleet, _ = design.cells[column]
        weight = {"numbers": 1.0, "fishable": stock.catch_weight}.get(fleet.kind, stock.stock_weight)
        weight = jnp.nan if weight is None else weight
        own = jnp.where(jnp.isnan(weight), jnp.nan, jnp.nan_to_num(weight) * jnp.exp(-fleet.time * m))
        own, share = spawning if fleet.kind == "ssb" else (own, jnp.full_like(m, fleet.time))
        worth.append(jnp.where(design.covers[None, :, column] > 0, own, 0.0))
        exposure.append(share)
    none = jnp.zeros((len(m), 0, m.shape[1]))
    return (jnp.stack(worth, 1), jnp.stack(exposure, 1)) if worth else (none, none)


def tabulate(model: Settings, data: AgeData) -> Tables:
    design = design_of(model, data)
    frame, rows = design.frame, np.arange(len(design.frame.years))
    stock = select(_continued(model, data, frame.years), frame.years, frame.ages)
    values, weight = _observed(design, data, stock)
    given = [
        np.nan if one == "NA" else one for one, _ in design.by_year("weights", model.weights or {}, "NA")
    ]
    weight = jnp.where(np.isnan(given).reshape(weight.shape), weight, np.reshape(given, weight.shape))

    spawning = _spawning(model, stock)
    worth, exposure = _sums(design, stock, spawning)
    countable = worth.sum(2) > 0
    worth = jnp.where(countable[:, :, None], jnp.nan_to_num(worth), 1.0)
    predictable = jnp.ones(values.shape, bool).at[:, np.flatnonzero(design.summed)].set(countable)
    used = (values > 0) & jnp.isfinite(values) & (weight != 0) & predictable
    last = jnp.where(used.any(1), rows, 0).max()
    carried = design.carried[None] & ~used & ~(values < 0) & predictable & (rows <= last)[:, None]
    log_observed = jnp.log(jnp.where(used, values, 1.0))
    return Tables(
        design, stock, *spawning, log_observed, used, carried, jnp.nan_to_num(weight), last, worth, exposure
    )


def with_observations(design: Design, data: AgeData, factors: Cells) -> AgeData:
    """The data, with each cell's values multiplied by its factor."""
    new, surveys = copy.copy(data), list(data.surveys)
    for fleet, own in zip(design.fleets, design.by_fleet.T, strict=True):
        table, years = (
            (data.catch, data.years)
            if fleet.place is None
            else (data.surveys[fleet.place].index, data.surveys[fleet.place].years)
        )
        columns = np.array(
            [[column in cell.columns for column in range(table.shape[1])] for cell in fleet.cells], float
        )
        if fleet.name == CATCH and fleet.cells[-1].age == design.frame.ages[-1]:
            columns[-1, fleet.width :] = 1
        logs = jnp.log(factors[positions(fleet.years, design.frame.years), np.flatnonzero(own)]) @ columns
        table = jnp.asarray(table).at[positions(fleet.years, years)].multiply(jnp.exp(logs))
        if fleet.place is None:
            object.__setattr__(new, "catch", table)
        else:
            surveys[fleet.place] = surveys[fleet.place].replace(index=table)
    object.__setattr__(new, "surveys", tuple(surveys))
    return new
