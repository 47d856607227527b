"""The derivatives of the paper's own formulation, whose Hessian is diagonal but for the catchabilities.

Under Pope's equation a cohort's numbers are linear in its parameter, and each observation sees one cohort.
"""

import jax.numpy as jnp
import numpy as np

from jaxassess.dynamics.catch import f_from_numbers, ratio
from jaxassess.engine.solver.curvature import LowRank
from jaxassess.engine.terms import Expansion
from jaxassess.engine.types import Named
from jaxassess.models.spa.design import Design
from jaxassess.models.spa.equations import deviances, safe_log, with_catchability
from jaxassess.models.spa.tables import SPATables


def applies(design: Design) -> bool:
    frame, q = design.frame, design.catchabilities
    simple = design.free and frame.equation == "pope" and design.years[-1] == frame.years[-1]
    simple &= all(design.sees_one_cohort(series) and series.time is not None for series in design.series)
    simple &= design.weighted_catchability and not design.dispersion_by_fleet
    return simple and not (q.shared or q.declared or q.blocks > 1)


def expand(params: Named, tables: SPATables) -> Expansion:
    design, stock, (years, ages) = tables.design, tables.stock.years(tables.window), tables.stock.catch.shape
    ends = np.add.outer(np.arange(years), np.arange(ages)[::-1])  # the year each cell's cohort is oldest
    cohorts = np.where(ends < years - 1, ages + ends, ages - 1 - (ends - (years - 1)))[tables.window]
    x = jnp.concatenate([params["survivors"], params["oldest_numbers"]])
    from_catch = tables.from_catch[tables.window]
    numbers = tables.growth_back[tables.window] * x[cohorts] + from_catch

    age = np.array([series.ages[0] - design.frame.ages[0] for series in design.series])
    time = np.array([[series.time] for series in design.series], dtype=float)
    p = ratio(numbers - from_catch, numbers)
    abundance, first, second = safe_log(numbers).T[age], p.T[age], (p * (1 - p)).T[age]
    if time.any():
        removed = stock.catch * jnp.exp(stock.m / 2)
        g = ratio(removed, numbers - removed)  # exp(F) - 1
        abundance -= time * (stock.m + f_from_numbers(stock.catch, numbers, stock.m, "pope")).T[age]
        first, second = first + time * (p * g).T[age], second - time * (p * g * (p * (2 + g) - 1)).T[age]

    error = with_catchability(params, tables, abundance).error
    score = -tables.weight * design.errors.residual(error)
    information = tables.weight * design.errors.information(error)
    column = np.full((len(age), len(x)), -1)  # the year in which each series sees each cohort
    np.put_along_axis(column, cohorts.T[age], np.arange(len(cohorts))[None], axis=1)
    flat = np.arange(len(age))[:, None] * len(cohorts) + np.maximum(column, 0)
    gradient, diagonal, factor = (
        jnp.where(column >= 0, part.ravel()[flat], 0.0)
        for part in (score * first, information * first**2 + score * second, information * first)
    )
    factor *= jnp.sqrt(ratio(jnp.ones(()), tables.weight.sum(1, keepdims=True)))
    hessian = LowRank(2 * diagonal.sum(0), factor, jnp.array(2.0, dtype=float))
    return Expansion(deviances(tables, error)["surveys"], 2 * gradient.sum(0), hessian)
