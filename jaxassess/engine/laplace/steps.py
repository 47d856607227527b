"""The search for the parameters of a model with random effects.

An exact Hessian costs about as much as a gradient for each parameter. So each round takes up to that many
steps on BFGS updates (Nocedal and Wright 2006), and ends with an exact Hessian, which judges the round and
starts the next. A refit that is given its parent's Hessian seldom needs a second.

An assessment's refits start from the fit's own Hessian. Those that need no errors (a profile's points, and
the peels of replicates) skip the exact one, and count as converged once the gradient and the next step are
small. Give each sd a small lower bound: if its best value is 0, the fit then converges on that bound, or
short of it where the objective has levelled out to within about 1e-5. Such an sd leaves noise in the
gradient. So where no step helps, a gradient below 0.01 passes if the optimum is within a thousandth of a
standard error.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxassess.engine.arrays import xp
from jaxassess.engine.laplace import hessian as laplace_hessian
from jaxassess.engine.laplace import marginal as laplace
from jaxassess.engine.laplace.blocks import Tridiagonal
from jaxassess.engine.laplace.joint import Joint
from jaxassess.engine.laplace.reduction import Reduction
from jaxassess.engine.problem import Problem, QuadraticModel, marginal
from jaxassess.engine.solver import newton
from jaxassess.engine.solver.curvature import Dense, invert, times
from jaxassess.engine.types import Matrix, Scalar, Vector

Evaluated = tuple[Scalar, Vector, laplace.Mode]  # the objective, its gradient and the mode
_TARGET = 2e-5  # of the gradient
_SHORT = 1e-3  # a step that is no longer worth taking
_FEWEST_STEPS = 20
_STEPS_IN_LANES = 16  # of an accelerator, which all wait for the slowest
_ROUNDING = 1e-9  # a log determinant loses digits where a variance is near 0
_NOISE = 1e-4
_LEAST_GAIN = 1e-7  # of a round


def evaluate(joint: Joint, x: Vector, near: laplace.Mode, close: Scalar) -> Evaluated:
    mode = laplace.find_mode(joint, x, near, close)
    return *laplace.value_and_gradient(joint, x, mode.u, mode.factor), mode


def _updated(hessian: Matrix, step: Vector, change: Vector) -> Matrix:
    """BFGS, with Powell's damping to keep it positive definite."""
    expected = times(hessian, step)
    old, new = step @ expected, step @ change
    weight = xp.where(new < 0.2 * old, 0.8 * old / (old - new), 1.0)
    change = weight * change + (1 - weight) * expected
    updated = hessian - xp.outer(expected, expected) / old + xp.outer(change, change) / (step @ change)
    return xp.where(xp.isfinite(updated.sum()), updated, hessian)


def _positive(hessian: Matrix) -> Matrix:
    """The matrix itself if it is positive definite, and otherwise one nearby."""
    whole = Dense(hessian).restricted(xp.diagonal(hessian) != 0).matrix
    return invert(invert(whole)[0])[0]


def _slope(problem: Problem, state: newton.State) -> Vector:
    return xp.where(newton.held(problem, state.x, state.quadratic), 0.0, state.quadratic.gradient)


def is_level(problem: Problem, state: newton.State) -> Bool[Array, ""]:
    """A variance on its way to 0 has a small gradient but long steps, and is followed until it is held."""
    return (newton.largest(_slope(problem, state)) < _TARGET) & (
        newton.largest(state.trial - state.x) < _SHORT
    )


def _step(
    problem: Problem, state: newton.State, guess: Matrix, found: Evaluated, most: Int[Array, ""]
) -> tuple[newton.State, Matrix]:
    """One step on the `guess` of the Hessian, and that guess improved."""
    (value, gradient, mode), old, first = found, state.quadratic, state.iterations < 0
    assert old.mode is not None
    touched = state.touched | (gradient != 0)
    plain = xp.maximum(newton.largest(gradient) / 2, 1.0) * np.eye(len(gradient))
    # A point far uphill tells little of the curvature here.
    change = xp.where(value < state.value + 10, gradient - old.gradient, np.nan)
    guess = _updated(guess, state.trial - state.x, change)
    guess = xp.where(xp.outer(touched, touched), xp.where(xp.isfinite(guess.sum()), guess, plain), 0.0)
    state = dataclasses.replace(state, quadratic=marginal(old.value, old.gradient, guess, old.mode))
    tried = marginal(value, gradient, guess, mode)
    # An sd near 0 leaves more noise in the objective than the last steps gain, so the gradient judges them.
    slope = newton.largest(xp.where(newton.held(problem, state.trial, tried), 0.0, gradient))
    flatter = slope < xp.minimum(newton.largest(_slope(problem, state)), 0.1)
    rounding: Any = xp.where(flatter, _NOISE / (1 + xp.abs(value)), _ROUNDING)
    state = newton.step(problem, state, tried, most, 0.0, 0.0, rounding)
    return dataclasses.replace(state, done=state.done | (is_level(problem, state) & ~first)), guess


def _ended(
    problem: Problem, before: newton.State, state: newton.State, limit: Int[Array, ""]
) -> newton.State:
    stuck = ~(before.value - state.value > _LEAST_GAIN) | (state.iterations >= limit)
    return dataclasses.replace(state, done=is_level(problem, state) | stuck)


class Rounds(NamedTuple):
    """The one stage of a model with random effects. On the host it is given compiled kernels and a loop."""

    evaluate: Callable[[Joint, Vector, laplace.Mode, Scalar], Evaluated] = evaluate
    hessian: Callable[[Joint, Vector, laplace.Mode], tuple[Matrix, laplace.Mode]] = laplace_hessian.hessian
    loop: Callable[..., Any] = lax.while_loop
    wide: bool = False  # for an accelerator's lanes
    exact: bool = True  # without the exact Hessian, each round goes on from the last one's updates

    def shapes(self, problem: Problem) -> QuadraticModel:
        """Those that a round ends with."""
        size, u = len(problem.start), problem.joint.start
        mode = laplace.Mode.guess(u)._replace(shifts=xp.zeros((size, *u.shape)) if self.exact else None)
        if self.wide:
            blocks = Tridiagonal(mode.factor.inverse, mode.factor.gain)
            mode = mode._replace(factor=jax.eval_shape(Reduction.of, blocks))
        return marginal(xp.zeros(()), xp.zeros(size), xp.zeros((size, size)), mode)

    def descend(self, problem: Problem, before: newton.State, limit: Int[Array, ""]) -> newton.State:
        """The round's steps, up to its exact Hessian."""
        joint, fresh, taken = problem.joint, before.iterations < 0, xp.maximum(before.iterations, 0)
        usual = _STEPS_IN_LANES if self.wide else xp.maximum(problem.space.moving.sum(), _FEWEST_STEPS)
        most = xp.minimum(usual, limit - taken)
        assert before.quadratic.mode is not None
        near = before.quadratic.mode._replace(
            u=xp.where(fresh, joint.start, before.quadratic.mode.u), shifts=None
        )
        known = xp.where(
            fresh, np.nan if problem.hessian is None else problem.hessian, before.quadratic.hessian()
        )

        def advance(carry: tuple[newton.State, Matrix]) -> tuple[newton.State, Matrix]:
            state, guess = carry
            assert state.quadratic.mode is not None
            close = xp.clip(1e-3 * newton.largest(_slope(problem, state)), laplace.CLOSE, 1e-3)
            return _step(
                problem, state, guess, self.evaluate(joint, state.trial, state.quadratic.mode, close), most
            )

        blank = marginal(xp.zeros(()), xp.zeros_like(before.x), known, near)
        start = newton.init(before.x, blank, before.earlier)
        start = dataclasses.replace(
            start, quadratic=dataclasses.replace(start.quadratic, mode=near), touched=before.touched
        )
        state = self.loop(lambda carry: ~carry[0].done, advance, (start, _positive(known)))[0]
        return dataclasses.replace(state, iterations=taken + state.iterations, done=is_level(problem, state))

    def judge(
        self, problem: Problem, before: newton.State, state: newton.State, limit: Int[Array, ""]
    ) -> newton.State:
        """With the exact Hessian, where the round that began at `before` has ended."""
        assert state.quadratic.mode is not None
        curvature = self.hessian(problem.joint, state.x, state.quadratic.mode)
        exact, iterations = marginal(state.value, state.quadratic.gradient, *curvature), state.iterations
        state = newton.step(
            problem, dataclasses.replace(state, trial=state.x, quadratic=exact), exact, limit, 0.0, 0.0
        )
        return _ended(problem, before, dataclasses.replace(state, iterations=iterations), limit)

    def advance(self, problem: Problem, state: newton.State, limit: Int[Array, ""]) -> newton.State:
        ended = self.descend(problem, state, limit)
        return (self.judge if self.exact else _ended)(problem, state, ended, limit)
