"""Likelihood profiles by data set: over a parameter, over M, or over two at once."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.diagnostics.refit import Refitter, counted, failures, repeated, rows, status_of
from jaxassess.diagnostics.review import listed
from jaxassess.diagnostics.section import Section
from jaxassess.engine.compiled import compiled_cold
from jaxassess.engine.problem import problem_of
from jaxassess.engine.solution import Solution
from jaxassess.engine.solve import SAME_OPTIMUM, space_of
from jaxassess.engine.space import Every
from jaxassess.engine.starts import Steer
from jaxassess.engine.types import Data, Named
from jaxassess.errors import InputError, NotApplicable, unknown
from jaxassess.models.base import Model

TITLE = "Likelihood profiles"
M = "m_multiplier"
Grid = Float[np.ndarray, " point"]
Target = str | Sequence[str]
_Z = NormalDist().inv_cdf(0.975)
_REACH = 3.5  # standard errors either way
_WIDEST = 2.0  # on the solver's scale
_MOST_USUAL = 6


class Axis(NamedTuple):
    name: str
    place: int | None  # among the parameters' elements; None for the data's M
    fitted: float
    estimated: bool
    values: Grid


def available(fit: Refitter) -> list[str]:
    own_m = fit.model.mortality in dict(fit.layout.shapes)
    return [
        *fit.layout.names,
        *([M] if not own_m and getattr(fit.data, "natural_mortality", None) is not None else []),
    ]


def targets(fit: Refitter, given: Sequence[Target] | None) -> list[tuple[str, ...]]:
    """Checked. A parameter's name stands for each of its elements, and "M" for natural mortality."""
    names = available(fit)
    m = next((name for name in (M, fit.model.mortality) if name in names), None)
    if given is None:
        single = [name for name, shape in fit.layout.shapes if not shape][:_MOST_USUAL]
        usual = fit.model.profiled(fit.data)
        unobserved = {names[i] for i in fit.layout.free[np.asarray(fit.solution.unobserved)]}
        given = [one for one in (m, *(single if usual is None else usual)) if one and one not in unobserved]
    found: list[tuple[str, ...]] = []
    for target in given:
        asked = [target] if isinstance(target, str) else list(target)
        asked = [m if m and name in ("M", "natural_mortality") else name for name in asked]
        if len(asked) not in (1, 2) or len(set(asked)) < len(asked):
            raise InputError(f"a profile is over one parameter or two different ones, not {target!r}.")
        elements = [name for name in names if len(asked) == 1 and name.split(".")[0] == asked[0]]
        for name in () if elements else asked:
            if name not in names:
                raise unknown("parameter to profile", name, names)
        found += [(name,) for name in elements] or [tuple(asked)]
    return list(dict.fromkeys(found))


def _axis(fit: Refitter, name: str, points: int, values: Sequence[float] | None) -> Axis:
    if name == M:
        grid = np.linspace(0.5, 1.5, points) if values is None else np.unique(values)
        if not (grid > 0).all():
            raise InputError("the values of m_multiplier must be above 0.")
        return Axis(name, None, 1.0, False, grid)
    layout, space = fit.layout, jax.device_get(space_of(fit.tailored, fit.data))
    place = layout.names.index(name)
    fitted, se = fit.flat(fit.solution.params)[place], fit.flat(fit.solution.se)[place]
    logged, estimated = layout.logged[place], not layout.fixed[place]
    lower, upper, scale = (float(column[place]) for column in (space.lower, space.upper, space.scale))
    if values is not None:
        grid = np.unique(values).astype(float)
        if grid[0] < lower or grid[-1] > upper or (logged and grid[0] <= 0):
            least = max(lower, 0) if logged else lower
            raise InputError(f"the values of {name} must lie within its bounds, {least:g} and {upper:g}.")
        return Axis(name, place, fitted, estimated, grid)
    # Even steps on the solver's scale, within the bounds.
    forth, back = (np.log, np.exp) if logged else (lambda value: value / scale, lambda x: x * scale)
    reach = _REACH * se / (fitted if logged else scale) if se > 0 else min(float(space.spread[place]), 0.35)
    ends = np.clip(back(forth(fitted) + min(reach, _WIDEST) * np.array([-1, 1])), lower, upper)
    grid = back(np.linspace(forth(ends[0]), forth(ends[1]), points))
    return Axis(name, place, fitted, estimated, np.clip(grid, lower, upper))


def _refit(fit: Refitter, axes: Sequence[Axis]) -> tuple[list[Grid], Data, Solution]:
    grids = [grid.ravel() for grid in np.meshgrid(*(axis.values for axis in axes), indexing="ij")]
    batch, pin = repeated(fit.data, len(grids[0])), np.full((len(grids[0]), len(fit.layout.names)), np.nan)
    for axis, grid in zip(axes, grids, strict=True):
        if axis.place is None:
            scaled = np.multiply.outer(grid, np.asarray(fit.data.natural_mortality))
            batch = eqx.tree_at(lambda data: data.natural_mortality, batch, scaled)
        else:
            pin[:, axis.place] = grid
    return grids, batch, fit.run(batch, fit.flat(fit.solution.params), pin)


@compiled_cold
def _by_data_set(model: Model, data: Data, values: Every) -> Named:
    problem = problem_of(model, data, Steer(values, values, jnp.zeros(())))
    return problem.by_data_set(problem.start)


def _components(fit: Refitter, axis: Axis, batch: Data, fits: Solution) -> list[dict[str, object]]:
    parts = {}
    for row in np.flatnonzero(fits.converged):
        at = fit.flat({name: values[row] for name, values in fits.params.items()})
        parts[axis.values[row]] = jax.device_get(_by_data_set(fit.tailored, rows(batch, row), at))
    least = {name: min(own[name] for own in parts.values()) for name in next(iter(parts.values()), {})}
    return [
        {"parameter": axis.name, "value": value, "component": name, "change": float(own[name] - least[name])}
        for name in least
        for value, own in parts.items()
    ]


def interval(values: Grid, objective: Grid) -> tuple[float, float, float]:
    """The best value, and where the objective first rises by 1.92 on each side; NaN where it does not.

    The root of that rise is nearly straight in the value, so that is what is interpolated.
    """
    order = np.argsort(values)
    order = order[np.isfinite(objective[order])]
    if not len(order):
        return np.nan, np.nan, np.nan
    values, root = values[order], np.sqrt(2 * (objective[order] - objective[order].min()))
    best, limits = root.argmin(), []
    for side in (slice(best, None, -1), slice(best, None)):
        beyond = np.flatnonzero(root[side] >= _Z)
        pair = slice(beyond[0] - 1, beyond[0] + 1) if len(beyond) else None
        limits.append(np.interp(_Z, root[side][pair], values[side][pair]) if pair else np.nan)
    return values[best], limits[0], limits[1]


def profiles(
    fit: Refitter, given: Sequence[Target] | None, points: int, values: Sequence[float] | None = None
) -> Section:
    """Every refit starts from the fit. `values` take the place of the usual grid."""
    chosen = targets(fit, given)
    if not chosen or not fit.layout.names:
        raise NotApplicable("the model has no likelihood to profile.")
    curves, components, intervals, surfaces, status, lower = [], [], [], [], [], []
    for names in chosen:
        axes = [_axis(fit, name, points, values) for name in names]
        grids, batch, fits = _refit(fit, axes)
        objective = np.where(fits.converged, fits.objective, np.nan)
        least = np.nanmin([*objective, fit.solution.objective])
        status += status_of(fits)
        if all(axis.estimated for axis in axes) and least < fit.solution.objective - 10 * SAME_OPTIMUM:
            lower.append(" with ".join(names))
        results = {"status": status_of(fits), "change": objective - least}
        if len(axes) == 2:
            labels = {
                "first": names[0],
                "second": names[1],
                "first_value": grids[0],
                "second_value": grids[1],
            }
            surfaces.append(pd.DataFrame(labels | results))
            continue
        (axis,) = axes
        curves.append(
            pd.DataFrame({"parameter": axis.name, "value": axis.values} | results | fit.last_values(fits))
        )
        components += _components(fit, axis, batch, fits)
        limits = interval(np.append(axis.values, axis.fitted), np.append(objective, fit.solution.objective))
        intervals.append((axis.name, axis.fitted, axis.estimated, *limits))
    tables = {
        "points": pd.concat(curves, ignore_index=True) if curves else None,
        "components": pd.DataFrame(components) if components else None,
        "intervals": pd.DataFrame(
            intervals, columns=["parameter", "fitted", "estimated", "best", "lower", "upper"]
        ),
        "surfaces": pd.concat(surfaces, ignore_index=True) if surfaces else None,
    }
    counts = counted(status)
    problems = _problems(tables["intervals"], lower)
    message = " ".join(problems) or "No profile contradicts the fit or a value that it assumes."
    return Section(
        "profiles",
        TITLE,
        "attention" if problems or counts.get("converged", 0) < len(status) / 2 else "pass",
        message + failures(counts, "points"),
        {name: table for name, table in tables.items() if table is not None and len(table)},
        counts,
    )


def _problems(intervals: pd.DataFrame, lower: list[str]) -> list[str]:
    estimated, assumed = (intervals[intervals["estimated"] == flag] for flag in (True, False))
    rejected = assumed[(assumed["fitted"] < assumed["lower"]) | (assumed["fitted"] > assumed["upper"])]
    lists = {
        "A better optimum than the fit's lies along": lower,
        "The 95% interval is open, within the range profiled, for": list(
            estimated["parameter"][estimated[["lower", "upper"]].isna().any(axis=1)]
        ),
        "The data favour another value than the one assumed for": [
            f"{row.parameter} ({row.best:.3g}, not {row.fitted:.3g})" for row in rejected.itertuples()
        ],
    }
    return [f"{words} {listed(names)}." for words, names in lists.items() if names]
