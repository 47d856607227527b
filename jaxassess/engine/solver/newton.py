"""Damped Newton with box bounds, as a pure `init` and `step`. They run traced, or in NumPy on the host."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxassess.engine.arrays import choose, is_concrete, xp
from jaxassess.engine.problem import Problem, QuadraticModel
from jaxassess.engine.types import Mask, Record, Scalar, Vector

_LONGEST_STEP = 2.0
_SHORTEST_STEP = 1e-12
_ROUNDING = 1e-12  # near the optimum, a good step changes the objective by less than its rounding
_LEVEL, _FLAT = 2e-5, 2e-3  # a gradient, and a change in the objective from its curvature


class State(Record):
    x: Vector  # the best point so far
    value: Scalar
    quadratic: QuadraticModel
    trial: Vector  # the point to try next
    damping: Scalar
    touched: Mask  # parameters that the objective has responded to
    iterations: Int[Array, ""]
    earlier: Int[Array, ""]  # the iterations of the stages before this one
    done: Bool[Array, ""]

    @property
    def steps(self) -> Int[Array, ""]:
        return self.earlier + self.iterations


def at_bounds(problem: Problem, x: Vector) -> tuple[Mask, Mask]:
    return x <= problem.lower + _SHORTEST_STEP, x >= problem.upper - _SHORTEST_STEP


def stopped(problem: Problem, x: Vector, gradient: Vector) -> Mask:
    """The parameters that a bound stops from going downhill."""
    at_lower, at_upper = at_bounds(problem, x)
    return (at_lower & (gradient >= 0)) | (at_upper & (gradient <= 0))


def held(problem: Problem, x: Vector, quadratic: QuadraticModel) -> Mask:
    on_bound = stopped(problem, x, quadratic.gradient)
    return on_bound if quadratic.mode is None else on_bound | _level_to_a_bound(problem, x, quadratic)


def _level_to_a_bound(problem: Problem, x: Vector, quadratic: QuadraticModel) -> Mask:
    """Where the objective no longer changes between a parameter and its bound, as for an sd near 0.

    To follow it further would gain nothing, and the Laplace term's rounding grows as 1 / sd^2.
    """
    below, above = x - problem.lower, problem.upper - x
    distance = xp.clip(xp.minimum(below, above), 1.0, 1e3)
    fall = xp.where(below < above, quadratic.gradient, -quadratic.gradient)
    flat = xp.abs(xp.diagonal(quadratic.hessian())) * distance**2 < _FLAT
    return flat & (fall < _LEVEL) & (fall > -_LEVEL / 20) & (distance < 1e3)


def largest(vector: Vector) -> Scalar:
    """The largest size of an element, NaN if any is."""
    return xp.where(xp.isnan(vector).any(), np.nan, xp.abs(vector).max(initial=0.0))


def init(start: Vector, shapes: QuadraticModel, earlier: Int[Array, ""]) -> State:
    """Before the first evaluation, which `step` makes so that a batch can start lanes at any time."""
    zeros: Any = np.zeros if is_concrete(start) else jnp.zeros  # a trace would hold NumPy's as constants
    return State(
        x=start,
        value=xp.array(np.inf, dtype=float),
        quadratic=jax.tree.map(lambda leaf: zeros(leaf.shape, leaf.dtype), shapes),
        trial=start,
        damping=xp.array(0.1, dtype=float),
        touched=xp.zeros(start.shape, dtype=bool),
        iterations=xp.array(-1, dtype=int),
        earlier=earlier,
        done=xp.array(False),
    )


def step(
    problem: Problem,
    state: State,
    tried: QuadraticModel,
    limit: Int[Array, ""],
    target: float,
    least_gain: float,
    rounding: float = _ROUNDING,
) -> State:
    """Take or reject the trial point, whose expansion is `tried`, and choose the next."""
    first = state.iterations < 0
    finite = xp.isfinite(tried.value + tried.gradient.sum())
    better = finite & (tried.value <= state.value + rounding * (1 + xp.abs(tried.value)))
    x, value, quadratic = choose(
        better | first, (state.trial, tried.value, tried), (state.x, state.value, state.quadratic)
    )
    damping = xp.where(better, xp.maximum(state.damping / 4, 1e-4), xp.maximum(state.damping * 8, 0.5))

    curvature = quadratic.step_curvature()
    moving = ~held(problem, x, quadratic)
    gradient = xp.where(moving, quadratic.gradient, 0.0)
    # Damping in proportion to the gradient bounds the step, and fades fast enough to keep Newton's rate.
    ridge = xp.full_like(x, damping * largest(gradient))
    direction, pivot = curvature.shifted(ridge).restricted(moving).solve(-gradient)
    length = largest(direction)
    trial = xp.clip(x + direction * xp.minimum(1, _LONGEST_STEP / length), problem.lower, problem.upper)

    iterations = state.iterations + 1
    going = (
        (largest(gradient) > target * quadratic.gradient_unit)
        & (length > _SHORTEST_STEP / 10)
        & xp.isfinite(value)
    )
    if least_gain:
        going &= first | ~better | (state.value - value > least_gain)
    return State(
        x=x,
        value=value,
        quadratic=quadratic,
        trial=trial,
        damping=xp.where(pivot > 0, damping, damping * 8),
        touched=state.touched | (quadratic.gradient != 0) | curvature.touches(),
        iterations=iterations,
        earlier=state.earlier,
        done=~going | (iterations >= limit),
    )
