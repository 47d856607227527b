"""Replicates resemble each other, so with random effects two pilot fits save most steps of the rest."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxassess.engine.batch.replicates import batch_size, row_of, rows_of, store_rows
from jaxassess.engine.solution import Solution
from jaxassess.engine.solver.drive import Fitter
from jaxassess.engine.solver.starts import RefitOverrides
from jaxassess.engine.space import Layout
from jaxassess.engine.types import Data, Named

_TOGETHER, _MOST_PILOTS = 2, 4


def after_pilots(
    fitter: Fitter, batch: Data, start: Named | None, solve: Callable[..., Solution]
) -> Solution:
    """`solve(batch, overrides, counted, few)`. A replicate that fails so is refitted as it would be alone."""
    size, layout = batch_size(batch), fitter.layout
    alone, overrides, parts = _alone(layout, start, size), None, list[Solution]()
    while not overrides and (done := _TOGETHER * len(parts)) < min(_MOST_PILOTS, size - _TOGETHER):
        some = rows_of((batch, alone), slice(done, done + _TOGETHER))
        pilots = solve(*some, few=True)
        overrides = _from_pilots(fitter, some[0], some[1], pilots, alone)
        parts.append(replace(pilots, information=None))
    done = _TOGETHER * len(parts)
    parts.append(solve(*rows_of((batch, overrides or alone), slice(done, None))))
    fits = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    if overrides and len(failed := done + np.flatnonzero(~fits.converged[done:])):
        store_rows(fits, failed, solve(*rows_of((batch, alone), failed), counted=False))
    return fits


def _alone(layout: Layout, start: Named | None, size: int) -> RefitOverrides:
    """It changes nothing, but has the shapes of the pilots' own, so that both take one program."""
    starts: Any = np.full((size, len(layout.names)), np.nan) if start else np.nan
    for name, values in (start or {}).items():
        starts[:, layout.places[name]] = np.reshape(values, (size, -1))
    return RefitOverrides.of(layout, starts, hessian=np.nan, rows=size)


def _from_pilots(
    fitter: Fitter, data: Data, given: RefitOverrides, pilots: Solution, alone: RefitOverrides
) -> RefitOverrides | None:
    """The pilots' Hessian, and the move from their starts to their optima, which suits data in any units."""
    # An sd at 0 would hold the others there.
    if not (good := np.flatnonzero(pilots.converged & ~pilots.on_bound.any(1)).tolist()):
        return None
    layout, size = fitter.layout, batch_size(alone)
    problems = [fitter.exact(*row_of((data, given), row)) for row in good]
    found = np.array([layout.flatten(row_of(pilots.params, row)) for row in good])
    moves = [one.space.to_solver(own) - one.start for one, own in zip(problems, found, strict=True)]
    given_any = np.asarray(alone.start).strides[0] != 0
    usual: Any = np.isnan(alone.start[: size if given_any else 1]).all(0)
    spread = layout.select(problems[0].space.spread)
    movable = usual[layout.free] & (spread > 0)
    start_offset = np.divide(np.mean(moves, 0), spread, out=np.zeros(len(spread)), where=movable)

    # Where the pilots' random effects are nearer to each other than to their starts, the rest start there.
    starts: Any = alone.start
    effects = layout.is_random & usual
    apart, moved = (np.abs(found[0] - other)[effects].sum() for other in (found[-1], problems[0].space.start))
    if len(good) > 1 and apart < moved:
        starts = np.where(effects, found.mean(0), starts if given_any else starts[0])
    hessian = np.asarray(pilots.information)[good].mean(0)
    return RefitOverrides.of(layout, starts, start_offset=start_offset, hessian=hessian, rows=size)
