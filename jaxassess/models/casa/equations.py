"""Numbers at length die, grow and gain recruits: equations 1 to 16 of the paper.

Departures from the paper:

- Its Tables 1 and 2 swap the two selectivity parameters. Its α and β, of selectivity and of recruits, are
  here lengths.
- Its seasonal formula has L∞ − 1 for L∞ − l. The seasonal rate is integrated exactly over each step.
- It gives no covariance for process errors, so they are independent.
- Auxiliary data have likelihoods in place of arbitrary weights on sums of squares.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxassess.data.length import Grid, Series
from jaxassess.dynamics import selectivity as shares
from jaxassess.dynamics.catch import mean_survival, ratio
from jaxassess.dynamics.equilibrium import steady_numbers
from jaxassess.dynamics.kalman import Filtered, kalman_filter
from jaxassess.dynamics.selectivity import ByClass
from jaxassess.engine.types import Named
from jaxassess.models.casa.tables import CASATables

SELECTIVITY = ("selectivity_l50", "selectivity_width", "selectivity_peak", "selectivity_slope")


class Rates(NamedTuple):
    selectivity: Float[Array, "block length"]
    f: Series  # a year, on fully selected animals
    exploitation: Grid
    survival: Grid
    growth: Float[Array, "kind length length"]  # one matrix for each kind of step
    kinds: Int[np.ndarray, " step"]
    recruits: ByClass  # their shares


def selectivity(p: Named, tables: CASATables) -> ByClass:
    form, curve = tables.form, jnp.ones(len(tables.lengths))
    if form.selectivity == "logistic":
        curve = shares.logistic(tables.lengths, p["selectivity_l50"], p["selectivity_width"])
        curve = curve / curve[-1]
    elif form.selectivity == "gamma":
        curve = shares.gamma_shaped(tables.lengths, p["selectivity_peak"], p["selectivity_slope"])
    return jnp.where(tables.within(form.full_selection), 1.0, curve) if form.full_selection else curve


def rates(p: Named, tables: CASATables) -> Rates:
    """F = f s, Z = F + M, and Baranov's share caught, F / Z (1 - exp(-Z))."""
    durations, growth = tables.periods.durations, tables.form.growth
    blocks, f = tables.form.selectivity_blocks, (tables.f_from * p["f"][None]).sum(1)
    s = blocks.each(lambda own: selectivity(own, tables), p, SELECTIVITY)
    fishing = (f * durations)[:, None] * blocks.by_period(s)
    total = fishing + tables.m
    season = (tables.periods.starts % 1).round(9) * growth.law.seasonal
    steps, kinds = np.unique(np.column_stack([durations, season])[:-1], axis=0, return_inverse=True)
    return Rates(
        s,
        f,
        exploitation=fishing * mean_survival(total),
        survival=jnp.exp(-total),
        growth=growth.transitions(p, steps[:, 0], steps[:, 1]),
        kinds=kinds,
        recruits=shares.gamma_recruits(tables.edges, p["recruit_length"], p["recruit_length_sd"]),
    )


def raising(caught: Grid, tables: CASATables) -> Series:
    """How many times too far each sample was raised, by the weights at the middles of its classes."""
    form, data = tables.form, tables.data
    if data.catch is not None:
        return jnp.ones(len(caught))
    weight, middle = (jnp.asarray(data.weight(np.array(at))) for at in (tables.lengths, form.catch_lengths))
    return ratio(caught @ weight, caught @ form.members @ middle)


def catch(rates: Rates, numbers: Grid, tables: CASATables) -> Grid:
    """In the data's classes."""
    caught = rates.exploitation * numbers
    return raising(caught, tables)[:, None] * (caught @ tables.form.members) if tables.form.pooled else caught


def _within_classes(rates: Rates, tables: CASATables) -> ByClass:
    """Each class's share of the data's class that holds it, had the first period's rates always held."""
    steady = steady_numbers(rates.recruits, rates.survival[0], rates.growth.mean(0)) + 1e-12
    return steady / (tables.form.members @ (steady @ tables.form.members))


def implied_numbers(rates: Rates, tables: CASATables) -> ByClass:
    """Appendix I: the numbers that would give the first period's catch."""
    first, members = jnp.maximum(tables.catch[0], 0.0), tables.form.members
    if not tables.form.pooled:
        return ratio(first, rates.exploitation[0])
    shares = _within_classes(rates, tables)
    numbers = shares * (members @ ratio(first, (shares * rates.exploitation[0]) @ members))
    return ratio(numbers, raising((numbers * rates.exploitation[0])[None], tables))


def first_numbers(p: Named, rates: Rates, tables: CASATables) -> ByClass:
    if not tables.form.free_initial:
        implied = implied_numbers(rates, tables)
        return p["initial_numbers"] * implied / implied.sum()
    if not tables.form.pooled:
        return p["initial_numbers"]
    return _within_classes(rates, tables) * (tables.form.members @ p["initial_numbers"])


def project(rates: Rates, first: ByClass, added: Float[Array, "step length"]) -> Grid:
    """Numbers at the start of each period, with `added` at the start of each but the first."""

    def step(numbers: ByClass, now: tuple[Array, ByClass, ByClass]) -> tuple[ByClass, ByClass]:
        kind, survival, arriving = now
        growth = rates.growth[0] if len(rates.growth) == 1 else rates.growth[kind]
        numbers = (numbers * survival) @ growth + arriving
        return numbers, numbers

    return jnp.vstack(
        [first, lax.scan(step, first, (jnp.asarray(rates.kinds), rates.survival[:-1], added))[1]]
    )


def recruitment(p: Named, tables: CASATables) -> Series:
    """In each period after the first. As random effects, they are lognormal about a mean rate a year."""
    if not tables.form.random_recruitment:
        return p["recruitment"]
    strength = jnp.exp(p["recruitment_deviation"] - p["recruitment_sd"] ** 2 / 2)
    return p["mean_recruitment"] * tables.periods.durations[:-1] * strength


def stock(p: Named, tables: CASATables) -> tuple[Rates, Grid]:
    """The rates, and the numbers that are expected without process error."""
    own = rates(p, tables)
    return own, project(own, first_numbers(p, own, tables), jnp.outer(recruitment(p, tables), own.recruits))


def catch_errors(rates: Rates, numbers: Grid, tables: CASATables) -> Grid:
    """Least squares adds up their squares."""
    return tables.precision * (tables.catch - catch(rates, numbers, tables))


def filtered(p: Named, rates: Rates, expected: Grid, tables: CASATables) -> Filtered:
    """The filter of the numbers' departures from `expected`, in units of the typical catch."""
    steps = rates.survival[:-1, :, None] * rates.growth[rates.kinds]
    process_sd = p["process_cv"] * expected.at[0].set(0.0) / tables.typical
    taken = rates.exploitation * tables.typical
    if tables.form.pooled:
        taken *= raising(rates.exploitation * expected, tables)[:, None]
    return kalman_filter(
        jnp.concatenate([jnp.zeros_like(steps[:1]), steps]),
        process_variance=process_sd**2,
        loading=taken[:, :, None] * tables.form.members[None] * tables.precision[:, None],
        observed=catch_errors(rates, expected, tables),
        variance=jnp.where(tables.observed, p["catch_sd"] ** 2, 1.0),
    )
