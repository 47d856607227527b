"""The data on the model's years and cells. Missing values are masks, so they never change a shape."""

import copy
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxassess.data.age import TABLES, AgeData, Grid
from jaxassess.data.select import positions, select
from jaxassess.engine.arrays import on_host, put, xp
from jaxassess.engine.protocol import for_programs
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import Fleet, Frame, fleets_in, frame_of
from jaxassess.models.statespace.form import CellArrays, Form, fbar_ages
from jaxassess.models.statespace.settings import CATCH, Settings

Cells = Float[Array, "year cell"]
Flags = Bool[Array, "year cell"]


class Tables(eqx.Module):
    """All that the equations read. Only the `form` is static."""

    form: Form = eqx.field(static=True)
    cells: CellArrays
    keys: dict[str, Float[Array, "*place parameter"]]  # 1 where a parameter serves a place
    has_step: Float[Array, " year"]  # 1 where the next year is one of the stock's
    fbar: Float[Array, " age"]  # each age's share in mean F

    m: Grid
    stock_weight: Grid | None
    catch_weight: Grid | None  # NaN in the years after the catch
    spawning_weight: Grid | None  # weight × maturity × survival from M until spawning; NaN where unknown
    f_before_spawning: Grid

    log_observed: Cells  # 0 where it is not used
    used: Flags
    carried: Flags  # missing, and stood for by a random effect
    weight: Cells  # 0 where there is none

    # For cells that add ages up: what a fish of 1 January counts before fishing, and how much F it meets.
    worth: Float[Array, "year summed age"]
    exposure: Float[Array, "year summed age"]

    @property
    def has_states(self) -> Bool[Array, " year"]:
        """False in the years that only fill a table up."""
        return np.arange(len(self.has_step)) <= self.has_step.sum()  # type: ignore[return-value]


class LabelledTables(Tables):
    design: Design = eqx.field(static=True)
    stock: AgeData  # on the model's years and ages


@functools.lru_cache(64)
def _design(settings: Any, frame: Frame, fleets: tuple[Fleet, ...]) -> Design:
    """A design remembers the matrices that it has worked out, so refits share one."""
    return Design(jax.tree.unflatten(settings, []), frame, fleets)


def design_of(model: Settings, data: AgeData) -> Design:
    frame, settings = frame_of(model, data), for_programs(model)
    object.__setattr__(settings, "parameters", {})
    fleets, (numbers, structure) = fleets_in(model, frame, data), jax.tree.flatten(settings)
    return Design(settings, frame, fleets) if numbers else _design(structure, frame, fleets)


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
            rows.append((scale * xp.array(given[year]))[None] if year in given else rows[-1][-1:])
        object.__setattr__(whole, name, xp.vstack(rows))
    object.__setattr__(whole, "years", range(data.years.start, max(data.years.stop, years.stop)))
    object.__setattr__(whole, "surveys", ())
    return whole


def _on_years(design: Design, fleet: Fleet, table: Array, years: range, blank: float) -> Array:
    rows = positions(fleet.years, design.frame.years)
    padding = (rows.start, len(design.frame.years) - rows.stop), (0, 0)
    return xp.pad(table[positions(fleet.years, years)], padding, constant_values=blank)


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
            weights.append(xp.full((len(table), len(firsts)), np.nan))
        else:
            weights.append(_on_years(design, fleet, survey.weights, years, 0.0)[:, firsts])
    return xp.hstack(values), xp.hstack(weights)


def _spawning(model: Settings, stock: AgeData) -> tuple[Grid, Grid]:
    weight = stock.stock_weight if stock.spawning_weight is None else stock.spawning_weight
    of_f, of_m = stock.f_before_spawning, stock.m_before_spawning
    if model.spawning_time is not None:
        of_f = of_m = xp.full_like(of_f, model.spawning_time)
    if weight is None or stock.maturity is None:
        return xp.full_like(of_f, np.nan), xp.zeros_like(of_f)
    mature = xp.where(stock.maturity == 0, 0.0, weight * stock.maturity)
    known = xp.isfinite(mature + of_f + of_m)
    survival = xp.exp(-xp.nan_to_num(of_m) * stock.natural_mortality)
    return xp.where(known, xp.nan_to_num(mature) * survival, np.nan), xp.nan_to_num(of_f)


def _sums(design: Design, stock: AgeData, spawning: tuple[Grid, Grid]) -> tuple[Array, Array]:
    m, worth, exposure = stock.natural_mortality, [], []
    for column in np.flatnonzero(design.summed):
        fleet, _ = design.cells[column]
        weight = {"numbers": 1.0, "fishable": stock.catch_weight}.get(fleet.kind, stock.stock_weight)
        weight = np.nan if weight is None else weight
        own = xp.where(xp.isnan(weight), np.nan, xp.nan_to_num(weight) * xp.exp(-fleet.time * m))
        own, share = spawning if fleet.kind == "ssb" else (own, xp.full_like(m, fleet.time))
        worth.append(xp.where(design.covers[None, :, column] > 0, own, 0.0))
        exposure.append(share)
    none = xp.zeros((len(m), 0, m.shape[1]))
    return (xp.stack(worth, 1), xp.stack(exposure, 1)) if worth else (none, none)


def _keys(design: Design, used: Flags, last: Any) -> dict[str, Any]:
    keys = {name: sharing.matrix for name, sharing in design.shared.items()}
    for name in keys.keys() & {"catchability", "power"} if design.carried.any() else ():
        keys[name] = keys[name] * (used.sum(0) @ keys[name] > 0)[None]  # missing values alone cannot tell it
    if "mean_recruitment" in keys:  # years past the `last` observation stay in the last period that has any
        rows = xp.minimum(np.arange(len(design.frame.years)), last - 1)
        keys["mean_recruitment"] = xp.take(keys["mean_recruitment"], rows, axis=0)
    return keys


def tabulate(model: Settings, data: AgeData) -> LabelledTables:
    """In NumPy, unless the data are traced."""
    design, data = design_of(model, data), on_host(data)
    frame, rows = design.frame, np.arange(len(design.frame.years))
    stock = select(_continued(model, data, frame.years), frame.years, frame.ages)
    values, weight = _observed(design, data, stock)
    weight = xp.where(np.isnan(design.weights), weight, design.weights)
    weighted = bool(model.weights) or any(survey.weights is not None for survey in data.surveys)

    spawning = _spawning(model, stock)
    worth, exposure = _sums(design, stock, spawning)
    countable = worth.sum(2) > 0
    predictable = put(np.ones(values.shape, bool), np.s_[:, np.flatnonzero(design.summed)], countable)
    used = (values > 0) & xp.isfinite(values) & (weight != 0) & predictable
    last = xp.where(used.any(1), rows, 0).max()
    reported = np.isin(frame.years, frame.catch_years)[:, None]
    fished = (
        None
        if stock.catch_weight is None
        else xp.where(design.f_states.served[None], stock.catch_weight, 0.0)
    )
    has_ssb = stock.maturity is not None and (
        stock.stock_weight is not None or stock.spawning_weight is not None
    )
    return LabelledTables(
        form=Form.of(design, weighted),
        cells=CellArrays.of(design),
        keys=_keys(design, used, last),
        has_step=1.0 * (rows < rows[-1]),
        fbar=xp.isin(frame.ages, fbar_ages(design)) / len(fbar_ages(design)),
        m=stock.natural_mortality,
        stock_weight=stock.stock_weight,
        catch_weight=None if fished is None else xp.where(reported, fished, np.nan),
        spawning_weight=spawning[0] if has_ssb else None,
        f_before_spawning=spawning[1],
        log_observed=xp.log(xp.where(used, values, 1.0)),
        used=used,
        carried=design.carried[None] & ~used & ~(values < 0) & predictable & (rows <= last)[:, None],
        weight=xp.nan_to_num(weight),
        worth=xp.where(countable[:, :, None], xp.nan_to_num(worth), 1.0),
        exposure=exposure,
        design=design,
        stock=stock,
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
