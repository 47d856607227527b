"""How N and F depend on the cohorts' last numbers, to second order.

Cohorts are numbered by the year in which they reach the oldest true age. Each has one variable v, the log of
its last numbers, and all its N and F follow from v alone. Some v are given by the parameters. The rest follow
from younger cohorts, by the rule for the oldest age's F.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxassess.dynamics.catch import IMPOSSIBLE_F, ratio
from jaxassess.models.cohorts.history import ByYear, History, Removals, unrolling

Cells = Float[Array, "age year"]
ByCohort = Float[Array, " cohort"]
Tangents = Float[Array, "cohort parameter"]


class Slopes(NamedTuple):
    first: Float[Array, "*cell"]
    second: Float[Array, "*cell"]

    def at(self, change: Array) -> Array:
        return (self.first + self.second * change / 2) * change


def slopes_of_mean_survival(z: Array) -> Slopes:
    """The slopes of log((1 - exp(-Z)) / Z), by a series where the closed forms cancel."""
    small = z < 0.05
    large = jnp.where(small, 1.0, z)
    odds = 1 / (jnp.exp(large) - 1)
    return Slopes(
        jnp.where(small, z / 12 - z**3 / 720 + z**5 / 30240 - 1 / 2, odds - 1 / large),
        jnp.where(small, 1 / 12 - z**2 / 240 + z**4 / 6048, 1 / large**2 - odds * (1 + odds)),
    )


def by_cohort(rows: Sequence[ByYear] | Array, firsts: Sequence[int], count: int) -> list[ByCohort]:
    """Rows by year, each moved to start at its first year's cohort."""
    return [jnp.pad(row, (first, count - first - len(row))) for row, first in zip(rows, firsts, strict=True)]


def f_by_survivors(stock: Removals, history: History) -> Slopes:
    """In each cell, the slopes of F in the log of those that survive the year."""
    if stock.equation == "pope":
        first = -ratio(stock.catch * jnp.exp(stock.m / 2), history.numbers).T
        return Slopes(first, -first * (1 + first))
    f = history.f.T  # C / survivors = F x the year's mean numbers for each survivor
    mean = slopes_of_mean_survival(f + stock.m.T)
    share = 1 / (1 + f * (1 + mean.first))
    return Slopes(-f * share, f * share**3 * (1 - f**2 * mean.second))


def f_by_numbers(by_survivors: Slopes, f: Array) -> Slopes:
    """The same, in the log of the numbers on 1 January."""
    gain = ratio((f < IMPOSSIBLE_F).astype(float), 1 + by_survivors.first)
    return Slopes(by_survivors.first * gain, by_survivors.second * gain**3)


class Cohorts(NamedTuple):
    log_n: Slopes  # by age and year, each in its own cohort's v
    f: Slopes
    oldest_f: Slopes  # by year
    by_rule: ByYear  # d(the oldest age's v) / d(its F), and 0 where that v is given
    rule: Slopes  # the oldest F in each younger cohort's v, less the `outer` part
    outer: list[tuple[Array, Cells]]  # Heinke's rule adds a multiple of g g' for each of these g

    @property
    def coupling(self) -> Float[Array, "younger year"]:
        return self.by_rule[None] * self.rule.first


def cohorts_of(stock: Removals, history: History, free: bool) -> Cohorts:
    years, ages = stock.catch.shape
    step = f_by_survivors(stock, history)
    own = f_by_numbers(step, history.f.T)
    last, rate = stock.last_catch.at(-1), history.oldest_f
    mean = slopes_of_mean_survival(rate + last.m)  # Baranov's equation gives the oldest age's v from its F
    v = Slopes(-1 / rate - mean.first - last.earlier, 1 / rate**2 - mean.second)
    oldest_f = Slopes(1 / v.first, -v.second / v.first**3)
    given = next((one > 0 for one in (stock.oldest_numbers, stock.oldest_f) if one is not None), False)

    log_n, f = [Slopes(jnp.ones(years), jnp.zeros(years))], []
    tied = (jnp.where(stock.catch[:, -1] > 0, slope, 0.0) for slope in oldest_f)
    f.append(
        Slopes(*(jnp.where(given & free, slope[-1], other) for slope, other in zip(own, tied, strict=True)))
    )
    for age in reversed(range(ages - 1)):  # log N = log survivors + F + M
        later = Slopes(jnp.append(log_n[0].first[1:], 1.0), jnp.append(log_n[0].second[1:], 0.0))
        first = step.first[age] * later.first
        second = step.first[age] * later.second + step.second[age] * later.first**2
        log_n.insert(0, Slopes(later.first + first, later.second + second))
        f.insert(0, Slopes(first, second))
        if free:  # v is then the log of the last year's own numbers
            log_n[0] = Slopes(log_n[0].first.at[-1].set(1.0), log_n[0].second.at[-1].set(0.0))
            f[0] = Slopes(*(row.at[-1].set(end[age, -1]) for row, end in zip(f[0], own, strict=True)))
    n_cells, f_cells = (Slopes(*map(jnp.stack, zip(*rows, strict=True))) for rows in (log_n, f))
    return Cohorts(
        n_cells, f_cells, oldest_f, jnp.where(given, 0.0, v.first), *_rule(stock, history, n_cells, f_cells)
    )


def _rule(
    stock: Removals, history: History, log_n: Slopes, f: Slopes
) -> tuple[Slopes, list[tuple[Array, Cells]]]:
    weight, times = stock.reference.T, stock.oldest_ratio[0]
    if not stock.heinke:
        return Slopes(times * weight * f.first[:-1], times * weight * f.second[:-1]), []

    def log_sum(numbers: Cells, first: Cells, second: Cells) -> Slopes:
        share = ratio(numbers, numbers.sum(0, keepdims=True))
        return Slopes(share * first[:-1], share * (second + first**2)[:-1])

    # F is the log of the summed numbers without fishing, less the log of those with it.
    unfished = weight * (history.numbers * jnp.exp(-stock.m)).T[:-1]
    without = log_sum(unfished, *log_n)
    left = log_sum(unfished * jnp.exp(-history.f.T[:-1]), log_n.first - f.first, log_n.second - f.second)
    slopes = Slopes(times * (without.first - left.first), times * (without.second - left.second))
    return slopes, [(-times, without.first), (times, left.first)]


def tangents(coupling: Float[Array, "younger year"], given: Tangents) -> Tangents:
    """The derivatives of every cohort's v, from those of the `given` ones."""
    younger, years = coupling.shape

    def year_before(later: tuple[Array, ...], year: tuple[Array, Array]) -> tuple[tuple[Array, ...], Array]:
        coupling, oldest = year
        oldest += sum(coupling[age] * cohort for age, cohort in enumerate(later))
        return (*later[1:], oldest), oldest

    alive = tuple(given[years : years + younger][::-1])
    return jnp.vstack(
        [
            lax.scan(year_before, alive, (coupling.T, given[:years]), reverse=True, unroll=unrolling())[1],
            given[years:],
        ]
    )


def adjoints(coupling: Float[Array, "younger year"], direct: ByCohort) -> ByYear:
    """The total derivative by each v that has reached the oldest age, through those that it sets in turn."""

    def year_after(pending: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        coupling, direct = year
        whole = direct + pending[-1]
        return jnp.append(0.0, pending[:-1]) + whole * coupling, whole

    return lax.scan(
        year_after, jnp.zeros(len(coupling)), (coupling.T, direct[: coupling.shape[1]]), unroll=unrolling()
    )[1]
