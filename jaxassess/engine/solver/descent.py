"""Fits for ranking many variants of one model, which need neither errors nor the last digits."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxassess.engine.arrays import on_host, python_loop
from jaxassess.engine.laplace import steps
from jaxassess.engine.laplace.marginal import CLOSE, Mode
from jaxassess.engine.solver import kernels, newton
from jaxassess.engine.solver.drive import Fitter, on_device
from jaxassess.engine.solver.starts import Start
from jaxassess.engine.types import Data, Named

_LITTLE = 5e-4  # of the objective
_MOST_ROUNDS = 3


class Descended(NamedTuple):
    converged: bool
    objective: float
    n_parameters: int
    params: Named
    derived: Named


class Derivatives(NamedTuple):
    """Of the objective, and exact, at a point within bounds. All are on the solver's scale."""

    x: Any
    lower: Any
    upper: Any
    gradient: Any
    hessian: Any


def _has_little_left(state: newton.State) -> bool:
    """By the quadratic model, which has no say until it has met some gradients."""
    gradient, step = np.asarray(state.quadratic.gradient), np.asarray(state.trial - state.x)
    return bool(state.iterations >= 2 and state.damping < 0.05 and abs(gradient @ step) < _LITTLE)


def _until_little_is_left(going: Callable[[Any], Any], advance: Callable[[Any], Any], carry: Any) -> Any:
    return python_loop(lambda carry: going(carry) and not _has_little_left(carry[0]), advance, carry)


class Descender(Fitter):
    def descend(self, data: Data, start: Start) -> Descended:
        """Where there are random effects, by gradients alone, from any Hessian that `start` has."""
        if not self.layout.has_random:
            found = self.attempt(data, start).solution
            count = int((~np.asarray(found.unobserved)).sum())
            return Descended(
                bool(found.converged), float(found.objective), count, found.params, found.derived
            )
        problem, padding, room = self._padded(self.exact(data, start))
        placed = on_device(problem)
        rounds = steps.Rounds(partial(self._evaluate, placed.joint), loop=_until_little_is_left)
        state = newton.init(problem.start, rounds.shapes(problem), np.array(0))  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ROUNDS):
                state = rounds.descend(problem, state, np.array(self.model.max_iterations))  # type: ignore[arg-type]
                if (ended := bool(state.done) or _has_little_left(state)) or not np.isfinite(state.value):
                    break
        estimates = on_host(self._run(kernels.estimates, placed, state.x, state.quadratic.mode))
        params, derived = (padding.cut(values, room and self._described) for values in estimates)
        count = int(np.asarray(state.touched)[padding.slots].sum())
        return Descended(ended and bool(np.isfinite(state.value)), float(state.value), count, params, derived)

    def derivatives(self, data: Data, start: Start, hessian: bool = True) -> Derivatives:
        """The Hessian can be left out only where it is dear, which is with random effects."""
        exact = self.exact(data, start)
        problem, padding, _ = self._padded(exact)
        at, own = (exact.start, exact.lower, exact.upper), padding.slots
        if not hessian and self.layout.has_random:
            joint = on_device(problem).joint
            point = problem.start, Mode.guess(problem.joint.start), np.array(CLOSE)
            return Derivatives(*at, np.asarray(self._run(steps.evaluate, joint, *point)[1])[own], None)
        quadratic = on_host(self._minimise(problem, np.array(0))[1].quadratic)
        return Derivatives(
            *at, np.asarray(quadratic.gradient)[own], np.asarray(quadratic.hessian())[np.ix_(own, own)]
        )
