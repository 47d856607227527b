"""The parameters, and their starts. The sds start where SAM's do, and the rest follow from the catches."""

import numpy as np
from jaxtyping import Array

from jaxassess.data.age import Grid
from jaxassess.engine.arrays import xp
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.tables import LabelledTables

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
    return xp.where(known, values, 0.0).sum(0) / xp.maximum(known.sum(0), 1)


def _log_numbers(tables: LabelledTables, log_f: Grid) -> Grid:
    """Those that would give the catches at one F. A gap takes its age's mean, or else the stock's."""
    design = tables.design
    caught = (design.covers * design.by_fleet[None, :, 0]).T
    known = tables.used.astype(float) @ caught > 0
    stock = equations.stock_of({"log_f": log_f, "log_numbers": xp.zeros(known.shape)}, tables)
    logs = tables.log_observed @ caught - equations.log_share_caught(stock)
    usual = xp.where(known.any(0), _mean(logs, known), _mean(logs.ravel(), known.ravel()))
    # The young are seldom fully fished, so no age starts below the next.
    floor = xp.where(np.tri(len(usual) - 1, dtype=bool), usual[:-1, None], -np.inf).max(0)
    lifted = xp.append(floor, usual[-1])
    return xp.where(known, logs - usual[None], 0.0) + lifted[None]


def _states(tables: LabelledTables) -> Named:
    design, years = tables.design, len(tables.used)
    log_f = xp.full((years, len(design.f_states.labels)), np.log(_F))
    states = {"log_numbers": _log_numbers(tables, log_f), "log_f": log_f}
    return states | (
        {"missing_errors": xp.zeros((years, design.carried.sum()))} if design.carried.any() else {}
    )


def declared(tables: LabelledTables) -> dict[str, Parameter]:
    design, states = tables.design, _states(tables)
    stock, found = equations.stock_of(states, tables), {}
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
            found[name] = Parameter(xp.exp(states["log_numbers"][:, 0].mean()) * ones)
        else:
            gaps = xp.where(tables.used, tables.log_observed - equations.log_abundance(stock, tables), 0.0)
            found[name] = Parameter(
                xp.exp(gaps.sum(0) @ sharing.matrix / xp.maximum(tables.used.sum(0) @ sharing.matrix, 1))
            )
    if design.has_curve:
        spawners = xp.exp(xp.log(equations.ssb(stock, tables)).mean())
        found["recruits_per_spawner"] = Parameter(2 * xp.exp(states["log_numbers"][:, 0].mean()) / spawners)
        found["density_dependence"] = Parameter(0.7 / spawners, lower=1e-8 / spawners, upper=1e6 / spawners)
    if design.f_correlation != "independent":
        found["atanh_f_correlation"] = Parameter(0.5, lower=-7, upper=7, scale=1.0)
    return found | {name: Parameter(start, random=True) for name, start in states.items()}
