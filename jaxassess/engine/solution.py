"""What a fit found: its status, estimates and standard errors."""

import dataclasses
import enum
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxassess.engine.arrays import xp
from jaxassess.engine.freedom import unbiased
from jaxassess.engine.laplace import errors as laplace_errors
from jaxassess.engine.laplace.marginal import Mode
from jaxassess.engine.laplace.steps import is_level
from jaxassess.engine.problem import Problem, QuadraticModel
from jaxassess.engine.solver import newton
from jaxassess.engine.solver.curvature import Dense, inverse_among, invert, times
from jaxassess.engine.types import Data, Mask, Matrix, Named, Scalar, Vector
from jaxassess.errors import unknown

GRADIENT_TOLERANCE = 1e-4
SAME_OPTIMUM = 1e-4  # of the objective
_NOISY_GRADIENT, _NEGLIGIBLE_GAIN = 1e-2, 1e-6  # so a thousandth of a standard error from the optimum
_LEAST_PIVOT = 1e-10
# A fit that is running off to zero or infinity has a vanishing gradient, but Newton's step stays long.
_LONGEST_STEP_LEFT = 1e-2


class Status(enum.IntEnum):
    """How a fit ended. docs/reference/solver.md says what each means."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    NON_FINITE = 2
    NOT_IDENTIFIABLE = 3
    STALLED = 4
    NO_MODE = 5


STATUS_NAMES = tuple(status.name.lower() for status in Status)


class Solution(eqx.Module):
    """The result of `solve`, and with a leading axis that of a batch. A failed fit has no errors (NaN).

    Vectors and matrices cover the parameters that are not fixed. `information` is on the solver's scale
    and `covariance` on the natural one; a batch keeps neither.
    """

    status: Int[Array, ""]
    objective: Scalar
    max_gradient: Scalar
    iterations: Int[Array, ""]
    params: Named
    derived: Named
    se: Named  # of the parameters and of the derived quantities
    on_bound: Mask
    unobserved: Mask
    covariance: Matrix | None
    information: Matrix | None
    degrees_of_freedom: Scalar = eqx.field(default_factory=lambda: np.array(np.inf))  # of Student's t

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status == Status.CONVERGED.value


def has_errors(solution: Solution) -> Bool[np.ndarray, " n"]:
    """For each parameter, whether the data touch it and no bound holds it."""
    return ~(np.asarray(solution.on_bound) | np.asarray(solution.unobserved))


def free_at(problem: Problem, state: newton.State) -> Mask:
    """The parameters that the objective responds to, and that neither a bound nor a pin holds."""
    return state.touched & ~newton.held(problem, state.x, state.quadratic)


def conclude(
    problem: Problem,
    state: newton.State,
    limit: Int[Array, ""],
    quantities: tuple[str, ...] | None,
    at: tuple[Vector, QuadraticModel] | None = None,
) -> Solution:
    """Judge the solver's last state, and report `quantities` (None for all).

    `at` is that same point and its expansion, where they carry derivatives.
    """
    space, layout, (x, quadratic) = problem.space, problem.space.layout, at or (state.x, state.quadratic)
    free, moving = free_at(problem, state), space.moving
    on_bound, unobserved = state.touched & moving & ~free, moving & ~state.touched
    gradient = jnp.where(free, quadratic.gradient, 0.0)
    information = Dense(quadratic.information()).restricted(free).matrix
    inverse, pivot = invert(information)
    covariance = jnp.where(jnp.outer(free, free), inverse, 0.0)

    max_gradient = newton.largest(gradient) / quadratic.gradient_unit
    determined = (pivot > _LEAST_PIVOT) & (newton.largest(times(covariance, gradient)) < _LONGEST_STEP_LEFT)
    freedom = jnp.array(jnp.inf)
    if problem.model.covariance == "gauss-newton":
        covariance = _gauss_newton(problem, x, free)
    elif problem.model.intervals == "student":
        covariance, freedom = unbiased(quadratic.information_by_term(), covariance, free)
    determined &= jnp.isfinite(covariance.sum()) & ((state.touched & moving).any() | ~moving.any())
    steep = max_gradient >= GRADIENT_TOLERANCE
    if (mode := quadratic.mode) is not None:  # an sd near 0 leaves noise in the gradient that no step removes
        gain = gradient @ times(inverse, gradient)
        steep &= ~((max_gradient < _NOISY_GRADIENT) & (gain < _NEGLIGIBLE_GAIN) & (state.iterations < limit))
    outcomes = {
        **({} if mode is None else {Status.NO_MODE: mode.lost}),
        Status.NON_FINITE: ~jnp.isfinite(state.value + max_gradient),
        Status.ITERATION_LIMIT: steep & (state.iterations >= limit),
        Status.STALLED: steep,
        Status.NOT_IDENTIFIABLE: ~determined,
    }
    status = jnp.select(list(outcomes.values()), [code.value for code in outcomes], Status.CONVERGED.value)
    trusted = (status == Status.CONVERGED.value) & (freedom > 0)

    problem = problem.near(mode)
    inputs = _uncertain_inputs(problem, x, free)
    derived, derived_se = _delta_method(problem, x, mode, covariance, unobserved, quantities, inputs)
    if inputs is not None:
        covariance += inputs.shifts @ inputs.shifts.T
    slope = jax.jvp(space.natural, (x,), (jnp.ones_like(x),))[1]
    errors = jnp.where(free, slope * _root(jnp.diagonal(covariance)), jnp.where(moving, jnp.nan, 0.0))
    se = layout.unflatten(layout.scatter(errors, jnp.zeros_like(space.start)))
    if mode is not None:
        se |= {
            name: se[name] + _root(v)
            for name, v in laplace_errors.of_effects(problem.joint, mode, covariance).items()
        }
    return Solution(
        status=status,
        objective=quadratic.value,
        max_gradient=max_gradient,
        iterations=state.steps,
        params=problem.params(x, mode),
        derived=derived,
        se={name: jnp.where(trusted, error, jnp.nan) for name, error in (derived_se | se).items()},
        on_bound=on_bound,
        unobserved=unobserved,
        covariance=jnp.where(trusted & jnp.outer(free, free), covariance * jnp.outer(slope, slope), jnp.nan),
        information=information,
        degrees_of_freedom=freedom,
    )


def at_rest(problem: Problem, state: newton.State, params: Named, derived: Named) -> Solution:
    """With no exact Hessian, and so no errors. The `information` is what the steps have learnt of it."""
    free, guess = free_at(problem, state), state.quadratic.hessian()
    resting = is_level(problem, state) & xp.isfinite(state.value)
    return Solution(
        status=xp.where(resting, Status.CONVERGED.value, Status.STALLED.value),
        objective=state.value,
        max_gradient=newton.largest(state.quadratic.gradient * free),
        iterations=state.steps,
        params=params,
        derived=derived,
        se={name: np.nan * values for name, values in (derived | params).items()},
        on_bound=state.touched & ~free,
        unobserved=~state.touched,
        covariance=np.nan * guess,
        information=guess,
    )


def improves(first: Solution, second: Solution, retry: bool) -> Bool[Array, "..."]:
    """The lower objective wins, and at a tie the fit that converged. A `retry` wins only if it converged."""
    old, new = (xp.where(xp.isfinite(one.objective), one.objective, np.inf) for one in (first, second))
    mended = second.converged & ~first.converged & (new <= old + 1e-6)
    return mended if retry else mended | (new < old - SAME_OPTIMUM)


def best_of(tried: Sequence[Solution], retry: bool = False) -> int:
    """The place of the winner, where each in turn must improve on the best before it."""
    best = 0
    for place, other in enumerate(tried[1:], 1):
        best = place if improves(tried[best], other, retry) else best
    return best


def without_errors(solution: Solution, names: Collection[str]) -> Solution:
    withheld = {name: xp.full_like(solution.se[name], np.nan) for name in names if name in solution.se}
    return dataclasses.replace(solution, se=solution.se | withheld)


class _Inputs(NamedTuple):
    """The data as a function of standard normal errors, and how far each error moves the optimum."""

    data: Callable[[Vector], Data]
    shifts: Float[Array, "n error"]


def _uncertain_inputs(problem: Problem, x: Vector, free: Mask) -> _Inputs | None:
    if (perturbed := problem.model.perturbed(problem.data)) is None:
        return None
    count, data = perturbed

    def gradient(x: Vector, errors: Float[Array, " error"]) -> Vector:
        return eqx.tree_at(lambda p: p.data, problem, data(errors)).gradient(x)

    # The implicit function theorem needs the objective's own Hessian, which `information` rescales.
    hessian, cross = (jax.jacfwd(gradient, part)(x, jnp.zeros(count)) for part in (0, 1))
    return _Inputs(data, -inverse_among(hessian, free) @ jnp.where(free[:, None], cross, 0.0))


def _gauss_newton(problem: Problem, x: Vector, free: Mask) -> Matrix:
    """s^2 (J'J)^-1, with s^2 the sum of squares over its degrees of freedom."""
    jacobian, deviance = jax.jacfwd(problem.least_squares, has_aux=True)(x)
    variance = deviance.total / (deviance.n - free.sum())
    return jnp.where(jnp.outer(free, free), inverse_among(jacobian.T @ jacobian, free) * variance, 0.0)


def _root(variance: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A square root that can be differentiated at zero, and that passes NaN on."""
    zero = variance <= 0
    return jnp.where(zero, 0.0, jnp.sqrt(jnp.where(zero, 1.0, variance)))


def _delta_method(
    problem: Problem,
    x: Vector,
    mode: Mode | None,
    covariance: Matrix,
    unobserved: Mask,
    quantities: tuple[str, ...] | None,
    inputs: _Inputs | None,
) -> tuple[Named, Named]:
    if quantities == ():
        return {}, {}

    def report(params: Named, data: Data = problem.data) -> Named:
        derived = problem.model.derived(params, data)
        for name in quantities or ():
            if name not in derived and name not in params:
                raise unknown("quantity", name, params | derived)
        return {name: v for name, v in derived.items() if quantities is None or name in quantities}

    def at(moved: Vector) -> tuple[Named, Named]:
        derived = report(problem.params(moved, mode and mode.shifted(moved - x)))
        return derived, derived

    def with_errors(errors: Vector) -> Named:
        assert inputs is not None
        other = eqx.tree_at(lambda p: p.data, problem, inputs.data(errors))
        return report(other.params(x + inputs.shifts @ errors), other.data)

    jacobians, derived = jax.jacfwd(at, has_aux=True)(x)
    if inputs is not None:
        moves = jax.jacfwd(with_errors)(jnp.zeros(inputs.shifts.shape[1]))
    given = {} if mode is None else laplace_errors.of_quantities(problem.joint, x, mode, report)
    variances = {}
    for name, value in derived.items():
        jacobian = jacobians[name].reshape(value.size, x.size)
        variance = ((jacobian @ covariance) * jacobian).sum(1)
        if name in given:
            variance += given[name].ravel()
        if inputs is not None:
            variance += (moves[name] ** 2).sum(-1).ravel()
        guessed = ((jacobian != 0) & unobserved[None]).any(1) | jnp.isnan(value.ravel())
        variances[name] = jnp.where(guessed, jnp.nan, variance).reshape(value.shape)
    variances = problem.model.variances(problem.params(x, mode), problem.data, variances)
    return derived, {name: _root(variance) for name, variance in variances.items()}
