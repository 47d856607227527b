"""The tuned path: a batch is cut into chunks of one compiled shape, which run on all cores."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxassess.engine.compiled import compiled
from jaxassess.engine.lanes import fit_chunk
from jaxassess.engine.model import Model
from jaxassess.engine.replicates import batch_size, cores, on_all_cores, split_shared
from jaxassess.engine.solution import Solution
from jaxassess.engine.solve import improves
from jaxassess.engine.types import Data, Named
from jaxassess.errors import InputError

Progress = Callable[[int], object]  # called with the number of fits just finished

_fit_chunk = compiled(fit_chunk, hot=True)
_compiling = threading.Lock()


@dataclass(frozen=True)
class Plan:
    """How a batch is run. It changes the speed, and the results only by rounding."""

    lanes: int
    chunk: int
    threads: int

    @classmethod
    def choose(
        cls, model: Model, platform: str, lanes: int | None, chunk: int | None, threads: int | None
    ) -> "Plan":
        for name, value in {"lanes": lanes, "chunk": chunk, "threads": threads}.items():
            if value is not None and (not isinstance(value, int) or value < 1):
                raise InputError(f"{name} must be a whole number of 1 or more, not {value!r}.")
        # A CPU core wants its lanes to fit its cache. An accelerator wants them wide, and one caller.
        usual = (model.lanes(), 512, cores()) if platform == "cpu" else (2048, 8192, 1)
        chunk = chunk or max(usual[1], lanes or 1)
        return cls(min(lanes or usual[0], chunk), chunk, threads or usual[2])

    def cut(self, rows: Int[np.ndarray, " row"]) -> list[Int[np.ndarray, " part"]]:
        """Parts of equal size, so many that every thread gets the same number."""
        parts = self.threads * math.ceil(len(rows) / (self.chunk * self.threads))
        return np.array_split(rows, min(parts, math.ceil(len(rows) / self.lanes)))


def solve_batch(
    model: Model,
    batch: Data,
    quantities: tuple[str, ...] | None = (),
    *,
    start: Named | None = None,
    at_optimum: bool = False,
    plan: Plan | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Fit every replicate from each of the model's starts, and retry a lone start that fails.

    `start` holds each replicate's own, for any parameters. `at_optimum`, this only reports `quantities`
    there. The result holds NumPy arrays.
    """
    size = batch_size(batch)
    model = model.tailor(batch)
    plan = plan or Plan.choose(model, jax.default_backend(), None, None, None)
    shared, varying = split_shared((batch, start))
    if not jax.tree.leaves(varying):
        shared, varying = jax.tree.map(lambda _: None, shared), jax.tree.map(np.asarray, (batch, start))
    shared = jax.device_put(shared)
    limit = np.array(0 if at_optimum else model.max_iterations)

    def run(rows: Int[np.ndarray, " part"], attempt: int, count: int | None = None) -> Solution:
        padded = np.pad(rows, (0, plan.chunk - len(rows)), mode="edge")
        chunk = jax.tree.map(lambda leaf: leaf[padded], varying)
        used = np.array(len(rows) if count is None else count)
        solutions = _fit_chunk(model, shared, chunk, used, limit, np.array(attempt), quantities, plan.lanes)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(rows)], solutions)

    with _compiling:  # an empty chunk compiles once, rather than once in each thread
        like = run(np.arange(1), attempt=0, count=0)
    results = jax.tree.map(lambda leaf: np.empty((size, *leaf.shape[1:]), leaf.dtype), like)

    def fit_part(rows: Int[np.ndarray, " part"]) -> int:
        _store(results, rows, run(rows, attempt=0))
        for attempt in range(1, 1 if at_optimum else model.starts):
            try_again(rows, attempt)
        return len(rows)

    def try_again(rows: Int[np.ndarray, " part"], attempt: int = 1) -> None:
        second = run(rows, attempt)
        wins = improves(_rows(results, rows), second, retry=model.starts == 1)
        _store(results, rows[wins], _rows(second, wins))

    for finished in on_all_cores(fit_part, plan.cut(np.arange(size)), plan.threads):
        if progress:
            progress(finished)
    failed = np.flatnonzero(~results.converged)
    if len(failed) and model.starts == 1 and not at_optimum:
        list(on_all_cores(try_again, plan.cut(failed), plan.threads))
    return results


def _rows(solutions: Solution, rows: Any) -> Solution:
    return jax.tree.map(lambda leaf: leaf[rows], solutions)


def _store(results: Solution, rows: Int[np.ndarray, " part"], part: Solution) -> None:
    for whole, values in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
        whole[rows] = values
