"""SPA's gradient and Hessian from its structure, at a fraction of the cost of autodiff.

Under Pope's equation a cohort's numbers are linear in its last numbers x, and each observation sees one
cohort. So in v = log x the Hessian is diagonal, less one rank-one term for each concentrated
catchability. With `oldest="free"` that is the answer. In ADAPT the older cohorts are tied to the
survivors by the rule for the oldest age's F, and the Hessian is that of the Lagrangian, projected onto
the survivors.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.dynamics.catch import f_from_numbers, ratio
from jaxassess.engine.curvature import Dense, LowRank
from jaxassess.engine.terms import Deviance, Expansion
from jaxassess.engine.types import Named
from jaxassess.models.cohorts.history import ByAge, ByYear, Grid, Stock
from jaxassess.models.spa.equations import deviances, log_abundance, population, safe_log, with_catchability
from jaxassess.models.spa.series import Rows
from jaxassess.models.spa.tables import Tables

ByCohort = Float[Array, " cohort"]


def expand(params: Named, tables: Tables) -> Expansion | None:
    design, frame, q = tables.design, tables.frame, tables.design.catchabilities
    simple = all(
        s.plain and s.time is not None and not s.power and s.ages[0] in frame.true_ages for s in design.series
    )
    simple &= frame.equation == "pope" and not design.dispersion_by_fleet
    simple &= (
        design.weighted_catchability
        and not (q.shared or q.declared or q.blocks > 1)
        and design.estimated_ages is None
    )
    if design.free:
        return _expand_free(params, tables) if simple and design.years[-1] == frame.years[-1] else None
    simple &= not (frame.heinke or design.fits_assumed_cohorts or design.partial_recruitment)
    return _expand_adapt(params, tables) if simple else None


class _Slopes(NamedTuple):
    """The first and second derivative of each cell, with respect to its own cohort's v."""

    first: Grid
    second: Grid


class _Fit(NamedTuple):
    """Half the deviance's derivatives in log abundance, with catchability held still."""

    deviance: Deviance
    score: Rows
    information: Rows


def _slopes(stock: Stock, numbers: Grid, from_catch: Grid) -> tuple[_Slopes, _Slopes]:
    """Those of log N and of F."""
    p = ratio(numbers - from_catch, numbers)
    removed = stock.catch * jnp.exp(stock.m / 2)
    g = ratio(removed, numbers - removed)  # exp(F) - 1
    return _Slopes(p, p * (1 - p)), _Slopes(-p * g, p * g * (p * (2 + g) - 1))


def _fit(tables: Tables, abundance: Rows) -> _Fit:
    errors, error = tables.design.errors, with_catchability({}, tables, abundance).error
    (deviance,) = deviances(tables, error).values()
    return _Fit(deviance, -tables.weight * errors.residual(error), tables.weight * errors.information(error))


def _ages_and_times(tables: Tables) -> tuple[np.ndarray, np.ndarray]:
    ages = np.array([series.ages[0] - tables.frame.ages[0] for series in tables.design.series])
    return ages, np.array([series.time for series in tables.design.series], dtype=float)


def _by_cohort(values: Rows, cohorts: np.ndarray, count: int) -> Float[Array, "series cohort"]:
    """Each row moved from years to the `cohorts` that its cells belong to."""
    column = np.full((len(cohorts), count), -1)
    np.put_along_axis(column, cohorts, np.arange(cohorts.shape[1])[None], axis=1)
    flat = np.arange(len(cohorts))[:, None] * cohorts.shape[1] + np.maximum(column, 0)
    return jnp.where(column >= 0, values.ravel()[flat], 0.0)


def _in_cohorts(
    tables: Tables, fit: _Fit, log_n: _Slopes, f: _Slopes, cohorts: np.ndarray, count: int
) -> tuple[ByCohort, ByCohort, Float[Array, "series cohort"]]:
    """The gradient, the Hessian's diagonal and its rank-one terms, from the catch years' observations."""
    ages, time = _ages_and_times(tables)
    first, second = (
        of_n.T[ages] - time[:, None] * of_f.T[ages] if time.any() else of_n.T[ages]
        for of_n, of_f in zip(log_n, f, strict=True)
    )
    score, information = fit.score[:, : len(cohorts)], fit.information[:, : len(cohorts)]
    parts = score * first, information * first**2 + score * second, information * first
    gradient, diagonal, factor = (_by_cohort(part, cohorts.T[ages], count) for part in parts)
    return gradient.sum(0), diagonal.sum(0), factor


def _per_catchability(tables: Tables) -> Float[Array, "series 1"]:
    return jnp.sqrt(ratio(jnp.ones(()), tables.weight.sum(1, keepdims=True)))


def _expand_free(params: Named, tables: Tables) -> Expansion:
    stock, (years, ages) = tables.stock.years(tables.window), tables.stock.catch.shape
    ends = np.add.outer(np.arange(years), np.arange(ages)[::-1])  # the year each cell's cohort is oldest
    cohorts = np.where(ends < years - 1, ages + ends, ages - 1 - (ends - (years - 1)))[tables.window]
    x = jnp.concatenate([params["survivors"], params["oldest_numbers"]])
    from_catch = tables.from_catch[tables.window]
    numbers = tables.growth_back[tables.window] * x[cohorts] + from_catch

    series_ages, time = _ages_and_times(tables)
    abundance = safe_log(numbers).T[series_ages]
    if time.any():
        abundance -= (
            time[:, None] * (stock.m + f_from_numbers(stock.catch, numbers, stock.m, "pope")).T[series_ages]
        )
    fit = _fit(tables, abundance)
    gradient, diagonal, factor = _in_cohorts(
        tables, fit, *_slopes(stock, numbers, from_catch), cohorts, len(x)
    )
    hessian = LowRank(2 * diagonal, factor * _per_catchability(tables), jnp.array(2.0, dtype=float))
    return Expansion(fit.deviance, 2 * gradient, hessian)


def _expand_adapt(params: Named, tables: Tables) -> Expansion:
    stock = tables.stock.years(tables.window)
    years, ages = stock.catch.shape
    history, recruits = population(params, tables)
    fit = _fit(tables, log_abundance(params, tables, history, recruits))

    # The oldest age's v is a function of its F, by Baranov's equation. Here F is taken as one of v.
    ones = jnp.ones(years)

    def with_slope(f: ByYear) -> ByYear:
        return jax.jvp(stock.last_catch.at(-1).log_raising, (f,), (ones,))[1]

    dv, d2v = jax.jvp(with_slope, (history.oldest_f,), (ones,))
    rule = _Slopes(1 / dv, -d2v / dv**3)
    log_n, f = _slopes(stock, history.numbers, tables.from_catch[tables.window])
    caught = stock.catch[:, -1] > 0
    f = _Slopes(
        *(own.at[:, -1].set(jnp.where(caught, oldest, 0.0)) for own, oldest in zip(f, rule, strict=True))
    )

    # Cohorts are numbered by the year in which they reach the oldest age: survivors last, oldest first.
    cohorts, count = np.add.outer(np.arange(years), np.arange(ages)[::-1]), years + ages
    gradient, diagonal, factor = _in_cohorts(tables, fit, log_n, f, cohorts, count)
    reference = stock.oldest_ratio * stock.reference
    pull = dv[:, None] * reference * f.first[:, :-1]  # d(oldest v) / d(each younger cohort's v)
    tangent = _tangent(pull)

    next_year = jnp.zeros((ages, ages))
    if len(tables.design.years) > years:  # its indices see a survivor, and another cohort's Z
        series_ages, time = _ages_and_times(tables)
        own, lent = (np.eye(count)[count - shift - series_ages] for shift in (1, 2))
        slope = own - (time * f.first[-1, series_ages])[:, None] * lent
        score, information = fit.score[:, -1:], fit.information[:, -1:]
        gradient += (score * slope).sum(0)
        diagonal -= (score * (time * f.second[-1, series_ages])[:, None] * lent).sum(0)
        factor += information * slope
        next_year = (information * slope @ tangent).T @ (slope @ tangent)

    multiplier = dv * _adjoint(pull, gradient[:years])
    bend = multiplier[:, None] * jnp.column_stack([reference * f.second[:, :-1], -rule.second])
    diagonal += _by_cohort(bend.T, cohorts.T, count).sum(0)
    factor = factor * _per_catchability(tables) @ tangent
    hessian = tangent.T @ (diagonal[:, None] * tangent) - factor.T @ factor + next_year
    return Expansion(fit.deviance, 2 * gradient @ tangent, Dense(2 * hessian))


def _tangent(pull: Float[Array, "year younger"]) -> Float[Array, "cohort survivor"]:
    """The derivative of every cohort's v with respect to the survivors'."""

    def year_before(later: Array, pull: ByAge) -> tuple[Array, Array]:
        oldest = (pull[:, None] * later[1:]).sum(0)
        return jnp.vstack([later[1:], oldest]), oldest

    survivors = jnp.eye(pull.shape[1] + 1)
    return jnp.vstack([lax.scan(year_before, survivors, pull, reverse=True)[1], survivors[::-1]])


def _adjoint(pull: Float[Array, "year younger"], gradient: ByYear) -> ByYear:
    """The total derivative with respect to each older cohort's v, through those that it sets in turn."""

    def year_after(pending: ByAge, year: tuple[ByAge, Array]) -> tuple[ByAge, Array]:
        pull, direct = year
        whole = direct + pending[-1]
        return jnp.append(0.0, pending[:-1] + whole * pull), whole

    return lax.scan(year_after, jnp.zeros(pull.shape[1] + 1), (pull, gradient))[1]
