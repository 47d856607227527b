"""The parameters, and their starts. The sds start where SAM's do, and the rest follow from the catches."""

import numpy as np
from jaxtyping import Array

from jaxassess.data.age import Grid
from jaxassess.dynamics.smooth import log_mean_survival
from jaxassess.engine.arrays import xp
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.parts import biology, biology_tables, components, tags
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


def _catches(tables: LabelledTables) -> tuple[Array, Array]:
    """By year, of each fleet at each age and of all of them. A gap is 0."""
    values, cells = tables.used * xp.exp(tables.log_observed), tables.cells
    by_fleet = values @ cells.of_catch.T
    whole = tables.form.of_all_fleets(by_fleet)
    return by_fleet, xp.maximum(whole, values @ cells.sum_slots.sum(0).T)


def _log_f(tables: LabelledTables) -> Array:
    """One F at every age, which fleets share as they do the catch of that age."""
    form, states = tables.form, tables.form.fleet_matrix
    if len(form.f_correlation) == 1:
        return xp.full((len(tables.used), states.shape[1]), np.log(_F))
    by_fleet, whole = _catches(tables)
    known = by_fleet > 0
    logs = xp.log(xp.where(known, by_fleet, 1.0) / xp.where(known, form.for_each_fleet(whole), 1.0))
    usual = xp.where(known.any(0), _mean(logs, known), np.log(1e-3))
    return xp.tile(np.log(_F) + usual @ states / states.sum(0), (len(tables.used), 1))


def _log_numbers(tables: LabelledTables, log_f: Grid) -> Grid:
    """Those that would give the catches at one F. A gap takes its age's mean, or else the stock's."""
    caught = _catches(tables)[1]
    known = caught > 0
    stock = equations.stock_of({"log_f": log_f, "log_numbers": xp.zeros(known.shape)}, tables)
    logs = xp.log(xp.where(known, caught / (stock.f + ~known), 1.0)) - log_mean_survival(stock.z)
    usual = xp.where(known.any(0), _mean(logs, known), _mean(logs.ravel(), known.ravel()))
    # The young are seldom fully fished, so no age starts below the next.
    floor = xp.where(np.tri(len(usual) - 1, dtype=bool), usual[:-1, None], -np.inf).max(0)
    lifted = xp.append(floor, usual[-1])
    return xp.where(known, logs - usual[None], 0.0) + lifted[None]


def _states(tables: LabelledTables) -> Named:
    design, years = tables.design, len(tables.used)
    log_f = _log_f(tables)
    states = {"log_numbers": _log_numbers(tables, log_f), "log_f": log_f}
    if design.imputed.any():
        states["missing_errors"] = xp.zeros((years, design.imputed.sum()))
    if count := len(tables.cells.components):
        states[components.LOGITS] = xp.zeros((years, count - 1))
    return states


def _curve(shape: str | None, recruits: Array, spawners: Array) -> dict[str, Parameter]:
    """It starts near these typical values."""
    if shape == "hockey-stick":
        return {"recruitment_plateau": Parameter(recruits), "recruitment_breakpoint": Parameter(spawners)}
    return {
        "recruits_per_spawner": Parameter(2 * recruits / spawners),
        "density_dependence": Parameter(0.7 / spawners, lower=1e-8 / spawners, upper=1e6 / spawners),
    }


def declared(tables: LabelledTables) -> dict[str, Parameter]:
    of_parts, effects = dict[str, Parameter](), dict[str, Array]()
    if tables.biology is not None:
        of_parts, effects = biology_tables.starts(tables.design, tables.biology, tables.keys)
        tables = biology.estimated(effects, tables)
    of_parts |= {} if tables.tags is None else tags.declared(tables.tags)
    of_parts |= components.declared(tables.design) if len(tables.cells.components) else {}
    design, states = tables.design, _states(tables) | effects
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
            mean = gaps.sum(0) @ sharing.matrix / xp.maximum(tables.used.sum(0) @ sharing.matrix, 1)
            found[name] = Parameter(xp.exp(mean))
    if design.has_curve:
        spawners = xp.exp(xp.log(equations.ssb(stock, tables)).mean())
        found |= _curve(design.model.recruitment, xp.exp(states["log_numbers"][:, 0].mean()), spawners)
    if count := sum(kind != "independent" for kind in design.f_correlation.values()):
        half = np.full(count if len(design.f_correlation) > 1 else (), 0.5)
        found["atanh_f_correlation"] = Parameter(half, lower=-7, upper=7, scale=1.0)
    return found | of_parts | {name: Parameter(start, random=True) for name, start in states.items()}
