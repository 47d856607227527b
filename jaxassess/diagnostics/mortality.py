"""How the estimated trends move with M. With a trend in F, a wrong M makes a false trend in numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.solution import STATUS_NAMES, Status
from jaxassess.engine.solver.solve import solve_specialised
from jaxassess.engine.types import Data, Named, Scalar
from jaxassess.errors import InputError
from jaxassess.models.base import Model

_SERIES = ("recruitment", "biomass", "ssb")
MULTIPLIERS = (0.5, 1.0, 1.5)


def _trends(series: Float[Array, " year"]) -> Float[Array, " 2"]:
    """The slope of its logarithm in % a year, and its change from first year to last in %."""
    known = series > 0
    values, year = jnp.where(known, series, 1.0), jnp.arange(len(series))
    centred = jnp.where(known, year - (year * known).sum() / known.sum(), 0.0)
    change = jnp.where(known[0] & known[-1], values[-1] / values[0] - 1, jnp.nan)
    return 100 * jnp.array([(centred * jnp.log(values)).sum() / (centred**2).sum(), change])


@jit_unoptimised
def _rerun(model: Model, data: Data, multiplier: Scalar, limit: Array) -> tuple[Named, Named, Array]:
    def trends(multiplier: Scalar) -> tuple[Named, Array]:
        solution = solve_specialised(
            model, data.replace(natural_mortality=multiplier * data.natural_mortality), limit
        )
        return {
            name: _trends(solution.derived[name]) for name in _SERIES if name in solution.derived
        }, solution.status

    return jax.jvp(trends, (multiplier,), (jnp.ones(()),), has_aux=True)


def m_sensitivity(model: Model, data: Data) -> pd.DataFrame:
    """`derivative` is exact, with respect to `m_multiplier`. A rerun that fails has only its status."""
    if any("length" in axis for quantity in model.describe(data).values() for axis in quantity.axes):
        raise InputError(
            "the sensitivity of trends to M is for SPA and VPA. "
            'For a length model, use the profile over M, in jaxassess assess or ja.profile(fit, "M").'
        )
    if getattr(data, "natural_mortality", None) is None:
        raise InputError("sensitivity to M is not applicable: these data have no natural_mortality.")
    model, rows = model.specialised(data), []
    for multiplier in MULTIPLIERS:
        trends, slopes, status = jax.device_get(
            _rerun(model, data, np.array(multiplier), np.array(model.max_iterations))
        )
        for name in (name for name in _SERIES if name in trends):
            for i, measure in enumerate(("trend_pct_a_year", "change_pct")):
                good = status == Status.CONVERGED and np.isfinite(trends[name][i])
                values = {"value": trends[name][i], "derivative": slopes[name][i]}
                labels = {
                    "name": name,
                    "measure": measure,
                    "m_multiplier": multiplier,
                    "status": STATUS_NAMES[status],
                }
                rows.append(labels | {key: float(value) if good else np.nan for key, value in values.items()})
    return pd.DataFrame(rows)
