"""The integrated model's stock, year by year, and what each kind of data sees of it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.data.length import Grid, Series
from jaxassess.dynamics import observation
from jaxassess.dynamics.equilibrium import steady_numbers
from jaxassess.dynamics.selectivity import ByClass, logistic, normal_shares
from jaxassess.dynamics.transition import Transition
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.integrated.settings import Settings, Tables

_SHARPNESS = 40  # of the cap on exploitation: at 0.8 of the cap, it takes off 3 parts in a million


class Rates(NamedTuple):
    """What does not depend on the size of the stock."""

    growth: Transition
    m: Grid
    selection: Grid
    recruits: ByClass  # their shares, when they are first counted
    strength: Series  # of each year's recruitment, against the average
    unfished: ByClass  # the numbers that one recruit a year keeps up


class Stock(NamedTuple):
    numbers: Grid  # at the start of each year, with its recruits
    recruitment: Series
    exploitation: Series  # of a fully selected class
    shortfall: Series  # log(landings / the catch that the stock supplied)


def rates(model: Settings, params: Named, tables: Tables) -> Rates:
    growth = model.transitions(params, tables.edges, np.ones(1), np.zeros(1))[0]
    given: Any = params.get("natural_mortality", tables.data.natural_mortality)
    m = jnp.broadcast_to(given, (len(tables.years), len(tables.lengths)))
    recruits = _recruit_shares(model, params, tables)
    recruits = recruits @ growth if model.recruits_grow else recruits
    unfished = steady_numbers(recruits, jnp.exp(-m[0]), growth)
    return Rates(
        growth, m, _selection(model, params, tables), recruits, _strength(model, params, tables), unfished
    )


def _recruit_shares(model: Settings, params: Named, tables: Tables) -> ByClass:
    edges = tables.edges
    if model.recruit_lengths == "normal":
        return normal_shares(edges, params["recruit_length"], params["recruit_length_sd"])
    low, high = model.recruit_lengths or edges[:2]
    return jnp.diff(np.clip(edges, low, high)) / (high - low)


def _selection(model: Settings, params: Named, tables: Tables) -> Grid:
    lengths = tables.lengths[None]
    match model.fishery(tables.data):
        case "logistic":
            return model.legal(tables) * logistic(
                lengths, params["selectivity_l50"], params["selectivity_width"]
            )
        case "logistic-at-limit":
            middle = jnp.asarray(tables.data.size_limit)[:, None] + params["selectivity_offset"]
            return logistic(lengths, middle, params["selectivity_width"])
    return model.legal(tables)


def deviating(model: Settings, tables: Tables) -> np.ndarray:
    """The positions of the years that have a deviation."""
    return np.searchsorted(tables.years, model.deviation_years(tables.data))


def _strength(model: Settings, params: Named, tables: Tables) -> Series:
    at, strength = deviating(model, tables), jnp.ones(len(tables.years))
    if not len(at):
        return strength
    deviations = params["recruitment_deviation"]
    if model.autocorrelation:  # each year keeps sqrt(rho) of the year before
        lags = at[:, None] - at[None]
        kept = jnp.tril(params["rho"] ** (np.abs(lags) / 2))
        deviations = jnp.sqrt(1 - params["rho"]) * kept @ deviations
    return strength.at[at[0] : at[-1] + 1].set(jnp.exp(deviations - params["recruitment_sd"] ** 2 / 2))


def present(model: Settings, m: Grid, fished: Grid | float) -> Grid:
    """The share of a year's first numbers that the indices and the spawning biomass count."""
    if model.catch_timing == "start":
        return jnp.ones_like(m)
    return (1 + jnp.exp(-m) * (1 - fished)) / 2


def alive_at_catch(model: Settings, m: Grid) -> Grid:
    return jnp.exp(-m / 2) if model.catch_timing == "middle" else jnp.ones_like(m)


def catch_weight(model: Settings, rates: Rates, tables: Tables) -> Grid:
    """What an animal of the year's first numbers is expected to weigh, alive, when the catch is taken."""
    return tables.weight[None] * alive_at_catch(model, rates.m)


def unfished_ssb(model: Settings, rates: Rates, tables: Tables) -> Scalar:
    """For one recruit a year."""
    return (rates.unfished * present(model, rates.m[0], 0.0)) @ (tables.weight * tables.mature)


def project(model: Settings, params: Named, rates: Rates, tables: Tables) -> Stock:
    r0, cap = params["r0"], model.max_exploitation
    spawned, ssb0 = model.stock_recruit == "beverton-holt", r0 * unfished_ssb(model, rates, tables)

    # Transposed once, or XLA would transpose the matrix's tangents in every year.
    arriving = rates.growth.T

    def year(carry: tuple[ByClass, Array], now: tuple[Array, ...]) -> tuple[tuple[ByClass, Array], Stock]:
        survivors, depletions = carry
        landings, strength, m, survival, selection, exposed = now
        recruitment = r0 * strength
        if spawned:
            h, left = params["steepness"], depletions[0]
            recruitment *= 4 * h * left / (1 - h + (5 * h - 1) * left)
        numbers = survivors + recruitment * rates.recruits
        wanted = landings / ((numbers * exposed).sum() + 1e-30)
        shortfall = jax.nn.softplus(_SHARPNESS * jnp.log(wanted / cap + 1e-30)) / _SHARPNESS
        u = wanted * jnp.exp(-shortfall)
        if spawned:
            ssb = (numbers * present(model, m, u * selection) * tables.weight * tables.mature).sum()
            depletions = jnp.append(depletions[1:], ssb / ssb0)
        survivors = arriving @ (numbers * (1 - u * selection) * survival)
        return (survivors, depletions), Stock(numbers, recruitment, u, shortfall)

    first = r0 * (rates.unfished - rates.recruits), jnp.ones(model.recruit_lag * spawned)
    exposed = rates.selection * catch_weight(model, rates, tables)
    years = tables.landings, rates.strength, rates.m, jnp.exp(-rates.m), rates.selection, exposed
    return lax.scan(year, first, years)[1]


def counted(model: Settings, rates: Rates, stock: Stock) -> Grid:
    return stock.numbers * present(model, rates.m, stock.exploitation[:, None] * rates.selection)


def shares(model: Settings, params: Named, rates: Rates, stock: Stock, tables: Tables) -> dict[str, Grid]:
    """Expected in each kind of sample, in the years that have one."""
    expected = {}
    for name, samples in tables.samples.items():
        at = tables.rows(name)
        m, selection = rates.m[at], rates.selection[at]
        if name == "catch_samples":
            each = selection * alive_at_catch(model, m)
        else:
            each = present(model, m, stock.exploitation[at, None] * selection)
            each *= model.survey_selection(params, tables.lengths)[None]
        expected[name] = samples.expected(stock.numbers[at] * each)
    return expected


def indices(
    model: Settings, params: Named, rates: Rates, stock: Stock, tables: Tables
) -> tuple[Named, Float[Array, " index"]]:
    """The predictions, and the catchabilities."""
    numbers, raw = counted(model, rates, stock), {}
    if tables.data.cpue is not None:
        raw["cpue"] = ((numbers * rates.selection) @ tables.weight) ** params["cpue_power"]
    if tables.data.survey is not None:
        each = tables.weight if model.survey_units == "biomass" else 1.0
        raw["survey"] = numbers @ (each * model.survey_selection(params, tables.lengths))
    q = params.get("catchability")
    if q is None:
        seen = [getattr(tables.data, name) for name in raw]
        q = jnp.array(
            [
                observation.best_level(model.index_errors, s.value, p, s.cv)
                for s, p in zip(seen, raw.values(), strict=True)
            ]
        )
    return {name: q[i] * series for i, (name, series) in enumerate(raw.items())}, q
