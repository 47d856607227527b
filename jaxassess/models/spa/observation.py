"""The one prediction that the likelihood, the residuals and the simulator share."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.dynamics.catch import mean_survival, ratio
from jaxassess.dynamics.likelihood import ERRORS
from jaxassess.engine.terms import Deviance
from jaxassess.engine.types import Named
from jaxassess.models.cohorts.history import Grid, History, next_year
from jaxassess.models.cohorts.model import total
from jaxassess.models.spa.series import Rows, Series
from jaxassess.models.spa.settings import Settings
from jaxassess.models.spa.tables import Tables

BySeries = Float[Array, " series"]


class Prediction(NamedTuple):
    log_catchability: BySeries
    log_index: Rows
    error: Rows  # log(observed / predicted), and 0 where there is no observation


def safe_log(values: Array) -> Array:
    """0 for an empty cohort, which no observation is compared with."""
    return jnp.log(jnp.where(values == 0, 1.0, values))


def log_abundance(model: Settings, params: Named, tables: Tables, history: History, recruits: Array) -> Rows:
    """What each series is proportional to. The year after the last catch borrows the year before's Z."""
    frame, design, data = tables.frame, tables.design, tables.data
    years, ages = history.f.shape
    m = data.natural_mortality[-years:, :ages]
    numbers = jnp.vstack([history.numbers, next_year(history, m, recruits, ages > len(frame.true_ages))])
    rows = np.array(design.years) - frame.years[-years]
    borrowed = np.minimum(rows, years - 1)
    numbers, z = numbers[rows[0] : rows[-1] + 1], (history.f + m)[borrowed]

    first = np.array([series.ages[0] for series in design.series]) - frame.ages[0]
    time = np.array([series.time or 0.0 for series in design.series])[:, None]
    logs = safe_log(numbers).T[first] - time * z.T[first]
    mean = np.flatnonzero([series.time is None for series in design.series])
    logs = logs.at[mean].add(jnp.log(mean_survival(z.T[first[mean]])))

    def summed(series: Series) -> Array:
        per_fish: Grid = mean_survival(z) if series.time is None else jnp.exp(-series.time * z)
        if series.units == "biomass":
            assert data.stock_weight is not None
            weight = data.stock_weight[-years:, :ages][borrowed]
            per_fish = jnp.where(jnp.isnan(weight), jnp.nan, jnp.nan_to_num(weight) * per_fish)
        elif series.units == "ssb":
            f = jnp.zeros_like(data.catch).at[-years:, :ages].set(history.f)
            per_fish = model.spawners_per_fish(data, f)[-years:, :ages][borrowed]
        columns = slice(series.ages.start - frame.ages[0], series.ages.stop - frame.ages[0])
        return total(numbers[:, columns], per_fish[:, columns])

    for row, series in enumerate(design.series):
        if not series.plain:
            sums = summed(series)  # a missing weight fails the fit only in a year that is observed
            logs = logs.at[row].set(safe_log(jnp.where(tables.used[row], sums, jnp.nan_to_num(sums))))
    if model._unseen == "anywhere":  # an assumed cohort can be empty, and must not pass for one fish
        plain = np.array([[series.plain] for series in design.series])
        logs += jnp.where(tables.used & plain & (numbers.T[first] == 0), jnp.nan, 0.0)
    if "power" in params:
        powered = np.flatnonzero([series.power for series in design.series])
        logs *= jnp.ones(len(logs)).at[powered].set(params["power"])[:, None]
    return logs


def catchability_weight(model: Settings, tables: Tables) -> Rows:
    return tables.weight if model.weighted_catchability else tables.used.astype(float)


def predict(model: Settings, tables: Tables, abundance: Rows) -> Prediction:
    """Catchability is concentrated out in closed form."""
    weight, pool = catchability_weight(model, tables), tables.design.group_total
    log_ratio = jnp.where(tables.used, tables.log_index - abundance, 0.0)
    log_q = ERRORS[model.errors].level(
        log_ratio, lambda v: ratio(pool((weight * v).sum(1)), pool(weight.sum(1)))
    )
    error = jnp.where(tables.used, log_ratio - log_q[:, None], 0.0)
    return Prediction(log_q, log_q[:, None] + abundance, error)


def by_fleet(tables: Tables) -> dict[str, slice]:
    fleets = [series.fleet for series in tables.design.series]
    return {name: slice(fleets.index(name), fleets.index(name) + fleets.count(name)) for name in fleets}


def dispersion_groups(model: Settings, tables: Tables) -> dict[str, slice]:
    """The series that share each dispersion."""
    return {"surveys": slice(None)} if model.dispersion == "shared" else by_fleet(tables)


def deviances(
    model: Settings, tables: Tables, error: Rows, groups: dict[str, slice] | None = None
) -> dict[str, Deviance]:
    errors = ERRORS[model.errors]
    deviance, squares = tables.weight * errors.deviance(error), tables.weight * errors.residual(error) ** 2
    counts = tables.count
    return {
        name: Deviance(
            deviance[rows].sum(), counts[rows].sum(), ratio(squares[rows].sum(), counts[rows].sum())
        )
        for name, rows in (groups or dispersion_groups(model, tables)).items()
    }
