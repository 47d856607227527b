"""New observations at given states, and new states from the process."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, PRNGKeyArray

from jaxassess.data.age import AgeData
from jaxassess.engine.solver.curvature import invert
from jaxassess.engine.types import Named
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.correlations import correlated_errors
from jaxassess.models.statespace.tables import LabelledTables, Tables, with_observations


def observations(params: Named, tables: LabelledTables, data: AgeData, key: PRNGKeyArray) -> AgeData:
    """Gaps stay as they are."""
    of_normal, of_share, of_student = jax.random.split(key, 3)
    errors, tails = jax.random.normal(of_normal, tables.used.shape), tables.design.tails[None]
    if tails.any():
        widths = jnp.sqrt((jax.random.normal(of_student, (3, *errors.shape)) ** 2).mean(0))
        errors = jnp.where(jax.random.uniform(of_share, errors.shape) < tails, errors / widths, errors)
    predicted = equations.log_predicted(params, tables)
    errors = correlated_errors(params, tables, errors) * jnp.exp(equations.log_sd(params, tables, predicted))
    factors = jnp.exp(jnp.where(tables.used, predicted + errors - tables.log_observed, 0.0))
    return with_observations(tables.design, data, factors)


def states(params: Named, tables: Tables, key: PRNGKeyArray) -> Named:
    """The first year's are kept, as they have no distribution."""
    (of_numbers, of_f), (years, ages) = (
        equations.process_whiteners(params, tables),
        params["log_numbers"].shape,
    )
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
