"""BFGS steps from a known curvature, for a model whose gradient costs far less than another curvature."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxassess.engine.arrays import choose
from jaxassess.engine.problem import Problem, QuadraticModel
from jaxassess.engine.solver import newton
from jaxassess.engine.solver.curvature import Dense, inverse_among, times
from jaxassess.engine.types import Mask, Scalar, Vector

_STEPS = 20  # from each curvature
_LONGEST_STEP = 1.0
_TARGET = 5e-9  # so that the exact stage has only to confirm the optimum
_LEAST_GAIN = 1e-6
_ROUNDING = 1e-12
_STEPS_FROM_A_PARENT = 60
Objective = Callable[[Problem, Vector], Scalar]


class _Point(NamedTuple):
    x: Vector
    value: Scalar
    gradient: Vector
    moving: Mask
    inverse: Any = None  # of the curvature, and 0 for the parameters that are not moving
    reach: Any = 1.0  # the share of the full step to try
    steps: Any = 0


def _scored(problem: Problem, x: Vector) -> Scalar:
    scored: Any = problem.model.scoring(problem.space.params(x), problem.data)
    prior: Any = problem.space.prior(x) if problem.space.has_priors else 0.0
    return sum((one.term for one in scored.values()), prior)


def _step(problem: Problem, objective: Objective, at: _Point) -> _Point:
    direction = -times(at.inverse, at.gradient * at.moving) * at.moving
    change = direction * at.reach * jnp.minimum(1, _LONGEST_STEP / newton.largest(direction))
    x = jnp.clip(at.x + change, problem.lower, problem.upper)
    value, gradient = jax.value_and_grad(objective, 1)(problem, x)
    better = jnp.isfinite(value + gradient.sum()) & (value <= at.value + _ROUNDING * (1 + jnp.abs(at.value)))
    x, value, gradient = choose(better, (x, value, gradient), (at.x, at.value, at.gradient))

    s, y = x - at.x, (gradient - at.gradient) * at.moving
    predicted, curvature = times(at.inverse, y), (s * y).sum()
    weight = jnp.where(curvature > 0, 1 / curvature, 0.0)
    w = weight * ((1 + weight * (y * predicted).sum()) / 2 * s - predicted)
    # A parameter that has met its bound is eliminated, one at a time.
    stopped = at.moving & newton.stopped(problem, x, gradient)
    k = stopped.argmax()
    row = at.inverse[k] + w[k] * s + s[k] * w
    share = jnp.where(stopped[k] & (row[k] > 0), row / row[k], 0.0)
    inverse = at.inverse + jnp.outer(w, s) + jnp.outer(s, w) - jnp.outer(share, row)
    moving = at.moving & ~(stopped & (jnp.arange(len(x)) == k))
    reach = jnp.where(better, jnp.minimum(3 * at.reach, 1.0), at.reach / 3)
    return _Point(x, value, gradient, moving, inverse, reach, at.steps + 1)


def _descended(problem: Problem, objective: Objective, curvature: Dense, first: _Point, most: Any) -> _Point:
    def going(at: _Point) -> Bool[Array, ""]:
        return (at.steps < most) & (newton.largest(at.gradient * at.moving) > _TARGET)

    inverse = inverse_among(curvature.matrix, first.moving)
    return lax.while_loop(going, partial(_step, problem, objective), first._replace(inverse=inverse))


def _is_steep(problem: Problem, at: _Point) -> Bool[Array, ""]:
    return newton.largest(at.gradient * ~newton.stopped(problem, at.x, at.gradient)) > _TARGET


class Secant:
    """A stage of the solver. Its iteration is one curvature, and the steps that follow from it."""

    def shapes(self, problem: Problem) -> QuadraticModel:
        return QuadraticModel((), None)

    def advance(self, problem: Problem, state: newton.State, limit: Int[Array, ""]) -> newton.State:
        quadratic = problem.score(state.x)
        moving = ~newton.held(problem, state.x, quadratic)
        ridge = jnp.full_like(state.x, state.damping * newton.largest(quadratic.gradient * moving))
        curvature = Dense(quadratic.step_curvature().dense()).shifted(ridge)
        first = _Point(state.x, quadratic.value, quadratic.gradient, moving)
        at = _descended(problem, _scored, curvature, first, _STEPS * (limit > 0))
        iterations = jnp.minimum(jnp.maximum(state.iterations, 0) + 1, limit)
        done = ~(_is_steep(problem, at) & (quadratic.value - at.value > _LEAST_GAIN)) | (iterations >= limit)
        damping = jnp.maximum(state.damping / 4, 1e-4)
        return dataclasses.replace(state, x=at.x, damping=damping, iterations=iterations, done=done)


class FromParent(NamedTuple):
    """A first stage, whose work a refit leaves to steps from its parent's Hessian, if they come to rest."""

    stage: Any

    def shapes(self, problem: Problem) -> QuadraticModel:
        return self.stage.shapes(problem)

    def advance(self, problem: Problem, state: newton.State, limit: Int[Array, ""]) -> newton.State:
        known: Any = problem.hessian

        def from_parent() -> newton.State:
            value, gradient = jax.value_and_grad(problem.value)(state.x)
            # The parent may have had data on a parameter that nothing touches here.
            first = _Point(
                state.x, value, gradient, (gradient != 0) & ~newton.stopped(problem, state.x, gradient)
            )
            at = _descended(problem, Problem.value, Dense(known), first, _STEPS_FROM_A_PARENT)
            level = jnp.isfinite(at.value) & ~_is_steep(problem, at)
            return dataclasses.replace(state, x=at.x, trial=at.x, earlier=state.earlier + 1, done=level)

        fresh = (state.steps < 0) & (limit > 0) & jnp.isfinite(known).all()
        return lax.cond(fresh, from_parent, lambda: self.stage.advance(problem, state, limit))
