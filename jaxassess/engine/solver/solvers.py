"""The solvers. Each ends with Newton's steps, so all face one convergence test on the exact Hessian."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxassess.engine.laplace.steps import Rounds
from jaxassess.engine.problem import Problem, QuadraticModel
from jaxassess.engine.protocol import Estimable, has
from jaxassess.engine.solver import newton
from jaxassess.engine.solver.curvature import Dense
from jaxassess.engine.solver.secant import FromParent, Secant
from jaxassess.engine.types import Scalar, Vector
from jaxassess.errors import InputError

Count = Int[Array, ""]

# Jitted so that working out its shapes and running it share one trace.
expand = eqx.filter_jit(Problem.expand)


class Stage(NamedTuple):
    """A run of steps on one kind of curvature, until the gradient or a step's gain is small enough."""

    expand: Callable[[Problem, Vector], QuadraticModel]
    target: float
    least_gain: float = 0.0

    def shapes(self, problem: Problem) -> QuadraticModel:
        return jax.eval_shape(lambda: self.expand(problem, problem.start))

    def advance(self, problem: Problem, state: newton.State, limit: Count) -> newton.State:
        return newton.step(
            problem, state, self.expand(problem, state.trial), limit, self.target, self.least_gain
        )


AnyStage = Stage | Secant | FromParent | Rounds
# Gauss-Newton's steps can zigzag near an optimum, where Newton's finish in a few.
_SCORING, _NEWTON = Stage(eqx.filter_jit(Problem.score), 1e-3, 1e-3), Stage(expand, 1e-8)


def stages(problem: Problem, wide: bool = False, errors: bool = True) -> tuple[AnyStage, ...]:
    if problem.space.layout.has_random:
        return (Rounds(wide=wide, exact=errors),)
    scores = has(problem.model, Estimable.scoring)
    if not scores or problem.model.solver != "newton" or not problem.start.size:
        return (_NEWTON,)
    first = Secant() if problem.model.yearly_recursion(problem.data) else _SCORING
    return (first if problem.hessian is None else FromParent(first), _NEWTON)


def approach(problem: Problem, limit: Count) -> Problem:
    """The problem, started where the model's chosen solver leaves it."""
    if problem.model.solver == "newton" or not problem.start.size:
        return problem
    x = {"lbfgs": _lbfgs, "marquardt": _marquardt}[problem.model.solver](problem, limit)
    x = jnp.where(jnp.isfinite(x).all() & (limit > 0), x, problem.start)
    return problem.started_at(x)


def minimise(problem: Problem, limit: Count) -> newton.State:
    problem, steps = approach(problem, limit), jnp.array(0)
    for stage in stages(problem):
        advance = partial(stage.advance, problem, limit=limit)
        state = lax.while_loop(
            lambda s: ~s.done, advance, newton.init(problem.start, stage.shapes(problem), steps)
        )
        problem, steps = problem.started_at(state.x), state.steps
    return state


def _inside(problem: Problem) -> Callable[[Vector], Vector]:
    """Neither library takes bounds, so they see an objective that is level beyond them."""
    lower, upper = problem.lower, problem.upper
    return lambda x: jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))


def _lbfgs(problem: Problem, limit: Count) -> Vector:
    import optax

    inside, solver = _inside(problem), optax.lbfgs()

    def value(x: Vector) -> Scalar:
        return problem.value(inside(x))

    def going(carry: tuple[Vector, Any]) -> Array:
        count, gradient = (optax.tree.get(carry[1], key) for key in ("count", "grad"))
        return (count < limit) & ((count == 0) | (newton.largest(gradient) > 1e-5))

    def iterate(carry: tuple[Vector, Any]) -> tuple[Vector, Any]:
        x, state = carry
        height, gradient = optax.value_and_grad_from_state(value)(x, state=state)
        change, state = solver.update(gradient, state, x, value=height, grad=gradient, value_fn=value)
        return x + change, state

    return inside(lax.while_loop(going, iterate, (problem.start, solver.init(problem.start)))[0])


def _marquardt(problem: Problem, limit: Count) -> Vector:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            import jaxopt
    except ImportError:
        raise InputError('solver "marquardt" needs jaxopt. Install it with: pip install jaxopt') from None

    inside = _inside(problem)

    def residuals(x: Vector) -> Vector:
        return problem.least_squares(inside(x))[0]

    def solve(normal: Callable[[Vector], Vector], gradient: Vector, ridge: Scalar, **_: Any) -> Vector:
        return Dense(jax.jacfwd(normal)(gradient)).shifted(jnp.full_like(gradient, ridge)).solve(gradient)[0]

    # Given a whole Jacobian, jaxopt would call LAPACK, which can hang a batch.
    solver = jaxopt.LevenbergMarquardt(residuals, damping_parameter=1e-3, tol=1e-6, solver=solve)
    x, _ = lax.while_loop(
        lambda carry: (carry[1].iter_num < limit) & (carry[1].error > solver.tol),
        lambda carry: tuple(solver.update(*carry)),
        (problem.start, solver.init_state(problem.start)),
    )
    return inside(x)
