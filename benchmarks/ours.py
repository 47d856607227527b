"""Our side of a benchmark: a batch's fits, and its starts and bounds, on the solver's scale."""

import time
from typing import Any

import equinox as eqx
import jax
import numpy as np
from peers import Timed

import jaxassess as ja
from jaxassess.engine.problem import pose
from jaxassess.engine.replicates import batch_size


class Work:
    def __init__(self, model: ja.Model, batch: Any, start: dict[str, np.ndarray] | None = None) -> None:
        self.model, self.batch, self.start = model.tailor(batch), batch, start
        self.problems = eqx.filter_jit(eqx.filter_vmap(lambda *row: pose(self.model, *row)))(batch, start)
        self.layout = self.problems.space.layout
        self.scales = np.asarray(self.problems.space.scale)[:, self.layout.free]

    def job(self) -> dict[str, np.ndarray]:
        """What a peer needs to set out from the same points, within the same bounds."""
        problems = self.problems
        return {
            "starts": np.asarray(problems.start),
            "lower": np.asarray(problems.lower[0]),
            "upper": np.asarray(problems.upper[0]),
        }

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
        problem = jax.tree.map(lambda leaf: leaf[replicate], self.problems)
        return float(eqx.filter_jit(type(problem).value)(problem, x))
