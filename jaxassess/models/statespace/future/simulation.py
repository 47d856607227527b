"""New observations at given states, and new states from the process."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, PRNGKeyArray

from jaxassess.data.age import AgeData, of_fleet
from jaxassess.data.select import positions
from jaxassess.engine.solver.curvature import invert
from jaxassess.engine.types import Named, changed
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.correlations import coloured, component_whitener, error_correlations
from jaxassess.models.statespace.observed import with_observations
from jaxassess.models.statespace.parts import biology, summed_catch, tags
from jaxassess.models.statespace.parts.components import LOGITS
from jaxassess.models.statespace.tables import LabelledTables, StateSpaceTables


def _with_biology(params: Named, tables: LabelledTables, data: AgeData, key: PRNGKeyArray) -> AgeData:
    """New observations of each table that is estimated, in the years of the catch."""
    frame, new = tables.design.frame, dict[str, Any]()
    rows, ages = positions(frame.catch_years, data.years), len(frame.ages)
    merged = np.minimum(np.arange(len(data.ages)), ages - 1)

    def placed(old: Any, values: Array) -> Array:
        own = values[: len(frame.catch_years), merged]
        return jnp.asarray(old).at[rows].set(jnp.where(jnp.isnan(own), old[rows], own))

    for name, values in biology.simulated(params, tables, key).items():
        if values.shape[1] == ages:
            new[name] = placed(getattr(data, name), values)
            continue
        fleets = list(data.catch_fleets)
        for at, own in enumerate(jnp.split(values, len(tables.by_fleet), axis=1)):
            weight = placed(of_fleet(data, fleets[at]).catch_weight, own)
            fleets[at] = changed(fleets[at], catch_weight=weight)
        new["catch_fleets"] = tuple(fleets)
    return changed(data, **new)


def observations(params: Named, given: LabelledTables, data: AgeData, key: PRNGKeyArray) -> AgeData:
    """Gaps stay as they are."""
    tables = biology.estimated(params, given)
    stock, cells = equations.stock_of(params, tables), tables.cells
    of_normal, of_share, of_student = jax.random.split(key, 3)
    errors, tails = jax.random.normal(of_normal, tables.used.shape), given.design.tails[None]
    if tails.any():
        widths = jnp.sqrt((jax.random.normal(of_student, (3, *errors.shape)) ** 2).mean(0))
        errors = jnp.where(jax.random.uniform(of_share, errors.shape) < tails, errors / widths, errors)
    predicted = equations.log_predicted(params, tables)
    if len(cells.slots):
        errors = coloured(cells.slots, error_correlations(params, tables), errors)
    if len(cells.sum_slots):
        errors = coloured(cells.sum_slots, summed_catch.covariances(params, tables, stock.by_fleet), errors)
    errors *= jnp.exp(equations.log_sd(params, tables, predicted))
    factors = jnp.exp(jnp.where(tables.used, predicted + errors - tables.log_observed, 0.0))
    data = with_observations(given.design, data, factors)
    if tables.tags is not None and data.recaptures is not None:
        of_tags = jax.random.fold_in(key, 3)
        found = tags.simulated(params, tables.tags, stock.log_numbers, data.recaptures, of_tags)
        data = changed(data, recaptures=found)
    return data if given.biology is None else _with_biology(params, given, data, jax.random.fold_in(key, 4))


def _component_logits(params: Named, tables: StateSpaceTables, key: PRNGKeyArray) -> Array:
    """They are kept until the first of their surveys, as no distribution holds them before it."""
    old, whitener = jnp.asarray(params[LOGITS]), component_whitener(params, tables)
    steps = jax.random.normal(key, old.shape) @ whitener @ invert(whitener.T @ whitener)[0]
    begun = jnp.cumsum(tables.used @ tables.cells.components.sum(0)) > 0
    steps *= (begun * tables.component_steps)[:, None]
    return old[begun.argmax()][None] + jnp.cumsum(steps, 0) - steps


def states(params: Named, tables: StateSpaceTables, key: PRNGKeyArray) -> Named:
    """The first year's are kept, as they have no distribution. So is any estimated biology."""
    tables = biology.estimated(params, tables)
    if LOGITS in params:
        params = params | {LOGITS: _component_logits(params, tables, jax.random.fold_in(key, 1))}
    of_numbers, of_f = equations.process_whiteners(params, tables)
    years, ages = params["log_numbers"].shape
    whitener = block_diag(jnp.diag(of_numbers), of_f)
    errors = jax.random.normal(key, (years - 1, len(whitener))) @ whitener @ invert(whitener.T @ whitener)[0]
    # Recruits of age 0 come from their own year's spawners, so that year is gone over again.
    passes = 4 if tables.form.lag == 0 else 1

    def named(rows: Array) -> Named:
        return params | {"log_numbers": rows[:, :ages], "log_f": rows[:, ages:]}

    def advance(count: Array, rows: Array) -> Array:
        step = count // passes
        now = named(rows)
        numbers = equations.expected_numbers(now, tables, equations.stock_of(now, tables))
        return rows.at[step + 1].set(equations.as_states(numbers, now["log_f"])[step] + errors[step])

    rows = jnp.asarray(equations.as_states(params["log_numbers"], params["log_f"]))
    return named(lax.fori_loop(0, passes * (years - 1), advance, rows))
