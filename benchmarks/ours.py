"""Our side of a benchmark: a batch's fits, and its starts and bounds, on the solver's scale."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from peers import Timed

import jaxassess as ja
from jaxassess.engine.problem import Problem, problem_of
from jaxassess.engine.replicates import batch_size
from jaxassess.engine.solve import layout_of


class Work:
    def __init__(self, model: ja.Model, batch: Any, start: dict[str, np.ndarray] | None = None) -> None:
        self.model, self.batch, self.start = model.specialised(batch), batch, start
        self.layout = layout_of(self.model, jax.tree.map(lambda leaf: leaf[0], batch))
        self.scales = self.of_each(lambda problem: problem.space.scale)[:, self.layout.free]
        self._pose, self._value = eqx.filter_jit(problem_of), eqx.filter_jit(Problem.value)

    def of_each(self, part: Callable[[Problem], Any]) -> Any:
        """That part of every replicate's problem."""
        each = eqx.filter_jit(eqx.filter_vmap(lambda *row: part(problem_of(self.model, *row))))
        return jax.tree.map(np.asarray, each(self.batch, self.start))

    def problem(self, replicate: int) -> Problem:
        return self._pose(self.model, *jax.tree.map(lambda leaf: leaf[replicate], (self.batch, self.start)))

    def job(self) -> dict[str, np.ndarray]:
        """What a peer needs to set out from the same points, within the same bounds."""
        starts, lower, upper = self.of_each(lambda problem: (problem.start, problem.lower, problem.upper))
        return {"starts": starts, "lower": lower[0], "upper": upper[0]}

    def run(self) -> Timed:
        began = time.perf_counter()
        fits = ja.fit_batch(self.model, self.batch, start=self.start)
        values, errors = (
            np.hstack([table[name].reshape(batch_size(self.batch), -1) for name, _ in self.layout.shapes])[
                :, self.layout.free
            ]
            for table in (fits.params, fits.params_se)
        )
        seconds, logged = time.perf_counter() - began, self.layout.free_logged
        with np.errstate(all="ignore"):
            return Timed(
                np.where(logged, np.log(values), values / self.scales),
                errors / np.where(logged, values, self.scales),
                seconds,
            )

    def objective(self, replicate: int, x: np.ndarray) -> float:
        return float(self._value(self.problem(replicate), x))


class Case(NamedTuple):
    """A row of the benchmark. `job` is what the peers read, and the counts are the fits that each makes."""

    name: str
    target: float  # for the ratio to TMB
    work: Work
    job: dict[str, Any]
    for_tmb: int
    for_vmap: int  # 0 leaves out our own other ways to fit
    for_scipy: int = 0
    scipy_fit: Callable[[dict[str, Any], int], np.ndarray] | None = None
    scipy_has_hessian: bool = False
    least_squares: bool = True
    note: str = ""
    same_errors: bool = True  # whether TMB has our rule for standard errors
