"""Replicates resemble each other, so with random effects one pilot fit saves most steps of the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxassess.engine.batch.replicates import batch_size, row_of, rows_of, store_rows
from jaxassess.engine.solution import Solution
from jaxassess.engine.solver.drive import Fitter
from jaxassess.engine.solver.starts import Start, Steer
from jaxassess.engine.types import Data, Named

_MOST_PILOTS = 3


def after_a_pilot(
    fitter: Fitter, batch: Data, start: Named | None, solve: Callable[[Data, Start, bool], Solution]
) -> Solution:
    """`solve(batch, start, is_retry)`. A replicate that fails so is fitted again, as it would be alone."""
    steer = _steer(fitter, batch, start)
    fits = solve(batch, steer or start, False)
    if steer and len(failed := np.flatnonzero(~fits.converged)):
        data, given = rows_of((batch, start), failed)
        store_rows(fits, failed, solve(data, given, True))
    return fits


def _steer(fitter: Fitter, batch: Data, start: Named | None) -> Steer | None:
    """The pilot's Hessian, and the move from its start to its optimum, which suits data in any units."""
    size, layout = batch_size(batch), fitter.layout
    for row in range(min(size, _MOST_PILOTS)):
        data, given = row_of((batch, start), row)
        pilot = fitter.attempt(data, given).solution
        if pilot.converged and not pilot.on_bound.any():  # an sd at 0 would hold the others there
            break
    else:
        return None
    problem = fitter.exact(data, given)
    move = problem.space.to_solver(layout.flatten(pilot.params)) - problem.start
    spread = layout.select(problem.space.spread)
    movable = ~layout.within(start or {})[layout.free] & (spread > 0)
    starts = np.full((size if start else 1, len(layout.names)), np.nan)
    for name, values in (start or {}).items():
        starts[:, layout.places[name]] = np.reshape(values, (size, -1))
    nudge = np.divide(move, spread, out=np.zeros(len(move)), where=movable)
    parts: Any = starts, np.nan * starts[:1], nudge[None], np.asarray(pilot.information)[None]
    return Steer._make(np.broadcast_to(part, (size, *part.shape[1:])) for part in parts)
