"""Likelihood profiles by data set: over a parameter, over M, or over two at once.

Fixed parameters can be profiled too. The grid spans 3.5 standard errors either way, within the bounds;
without an error, up to 0.35 on the log scale; for M, 0.5 to 1.5 times. An estimated parameter's grid grows,
at most twice, on a side where its interval is still open. `components` parts the objective by data set.
Surveys that share a dispersion each get their own share, at that common dispersion.

Each refit starts from the fit, and so may stop on a false optimum, such as a floor on biomass. The points at
an interval's limits, and those that fail or leap, therefore start again: from each neighbour, from the line
through two neighbours, and from the data's own start. An improvement spreads along the grid.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import stdtrit

from jaxassess.diagnostics.profiles.axes import (
    Axis,
    Grid,
    Target,
    available,
    axis_of,
    targets,
    variance_ratio,
)
from jaxassess.diagnostics.profiles.search import Search
from jaxassess.diagnostics.refit import Refitter, counted, failures, status_of
from jaxassess.diagnostics.section import Section, Verdict
from jaxassess.engine.arrays import xp
from jaxassess.engine.batch.replicates import rows_of
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.problem import problem_of
from jaxassess.engine.solution import SAME_OPTIMUM, Solution
from jaxassess.engine.solver.starts import RefitOverrides
from jaxassess.engine.space import Every
from jaxassess.engine.types import Data, Named
from jaxassess.errors import listed
from jaxassess.findings import Concern
from jaxassess.models.base import Model

__all__ = ["available", "interval", "profiles", "targets"]

TITLE = "Likelihood profiles"
_Z = NormalDist().inv_cdf(0.975)
_WIDENINGS = 2
_NOT_THE_BEST = "A better optimum than the fit's lies along the profile of {}. Try --set 'starts=20'."
_INTERVALS = ["parameter", "fitted", "estimated", "best", "lower", "upper", "at_edge", "jump"]


@jit_unoptimised
def _by_data_set(model: Model, data: Data, values: Every) -> Named:
    problem = problem_of(model, data, RefitOverrides(values, values, xp.zeros(())))
    return problem.by_data_set(problem.start)


def _components(fit: Refitter, axis: Axis, batch: Data, fits: Solution) -> list[dict[str, object]]:
    parts = {}
    for row in np.flatnonzero(fits.converged):
        at = fit.flat({name: values[row] for name, values in fits.params.items()})
        parts[axis.values[row]] = jax.device_get(_by_data_set(fit.specialised, rows_of(batch, row), at))
    least = {name: min(own[name] for own in parts.values()) for name in next(iter(parts.values()), {})}
    return [
        {"parameter": axis.name, "value": value, "component": name, "change": float(own[name] - least[name])}
        for name in least
        for value, own in parts.items()
    ]


def interval(values: Grid, objective: Grid, z: float = _Z) -> tuple[float, float, float]:
    """The best value, and where the objective first rises by z²/2 on each side; NaN where it does not.

    The root of that rise is nearly straight in the value, so that is what is interpolated.
    """
    order = np.argsort(values)
    order = order[np.isfinite(objective[order])]
    if not len(order):
        return np.nan, np.nan, np.nan
    values, root = values[order], np.sqrt(2 * (objective[order] - objective[order].min()))
    best, limits = root.argmin(), []
    for side in (slice(best, None, -1), slice(best, None)):
        beyond = np.flatnonzero(root[side] >= z)
        pair = slice(beyond[0] - 1, beyond[0] + 1) if len(beyond) else None
        limits.append(np.interp(z, root[side][pair], values[side][pair]) if pair else np.nan)
    return values[best], limits[0], limits[1]


def jump(values: Grid, objective: Grid) -> float:
    """The value inside the 95% interval after which the profile breaks off or leaps, or else NaN.

    A leap is far steeper than the steps on both sides of it, which a steep wall is not.
    """
    if not np.isfinite(objective).any():
        return np.nan
    root = np.sqrt(2 * (objective - np.nanmin(objective)))
    rise, inner = np.abs(np.diff(root)), np.fmin(root[:-1], root[1:])
    slope = rise / np.diff(np.log(values) if (values > 0).all() else values)
    padded = np.pad(slope, 1, constant_values=np.nan)
    leaps = (inner < _Z) & (rise > 1) & (slope > 4 * np.fmax(padded[:-2], padded[2:]))
    found = [at + int(root[at + 1] < root[at]) for at in np.flatnonzero(leaps)]
    known = np.flatnonzero(np.isfinite(root))
    for first, second in zip(known[:-1], known[1:], strict=True):
        if second > first + 1 and (root[first] < _Z) != (root[second] < _Z):  # refits failed at the limit
            found.append(first if root[first] < _Z else second)
    return values[found[0]] if found else np.nan


def _objective(fits: Solution) -> Grid:
    return np.where(fits.converged, fits.objective, np.nan)


def _limits(fit: Refitter, axis: Axis, objective: Grid, z: float = _Z) -> tuple[float, float, float]:
    return interval(np.append(axis.values, axis.fitted), np.append(objective, fit.solution.objective), z)


def _corrected(fit: Refitter, axis: Axis, objective: Grid) -> dict[str, float]:
    """Where a variance is estimated from n observations, the rise is n/2 log(1 + t²/df), as in regression."""
    if not 0 < (freedom := float(fit.solution.degrees_of_freedom)) < np.inf:
        return {}
    z = np.sqrt(freedom * variance_ratio(fit) * np.log1p(stdtrit(freedom, 0.975) ** 2 / freedom))
    return dict(
        zip(("corrected_lower", "corrected_upper"), _limits(fit, axis, objective, z)[1:], strict=True)
    )


def _searched(fit: Refitter, axes: Sequence[Axis]) -> Search:
    """The usual grid of an estimated parameter grows on a side where its interval is still open."""
    search = Search(fit, axes)
    for _ in range(_WIDENINGS if len(axes) == 1 and axes[0].room and len(axes[0].values) > 1 else 0):
        (axis,), objective = search.axes, _objective(search.solutions())
        below, above = np.isnan(_limits(fit, axis, objective)[1:]) & np.isfinite(objective[[0, -1]])
        if below or above:
            search.cover([axis.widened(bool(below), bool(above))])
    return search


def profiles(
    fit: Refitter, given: Sequence[Target] | None, points: int, values: Sequence[float] | None = None
) -> Section:
    """`values` take the place of the usual grid."""
    curves, components, intervals, surfaces, status, lower = [], [], [], [], [], []
    for names in targets(fit, given):
        search = _searched(fit, [axis_of(fit, name, points, values) for name in names])
        axes, fits = search.axes, search.solutions()
        objective = _objective(fits)
        least = np.nanmin([*objective, fit.solution.objective])
        status += status_of(fits)
        if all(axis.estimated for axis in axes) and least < fit.solution.objective - 10 * SAME_OPTIMUM:
            lower.append(" with ".join(names))
        results = {"status": status_of(fits), "change": objective - least}
        if len(axes) == 2:
            first, second = np.transpose(search.points)
            labels = {"first": names[0], "second": names[1], "first_value": first, "second_value": second}
            surfaces.append(pd.DataFrame(labels | results))
            continue
        (axis,) = axes
        curves.append(
            pd.DataFrame({"parameter": axis.name, "value": axis.values} | results | fit.last_values(fits))
        )
        components += _components(fit, axis, search.data(search.points), fits)
        limits, known = _limits(fit, axis, objective), axis.values[np.isfinite(objective)]
        # Of the values that could be fitted, and unless the fit itself is there.
        at_edge = limits[0] in (*known[:1], *known[-1:]) and not np.isclose(limits[0], axis.fitted, atol=0)
        row = axis.name, axis.fitted, axis.estimated, *limits, bool(at_edge), jump(axis.values, objective)
        intervals.append(dict(zip(_INTERVALS, row, strict=True)) | _corrected(fit, axis, objective))
    tables = {
        "points": pd.concat(curves, ignore_index=True) if curves else None,
        "components": pd.DataFrame(components) if components else None,
        "intervals": pd.DataFrame(intervals, columns=None if intervals else _INTERVALS),
        "surfaces": pd.concat(surfaces, ignore_index=True) if surfaces else None,
    }
    counts = counted(status)
    verdict, message = _judged(tables["intervals"], lower)
    return Section(
        "profiles",
        TITLE,
        "attention" if counts.get("converged", 0) < len(status) / 2 else verdict,
        message + failures(counts, "points"),
        {name: table for name, table in tables.items() if table is not None and len(table)},
        counts,
        (Concern("doubtful", _NOT_THE_BEST.format(listed(lower))),) * bool(lower),
    )


def _judged(intervals: pd.DataFrame, lower: list[str]) -> tuple[Verdict, str]:
    def named(chosen: pd.Series, words: Any = lambda row: "") -> list[str]:
        return [f"{row.parameter}{words(row)}" for row in intervals[chosen].itertuples()]

    estimated, edge = (intervals[flag].astype(bool) for flag in ("estimated", "at_edge"))
    fitted, unreached = intervals["fitted"], intervals[["lower", "upper"]].isna()
    rejected = ~estimated & ((fitted < intervals["lower"]) | (fitted > intervals["upper"]))
    problems = {
        "A better optimum than the fit's lies along": lower,
        "The profile jumps or breaks off, so that a limit may rest on a false optimum, for": named(
            intervals["jump"].notna(), lambda row: f" (at {row.jump:.3g})"
        ),
        "The 95% interval is open, within the range profiled, for": named(estimated & unreached.any(axis=1)),
        "The data favour another value than the one assumed for": named(
            rejected & ~edge, lambda row: f" ({row.best:.3g}, not {row.fitted:.3g})"
        ),
        "The data reject the assumed value, but the profile has no minimum within its range, for": named(
            rejected & edge, lambda row: f" (assumed {row.fitted:.3g}; still falling at {row.best:.3g})"
        ),
    }
    silent = {
        "The profile has no minimum within its range, or is too flat, and so cannot tell the value of": named(
            ~estimated & ~rejected & (edge | unreached.all(axis=1))
        )
    }
    found = [f"{words} {listed(names)}." for words, names in (problems | silent).items() if names]
    if any(problems.values()):
        return "attention", " ".join(found)
    agreed = "No profile contradicts the fit or a value that it assumes."
    return "info" if found else "pass", " ".join([agreed, *found])
