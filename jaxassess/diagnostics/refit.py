"""The one refitter. Refits differ only in their data and their overrides, so they share a compilation."""

import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.diagnostics.bootstrap import FittedModel, Resampled
from jaxassess.diagnostics.tables import followed_names, forecast_table, quantities, series_table
from jaxassess.engine.arrays import xp
from jaxassess.engine.batch.chunks import Plan, Progress, solve_batch
from jaxassess.engine.batch.replicates import batch_size, cores, draw, repeated, rows_of, seed_key
from jaxassess.engine.compile.options import device
from jaxassess.engine.labels import Quantity
from jaxassess.engine.protocol import has
from jaxassess.engine.solution import STATUS_NAMES, Solution, best_of
from jaxassess.engine.solver.drive import until_settled
from jaxassess.engine.solver.solve import space_of
from jaxassess.engine.solver.starts import RefitOverrides, off_zero, offset_of_attempt
from jaxassess.engine.space import Layout, Space
from jaxassess.engine.types import Data
from jaxassess.models.base import Model

Values = dict[str, np.ndarray]


def _shapes(data: Data) -> list[tuple[int, ...]]:
    return [np.shape(leaf) for leaf in jax.tree.leaves(data)]


def status_of(solution: Solution) -> Any:
    return np.array(STATUS_NAMES)[np.asarray(solution.status)].tolist()


def counted(statuses: list[str]) -> dict[str, int]:
    return {status: statuses.count(status) for status in dict.fromkeys(statuses)}


def failures(counts: dict[str, int], what: str) -> str:
    """A sentence to add to a message, or nothing."""
    failed = sum(counts.values()) - counts.get("converged", 0)
    return f" {failed:,} of {sum(counts.values()):,} {what} failed." if failed else ""


class Refitter:
    """A model, its data and its fit, with what several diagnostics share."""

    def __init__(
        self, model: Model, data: Data, solution: Solution | None = None, progress: Progress | None = None
    ) -> None:
        self.model, self.data, self.progress = model, model.for_refits(data), progress
        self.planned = 0  # the refits that are to come, which decide how they are compiled
        self.optimise = model.lanes() == 1  # small fits take less time than the optimiser, unless very many
        self._solution = solution
        self._names: tuple[str, ...] | None = None
        self._kept: dict[Any, Any] = {}

    def under(self, model: Model, data: Data = None) -> "Refitter":
        """For the same series, with other settings or for data of other shapes."""
        alike = data is None or _shapes(data) == _shapes(self.data)
        if alike and model is self.model:
            return self
        other = Refitter(model, self.data if alike else data, progress=self.progress)
        other._names, other.planned, other.optimise = self.names, self.planned, self.optimise
        return other

    @property
    def solution(self) -> Solution:
        if self._solution is None:
            self._solution = self.best(self.data)
        return self._solution

    @cached_property
    def specialised(self) -> Model:
        return self.model.specialised(self.data)

    @cached_property
    def space(self) -> Space:
        return space_of(self.specialised, self.data)

    @property
    def layout(self) -> Layout:
        return self.space.layout

    @cached_property
    def forecast(self) -> pd.DataFrame:
        return forecast_table(self.specialised, self.solution.params, self.data)

    @property
    def names(self) -> tuple[str, ...]:
        if self._names is None:
            self._names = tuple(followed_names(self.solution.params | self.solution.derived))
        return self._names

    def labels(self, solution: Solution) -> dict[str, Quantity]:
        values = solution.params | solution.derived
        found = quantities(self.model, self.data, self.layout, {name: values[name] for name in self.names})
        return {name: found[name] for name in self.names}

    def series(self, solution: Solution) -> pd.DataFrame:
        return series_table(self.labels(solution), solution)

    def values(self, solutions: Solution) -> Values:
        """The followed quantities of a batch, flat by replicate, and NaN where its fit failed."""
        values, good = solutions.params | solutions.derived, np.asarray(solutions.converged)
        return {
            name: np.where(good[:, None], np.reshape(values[name], (len(good), -1)), np.nan)
            for name in self.names
        }

    def last_values(self, solutions: Solution) -> Values:
        return {name: values[:, -1] for name, values in self.values(solutions).items()}

    def flat(self, params: Any) -> Float[np.ndarray, " every"]:
        return np.asarray(self.layout.flatten(params))

    def run(
        self,
        batch: Data,
        start: Any = np.nan,
        fixed: Any = np.nan,
        start_offset: Any = 0.0,
        tuned: Model | None = None,
        reweight: bool = False,
        errors: bool = True,
        parent: Solution | None = None,
    ) -> Solution:
        """One fit for each row, with the usual retry. The parts of the `RefitOverrides` are broadcast.

        Unless asked to `reweight`, they keep the fit's weights, so their objectives compare with its own.
        They set out with the Hessian of the `parent`, or else of the fit.
        """
        size, source = batch_size(batch), parent or self._solution
        hessian = np.nan if source is None or source.information is None else source.information
        overrides = RefitOverrides.of(
            self.layout, start, fixed, start_offset, hessian if self.follows_parent else None, size
        )
        if self.layout.has_random:
            overrides = overrides._replace(start=off_zero(self.space, overrides.start))
        elif (
            self.follows_parent
            and (afresh := np.isnan(overrides.start).all(1) | overrides.start_offset.any(1)).any()
        ):
            # Any that start afresh must search as the fit itself does.
            overrides = overrides._replace(hessian=xp.where(afresh[:, None, None], np.nan, overrides.hessian))
        platform = device().platform
        # Most of these batches are small, and every row of a chunk is set up, used or not.
        plan = Plan.choose(
            self.model, platform, None, 4 * self.model.lanes() if platform == "cpu" else None, None
        ).for_work(self.model, max(self.planned, size), lambda: self.layout.has_random, varied=True)
        return solve_batch(
            (tuned or self.specialised).replace(starts=1),
            batch,
            self.names,
            start=overrides,
            share=False,
            plan=replace(plan, optimise=plan.optimise and self.optimise),
            progress=self.progress,
            reweight=reweight,
            errors=errors,
        )

    def best(self, data: Data) -> Solution:
        """The fit of one data set from each of the model's starts, as `ja.fit` makes it."""
        starts = self.model.n_starts
        start_offset = [offset_of_attempt(self.layout, attempt, starts) for attempt in range(starts)]
        warm = self.layout.has_random and self._solution is not None
        start = self.flat(self.solution.params) if warm else np.nan

        def solve(model: Model) -> tuple[Solution, None]:
            fits = self.run(repeated(data, starts), start, start_offset=start_offset, tuned=model)
            tried = [rows_of(fits, row) for row in range(starts)]
            return tried[best_of(tried)], None

        return until_settled(self.specialised, data, solve)[1]

    @property
    def starts_warm(self) -> bool:
        """Many starts, or random effects, would be too slow for every replicate, so they start at the fit."""
        return self.model.n_starts > 1 or self.layout.has_random

    @cached_property
    def follows_parent(self) -> bool:
        """Whether the fit's Hessian saves most of the work of a refit that starts near it."""
        return self.layout.has_random or (self.model.lanes() == 1 and has(self.model, Model.scoring))

    def warm_start(self, solution: Solution | None = None, tests_search: bool = False) -> Any:
        warm = self.starts_warm or (self.follows_parent and not tests_search)
        return self.flat((solution or self.solution).params) if warm else np.nan

    def simulated(self, replicates: int, seed: int, residuals: bool = False) -> Data:
        if (key := ("data", replicates, seed, residuals)) not in self._kept:
            source = (Resampled if residuals else FittedModel)(
                self.specialised, self.solution.params, self.data, {}
            )
            self._kept[key] = draw(source, seed_key(seed), range(replicates), optimise=False)[0]
        return self._kept[key]

    def refitted(self, replicates: int, seed: int, residuals: bool = False) -> Solution:
        if (key := ("fits", replicates, seed, residuals)) not in self._kept:
            self._kept[key] = self.run(
                self.simulated(replicates, seed, residuals),
                self.warm_start(tests_search=not residuals),
                reweight=True,
            )
        return self._kept[key]

    def seconds_for(self, refits: int, batch: Data) -> float:
        """From the first few rows of a batch, on all cores."""
        few = rows_of(batch, slice(2 * cores() * self.model.lanes()))
        self.run(repeated(self.data, 1), self.flat(self.solution.params))  # so that compiling is not timed
        began = time.perf_counter()
        self.run(few, self.warm_start(tests_search=True))
        return (time.perf_counter() - began) * refits / batch_size(few)
