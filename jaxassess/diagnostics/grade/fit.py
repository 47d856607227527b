"""The findings that grade a fit. Most come from its tables, and the few suspects among them get a refit.

The limits:

- Convergence. Doubtful: the model estimates nothing, as an untuned VPA. Unusable: the fit failed, or has no
  more observations than estimates.
- A suspect value. Doubtful: the answer moves without it. Unusable: the size moves fourfold; or the value is
  100 times out, and any result moves fourfold.
- Constant indices. Doubtful: the answer moves without one. Unusable: all are constant, and there are no
  lengths.
- The last size's 95% interval. Doubtful: it reaches twice the estimate, or there is none. Unusable: it
  reaches 5 times the estimate.
- The scale, where F averages under 0.12. Doubtful: the size moves by 1.5 when M is 10% lower. Unusable: it
  moves by 2.5.
- Parameters on a bound, other than a share at 1. Doubtful: a bound twice as tight would move the size by 1.2.
  Unusable: the bound sets the scale, and F averages under 0.04.
- An index that the predictions do not follow. Doubtful: the answer moves without it, or no other is followed.
  Unusable: the predictions run against every index.
- Residuals twice their assumed size, or correlated across ages. Doubtful: the interval would reach 20%
  further.
- The last values. Doubtful: F is above 2, or SSB is under 2% of the catch in the median year. Unusable: F is
  above 4, or the size is not positive.
- Whole tables. Doubtful: weights in two units, or mistakes in data by size. Unusable: half of the fish are
  above L∞.
- Other optima. Doubtful: one competes, or fewer than 3 starts reached the best of several.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxassess.data.mistakes import grave_mistakes
from jaxassess.diagnostics.grade import indices, slips, stock
from jaxassess.diagnostics.grade.effects import MATTERS, Refits
from jaxassess.diagnostics.grade.reasons import Subject
from jaxassess.engine.solution import Solution
from jaxassess.engine.solver.solve import space_of
from jaxassess.findings import Finding

_STEP = 0.1  # away from a bound, on the solver's scale
_SETS_THE_SCALE = 0.5  # the size's elasticity to a bound


def findings_of_fit(
    fit: Subject, solution: Solution, first: Sequence[Finding], fitted: Callable[[], pd.DataFrame]
) -> list[Finding]:
    """`first` are those found as the fit ended. A slip leads, as it may be the cause of the rest."""
    refits, found = Refits(fit, solution), grave_mistakes(fit.data)
    if not solution.converged:
        return [*first, *slips.behind_a_failure(fit, refits), *found]
    table = fitted()
    found += [*slips.slips(fit, table, refits), *stock.below_catches(fit), *stock.impossible(fit)]
    if np.size(solution.on_bound):  # or else nothing is estimated
        found += stock.precision(fit) if solution.degrees_of_freedom > 0 else ()
        found += [*indices.against_indices(fit, table, refits), *stock.scale_by_mortality(fit, refits)]
    for one in first:
        found += [_of_bounds(fit, one, refits)] if one.code == "bound" else refits.of_trial(one)
    return [*found, *indices.shared_errors(fit, table)]


def _of_bounds(fit: Subject, finding: Finding, refits: Refits) -> Finding:
    """By the size's derivative with respect to the bounds, from a short step inside them."""
    if not fit.followed:
        return finding
    space, held = space_of(fit.model, fit.data), np.asarray(refits.solution.on_bound)
    values = space.layout.flatten(refits.solution.params)
    # A share that the model itself ends at 1, such as a selectivity, has nowhere further to go.
    own = space_of(fit.model.replace(parameters={}), fit.data) if fit.model.parameters else space
    held = held & ~space.layout.select((own.upper == 1) & np.isclose(values, 1))
    if not held.any():
        return finding
    x, lower, upper = map(space.to_solver, (values, space.lower, space.upper))
    step = np.where(upper - x < x - lower, -1, 1) * np.minimum(_STEP, (upper - lower) / 2)
    fixed = np.full(len(space.layout.names), np.nan)
    fixed[space.layout.free[held]] = np.asarray(space.natural(x + step))[held]
    if (effect := refits.effect(fixed=fixed)) is None:
        return replace(finding, severity="doubtful")
    elasticity = np.log(effect.factors[0]) / _STEP
    if 2**elasticity < MATTERS:
        return finding
    runs_off = elasticity > _SETS_THE_SCALE and stock.usual_f(fit) < stock.HARDLY_FISHED
    return effect.added_to(finding, "With the bound 10% tighter", "unusable" if runs_off else "doubtful")
