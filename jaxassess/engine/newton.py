"""Damped Newton with box bounds, as a pure `init` and `step`."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxassess.engine.problem import Local, Problem
from jaxassess.engine.types import Mask, Scalar, Vector

_LONGEST_STEP = 2.0
_SHORTEST_STEP = 1e-12
_ROUNDING = 1e-12  # near the optimum, a good step changes the objective by less than its rounding


class State(eqx.Module):
    x: Vector  # the best point so far
    value: Scalar
    local: Local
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


def held(problem: Problem, x: Vector, gradient: Vector) -> Mask:
    """The parameters that a bound stops from going downhill."""
    at_lower, at_upper = at_bounds(problem, x)
    return (at_lower & (gradient >= 0)) | (at_upper & (gradient <= 0))


def largest(vector: Vector) -> Scalar:
    """The largest size of an element, NaN if any is."""
    return jnp.where(jnp.isnan(vector).any(), jnp.nan, jnp.abs(vector).max(initial=0.0))


def init(start: Vector, shapes: Local, earlier: Int[Array, ""]) -> State:
    """Before the first evaluation, which `step` makes so that a batch can start lanes at any time."""
    return State(
        x=start,
        value=jnp.array(jnp.inf, dtype=float),
        local=jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes),
        trial=start,
        damping=jnp.array(0.1, dtype=float),
        touched=jnp.zeros(start.shape, dtype=bool),
        iterations=jnp.array(-1, dtype=int),
        earlier=earlier,
        done=jnp.array(False),
    )


def step(
    problem: Problem,
    state: State,
    tried: Local,
    limit: Int[Array, ""],
    target: float,
    least_gain: float,
    rounding: float = _ROUNDING,
) -> State:
    """Take or reject the trial point, whose expansion is `tried`, and choose the next."""
    first = state.iterations < 0
    finite = jnp.isfinite(tried.value + tried.gradient.sum())
    better = finite & (tried.value <= state.value + rounding * (1 + jnp.abs(tried.value)))
    x, value, local = jax.tree.map(
        lambda new, old: jnp.where(better | first, new, old),
        (state.trial, tried.value, tried),
        (state.x, state.value, state.local),
    )
    damping = jnp.where(better, jnp.maximum(state.damping / 4, 1e-4), jnp.maximum(state.damping * 8, 0.5))

    curvature = local.step_curvature()
    moving = ~held(problem, x, local.gradient)
    gradient = jnp.where(moving, local.gradient, 0.0)
    # Damping in proportion to the gradient bounds the step, and fades fast enough to keep Newton's rate.
    ridge = jnp.full_like(x, damping * largest(gradient))
    direction, pivot = curvature.shifted(ridge).restricted(moving).solve(-gradient)
    length = largest(direction)
    trial = jnp.clip(x + direction * jnp.minimum(1, _LONGEST_STEP / length), problem.lower, problem.upper)

    iterations = state.iterations + 1
    going = (
        (largest(gradient) > target * local.gradient_unit)
        & (length > _SHORTEST_STEP / 10)
        & jnp.isfinite(value)
    )
    if least_gain:
        going &= first | ~better | (state.value - value > least_gain)
    return State(
        x=x,
        value=value,
        local=local,
        trial=trial,
        damping=jnp.where(pivot > 0, damping, damping * 8),
        touched=state.touched | (local.gradient != 0) | curvature.touches(),
        iterations=iterations,
        earlier=state.earlier,
        done=~going | (iterations >= limit),
    )
