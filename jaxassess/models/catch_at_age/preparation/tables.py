"""The data and the settings as arrays. Missing values are masks, so they never change a shape."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Array, Bool

from jaxassess.data.age import AgeData, Grid
from jaxassess.data.select import select
from jaxassess.data.series import CatchSeries, share_of
from jaxassess.engine.arrays import is_concrete, on_host, xp
from jaxassess.engine.types import Named, changed
from jaxassess.models.catch_at_age import starts
from jaxassess.models.catch_at_age.form import (
    BySeries,
    CatchAtAgeTables,
    Cells,
    Closures,
    Observations,
    Selectivity,
)
from jaxassess.models.catch_at_age.preparation import readings
from jaxassess.models.catch_at_age.preparation.design import Design, design_of
from jaxassess.models.catch_at_age.preparation.readings import Reading, gaps_filled
from jaxassess.models.catch_at_age.settings import Settings

_NEVER = 1e3  # years
_LEAST_M = 1e-12  # keeps Z above 0 at an age that is not fished


class LabelledTables(CatchAtAgeTables):
    design: Design = eqx.field(static=True)
    stock: AgeData  # on the model's years and ages
    read: Reading  # by year and series
    starts: Named


def _log_factorial(x: Any) -> Any:
    return (scipy if is_concrete(x) else jax.scipy).special.gammaln(x + 1)


def _by_year(design: Design, key: str, seen: Bool[Array, "year series"]) -> BySeries:
    """Later years than a list has take the value of its last observation."""
    given = np.transpose([design.by_year(one.options[key]) for one in design.series])
    last = xp.argmax(np.arange(1, len(given) + 1)[:, None] * (seen & ~np.isnan(given)), 0)
    return xp.where(np.isnan(given), xp.take_along_axis(given, last[None], 0), given)


def _observations(
    model: Settings, design: Design, read: Reading, active: Array, selected: Cells, portion: Cells
) -> Observations:
    """`selected` is false where WHAM drops an age from the proportions."""
    wham, of_catch = design.wham, np.array([one.kind != "index" for one in design.series])[None]
    has_total = active[:, None] & ((read.total > 0) | ((read.total == 0) & of_catch & (not wham)))
    to_share = read.to_share * selected
    values = xp.nan_to_num(read.values) * to_share
    shares = share_of(values, values.sum(2, keepdims=True), 0.0)
    sampled = (shares > 0).sum(2) > 1 if wham else (shares > 0).any(2) & (read.total > 0)
    sampled &= active[:, None] & np.array([one.aged for one in design.series])[None]
    # Each series' lambda, and the factor on its sample sizes, may be traced. The design holds neither.
    own, francis = model.observations or {}, model.francis_weights or {}
    weights = [own.get(one.name, {}).get("weight", one.options.get("weight", 1.0)) for one in design.series]
    factor = xp.array([francis.get(one.name, 1.0) for one in design.series])
    size = sampled * _by_year(design, "sample_size", sampled) * factor[None]
    of_discards = np.array([one.kind == "discards" for one in design.series])[None, :, None]
    possible = xp.pad(portion > 0, ((0, 0), (0, len(design.surveys)), (0, 0)), constant_values=True)
    size *= (possible & (to_share > 0)).any(2)
    shares = shares * (size > 0)[:, :, None] * (possible | ~of_discards)
    counts = size[:, :, None] * shares
    if wham:
        constant = _log_factorial(counts).sum(2) - _log_factorial(size)
    else:
        constant = _log_factorial(xp.floor(counts + 0.5)).sum(2) - _log_factorial(xp.floor(size))
        constant *= design["likelihood_constants"]
    return Observations(
        total=xp.where(has_total, read.total, 1.0),
        has_total=has_total,
        sd=starts.log_sd(_by_year(design, "cv", has_total)),
        weight=xp.array(weights, dtype=float),
        shares=shares,
        counted=(to_share > 0) & (size > 0)[:, :, None],
        size=size,
        count_constant=constant,
        to_total=read.to_total,
        to_share=to_share,
    )


def _portions(design: Design, parts: list[CatchSeries]) -> Cells:
    shape = len(design.years), len(design.ages)
    released: Any = {
        one.options["fleet"]: xp.nan_to_num(parts[one.place].on(design.years).released)
        for one in design.catches
        if one.kind == "discards"
    }
    portions = [
        1 - released.get(one.name, np.zeros(shape))
        if one.kind == "catch"
        else released[one.options["fleet"]] * one.options.get("release_mortality", 1.0)
        for one in design.catches
    ]
    return xp.stack(portions, 1)


def _closures(design: Design, seen: Observations, active: Array) -> tuple[Closures, Array]:
    """And the years in which each fleet's K takes a step."""
    form, rows = design.form, np.arange(len(design.years))[:, None]
    fitted = (seen.has_total & (seen.weight[None] > 0))[:, : form.catches]
    caught = seen.caught(form)
    unpenalised = [not one.is_penalised("step_penalty") for one in design.fleets]
    closed = fitted[:, : form.fleets] & ~caught & caught.any(0)[None]
    closed &= np.array(unpenalised)[None] & design.estimates("f_steps")
    if not design.estimates("first_f"):
        closed &= rows > 0
    fishing, distance = active[:, None] & ~closed, (rows - rows.T)[:, :, None]
    since = xp.where(fishing[None] & (distance > 0), distance, _NEVER).min(1)
    until = xp.where(fishing[None] & (distance < 0), -distance, _NEVER).min(1)
    before, following = since < _NEVER, xp.where(until < _NEVER, rows + until, rows).astype(int)
    return Closures(closed, xp.where(before, since, rows + 1.0), until, following, before), fishing & before


def _selectivity(design: Design, read: Reading, active: Array) -> tuple[Selectivity, Any, Any]:
    """With the ages that count in the proportions, and the parameters that no fish supports."""
    blocks, form, ages = design.selectivity.arrays, design.form, len(design.ages)
    # Years after the last catch keep its blocks.
    blocks = blocks._replace(members=xp.take(blocks.members, xp.cumsum(active) - 1, 0))
    values = xp.nan_to_num(read.values)
    sized = np.transpose([design.by_year(one.options["sample_size"]) != 0 for one in design.series])
    sampled = (sized & active[:, None] & ((values > 0).sum(2) > form.wham))[:, :, None] & (read.to_share > 0)
    members = xp.einsum("so,yob->ysb", form.owners, blocks.members)
    fish, looked = (xp.einsum("ysb,ysa->ba", members, 1.0 * one) for one in (values * sampled > 0, sampled))
    empty = blocks.by_age[:, None] & (looked > 0) & (fish == 0)  # the ages at which no sample holds a fish
    empty = xp.pad(empty, ((0, 0), (0, blocks.fixed.shape[1] - ages)))
    unsupported = xp.einsum("bp,bpk->k", 1.0 * empty, blocks.key) > 0
    if not form.wham:
        return blocks, np.ones((1, 1, 1), bool), unsupported
    blocks = blocks._replace(key=blocks.key * ~empty[:, :, None], fixed=blocks.fixed * ~empty)
    return blocks, blocks.members @ (1.0 * blocks.unselected(ages)) == 0, unsupported  # WHAM has no discards


def _surveys(design: Design, data: AgeData, read: Reading, biology: dict[str, Grid]) -> dict[str, Any]:
    ones, ages = xp.ones_like(biology["m"]), np.array(design.ages)
    weights, times, means, pooling = [], [], [], []
    for at, series in enumerate(design.surveys, len(design.catches)):
        timing = readings.survey_time(series, survey := data.surveys[series.place])
        weight, time = ones, ones * (timing or 0.0)
        if (units := readings.survey_units(series, survey)) == "biomass":
            weight = read.weight[:, at]
        elif units == "ssb":
            timing, time = 0.0, biology["f_before_spawning"]
            weight = biology["fecundity"] * xp.exp((time - biology["m_before_spawning"]) * biology["m"])
        last = series.ages[-1] if series.plus_group else ages[-1]
        weights.append(weight)
        times.append(time)
        means.append(timing is None)
        pooling.append(1.0 * (np.minimum(ages, last)[:, None] == ages[None]))
    return {
        "survey_weight": xp.stack(weights, 1),
        "survey_time": xp.stack(times, 1),
        "survey_is_mean": np.array(means),
        "pooling": None if (np.array(pooling) == np.eye(len(ages))).all() else np.array(pooling),
    }


def _biology(design: Design, stock: AgeData) -> dict[str, Any]:
    ones, time = xp.ones_like(stock.natural_mortality), design.model.spawning_time
    weight = ones if stock.stock_weight is None else stock.stock_weight
    fecundity = ones
    if design.form.has_ssb:
        own = weight if stock.spawning_weight is None else stock.spawning_weight
        fecundity = xp.where(stock.maturity == 0, 0.0, own) * stock.maturity
    before = {
        name: xp.nan_to_num(getattr(stock, name)) if time is None else time * ones
        for name in ("f_before_spawning", "m_before_spawning")
    }
    return before | {
        "m": xp.maximum(stock.natural_mortality, _LEAST_M),
        "stock_weight": gaps_filled(weight),
        "fecundity": gaps_filled(fecundity),
        "unknown_weights": xp.isnan(xp.stack([weight, fecundity])).any(2),
    }


def tabulate(model: Settings, data: AgeData) -> LabelledTables:
    design, data = design_of(model, data), on_host(data)
    form, ages, parts = design.form, design.ages, readings.parts_of(data)
    stock = select(changed(data, catch_series=(), surveys=()), design.years, ages)
    biology, portion = _biology(design, stock), _portions(design, parts)
    each = readings.of_series(design, data, parts, biology["stock_weight"])
    read = Reading(*(xp.stack(tables, 1) for tables in zip(*each, strict=True)))
    active = xp.cumsum((read.total[::-1, : form.catches] >= 0).any(1))[::-1] > 0
    blocks, selected, unsupported = _selectivity(design, read, active)
    observed = _observations(model, design, read, active, selected, portion)
    closures, f_moves = _closures(design, observed, active)
    indexed = observed.has_total[:, form.catches :]
    ageing = np.eye(len(ages), k=1)
    ageing[-1, -1] = model.plus_group
    bias = model.bias_correction
    tables = CatchAtAgeTables(
        form=form,
        active=active,
        ageing=ageing,  # type: ignore[arg-type]
        fbar=1.0 * np.isin(ages, design.fbar_ages),  # type: ignore[arg-type]
        selectivity=blocks,
        portion=portion,
        catch_weight=read.weight[:, : form.catches],
        f_moves=f_moves,
        closures=closures,
        q_moves=indexed & (xp.cumsum(indexed, 0) > 1),
        observed=observed,
        penalties={},
        constants=xp.asarray(1.0 * design["likelihood_constants"]),
        centred_on_equilibrium=xp.asarray(design["first_numbers_centre"] == "equilibrium"),
        largest_f=xp.asarray(1.0 * design["largest_f"]),
        process_bias=xp.asarray(1.0 * (bias in (True, "process"))),
        observation_bias=xp.asarray(1.0 * (bias in (True, "observation"))),
        **biology,
        **_surveys(design, data, read, biology),
    )
    centres, first = starts.from_settings_and_data(design, tables, unsupported)
    arrays = {field.name: getattr(tables, field.name) for field in dataclasses.fields(CatchAtAgeTables)}
    arrays["penalties"] = {} if form.wham else starts.penalties(design, tables, centres)
    return LabelledTables(**arrays, design=design, stock=stock, read=read, starts=first)
