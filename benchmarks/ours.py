"""Our side of a benchmark: a batch's fits, and its starts and bounds, on the solver's scale."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from peers import Timed

import jaxassess as ja


class Work:
    """Each of the model's parameters is wholly estimated, or not at all."""

    def __init__(self, model: ja.Model, batch: Any, start: dict[str, np.ndarray] | None = None) -> None:
        self.model, self.batch, self.start = model.specialised(batch), batch, start
        self.names = ja.objective(self.model, self.data(0)).names
        # A parameter on the log scale is 1 at x = 0, and any other is its scale at x = 1.
        at_0, at_1 = (self.of_each(lambda own, x=x: own.params(x + 0 * own.start)) for x in (0, 1))
        self.logged, self.scales = self.flat(at_0)[0] == 1, self.flat(at_1)
        self.shapes = {name: values.shape[1:] for name, values in at_0.items()}

    def data(self, replicate: int) -> Any:
        return jax.tree.map(lambda leaf: leaf[replicate], self.batch)

    def prepared(self) -> Any:
        """Every replicate's data, as the model works on them."""
        return jax.device_get(eqx.filter_jit(eqx.filter_vmap(self.model.prepare))(self.batch))

    def of_each(self, part: Callable[[Any], Any]) -> Any:
        """That part of every replicate's `ja.objective`."""

        def one(data: Any, start: Any) -> Any:
            starts = {name: ja.Parameter(value) for name, value in (start or {}).items()}
            return part(ja.objective(self.model.replace(parameters=starts | self.model.parameters), data))

        return jax.device_get(eqx.filter_jit(eqx.filter_vmap(one))(self.batch, self.start))

    def flat(self, table: dict[str, np.ndarray]) -> np.ndarray:
        estimated = dict.fromkeys(name.partition(".")[0] for name in self.names)
        return np.hstack([table[name].reshape(len(table[name]), -1) for name in estimated])

    def job(self) -> dict[str, np.ndarray]:
        """What a peer needs to set out from the same points, within the same bounds."""
        starts, lower, upper = self.of_each(lambda own: (own.start, own.lower, own.upper))
        return {"starts": starts, "lower": lower[0], "upper": upper[0]}

    def run(self) -> Timed:
        began = time.perf_counter()
        fits = ja.fit_batch(self.model, self.batch, start=self.start)
        values, errors = self.flat(fits.params), self.flat(fits.params_se)
        seconds = time.perf_counter() - began
        with np.errstate(all="ignore"):
            return Timed(
                np.where(self.logged, np.log(values), values / self.scales),
                errors / np.where(self.logged, values, self.scales),
                seconds,
            )

    def objective(self, replicate: int, x: np.ndarray) -> float:
        return float(_value(self.model, self.data(replicate), x))


@eqx.filter_jit
def _value(model: ja.Model, data: Any, x: np.ndarray) -> Any:
    return ja.objective(model, data)(x)


class Case(NamedTuple):
    """A row of the benchmark. `job` is what the peers read, and the counts are the fits that each makes."""

    name: str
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
