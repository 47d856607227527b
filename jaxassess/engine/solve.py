"""One fit as a pure function, differentiable through its optimum."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxassess.engine import newton, solvers
from jaxassess.engine.compiled import compiled, compiled_cold, forget_stale_programs
from jaxassess.engine.curvature import invert, times
from jaxassess.engine.fingerprint import is_library
from jaxassess.engine.model_checks import check_model
from jaxassess.engine.parameters import is_concrete
from jaxassess.engine.problem import Problem, problem_of
from jaxassess.engine.protocol import Estimable, Solved, with_solver
from jaxassess.engine.replicates import on_all_cores
from jaxassess.engine.solution import Solution, conclude
from jaxassess.engine.space import Layout, Space, check_space
from jaxassess.engine.types import Data, Mask, Named, Vector
from jaxassess.errors import InputError

SAME_OPTIMUM = 1e-4  # of the objective
_MOST_REWEIGHTINGS = 10
Extra = TypeVar("Extra")


def solve(model: Estimable, data: Data, *, solver: str | None = None) -> Solution:
    """Fit `model` to `data`. Works under `jit`, `vmap` and `grad`; failure is a status, never an error.

    `solver` overrules the model's. It returns a `Solution`, whose derivatives pass through the optimum.
    """
    model = with_solver(model, solver)
    if is_concrete(model, data):
        forget_stale_programs(model)
        model.check(data)
        check_parameters(model, data)
    return solve_specialised(model.specialised(data), data)


class Best(NamedTuple):
    """The best of a fit's starts, with what only a single fit reports."""

    solution: Solution
    components: Named
    n_observations: Array | None
    optima: tuple[tuple[Solution, int], ...] = ()  # the best first, each with the starts that ended there


def solve_from_starts(
    model: Estimable, data: Data, quantities: tuple[str, ...] | None = None
) -> tuple[Best, dict[str, int]]:
    """As `solve`, outside `jit` and on all cores, with a second start if a lone one fails."""
    model = model.specialised(data)
    long = model.starts > 1 or (model.slow_parameters() and layout_of(model, data).has_random)
    solve_one = _solve_long if long else _solve_brief

    def attempt(number: int) -> Best:
        return jax.device_get(solve_one(model, data, np.array(number), quantities))

    best = attempt(0)  # alone, so that it compiles once
    retried = model.starts == 1 and not best.solution.converged
    tried = [best, *on_all_cores(attempt, range(1, model.starts + retried))]
    for other in tried[1:]:
        best = other if improves(best.solution, other.solution, retried) else best
    counts = {
        "tried": len(tried),
        "converged": sum(bool(one.solution.converged) for one in tried),
        "best": sum(
            bool(abs(one.solution.objective - best.solution.objective) < SAME_OPTIMUM) for one in tried
        ),
    }
    return best._replace(optima=_distinct([one.solution for one in tried])), counts


def _distinct(solutions: list[Solution]) -> tuple[tuple[Solution, int], ...]:
    groups: list[list[Solution]] = []
    for one in sorted((one for one in solutions if one.converged), key=lambda one: float(one.objective)):
        if not groups or one.objective > groups[-1][0].objective + SAME_OPTIMUM:
            groups.append([])
        groups[-1].append(one)
    return tuple((group[0], len(group)) for group in groups)


def until_settled(
    model: Solved, data: Data, solve: Callable[[Solved], tuple[Solution, Extra]]
) -> tuple[Solved, Solution, Extra, bool]:
    """Fit again for as long as the model changes its weights. The last result says whether it stopped."""
    for rounds in range(_MOST_REWEIGHTINGS + 1):
        solution, extra = solve(model)
        reweighted = model.reweighted(solution.params, data) if solution.converged else None
        if reweighted is None or rounds == _MOST_REWEIGHTINGS:
            break
        model = reweighted
    return model, solution, extra, reweighted is None


def improves(first: Solution, second: Solution, retry: bool) -> Bool[np.ndarray, "..."]:
    """The lower objective wins, and at a tie the fit that converged. A `retry` wins only if it converged."""
    old, new = (np.where(np.isfinite(s.objective), s.objective, np.inf) for s in (first, second))
    mended = np.asarray(second.converged & ~first.converged) & (new <= old + 1e-6)
    return mended if retry else mended | (new < old - SAME_OPTIMUM)


def check_parameters(model: Estimable, data: Data) -> None:
    """Refuse starts and bounds that contradict each other, and a user's model that breaks the protocol."""
    check_own_model(model, data)
    if model.parameters:
        check_space(space_of(model, data))


def check_own_model(model: Estimable, data: Data) -> None:
    if is_library(type(model)):
        return
    check_model(model, data)
    space = space_of(model, data)
    layout, starts = space.layout, np.asarray(space.start)
    for i in layout.free[layout.free_logged]:
        if starts[i] <= 0 and not layout.started[i]:  # its logarithm would never move
            raise InputError(
                f"{type(model).__name__}: declare starts {layout.names[i]} at {starts[i]:g}, but a "
                "parameter with no scale is positive. Give its typical size: ja.Parameter(start, scale=1.0)."
            )


def layout_of(model: Estimable, data: Data) -> Layout:
    model = model.completed_from(data)
    return (
        _layout(model, data)
        if is_concrete(model, data)
        else eqx.filter_eval_shape(_space, model, data).layout
    )


@compiled_cold
def _layout(model: Estimable, data: Data) -> Layout:
    """It returns no array, so it compiles to nothing, and is remembered."""
    return _space(model, data).layout


def _space(model: Estimable, data: Data) -> Space:
    return problem_of(model, data).space


_compiled_space = compiled_cold(_space)


def space_of(model: Estimable, data: Data) -> Space:
    return _compiled_space(model.completed_from(data), data)


def _solve(model: Estimable, data: Data, attempt: Any, quantities: tuple[str, ...] | None) -> Best:
    problem = problem_of(model, data, attempt=attempt)
    state = solvers.minimise(problem, jnp.array(model.max_iterations))
    solution = conclude(problem, state, state.x, state.local, quantities)
    return Best(solution, problem.components(state.x, state.local.mode), model.n_observations(problem.data))


_solve_long, _solve_brief = compiled(_solve), compiled_cold(_solve)


@eqx.filter_jit
def solve_specialised(model: Estimable, data: Data) -> Solution:
    """`solve`, for a model that is already checked and specialised."""
    arrays, rest = eqx.partition((model, data), eqx.is_array)
    (fixed_model, fixed_data), limit = (
        eqx.combine(lax.stop_gradient(arrays), rest),
        jnp.array(model.max_iterations),
    )
    states = lax.map(
        lambda n: solvers.minimise(problem_of(fixed_model, fixed_data, attempt=n), limit),
        jnp.arange(model.starts),
    )
    best = jnp.where(jnp.isfinite(states.value), states.value, jnp.inf).argmin()
    problem, state = problem_of(model, data), jax.tree.map(lambda leaf: leaf[best], states)
    problem = problem.near(state.local.mode)
    x = implicit(problem, state.x, state.touched & ~newton.held(problem, state.x, state.local.gradient))
    return conclude(problem, state, x, solvers.expand(problem, x), None)


def implicit(problem: Problem, optimum: Vector, free: Mask) -> Vector:
    """The optimum, as the root of its own conditions, so that it has the derivatives of that root."""
    if not optimum.size:
        return optimum
    at_lower, at_upper = newton.at_bounds(problem, optimum)
    rest = jnp.where(at_lower, problem.lower, jnp.where(at_upper, problem.upper, problem.start))

    def conditions(x: Vector) -> Vector:
        # Parameters that are not free follow their bound, which keeps the Jacobian symmetric.
        return jnp.where(free, problem.gradient(jnp.where(free, x, rest)), x - rest)

    def solve_linear(linear: Callable[[Vector], Vector], vector: Vector) -> Vector:
        return times(invert(jax.jacfwd(linear)(jnp.zeros_like(optimum)))[0], vector)

    return lax.custom_root(conditions, optimum, lambda _, x: x, solve_linear)
