"""One fit as a pure function, differentiable through its optimum."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool

from jaxassess.engine import newton, solvers
from jaxassess.engine.compiled import compiled
from jaxassess.engine.curvature import invert, times
from jaxassess.engine.model import Model, with_solver
from jaxassess.engine.parameters import is_concrete
from jaxassess.engine.problem import Problem, pose
from jaxassess.engine.solution import Solution, conclude
from jaxassess.engine.space import Layout, Space, check_space
from jaxassess.engine.types import Data, Vector


def solve(model: Model, data: Data, *, solver: str | None = None) -> Solution:
    """Fit `model` to `data`. Works under `jit`, `vmap` and `grad`; failure is a status, never an error."""
    model = with_solver(model, solver)
    if is_concrete(model, data):
        model.check(data)
        check_parameters(model, data)
    return solve_tailored(model.tailor(data), data)


def solve_with_retry(model: Model, data: Data) -> Solution:
    """As `solve`, outside `jit`, with a second start if the first fails."""
    model = model.tailor(data)
    first = _solve(model, data, np.array(False))
    if first.converged:
        return first
    second = _solve(model, data, np.array(True))
    return second if retry_wins(first, second) else first


def retry_wins(first: Solution, second: Solution) -> Bool[np.ndarray, "..."]:
    """A retry counts only if it converged, and not at a worse point than the first try reached."""
    return np.asarray(second.converged) & ~(np.asarray(second.objective) > np.asarray(first.objective) + 1e-6)


def check_parameters(model: Model, data: Data) -> None:
    """Refuse the user's starts and bounds where they contradict each other or the model's."""
    if model.parameters:
        check_space(_compiled_space(model, data))


def layout_of(model: Model, data: Data) -> Layout:
    return eqx.filter_eval_shape(_space, model, data).layout


def _space(model: Model, data: Data) -> Space:
    return pose(model, data).space


_compiled_space = compiled(_space)


@compiled
def _solve(model: Model, data: Data, retry: Any) -> Solution:
    problem = pose(model, data, retry=retry)
    state = solvers.minimise(problem, jnp.array(model.max_iterations))
    return conclude(problem, state, state.x, state.local, None)


@eqx.filter_jit
def solve_tailored(model: Model, data: Data) -> Solution:
    """`solve`, for a model that is already checked and tailored."""
    problem = pose(model, data)
    arrays, rest = eqx.partition(problem, eqx.is_array)
    state = solvers.minimise(eqx.combine(lax.stop_gradient(arrays), rest), jnp.array(model.max_iterations))
    x = _implicit(problem, state)
    return conclude(problem, state, x, solvers.expand(problem, x), None)


def _implicit(problem: Problem, state: newton.State) -> Vector:
    """The optimum, as the root of its own conditions, so that it has the derivatives of that root."""
    if not state.x.size:
        return state.x
    free = state.touched & ~newton.held(problem, state.x, state.local.gradient)
    at_lower, at_upper = newton.at_bounds(problem, state.x)
    rest = jnp.where(at_lower, problem.lower, jnp.where(at_upper, problem.upper, problem.start))

    def conditions(x: Vector) -> Vector:
        # Parameters that are not free follow their bound, which keeps the Jacobian symmetric.
        return jnp.where(free, jax.grad(problem.value)(jnp.where(free, x, rest)), x - rest)

    def solve_linear(linear: Callable[[Vector], Vector], vector: Vector) -> Vector:
        return times(invert(jax.jacfwd(linear)(jnp.zeros_like(state.x)))[0], vector)

    return lax.custom_root(conditions, state.x, lambda _, x: x, solve_linear)
