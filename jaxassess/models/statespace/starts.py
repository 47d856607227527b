"""The parameters, and their starts. The sds start where SAM's do, and the rest follow from the catches."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxassess.data.age import Grid
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.tables import Tables

LEAST_SD = 1e-4  # the objective there is that at 0, to within its rounding
_F = 0.3
# Each bound lies where the objective has levelled out, so that a limit such as no correlation converges.
_STARTS = {
    "power": (1.0, None, None),
    "f_sd": (0.5, LEAST_SD, None),
    "process_sd": (0.7, LEAST_SD, None),
    "error_distance": (1.05, 1e-5, 22.0),
    "catch_scaling": (1.0, None, None),
    "variance_link": (1.0, 1e-6, None),
    "extra_sd": (1.0, LEAST_SD, None),
}


def _mean(values: Array, known: Array) -> Array:
    return ratio(jnp.where(known, values, 0.0).sum(0), known.sum(0).astype(float))


def _log_numbers(tables: Tables, log_f: Grid) -> Grid:
    """Those that would give the catches at one F. A gap takes its age's mean, or else the stock's."""
    design = tables.design
    caught = (design.covers * design.by_fleet[None, :, 0]).T
    known = tables.used.astype(float) @ caught > 0
    per_fish = equations.log_catch({"log_f": log_f, "log_numbers": jnp.zeros(known.shape)}, tables)
    logs = tables.log_observed @ caught - per_fish
    usual = jnp.where(known.any(0), _mean(logs, known), _mean(logs.ravel(), known.ravel()))
    # The young are seldom fully fished, so no age starts below the next.
    floor = jnp.flip(jnp.maximum.accumulate(jnp.flip(usual[:-1])))
    lifted = jnp.append(floor, usual[-1])
    return jnp.where(known, logs - usual[None], 0.0) + lifted[None]


def _states(tables: Tables) -> Named:
    design, years = tables.design, len(tables.used)
    log_f = jnp.full((years, len(design.f_states.labels)), np.log(_F))
    states = {"log_numbers": _log_numbers(tables, log_f), "log_f": log_f}
    return states | (
        {"missing_errors": jnp.zeros((years, design.carried.sum()))} if design.carried.any() else {}
    )


def declared(tables: Tables) -> dict[str, Parameter]:
    design, states = tables.design, _states(tables)
    found = {}
    for name, sharing in design.shared.items():
        ones = np.ones(len(sharing.labels))
        if name in _STARTS:
            start, lower, upper = _STARTS[name]
            found[name] = Parameter(start * ones, lower=lower, upper=upper)
        elif name == "observation_sd":  # under the link it is a factor of the variance, of any size
            linked = design.variance_link.served @ sharing.matrix > 0
            found[name] = Parameter(0.7 * ones, lower=np.where(linked, 0.0, LEAST_SD))
        elif name == "error_factor":
            found[name] = Parameter(0 * ones, lower=-10, upper=10, scale=1.0)
        elif name == "mean_recruitment":
            found[name] = Parameter(jnp.exp(states["log_numbers"][:, 0].mean()) * ones)
        else:
            gaps = jnp.where(tables.used, tables.log_observed - equations.log_abundance(states, tables), 0.0)
            found[name] = Parameter(
                jnp.exp(ratio(gaps.sum(0) @ sharing.matrix, tables.used.sum(0) @ sharing.matrix))
            )
    if design.has_curve:
        spawners = jnp.exp(jnp.log(equations.ssb(states, tables)).mean())
        found["recruits_per_spawner"] = Parameter(2 * jnp.exp(states["log_numbers"][:, 0].mean()) / spawners)
        found["density_dependence"] = Parameter(0.7 / spawners, lower=1e-8 / spawners, upper=1e6 / spawners)
    if design.f_correlation != "independent":
        found["atanh_f_correlation"] = Parameter(0.5, lower=-7, upper=7, scale=1.0)
    return found | {name: Parameter(start, random=True) for name, start in states.items()}
