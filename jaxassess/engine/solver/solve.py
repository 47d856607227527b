"""One fit: on the host, or as a pure function that is differentiable through its optimum."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxassess.engine.arrays import choose, is_concrete, xp
from jaxassess.engine.batch.replicates import on_all_cores
from jaxassess.engine.compile.fingerprint import is_library
from jaxassess.engine.compile.stamps import tracing
from jaxassess.engine.laplace import marginal as laplace
from jaxassess.engine.model_checks import check_model
from jaxassess.engine.problem import Problem, problem_of
from jaxassess.engine.protocol import Estimable, Solved, for_programs, has, with_solver
from jaxassess.engine.solution import SAME_OPTIMUM, Solution, conclude, free_at, improves, without_errors
from jaxassess.engine.solver import newton, solvers
from jaxassess.engine.solver.curvature import Dense, invert, times
from jaxassess.engine.solver.drive import Fitter, until_settled
from jaxassess.engine.solver.kernels import stamp_of_fit
from jaxassess.engine.solver.starts import Start
from jaxassess.engine.space import Layout, Space, check_space
from jaxassess.engine.types import Data, Mask, Matrix, Named, Vector
from jaxassess.errors import AssessmentWarning, InputError

_MANY_STARTS = 32  # repay the optimiser


def solve(model: Estimable, data: Data, *, solver: str | None = None) -> Solution:
    """Fit `model` to `data`. Works under `jit`, `vmap` and `grad`; failure is a status, never an error.

    `solver` overrules the model's. It returns a `Solution`, whose derivatives pass through the optimum.
    """
    model = settled(with_solver(model, solver), data)
    try:
        withheld = model.uninformed(data)
    except jax.errors.JAXTypeError:
        withheld = []
        _warn(
            "traced data cannot show whether they inform every parameter, so none has its standard error "
            "withheld. Check that with ja.fit on these data."
        )
    plain = for_programs(model, model.n_starts)
    with tracing(stamp_of_fit(plain, data)):
        return without_errors(solve_specialised(plain, data, xp.array(model.max_iterations)), withheld)


def _warn(note: str) -> None:
    warnings.warn(note, AssessmentWarning, stacklevel=4)


def settled(model: Solved, data: Data) -> Solved:
    """Checked, and with all that the host works out from the data written in, as `ja.fit` has it."""
    if is_concrete(model, data):
        model.check(data)
        model = model.completed_from(data)
        check_parameters(model, data)
        if has(model, Estimable.reweighted):
            model = until_settled(model, data, lambda own: (solve_from_starts(own, data)[0].solution, None))[
                0
            ]
    elif has(model, Estimable.reweighted):
        _warn(
            "a traced fit cannot reweight, so its weights stay as they are in the model. For those of "
            "ja.fit, give fit.model. ja.fit_batch and studies reweight each replicate."
        )
    return model.specialised(data)


class Best(NamedTuple):
    """The best of a fit's starts, with what only a single fit reports."""

    solution: Solution
    components: Named
    n_observations: Array | None
    optima: tuple[tuple[Solution, int], ...]  # the best first, each with the starts that ended there
    layout: Layout


def solve_from_starts(
    model: Estimable, data: Data, quantities: tuple[str, ...] | None = None, start: Start = None
) -> tuple[Best, dict[str, int]]:
    """As `solve`, on the host and on all cores."""
    fitter = Fitter(model.specialised(data), data, quantities, optimise=model.n_starts >= _MANY_STARTS)
    best, reports = fitter.attempts(data, start, each=on_all_cores)
    tried = [one.solution for one in reports]
    counts = {
        "tried": len(tried),
        "converged": sum(bool(one.converged) for one in tried),
        "best": sum(bool(abs(one.objective - best.solution.objective) < SAME_OPTIMUM) for one in tried),
    }
    return Best(*best, _distinct(tried), fitter.layout), counts


def _distinct(solutions: list[Solution]) -> tuple[tuple[Solution, int], ...]:
    groups: list[list[Solution]] = []
    for one in sorted((one for one in solutions if one.converged), key=lambda one: float(one.objective)):
        if not groups or one.objective > groups[-1][0].objective + SAME_OPTIMUM:
            groups.append([])
        groups[-1].append(one)
    return tuple((group[0], len(group)) for group in groups)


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
    if is_concrete(model, data):
        return space_of(model, data).layout
    return eqx.filter_eval_shape(problem_of, model.completed_from(data), data).space.layout


def space_of(model: Estimable, data: Data) -> Space:
    return Fitter(model.specialised(data), data).declared(data)[1]


@eqx.filter_jit
def solve_specialised(model: Estimable, data: Data, limit: Int[Array, ""]) -> Solution:
    """`solve`, for a model that is already settled. Its starts follow the rule of `Fitter.attempts`."""
    arrays, rest = eqx.partition((model, data), eqx.is_array)
    still, lone = eqx.combine(lax.stop_gradient(arrays), rest), model.n_starts == 1

    def again(carry: tuple[Any, newton.State, _Outcome]) -> tuple[Any, newton.State, _Outcome]:
        attempt, *best = carry
        problem = problem_of(still[0], still[1], attempt=attempt)
        state = solvers.minimise(problem, limit)
        judged = conclude(problem, state, limit, ())
        found = [state, _Outcome(judged.objective, judged.converged)]
        return attempt + 1, *choose((attempt == 0) | improves(best[1], found[1], lone), found, best)  # type: ignore[arg-type,return-value]

    def going(carry: tuple[Any, newton.State, _Outcome]) -> Array:
        return carry[0] < model.n_starts + (lone & ~carry[2].converged)

    problem = problem_of(*still)
    blank = newton.init(problem.start, solvers.stages(problem)[-1].shapes(problem), jnp.array(0))
    state = lax.while_loop(going, again, (jnp.array(0), blank, _Outcome(jnp.zeros(()), jnp.array(False))))[1]
    problem, mode = problem_of(model, data), state.quadratic.mode
    x = implicit(problem, state.x, free_at(problem, state), state.quadratic.hessian(), mode)
    return conclude(problem, state, limit, None, (x, solvers.expand(problem, x, mode)))


class _Outcome(NamedTuple):
    objective: Any
    converged: Any


def following(problem: Problem, optimum: Vector, free: Mask) -> Vector:
    """The optimum, where each parameter that is not `free` follows its bound, or else its start."""
    at_lower, at_upper = newton.at_bounds(problem, optimum)
    with_start = lax.stop_gradient(optimum - problem.start) + problem.start
    rest = jnp.where(at_lower, problem.lower, jnp.where(at_upper, problem.upper, with_start))
    return jnp.where(free, optimum, rest)


def implicit(
    problem: Problem, optimum: Vector, free: Mask, hessian: Matrix, mode: laplace.Mode | None
) -> Vector:
    """The optimum, as the root of its own conditions, so that it has that root's derivatives."""
    if not optimum.size:
        return optimum
    rest = following(problem, optimum, free)
    inverse = invert(Dense(hessian).restricted(free).matrix)[0]

    def conditions(x: Vector) -> Vector:
        return jnp.where(free, problem.gradient(jnp.where(free, x, rest), mode), x - rest)

    def solve_linear(linear: Callable[[Vector], Vector], vector: Vector) -> Vector:
        return lax.custom_linear_solve(linear, vector, lambda _, b: times(inverse, b), symmetric=True)

    return lax.custom_root(conditions, optimum, lambda _, x: x, solve_linear)
