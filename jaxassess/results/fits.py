"""The fits of a batch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxassess.engine.batch.chunks import Plan, solve_batch
from jaxassess.engine.solution import STATUS_NAMES, Solution
from jaxassess.engine.types import Data
from jaxassess.montecarlo.runner import count_statuses
from jaxassess.results.fit_values import Values


@dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """The fits of a batch. Every array has the replicates on its first axis."""

    model: Any  # a ja.Model, or a list of them
    batch: Data
    _solution: Solution
    _plan: Plan | None  # for the derived quantities, where the solution does not hold them yet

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
        if self._plan is None:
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
        kind = type(self.model[0] if isinstance(self.model, list) else self.model)
        return f"<{len(self)} fits of {kind.__name__}: {self.status_counts}>"
