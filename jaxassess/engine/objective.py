"""The scalar that a fit minimises, for a user's own optimiser or sampler."""

from collections.abc import Hashable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from jaxassess.engine.arrays import is_concrete
from jaxassess.engine.compile.stamps import tracing
from jaxassess.engine.problem import Problem, problem_of
from jaxassess.engine.protocol import Estimable, for_programs, with_solver
from jaxassess.engine.solver.drive import Fitter
from jaxassess.engine.solver.kernels import stamp_of_fit
from jaxassess.engine.solver.solve import settled
from jaxassess.engine.types import Data, Named, Scalar, Vector
from jaxassess.errors import InputError

_value, _params = eqx.filter_jit(Problem.value), eqx.filter_jit(Problem.params)


class Objective(eqx.Module):
    """A function of one vector, which holds the estimated parameters on the solver's scale."""

    start: Vector
    lower: Vector
    upper: Vector
    names: tuple[str, ...] = eqx.field(static=True)
    _problem: Problem = eqx.field(repr=False)
    _stamp: Hashable = eqx.field(static=True, repr=False)

    # `jax.jit` looks a function up by these.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> Any:
        return self is other

    def __call__(self, x: Float[ArrayLike, " n"]) -> Scalar:
        with tracing(self._stamp):
            return _value(self._problem, self._checked(x))

    def params(self, x: Float[ArrayLike, " n"]) -> Named:
        """Every parameter by name, on its natural scale, with any random effects at their mode."""
        with tracing(self._stamp):
            return _params(self._problem, self._checked(x))

    def _checked(self, x: Any) -> Vector:
        if (x := jnp.asarray(x, dtype=float)).shape != (len(self.names),):
            raise InputError(
                f"the objective takes a vector of {len(self.names)} values, like its start, and not the "
                f"shape {x.shape}. For several vectors, use jax.vmap."
            )
        return x


def objective(model: Estimable, data: Data) -> Objective:
    """The scalar that `ja.fit` minimises, with priors, fixed values and the Laplace term.

    Call it with a vector on the solver's scale, under `jit`, `grad`, `hessian` or `vmap` if you wish. It has
    `start`, `lower`, `upper` and `names` for that vector, and `params(x)` gives the parameters by name.
    """
    model = for_programs(settled(with_solver(model, None), data))
    with tracing(stamp := stamp_of_fit(model, data)):
        concrete = is_concrete(model, data)
        problem = Fitter(model, data, stamp=stamp).exact(data) if concrete else problem_of(model, data)
    layout = problem.space.layout
    names = tuple(layout.names[i] for i in layout.free)
    # It is traced when it is first called, and by then a user's code may no longer be what was stamped.
    return Objective(problem.start, problem.lower, problem.upper, names, problem, stamp and object())
