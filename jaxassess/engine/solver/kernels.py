"""The few programs of which a fit is made. Each is keyed on structure alone, and every refit shares them."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
from jaxtyping import Array, Int

from jaxassess.engine.compile.compiled import Bound, compiled, stamp_of
from jaxassess.engine.laplace import marginal as laplace
from jaxassess.engine.laplace.steps import Rounds
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.problem import Problem, problem_of
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.solution import Solution, conclude
from jaxassess.engine.solver import newton
from jaxassess.engine.types import Data, Named, Vector

Result = TypeVar("Result")


class Report(NamedTuple):
    """A fit, with what only a single fit reports."""

    solution: Solution
    components: Named
    n_observations: Array | None


def declare(model: Estimable, data: Data) -> tuple[Data, dict[str, Parameter], tuple[str, ...]]:
    """The last is the order of the parameters, as a program sorts the keys of a dict."""
    prepared = model.prepare(data)
    declared = model.declare(prepared)
    return prepared, declared, tuple(declared)


def refine(model: Estimable, params: Named, data: Data) -> Named:
    return model.refine(params, data)


def report(problem: Problem, state: newton.State, limit: Int[Array, ""], quantities: Any) -> Report:
    components = problem.components(state.x, state.quadratic.mode)
    count = problem.model.n_observations(problem.data)
    return Report(conclude(problem, state, limit, quantities), components, count)


def descend(problem: Problem, state: newton.State, limit: Int[Array, ""]) -> newton.State:
    return Rounds().descend(problem, state, limit)


def estimates(problem: Problem, x: Vector, mode: laplace.Mode) -> tuple[Named, Named]:
    params = problem.params(x, mode)
    return params, problem.model.derived(params, problem.data)


def every_method(model: Estimable, data: Data) -> Any:
    """All that a fit asks of a model, with first derivatives, so that their own rules count too."""
    problem = problem_of(model, data)
    params, data = problem.space.params(problem.start), problem.data

    def total(params: Named) -> Any:
        return sum(leaf for leaf in jax.tree.leaves(model.objective(params, data)))

    methods: list[Any] = [model.objective, model.expand, model.scoring, model.chain_hessian]
    methods += [model.residuals] * (model.solver == "marquardt" or model.covariance == "gauss-newton")
    derived = eqx.filter_jvp(lambda params: model.derived(params, data), (params,), (params,))
    errors = model.perturbed(data)
    return (
        (problem, jax.grad(lambda params: 1.0 * total(params))(params), derived),
        [method(params, data) for method in methods],
        (model.variances(params, data, derived[0]), errors and errors[1](jax.numpy.zeros(errors[0]))),
        (model.n_observations(data), model.chain_of_effects(data), model.slow_parameters()),
    )


def stamp_of_fit(model: Estimable, data: Data) -> Hashable:
    """It stands for each program that fits this model, and costs far less than tracing them."""
    return stamp_of(every_method, model, data)


class Kernels:
    """Those of one model and one structure of data, each chosen on its first call."""

    def __init__(self, stamp: Hashable) -> None:
        self.stamp, self._bound = stamp, dict[Any, Bound[Any]]()

    def __call__(self, function: Callable[..., Result], *arguments: Any, optimise: bool = False) -> Result:
        if (key := (function, optimise)) not in self._bound:
            kernel = compiled(function, optimise, checked=False)  # a `Fitter` checks them together
            self._bound[key] = kernel.bound(*arguments, stamped=self.stamp)
        return self._bound[key](*arguments)

    def are_sound(self, check: Callable[[], bool | None]) -> bool:
        """The optimised kernels so far. Each keeps the verdict, and they share one `check`."""
        once = functools.cache(check)
        return all(bound.is_sound(once) for (_, optimised), bound in list(self._bound.items()) if optimised)
