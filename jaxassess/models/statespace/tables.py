"""The data on the model's years and cells. Missing values are masks, so they never change a shape."""

import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxassess.data.age import TABLES, AgeData, Grid, of_fleet, weight_in_ssb
from jaxassess.data.select import select
from jaxassess.engine.arrays import on_host, put, xp
from jaxassess.engine.protocol import for_programs
from jaxassess.engine.types import Scalar, changed
from jaxassess.errors import InputError
from jaxassess.models.cohorts.quantities import has_ssb
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import COMPONENT, Fleet, Frame, fleets_in, frame_of, separate_fleets
from jaxassess.models.statespace.form import CellArrays, Form
from jaxassess.models.statespace.observed import Cells, on_cells
from jaxassess.models.statespace.parts import biology_tables, components
from jaxassess.models.statespace.parts.biology_tables import Biology
from jaxassess.models.statespace.parts.tags import TagArrays
from jaxassess.models.statespace.settings import Settings

ByFleetAge = Float[Array, "year fleet_age"]
Flags = Bool[Array, "year cell"]


class StateSpaceTables(eqx.Module):
    """All that the equations read. Only the `form` is static."""

    form: Form = eqx.field(static=True)
    cells: CellArrays
    keys: dict[str, Float[Array, "*place parameter"]]  # 1 where a parameter serves a place
    has_step: Float[Array, " year"]  # 1 where the next year is one of the stock's
    fbar: Float[Array, " age"]  # each age's share in mean F
    rounding: Scalar  # of a hockey stick's corner, in log SSB

    m: Grid
    stock_weight: Grid | None
    catch_weight: ByFleetAge | None  # NaN in the years after the catch
    spawning_weight: Grid | None  # weight × maturity × survival from M until spawning; NaN where unknown
    f_before_spawning: ByFleetAge

    log_observed: Cells  # 0 where it is not used
    used: Flags
    imputed: Flags  # missing, and stood for by a random effect
    weight: Cells  # 0 where there is none

    # For cells that add ages up: what a fish of 1 January counts before fishing, and how much F it meets.
    index_weight: Float[Array, "year summed age"]
    exposure: Float[Array, "year summed fleet_age"]

    biology: Biology | None  # where it is estimated. See `parts.biology.estimated`
    tags: TagArrays | None
    component_steps: Any  # by year, a factor on the sd of the components' step; or None

    @property
    def has_states(self) -> Bool[Array, " year"]:
        """False in the years that only fill a table up."""
        return np.arange(len(self.has_step)) <= self.has_step.sum()  # type: ignore[return-value]


class LabelledTables(StateSpaceTables):
    design: Design = eqx.field(static=True)
    stock: AgeData  # on the model's years and ages
    by_fleet: tuple[AgeData, ...]  # the same, with the tables of each fleet that fishes

    def count_of(self, fleet: Fleet) -> int:
        """The observations of it that are fitted."""
        return int(np.asarray(self.used)[:, self.design.cells_of(fleet)].sum())


@functools.lru_cache(64)
def _design(settings: Any, frame: Frame, fleets: tuple[Fleet, ...], experiments: tuple[int, ...]) -> Design:
    """A design remembers the matrices that it has worked out, so refits share one."""
    return Design(jax.tree.unflatten(settings, []), frame, fleets, experiments)


def design_of(model: Settings, data: AgeData) -> Design:
    frame, settings = frame_of(model, data), changed(for_programs(model), parameters={})
    fleets, (numbers, structure) = fleets_in(model, frame, data), jax.tree.flatten(settings)
    tags = () if data.recaptures is None or model.use_recaptures is False else data.recaptures.experiments
    return Design(settings, frame, fleets, tags) if numbers else _design(structure, frame, fleets, tags)


def _continued(model: Settings, data: AgeData, years: range, ages: range) -> AgeData:
    """On these years, with the rows of `later_biology`, or else the last row again."""
    tables = {}
    for name in (name for name in TABLES if getattr(data, name) is not None):
        given = {
            int(year): np.array([np.nan if value == "NA" else value for value in row])
            for year, row in (model.later_biology or {}).get(name, {}).items()
        }
        rows, scale = [getattr(data, name)], 1.0
        if name == "natural_mortality" and np.all(given.get(data.years[-1], 0) > 0):
            scale = rows[0][-1] / given[data.years[-1]]  # so that a profile over M moves these years too
        for year in range(data.years.stop, years.stop):
            unknown = rows[-1][-1:] * (np.nan if name in model._processes() else 1.0)
            rows.append((scale * given[year])[None] if year in given else unknown)
        tables[name] = xp.vstack(rows)
    longer = range(data.years.start, max(data.years.stop, years.stop))
    stock = changed(data, **tables, years=longer, surveys=(), catch_fleets=(), recaptures=None)
    return select(stock, years, ages)


def side_by_side(by_fleet: Sequence[AgeData], name: str) -> Any:
    tables = [getattr(one, name) for one in by_fleet]
    if any(table is None for table in tables):
        return None
    return tables[0] if len(tables) == 1 else xp.hstack(tables)


def _biology(design: Design, data: AgeData, by_fleet: Sequence[AgeData], peeled: Any) -> Biology:
    model, given = design.model, {}
    for name in model._processes():
        years = biology_tables.observed_years(design, name)
        own = by_fleet if name == "catch_weight" else [_continued(model, data, years, design.frame.ages)]
        if (table := side_by_side(own, name)) is None:
            raise InputError(
                f"setting biology_processes: the data have no {name} to estimate. Add that table."
            )
        given[name] = table[: len(years)]
    of_m = by_fleet[0].m_before_spawning
    of_m = xp.nan_to_num(of_m) if model.spawning_time is None else xp.full_like(of_m, model.spawning_time)
    return biology_tables.tabulate(design, given, peeled, of_m)


def _neutral(model: Settings, stock: AgeData) -> AgeData:
    """Tables that are estimated become 1, or 0 for M, so that the estimates can multiply them."""
    values = {name: float(name != "natural_mortality") for name in model._processes()}
    return changed(stock, **{name: np.full(stock.catch.shape, value) for name, value in values.items()})


def _spawning(model: Settings, by_fleet: Sequence[AgeData]) -> tuple[Grid, ByFleetAge]:
    stock = by_fleet[0]
    weight = weight_in_ssb(stock)
    of_f, of_m = side_by_side(by_fleet, "f_before_spawning"), stock.m_before_spawning
    if model.spawning_time is not None:
        of_f, of_m = (xp.full_like(own, model.spawning_time) for own in (of_f, of_m))
    if weight is None or stock.maturity is None:
        return xp.full_like(of_m, np.nan), xp.zeros_like(of_f)
    mature = xp.where(stock.maturity == 0, 0.0, weight * stock.maturity)
    known = xp.isfinite(mature + of_f.reshape(len(of_f), len(by_fleet), -1).sum(1) + of_m)
    survival = xp.exp(-xp.nan_to_num(of_m) * stock.natural_mortality)
    return xp.where(known, xp.nan_to_num(mature) * survival, np.nan), xp.nan_to_num(of_f)


def _sums(design: Design, stock: AgeData, spawning: tuple[Grid, Array], fished: Any) -> tuple[Array, Array]:
    m, index_weight, exposure = stock.natural_mortality, [], []
    # A fishable biomass takes its weights with its F. Here they only tell where it is known.
    weighed = None if fished is None else 1 + 0 * fished.reshape(len(m), -1, m.shape[1]).sum(1)
    for column in np.flatnonzero(design.summed):
        fleet, _ = design.cells[column]
        weight = {"numbers": 1.0, "fishable": weighed}.get(fleet.kind, stock.stock_weight)
        weight = np.nan if weight is None else weight
        own = xp.where(xp.isnan(weight), np.nan, xp.nan_to_num(weight) * xp.exp(-fleet.time * m))
        at_spawning = fleet.kind in ("ssb", COMPONENT)
        own, share = spawning if at_spawning else (own, xp.full_like(spawning[1], fleet.time))
        index_weight.append(xp.where(design.covers[None, :, column] > 0, own, 0.0))
        exposure.append(share)
    if not index_weight:
        return xp.zeros((len(m), 0, m.shape[1])), xp.zeros((len(m), 0, spawning[1].shape[1]))
    return xp.stack(index_weight, 1), xp.stack(exposure, 1)


def _keys(design: Design, used: Flags, last: Any) -> dict[str, Any]:
    shared = design.shared | biology_tables.sharing(design)
    shared |= components.sharing(design) if design.of_kind(COMPONENT) else {}
    keys = {name: sharing.matrix for name, sharing in shared.items()}
    for name in keys.keys() & {"catchability", "power"} if design.imputed.any() else ():
        keys[name] = keys[name] * (used.sum(0) @ keys[name] > 0)[None]  # missing values alone cannot tell it
    if "mean_recruitment" in keys:  # years past the `last` observation stay in the last period that has any
        rows = xp.minimum(np.arange(len(design.frame.years)), last - 1)
        keys["mean_recruitment"] = xp.take(keys["mean_recruitment"], rows, axis=0)
    return keys


def tabulate(model: Settings, data: AgeData) -> LabelledTables:
    """In NumPy, unless the data are traced."""
    design, data = design_of(model, data), on_host(data)
    frame, rows = design.frame, np.arange(len(design.frame.years))
    stock = _continued(model, data, frame.years, frame.ages)
    fishing = [of_fleet(data, one) for one in separate_fleets(model, data) if not one.sum_of]
    by_fleet = tuple(_continued(model, one, frame.years, frame.ages) for one in fishing) or (stock,)
    values, weight = on_cells(design, data, stock)
    weight = xp.where(np.isnan(design.weights), weight, design.weights)
    weighted = bool(model.weights) or any(survey.weights is not None for survey in data.surveys)

    peeled = (stock.catch[: len(frame.catch_years)] < 0).all(1).sum()
    biology = _biology(design, data, by_fleet, peeled) if model._processes() else None
    known = [_neutral(model, one) for one in by_fleet]
    fished = side_by_side(known, "catch_weight")
    fished = None if fished is None else xp.where(design.f_states.served[None], fished, 0.0)
    spawning = _spawning(model, known)
    index_weight, exposure = _sums(design, known[0], spawning, fished)
    countable = index_weight.sum(2) > 0
    predictable = put(np.ones(values.shape, bool), np.s_[:, np.flatnonzero(design.summed)], countable)
    used = (values > 0) & xp.isfinite(values) & (weight != 0) & predictable
    last = xp.where(used.any(1), rows, 0).max()
    reported = np.isin(frame.years, frame.catch_years)[:, None]
    end = xp.where(peeled > 0, last, rows[-1])
    return LabelledTables(
        form=Form.of(design, weighted),
        cells=CellArrays.of(design),
        keys=_keys(design, used, last),
        has_step=1.0 * (rows < rows[-1]),
        fbar=xp.isin(frame.ages, design.fbar_ages) / len(design.fbar_ages),
        rounding=xp.array(float(model.breakpoint_rounding)),
        m=known[0].natural_mortality,
        stock_weight=known[0].stock_weight,
        catch_weight=None if fished is None else xp.where(reported, fished, np.nan),
        spawning_weight=spawning[0] if has_ssb(stock) else None,
        f_before_spawning=spawning[1],
        log_observed=xp.log(xp.where(used, values, 1.0)),
        used=used,
        imputed=design.imputed[None] & ~used & ~(values < 0) & predictable & (rows <= last)[:, None],
        weight=xp.nan_to_num(weight),
        index_weight=xp.where(countable[:, :, None], xp.nan_to_num(index_weight), 1.0),
        exposure=exposure,
        biology=biology,
        tags=TagArrays.of(design, data.recaptures) if design.experiments and data.recaptures else None,
        component_steps=components.step_scales(design, used, end) if design.of_kind(COMPONENT) else None,
        design=design,
        stock=stock,
        by_fleet=by_fleet,
    )
