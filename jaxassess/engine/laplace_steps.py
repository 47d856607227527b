"""The search for the parameters of a model with random effects.

An exact Hessian costs about as much as a gradient for each parameter. So each round takes up to that many
steps on BFGS updates (Nocedal and Wright 2006), and ends with an exact Hessian, which judges the round and
starts the next. A refit that is given its parent's Hessian seldom needs a second.

That Hessian takes fourth derivatives of the joint objective. For a model with slow parameters they would take
many minutes to compile, so it gets central differences of the exact gradient instead.
"""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxassess.engine import laplace, newton
from jaxassess.engine.curvature import Dense, invert, times
from jaxassess.engine.problem import Local, Problem, marginal
from jaxassess.engine.types import Matrix, Scalar, Vector

Evaluated = tuple[Scalar, Vector, laplace.Mode]  # the objective, its gradient and the mode
_TARGET = 2e-5  # of the gradient
_SHORT = 1e-3  # a step that is no longer worth taking
_FEWEST_STEPS = 20
_ROUNDING = 1e-9  # a log determinant loses digits where a variance is near 0
_LEAST_GAIN = 1e-7  # of a round
_DIFFERENCE = 1e-4


def blank(problem: Problem) -> Local:
    """In the shapes that a round ends with."""
    size, u = len(problem.start), problem.joint.start
    mode = laplace.Mode.guess(u)._replace(shifts=jnp.zeros((size, *u.shape)))
    return marginal(jnp.zeros(()), jnp.zeros(size), jnp.zeros((size, size)), mode)


def _updated(hessian: Matrix, step: Vector, change: Vector) -> Matrix:
    """BFGS, with Powell's damping to keep it positive definite."""
    expected = times(hessian, step)
    old, new = step @ expected, step @ change
    weight = jnp.where(new < 0.2 * old, 0.8 * old / (old - new), 1.0)
    change = weight * change + (1 - weight) * expected
    updated = hessian - jnp.outer(expected, expected) / old + jnp.outer(change, change) / (step @ change)
    return jnp.where(jnp.isfinite(updated.sum()), updated, hessian)


def _positive(hessian: Matrix) -> Matrix:
    """The matrix itself if it is positive definite, and otherwise one nearby."""
    whole = Dense(hessian).restricted(jnp.diagonal(hessian) != 0).matrix
    return invert(invert(whole)[0])[0]


def _slope(problem: Problem, state: newton.State) -> Vector:
    return jnp.where(newton.held(problem, state.x, state.local.gradient), 0.0, state.local.gradient)


def _level(problem: Problem, state: newton.State) -> Bool[Array, ""]:
    """A variance on its way to 0 has a small gradient but long steps, and is followed to its bound."""
    return (newton.largest(_slope(problem, state)) < _TARGET) & (
        newton.largest(state.trial - state.x) < _SHORT
    )


class _Differences(NamedTuple):
    """The gradient and the mode a little to each side of a point. At a bound, that is the point itself."""

    made: Int[Array, ""]
    gradients: Float[Array, "side n"]
    modes: Float[Array, "side block k"]

    @staticmethod
    def points(problem: Problem, x: Vector) -> Float[Array, "side n"]:
        step = _DIFFERENCE * jnp.eye(len(x))
        return jnp.clip(x[None] + jnp.vstack([step, -step]), problem.lower[None], problem.upper[None])

    def with_next(self, gradient: Vector, mode: laplace.Mode) -> "_Differences":
        at = self.made
        return _Differences(at + 1, self.gradients.at[at].set(gradient), self.modes.at[at].set(mode.u))

    def hessian(self, problem: Problem, x: Vector, mode: laplace.Mode) -> tuple[Matrix, laplace.Mode]:
        """And the mode with its derivatives."""
        size, points = len(x), self.points(problem, x)
        width = jnp.maximum(jnp.diagonal(points[:size] - points[size:]), _DIFFERENCE / 1e6)
        columns = (self.gradients[:size] - self.gradients[size:]) / width[:, None]
        shifts = (self.modes[:size] - self.modes[size:]) / width[:, None, None]
        return (columns + columns.T) / 2, mode._replace(shifts=shifts)


_Carry = tuple[newton.State, Matrix, _Differences]


def _evaluate(problem: Problem, x: Vector, near: laplace.Mode, close: Scalar) -> Evaluated:
    mode = laplace.find_mode(problem.joint, x, near, close)
    return *laplace.value_and_gradient(problem.joint, x, mode.u, mode.factor), mode


def _step(
    problem: Problem, state: newton.State, guess: Matrix, found: Evaluated, most: Int[Array, ""]
) -> tuple[newton.State, Matrix]:
    """One step on the `guess` of the Hessian, and that guess improved."""
    (value, gradient, mode), old, first = found, state.local, state.iterations < 0
    assert old.mode is not None
    touched = state.touched | (gradient != 0)
    plain = jnp.maximum(newton.largest(gradient) / 2, 1.0) * jnp.eye(len(gradient))
    # A point far uphill tells little of the curvature here.
    change = jnp.where(value < state.value + 10, gradient - old.gradient, jnp.nan)
    guess = _updated(guess, state.trial - state.x, change)
    guess = jnp.where(jnp.outer(touched, touched), jnp.where(jnp.isfinite(guess.sum()), guess, plain), 0.0)
    state = dataclasses.replace(state, local=marginal(old.value, old.gradient, guess, old.mode))
    state = newton.step(problem, state, marginal(value, gradient, guess, mode), most, 0.0, 0.0, _ROUNDING)
    return dataclasses.replace(state, done=state.done | (_level(problem, state) & ~first)), guess


def one_round(problem: Problem, before: newton.State, limit: Int[Array, ""]) -> newton.State:
    joint, fresh, taken = problem.joint, before.iterations < 0, jnp.maximum(before.iterations, 0)
    most = jnp.minimum(max(len(before.x), _FEWEST_STEPS), limit - taken)
    assert before.local.mode is not None
    near = before.local.mode._replace(u=jnp.where(fresh, joint.start, before.local.mode.u), shifts=None)
    known = before.local.information()
    known = jnp.where(fresh, jnp.nan if problem.hessian is None else problem.hessian, known)

    slow = problem.model.slow_parameters() and problem.model.chain_of_effects(problem.data) is None
    sides = 2 * len(before.x) if slow else 0

    # The differences follow the steps in the same loop, so that the gradient is compiled once.
    def advance(carry: _Carry) -> _Carry:
        state, guess, differences = carry
        assert state.local.mode is not None
        close = jnp.clip(1e-3 * newton.largest(_slope(problem, state)), laplace.CLOSE, 1e-3)
        point = state.trial
        if sides:
            point = jnp.where(state.done, differences.points(problem, state.x)[differences.made], point)
            close = jnp.where(state.done, laplace.CLOSE, close)
        found = _evaluate(problem, point, state.local.mode, close)
        stepped = *_step(problem, state, guess, found, most), differences
        if not sides:
            return stepped
        differenced = state, guess, differences.with_next(*found[1:])
        return jax.tree.map(partial(jnp.where, state.done), differenced, stepped)

    none = jnp.zeros_like(before.x)
    start = newton.init(before.x, marginal(jnp.zeros(()), none, known, near), before.earlier)
    start = dataclasses.replace(
        start, local=dataclasses.replace(start.local, mode=near), touched=before.touched
    )
    blanks = _Differences(jnp.array(0), jnp.zeros((sides, len(none))), jnp.zeros((sides, *near.u.shape)))
    state, _, differences = lax.while_loop(
        lambda carry: ~carry[0].done | (carry[2].made < sides),
        advance,
        (start, _positive(known), blanks),
    )

    assert state.local.mode is not None
    if sides:
        curvature = differences.hessian(problem, state.x, state.local.mode)
    else:
        curvature = laplace.hessian(joint, state.x, state.local.mode)
    exact = marginal(state.value, state.local.gradient, *curvature)
    state = newton.step(
        problem, dataclasses.replace(state, trial=state.x, local=exact), exact, limit, 0.0, 0.0
    )
    iterations = taken + state.iterations - 1
    stuck = ~(before.value - state.value > _LEAST_GAIN) | (iterations >= limit)
    return dataclasses.replace(state, iterations=iterations, done=_level(problem, state) | stuck)
