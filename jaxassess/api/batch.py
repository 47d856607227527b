"""`simulate` and `fit_batch`, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxassess.api.fit import Fit, Values, as_operating_model
from jaxassess.engine.batch import Plan, Progress, solve_batch
from jaxassess.engine.model import Model, with_solver
from jaxassess.engine.replicates import batch_size, check_replicates, draw, seed_key
from jaxassess.engine.solution import STATUS_NAMES, Solution
from jaxassess.engine.solve import check_parameters, layout_of
from jaxassess.engine.types import Data
from jaxassess.errors import InputError, unknown
from jaxassess.montecarlo.runner import count_statuses


def simulate(fit: Fit, replicates: int, seed: int = 0) -> Data:
    """A batch of data sets drawn from a fit. Each depends only on the seed and its own number."""
    check_replicates(replicates)
    return draw(as_operating_model(fit, {}), seed_key(seed), range(replicates))[0]


@dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """The fits of a batch. Every array has the replicates on its first axis."""

    model: Model
    batch: Data
    _solution: Solution
    _plan: Plan
    _reported: bool  # whether the solution already holds the derived quantities that were asked for

    def __len__(self) -> int:
        return len(self._solution.status)

    @property
    def status(self) -> np.ndarray:
        return np.array(STATUS_NAMES)[self._solution.status]

    @property
    def status_counts(self) -> dict[str, int]:
        return count_statuses(np.asarray(self._solution.status))

    @property
    def converged(self) -> Bool[np.ndarray, " replicate"]:
        return np.asarray(self._solution.converged)

    @property
    def objective(self) -> Float[np.ndarray, " replicate"]:
        return np.asarray(self._solution.objective)

    @property
    def max_gradient(self) -> Float[np.ndarray, " replicate"]:
        return np.asarray(self._solution.max_gradient)

    @property
    def iterations(self) -> Int[np.ndarray, " replicate"]:
        return np.asarray(self._solution.iterations)

    @property
    def params(self) -> Values:
        return jax.tree.map(np.asarray, self._solution.params)

    @property
    def params_se(self) -> Values:
        return {name: np.asarray(self._solution.se[name]) for name in self._solution.params}

    @cached_property
    def _report(self) -> Solution:
        if self._reported:
            return self._solution
        return solve_batch(
            self.model, self.batch, None, start=self._solution.params, at_optimum=True, plan=self._plan
        )

    @property
    def derived(self) -> Values:
        """The `quantities` asked for, or else all, worked out on first use."""
        return jax.tree.map(np.asarray, self._report.derived)

    @property
    def se(self) -> Values:
        """Standard errors of the parameters and of `derived`."""
        return jax.tree.map(np.asarray, self._report.se)

    def __repr__(self) -> str:
        return f"<{len(self)} fits of {type(self.model).__name__}: {self.status_counts}>"


def _checked(start: Mapping[str, np.ndarray], model: Model, batch: Data) -> dict[str, Any]:
    shapes = dict(layout_of(model, jax.tree.map(lambda leaf: leaf[0], batch)).shapes)
    for name, values in start.items():
        if name not in shapes:
            raise unknown("parameter", name, shapes)
        if np.shape(values) != (wanted := (batch_size(batch), *shapes[name])):
            raise InputError(
                f"start of {name} has the shape {np.shape(values)}. Give {wanted}, replicates first."
            )
    return {name: np.asarray(values, dtype=float) for name, values in start.items()}


def fit_batch(
    model: Model,
    batch: Data,
    *,
    quantities: Sequence[str] | None = None,
    start: Mapping[str, np.ndarray] | None = None,
    solver: str | None = None,
    lanes: int | None = None,
    chunk: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Fits:
    """Fit every replicate of a batch, with standard errors, on all cores.

    A replicate that cannot be fitted gets its status, and changes no other. `lanes` fits advance together,
    `chunk` go into one compiled call, and `threads` calls run at once; all are chosen unless given.
    `start` holds each replicate's own start for any parameters, by name.
    """
    model = with_solver(model, solver)
    batch_size(batch)
    check_parameters(model, jax.tree.map(lambda leaf: leaf[0], batch))
    plan = Plan.choose(model, jax.default_backend(), lanes, chunk, threads)
    names = (quantities,) if isinstance(quantities, str) else tuple(quantities or ())
    return Fits(
        model,
        batch,
        solve_batch(
            model,
            batch,
            names,
            start=_checked(start, model, batch) if start else None,
            plan=plan,
            progress=progress,
        ),
        plan,
        quantities is not None,
    )
