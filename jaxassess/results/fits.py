"""The fits of a batch."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxassess.engine.batch import Plan, solve_batch
from jaxassess.engine.solution import STATUS_NAMES, Solution
from jaxassess.engine.types import Data
from jaxassess.models.base import Model
from jaxassess.montecarlo.runner import count_statuses
from jaxassess.results.fit_values import Values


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
