"""The equations of sequential population analysis, in the order of Cadigan and Myers (2001).

N is numbers on 1 January, C the catch and Z = F + M, all by year y and age a. Each series of survey indices
I has a catchability q, and is taken when a share t of the year has passed.

With e = log(observed / predicted), the lognormal's log catchability is the mean of log(index / numbers), and
its deviance and `rss` are Σ e². The gamma's is the log of the mean of index / numbers, its deviance is 2 Σ
(exp(e) − 1 − e), and its `rss` is Σ (exp(e) − 1)². `dispersion` is `rss` / n. Under the Gauss-Newton
covariance, p leaves out the catchabilities, as in NOAA's program.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxassess.data.select import positions
from jaxassess.dynamics.catch import f_from_numbers, mean_survival, ratio, step_back
from jaxassess.engine.terms import Deviance
from jaxassess.engine.types import Named
from jaxassess.models.cohorts.history import (
    Grid,
    History,
    Removals,
    next_year,
    run_backwards,
    with_plus_group,
)
from jaxassess.models.cohorts.quantities import mean_recruitment, spawners_per_fish, total
from jaxassess.models.spa.catchability import ByBlock
from jaxassess.models.spa.series import Rows, Series, over_years, rows_of
from jaxassess.models.spa.tables import SPATables
from jaxassess.models.spa.unseen import Row, with_unseen_cohorts


class Prediction(NamedTuple):
    log_catchability: ByBlock
    log_index: Rows
    error: Rows  # log(observed / predicted), and 0 where there is no observation


def last_year(params: Named, tables: SPATables, whole: bool) -> tuple[Removals, Row]:
    """1. The parameters are each cohort's last numbers. They give the last year's N and F.

    Unless `whole`, this and the next step go only as far as the indices need.
    """
    design, stock, estimated = tables.design, tables.stock, tables.estimated["survivors"]
    last, survivors = stock.years(-1), tables.by_age(params["survivors"])
    if design.free:  # the paper: N at every age in the last year, and at the oldest age in every year
        row = survivors[:-1], f_from_numbers(last.catch[:-1], survivors[:-1], last.m[:-1], stock.equation)
        oldest = params["oldest_numbers"] * tables.estimated["oldest_numbers"], survivors[-1] * estimated[-1]
        stock, known = stock.given(oldest_numbers=jnp.append(*oldest)), estimated[:-1]
    else:  # ADAPT: N in the year after the last catch. The oldest age's F follows that of younger ages.
        row, known = step_back(last.catch[:-1], survivors[1:], last.m[:-1], stock.equation), estimated[1:]
    stock, row = with_unseen_cohorts(design, stock, row, known, whole)
    return stock if whole or design.fits_mean_recruitment else stock.years(tables.window), row


def population(params: Named, tables: SPATables, whole: bool = False) -> tuple[History, Array]:
    """2. Cohorts are rebuilt backwards: N[y, a] = N[y + 1, a + 1] exp(M) + C[y, a] exp(M / 2), after Pope."""
    stock, row = last_year(params, tables, whole)
    return completed(params, tables, stock, run_backwards(stock, *row), whole)


def completed(
    params: Named, tables: SPATables, stock: Removals, history: History, whole: bool = False
) -> tuple[History, Array]:
    """N and F with the plus group's, and the recruits of the year after the last catch."""
    if tables.plus is not None and (whole or tables.design.sees_plus_group):
        history = with_plus_group(stock, history, tables.plus)
    recruits = tables.by_age(params["survivors"])[0]
    if whole or tables.design.fits_mean_recruitment:
        usual = mean_recruitment(tables.frame, history.numbers[:, 0] * stock.begun)
        recruits = jnp.where(tables.recruits_estimated, recruits, usual)
    return history, recruits


def log_abundance(params: Named, tables: SPATables, history: History, recruits: Array) -> Rows:
    """3. An index is proportional to N exp(-t Z), or to a power of it. The next year borrows the last Z."""
    design, frame, data = tables.design, tables.frame, tables.data
    years, ages = history.f.shape
    m = data.natural_mortality[-years:, :ages]
    numbers = jnp.vstack([history.numbers, next_year(history, m, recruits, ages > len(frame.true_ages))])
    rows = np.array(design.years) - frame.years[-years]
    borrowed = np.minimum(rows, years - 1)
    numbers, z = numbers[rows[0] : rows[-1] + 1], rows_of(history.f + m, borrowed)

    # The series' ages are picked by a product, or XLA would take each logarithm again for every series.
    age = np.eye(ages)[[series.ages[0] - frame.ages[0] for series in design.series]].T
    t = np.array([[series.time or 0.0 for series in design.series]])
    logs = (safe_log(numbers) @ age - z @ (t * age)).T
    if (over_the_year := np.array([[series.time is None for series in design.series]])).any():
        logs += (jnp.log(mean_survival(z)) @ (over_the_year * age)).T

    def summed(series: Series) -> Array:
        """An index of several ages, or of biomass."""
        per_fish: Grid = mean_survival(z) if series.time is None else jnp.exp(-series.time * z)
        if series.units == "biomass":
            assert data.stock_weight is not None
            weight = data.stock_weight[-years:, :ages][borrowed]
            per_fish = jnp.where(jnp.isnan(weight), jnp.nan, jnp.nan_to_num(weight) * per_fish)
        elif series.units == "ssb":
            f = jnp.zeros_like(data.catch).at[-years:, :ages].set(history.f)
            per_fish = spawners_per_fish(frame, data, f)[-years:, :ages][borrowed]
        columns = positions(series.ages, frame.ages)
        return total(numbers[:, columns], per_fish[:, columns])

    for row, series in enumerate(design.series):
        if not series.plain:
            sums = summed(series)  # a missing weight fails the fit only in a year that is observed
            logs = logs.at[row].set(safe_log(jnp.where(tables.used[row], sums, jnp.nan_to_num(sums))))
    if design.fits_assumed_cohorts:  # an assumed cohort can be empty, and must not pass for one fish
        plain = np.array([[series.plain] for series in design.series])
        logs += jnp.where(tables.used & plain & ((numbers @ age).T == 0), jnp.nan, 0.0)
    if "power" in params:
        powered = np.flatnonzero([series.power for series in design.series])
        logs *= jnp.ones(len(logs)).at[powered].set(params["power"])[:, None]
    return logs


def with_catchability(params: Named, tables: SPATables, log_abundance: Rows) -> Prediction:
    """4. The best q has a closed form: the mean of I / N for gamma errors, and of its log for lognormal."""
    weight, q = tables.catchability_weight, tables.design.catchabilities
    log_ratio = jnp.where(tables.used, tables.log_index - log_abundance, 0.0)
    if "catchability" in params:
        log_q = jnp.log(params["catchability"])[q.element_of]
    else:
        log_q = tables.design.errors.level(
            log_ratio, lambda v: ratio(q.total(weight * v), tables.weight_by_catchability)
        )
    error = jnp.where(tables.used, log_ratio - q.by_year(log_q), 0.0)
    return Prediction(log_q, q.by_year(log_q) + log_abundance, error)


def deviances(tables: SPATables, error: Rows, groups: dict[str, slice] | None = None) -> dict[str, Deviance]:
    """5. With e = log(I / predicted), the deviance sums e^2, or for gamma errors 2 (exp e - 1 - e).

    6. The dispersion is the mean square of e, or of exp e - 1. Each of `groups` of series has its own.
    """
    errors = tables.design.errors
    deviance, squares = (
        over_years(tables.weight * x) for x in (errors.deviance(error), errors.residual(error) ** 2)
    )

    def over(rows: slice) -> Deviance:
        n = tables.count[rows].sum()
        return Deviance(
            deviance[rows].sum(), n, ratio(squares[rows].sum(), n), tables.concentrated[rows].sum()
        )

    return {name: over(rows) for name, rows in (groups or tables.design.dispersions).items()}


def predict(params: Named, tables: SPATables) -> Prediction:
    """Steps 1 to 4, which the likelihood, the residuals and the simulator share."""
    return with_catchability(params, tables, log_abundance(params, tables, *population(params, tables)))


def safe_log(values: Array) -> Array:
    """0 for an empty cohort, which no observation is compared with."""
    return jnp.log(jnp.where(values == 0, 1.0, values))
