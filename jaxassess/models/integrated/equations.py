"""The integrated model's stock, year by year, in the order of the equations in docs/models/integrated.md.

The stock starts at an equilibrium, unfished or fished. r holds the recruits' shares by class. In years
without a deviation the last factor of R is 1. A class that the size limit splits is legal in proportion. U is
capped smoothly at `max_exploitation`, and the log of any catch not taken is penalised with an sd of 0.05.
`fbar` is −log(1 − U).

CPUE is q (Σ N s w)^h. A survey is q Σ N v, where v is its selectivity. With a mid-year catch, half of M comes
before the catch, and indices and biomasses use the mean of the numbers before and after the year's deaths.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxassess.data.length import Grid, Series
from jaxassess.dynamics.equilibrium import steady_numbers
from jaxassess.dynamics.selectivity import ByClass, logistic, normal_shares
from jaxassess.dynamics.transition import Transition
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.integrated.tables import IntegratedTables

_SHARPNESS = 40  # of the cap on exploitation: at 0.8 of the cap, it takes off 3 parts in a million


class Rates(NamedTuple):
    """What does not depend on the size of the stock."""

    growth: Transition
    m: Grid
    selection: Grid
    recruits: ByClass  # their shares, when they are first counted
    strength: Series  # of recruitment, against the average: in any earlier years, and then in each year
    unfished: ByClass  # the numbers that one recruit a year keeps up


class Stock(NamedTuple):
    numbers: Grid  # at the start of each year, with its recruits
    recruitment: Series
    exploitation: Series  # of a fully selected class
    shortfall: Series  # log(landings / the catch that the stock supplied)


def selection(p: Named, tables: IntegratedTables) -> Grid:
    fishery, lengths = tables.form.fishery, tables.lengths[None]
    if fishery.selectivity == "knife-edge":
        return tables.legal

    def by_year(name: str) -> Array:
        return fishery.blocks.by_period(jnp.reshape(p[f"selectivity_{name}"], (-1, 1)))

    if fishery.selectivity == "logistic":
        return tables.legal * logistic(lengths, by_year("l50"), by_year("width"))
    return logistic(
        lengths, jnp.asarray(tables.data.size_limit)[:, None] + by_year("offset"), by_year("width")
    )


def recruit_shares(p: Named, tables: IntegratedTables) -> ByClass:
    if (span := tables.form.recruitment.lengths) == "normal":
        return normal_shares(tables.edges, p["recruit_length"], p["recruit_length_sd"])
    return jnp.diff(np.clip(tables.edges, *span)) / (span[1] - span[0])


def strength(p: Named, tables: IntegratedTables) -> Series:
    """exp(d - σ²/2), where each d keeps √ρ of the year before's."""
    form = tables.form.recruitment
    at = np.array(form.deviation_years) - tables.years[0] + form.earlier_years
    average = jnp.ones(form.earlier_years + len(tables.years))
    if not len(at):
        return average
    d = p["recruitment_deviation"]
    if form.autocorrelated:
        d = jnp.sqrt(1 - p["rho"]) * jnp.tril(p["rho"] ** (np.abs(at[:, None] - at[None]) / 2)) @ d
    return average.at[at].set(jnp.exp(d - p["recruitment_sd"] ** 2 / 2))


def rates(p: Named, tables: IntegratedTables) -> Rates:
    growth = tables.form.growth.transitions(p, np.ones(1), np.zeros(1))[0]
    given: Any = p.get("natural_mortality", tables.data.mortality(tables.lengths))
    m, recruits = jnp.broadcast_to(given, tables.legal.shape), recruit_shares(p, tables)
    recruits = recruits @ growth if tables.form.recruitment.grow_first else recruits
    unfished = steady_numbers(recruits, jnp.exp(-m[0]), growth)
    return Rates(growth, m, selection(p, tables), recruits, strength(p, tables), unfished)


def alive_at_catch(tables: IntegratedTables, m: Grid) -> Grid:
    return jnp.exp(-m / 2) if tables.form.fishery.mid_year else jnp.ones_like(m)


def present(tables: IntegratedTables, m: Array, fished: Array | float) -> Array:
    """The share of a year's first numbers that the indices and the biomasses count."""
    return (1 + jnp.exp(-m) * (1 - fished)) / 2 if tables.form.fishery.mid_year else jnp.ones_like(m)


def ssb(numbers: ByClass, tables: IntegratedTables, m: ByClass, fished: ByClass | float) -> Scalar:
    return (numbers * present(tables, m, fished) * tables.weight * tables.mature).sum()


def first_stock(p: Named, rates: Rates, tables: IntegratedTables) -> tuple[ByClass, Scalar]:
    """The survivors into the first year, for an R0 of 1, and the SSB before it over the unfished one."""
    form, m = tables.form.recruitment, rates.m[0]
    steady, survival, level, per_recruit = rates.unfished, jnp.exp(-m), jnp.ones(()), jnp.ones(())
    if tables.form.fishery.fished_before:
        fished = p["initial_exploitation"] * rates.selection[0]
        survival *= 1 - fished
        steady = steady_numbers(rates.recruits, survival, rates.growth)
        per_recruit = ssb(steady, tables, m, fished) / ssb(rates.unfished, tables, m, 0.0)
        if form.beverton_holt:  # the recruitment that replaces itself, held above 0
            h = p["steepness"]
            level = jax.nn.softplus(200 * (4 * h - (1 - h) / per_recruit) / (5 * h - 1)) / 200
    survivors = steady - rates.recruits
    if form.earlier_years:
        aged = lax.scan(
            lambda n, _: ((n * survival) @ rates.growth,) * 2, rates.recruits, length=form.earlier_years
        )
        survivors += (rates.strength[: form.earlier_years] - 1) @ aged[1][::-1]
    return level * survivors, level * per_recruit


def project(p: Named, rates: Rates, tables: IntegratedTables) -> Stock:
    form, cap = tables.form.recruitment, tables.form.fishery.max_exploitation
    ssb0 = p["r0"] * ssb(rates.unfished, tables, rates.m[0], 0.0)
    arriving = rates.growth.T  # transposed once, or XLA would transpose its tangents in every year

    def year(carry: tuple[ByClass, Array], now: tuple[Array, ...]) -> tuple[tuple[ByClass, Array], Stock]:
        survivors, depletions = carry
        landings, strength, m, survival, selection, exposed = now
        recruitment = p["r0"] * strength
        if form.beverton_holt:
            h, left = p["steepness"], depletions[0]
            recruitment *= 4 * h * left / (1 - h + (5 * h - 1) * left)
        numbers = survivors + recruitment * rates.recruits
        wanted = landings / ((numbers * exposed).sum() + 1e-30)
        shortfall = jax.nn.softplus(_SHARPNESS * jnp.log(wanted / cap + 1e-30)) / _SHARPNESS
        u = wanted * jnp.exp(-shortfall)
        if form.beverton_holt:
            depletions = jnp.append(depletions[1:], ssb(numbers, tables, m, u * selection) / ssb0)
        survivors = arriving @ (numbers * (1 - u * selection) * survival)
        return (survivors, depletions), Stock(numbers, recruitment, u, shortfall)

    survivors, depletion = first_stock(p, rates, tables)
    first = p["r0"] * survivors, jnp.full(form.lag * form.beverton_holt, depletion)
    exposed = rates.selection * tables.weight[None] * alive_at_catch(tables, rates.m)
    strengths = rates.strength[form.earlier_years :]
    years = tables.landings, strengths, rates.m, jnp.exp(-rates.m), rates.selection, exposed
    return lax.scan(year, first, years)[1]


def counted(rates: Rates, stock: Stock, tables: IntegratedTables) -> Grid:
    return stock.numbers * present(tables, rates.m, stock.exploitation[:, None] * rates.selection)
