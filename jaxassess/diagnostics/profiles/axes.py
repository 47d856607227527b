"""What is profiled, and over which values."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.diagnostics.refit import Refitter
from jaxassess.engine.solution import has_errors
from jaxassess.engine.solver.solve import space_of
from jaxassess.errors import InputError, NotApplicable, check_known

M = "m_multiplier"
Grid = Float[np.ndarray, " point"]
Target = str | Sequence[str]
_REACH = 3.5  # standard errors either way
_WIDEST = 2.0  # on the solver's scale
_MOST_USUAL = 6
_MOST_ADDED = 10


class Axis(NamedTuple):
    name: str
    place: int | None  # among the parameters' elements; None for the data's M
    fitted: float
    estimated: bool
    values: Grid
    room: tuple[float, float] | None = None  # the bounds, where the grid may grow
    logged: bool = True

    def widened(self, below: bool, above: bool) -> "Axis":
        """With half as many points again on these sides, each step longer than the last."""
        assert self.room is not None
        forth, back = (np.log, np.exp) if self.logged else (np.asarray, np.asarray)
        x = forth(self.values)
        steps = np.ptp(x) * np.linspace(0, 1, min(len(x) // 2, _MOST_ADDED) + 1)[1:] ** 1.5 / 2
        added = np.concatenate([(x[0] - steps)[: len(x) * below], (x[-1] + steps)[: len(x) * above]])
        return self._replace(values=np.union1d(self.values, np.clip(back(added), *self.room)))


def available(fit: Refitter) -> list[str]:
    own_m = fit.model.mortality in dict(fit.layout.shapes)
    return [
        *(name for name, random in zip(fit.layout.names, fit.layout.random, strict=True) if not random),
        *([M] if not own_m and getattr(fit.data, "natural_mortality", None) is not None else []),
    ]


def targets(fit: Refitter, given: Sequence[Target] | None) -> list[tuple[str, ...]]:
    """Checked. A parameter's name stands for each of its elements, and "M" for natural mortality."""
    names = available(fit)
    m = next((name for name in (M, fit.model.mortality) if name in names), None)
    if given is None:
        single = [name for name, shape in fit.layout.shapes if not shape and name in names][:_MOST_USUAL]
        usual = fit.model.profiled(fit.data)
        unobserved = {fit.layout.names[i] for i in fit.layout.free[np.asarray(fit.solution.unobserved)]}
        given = [one for one in (m, *(single if usual is None else usual)) if one and one not in unobserved]
    found: list[tuple[str, ...]] = []
    for target in given:
        asked = [target] if isinstance(target, str) else list(target)
        asked = [m if m and name in ("M", "natural_mortality") else name for name in asked]
        if len(asked) not in (1, 2) or len(set(asked)) < len(asked):
            raise InputError(f"a profile is over one parameter or two different ones, not {target!r}.")
        elements = [name for name in names if len(asked) == 1 and name.split(".")[0] == asked[0]]
        check_known("parameter to profile", () if elements else asked, names)
        found += [(name,) for name in elements] or [tuple(asked)]
    if not found or not fit.layout.names:
        raise NotApplicable("the model has no likelihood to profile.")
    return list(dict.fromkeys(found))


def axis_of(fit: Refitter, name: str, points: int, values: Sequence[float] | None) -> Axis:
    if name == M:
        grid = np.linspace(0.5, 1.5, points) if values is None else np.unique(values)
        if not (grid > 0).all():
            raise InputError("the values of m_multiplier must be above 0.")
        return Axis(name, None, 1.0, False, grid)
    layout, space = fit.layout, jax.device_get(space_of(fit.specialised, fit.data))
    place = layout.names.index(name)
    fitted, se = fit.flat(fit.solution.params)[place], fit.flat(fit.solution.se)[place]
    logged, estimated = layout.logged[place], not layout.fixed[place]
    lower, upper, scale = (float(column[place]) for column in (space.lower, space.upper, space.scale))
    if values is not None:
        grid = np.unique(values).astype(float)
        if grid[0] < lower or grid[-1] > upper or (logged and grid[0] <= 0):
            least = max(lower, 0) if logged else lower
            raise InputError(f"the values of {name} must lie within its bounds, {least:g} and {upper:g}.")
        return Axis(name, place, fitted, estimated, grid, None, logged)
    # Even steps on the solver's scale, within the bounds.
    forth, back = (np.log, np.exp) if logged else (lambda value: value / scale, lambda x: x * scale)
    reach = _REACH * se / (fitted if logged else scale) if se > 0 else min(float(space.spread[place]), 0.35)
    ends = np.clip(back(forth(fitted) + min(reach, _WIDEST) * np.array([-1, 1])), lower, upper)
    grid = back(np.linspace(forth(ends[0]), forth(ends[1]), points))
    room = (lower, upper) if estimated else None
    return Axis(name, place, fitted, estimated, np.unique(np.clip(grid, lower, upper)), room, logged)


def variance_ratio(fit: Refitter) -> float:
    """n / (n - p): the parameters' variances over those that the objective's own curvature gives."""
    layout, solution = fit.layout, fit.solution
    free = has_errors(solution)
    if not free.any() or solution.information is None:
        return 1.0
    scale = np.where(layout.logged, fit.flat(solution.params), space_of(fit.specialised, fit.data).scale)
    variance = (fit.flat(solution.se) / scale)[layout.free][free] ** 2
    curvature = np.linalg.pinv(np.asarray(solution.information)[np.ix_(free, free)], hermitian=True)
    return float(pd.Series(variance / np.diagonal(curvature)).median())
