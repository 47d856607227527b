"""XLA's optimiser has given wrong numbers with no sign, so a program of fits is held to unoptimised code."""

from collections.abc import Callable

import numpy as np

from jaxassess.engine.batch.replicates import row_of
from jaxassess.engine.compile.compiled import agree
from jaxassess.engine.solution import GRADIENT_TOLERANCE, Solution
from jaxassess.engine.solver.starts import RefitOverrides, Start
from jaxassess.engine.space import Layout

_OF_ERRORS = 1e-5
_ROUNDING = 1e-11  # in an error, for each unit of the Hessian's condition number


def is_right(
    lanes: Solution, start: Start, layout: Layout, unoptimised: Callable[[Start], Solution]
) -> bool | None:
    """Whether these fits of one data set have the objective, gradient and errors that `unoptimised` finds.

    That takes no step from their optimum, since rounding could lead two searches apart. None is no verdict.
    """
    found = row_of(lanes, 0)
    if isinstance(start, RefitOverrides):
        wanted = unoptimised(
            start._replace(start=layout.flatten(found.params), start_offset=0 * start.start_offset)
        )
    else:
        wanted = unoptimised(found.params)
    if not np.isfinite(wanted.objective):
        return None
    each = np.ones(len(lanes.objective))
    right = agree(lanes.objective, wanted.objective * each, 1e-8)
    right &= agree(lanes.max_gradient, wanted.max_gradient * each, GRADIENT_TOLERANCE)
    if not (found.converged and wanted.converged):
        return right
    information = np.asarray(wanted.information)
    size = np.sqrt(np.diagonal(information))
    within = _OF_ERRORS + _ROUNDING * (np.linalg.cond(information / np.outer(size, size)) if len(size) else 0)
    for name, se in wanted.se.items():
        values = np.nan_to_num((wanted.params | wanted.derived)[name])
        known = np.isfinite(se + lanes.se[name])
        scale = np.nan_to_num(se).max(initial=0.0) + 1e-3 * np.abs(values).max(initial=0.0)
        right &= bool((np.abs(lanes.se[name] - se)[known] <= within * scale).all())
    return right
