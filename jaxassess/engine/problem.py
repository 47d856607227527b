"""One model on one data set, as a function of the solver's vector."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.engine.arrays import xp
from jaxassess.engine.laplace import hessian as laplace_hessian
from jaxassess.engine.laplace import marginal as laplace
from jaxassess.engine.laplace.joint import Joint
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.solver import recursion
from jaxassess.engine.solver.curvature import Curvature, Dense
from jaxassess.engine.solver.derivatives import exact_expansions, expected_expansions
from jaxassess.engine.solver.starts import (
    Refine,
    RefitOverrides,
    Start,
    offset_of_attempt,
    pinned,
    starting_point,
    with_effects,
)
from jaxassess.engine.space import Space, build_space, element_names
from jaxassess.engine.terms import (
    LEAST_VARIANCE,
    Deviance,
    Expansion,
    Term,
    at_variance,
    negative_log_likelihood,
    variance_of,
)
from jaxassess.engine.types import Data, Matrix, Named, Record, Scalar, Vector
from jaxassess.errors import InputError

_ALMOST_EXACT = 1e-4
_NEAR = 0.5  # a gradient


def _weight(term: Term) -> Scalar | float:
    """The derivative of a term's negative log-likelihood with respect to its value."""
    return 1 / (2 * variance_of(term)) if isinstance(term, Deviance) else 1.0


class QuadraticModel(Record):
    """The objective to second order at one point."""

    expansions: tuple[Expansion, ...]
    prior: tuple[Scalar, Vector, Vector] | None  # value, gradient and the Hessian's diagonal
    mode: laplace.Mode | None = None  # of any random effects

    @property
    def value(self) -> Scalar:
        terms = [negative_log_likelihood(expansion.term) for expansion in self.expansions]
        return sum(terms, self.prior[0] if self.prior else xp.zeros(()))

    @property
    def gradient(self) -> Vector:
        first, *rest = (_weight(expansion.term) * expansion.gradient for expansion in self.expansions)
        return sum(rest, first + self.prior[1] if self.prior else first)

    @property
    def gradient_unit(self) -> Scalar:
        """1, but more for an almost exact fit, whose tiny variance magnifies the rounding in its gradient."""
        variances = [variance_of(e.term) for e in self.expansions if isinstance(e.term, Deviance)]
        return _ALMOST_EXACT / xp.array([_ALMOST_EXACT, *variances]).min()

    def step_curvature(self) -> Curvature:
        """The Hessian with concentrated variances held still.

        The exact one is indefinite far from the optimum, where the logarithm of a deviance is concave. Near
        it, a deviance among other terms needs the exact one, as its own gradient does not vanish there.
        """
        first, *rest = (expansion.hessian.scaled(_weight(expansion.term)) for expansion in self.expansions)
        total = Dense(sum((part.dense() for part in rest), first.dense())) if rest else first
        total = total.shifted(self.prior[2]) if self.prior else total
        if not rest or not any(isinstance(one.term, Deviance) for one in self.expansions):
            return total
        return Dense(xp.where(xp.abs(self.gradient).max(initial=0.0) < _NEAR, self.hessian(), total.dense()))

    def information(self) -> Matrix:
        """The exact Hessian, with each deviance's part put on the scale of its dispersion."""
        first, *rest = (part for _, part in self.information_by_term())
        return sum(rest, first)

    def hessian(self) -> Matrix:
        """Of the objective itself."""
        first, *rest = (part for _, part in self.information_by_term(dispersed=False))
        return sum(rest, first)

    def information_by_term(self, dispersed: bool = True) -> list[tuple[Term, Matrix]]:
        parts: list[tuple[Term, Matrix]] = [(self.prior[0], xp.diag(self.prior[2]))] if self.prior else []
        for term, gradient, hessian in self.expansions:
            part = hessian.dense()
            if isinstance(term, Deviance):
                mean = term.total / xp.maximum(term.n, 1)
                total = xp.where(mean > LEAST_VARIANCE, term.total, jnp.inf)
                dispersion = mean if term.dispersion is None else term.dispersion
                dispersion = dispersion if dispersed else variance_of(term)
                part = (part - xp.outer(gradient / total, gradient)) / (2 * xp.maximum(dispersion, 1e-30))
            parts.append((term, part))
        return parts


def marginal(value: Scalar, gradient: Vector, hessian: Matrix, mode: laplace.Mode) -> QuadraticModel:
    """Of an objective whose random effects are integrated out, priors and all."""
    return QuadraticModel((Expansion(value, gradient, Dense(hessian)),), None, mode)


class Problem(Record):
    model: Estimable
    data: Data  # as the model prepared them
    space: Space
    start: Vector
    lower: Vector
    upper: Vector
    hessian: Matrix | None = None  # of a like fit, which saves steps

    @property
    def joint(self) -> Joint:
        return Joint(self.model, self.data, self.space)

    def mode(self, x: Vector, found: laplace.Mode | None = None) -> laplace.Mode | None:
        """Of any random effects. Unless it is already `found`, the search begins at their starts."""
        return laplace.differentiable_mode(self.joint, x, found) if self.space.layout.has_random else None

    def near(self, mode: laplace.Mode | None) -> "Problem":
        """With the random effects started at this mode."""
        if mode is None:
            return self
        effects = self.joint.unpacked(jax.lax.stop_gradient(mode.u))
        return dataclasses.replace(self, space=with_effects(self.space, effects))

    def params(self, x: Vector, mode: laplace.Mode | None = None) -> Named:
        """Every parameter by name, with the random effects at their mode."""
        mode = mode or self.mode(x)
        return self.space.params(x) if mode is None else self.joint.params(x, mode.u)

    def components(self, x: Vector, mode: laplace.Mode | None = None) -> Named:
        mode = mode or self.mode(x)
        params = self.params(x, mode)
        parts = {
            name: negative_log_likelihood(term)
            for name, term in self.model.objective(params, self.data).items()
        }
        if self.space.has_priors:
            parts["prior"] = self.space.prior(x, params)
        return parts | (
            {} if mode is None else {"laplace": mode.factor.log_determinant / 2 + self.joint.constant}
        )

    def by_data_set(self, x: Vector) -> Named:
        """The components, with a deviance that several data sets share parted among them."""
        mode = self.mode(x)
        params, parts = self.params(x, mode), self.components(x, mode)
        terms = self.model.objective(params, self.data)
        for name, shares in self.model.shares(params, self.data).items():
            whole = terms[name]
            assert isinstance(whole, Deviance)
            del parts[name]
            for key, share in shares.items():
                parts[key] = parts.get(key, 0.0) + at_variance(share, variance_of(whole))
        return parts

    def value(self, x: Vector, mode: laplace.Mode | None = None) -> Scalar:
        return sum(self.components(x, mode).values(), jnp.zeros(()))

    def gradient(self, x: Vector, found: laplace.Mode | None = None) -> Vector:
        if (mode := self.mode(x, found)) is None:
            return jax.grad(self.value)(x)
        return laplace.value_and_gradient(self.joint, x, mode.u, mode.factor)[1]

    def least_squares(self, x: Vector) -> tuple[Float[Array, " residual"], Deviance]:
        """The residuals and their deviance, where the objective is one sum of squares."""
        params = self.space.params(x)
        first, *others = self.model.objective(params, self.data).values()
        residuals = self.model.residuals(params, self.data)
        if (
            residuals is None
            or others
            or self.space.has_priors
            or self.space.layout.has_random
            or not isinstance(first, Deviance)
        ):
            raise InputError(
                'solver "marquardt" and covariance "gauss-newton" are not applicable: they need a model with '
                "residuals, one dispersion, and no prior or random effect. Leave both settings at their "
                "defaults."
            )
        return residuals.ravel(), first

    def expand(self, x: Vector, found: laplace.Mode | None = None) -> QuadraticModel:
        layout = self.space.layout
        if (mode := self.mode(x, found)) is not None:
            value, gradient = laplace.value_and_gradient(self.joint, x, mode.u, mode.factor)
            return marginal(value, gradient, *laplace_hessian.hessian(self.joint, x, mode))
        if years := self.model.yearly_recursion(self.data):
            return self._local(x, (recursion.expansion(years, self.space, x, exact=True),))
        own = self.model.expand(self.space.params(x), self.data)
        if own is None:
            return self._local(x, exact_expansions(self.model, self.data, self.space, x))
        parts = (own,) if isinstance(own, Expansion) else own
        if any(layout.fixed):
            parts = tuple(
                Expansion(e.term, layout.select(e.gradient), e.hessian.take(layout.free)) for e in parts
            )
        return self._local(x, parts)

    def score(self, x: Vector) -> QuadraticModel:
        if years := self.model.yearly_recursion(self.data):
            return self._local(x, (recursion.expansion(years, self.space, x, exact=False),))
        return self._local(x, expected_expansions(self.model, self.data, self.space, x))

    def _local(self, x: Vector, expansions: tuple[Expansion, ...]) -> QuadraticModel:
        if not self.space.has_priors:
            return QuadraticModel(expansions, None)
        # Priors are independent, so one pass gives the whole diagonal of their Hessian.
        slope, second_derivative = jax.jvp(jax.grad(self.space.prior), (x,), (jnp.ones_like(x),))
        return QuadraticModel(expansions, (self.space.prior(x), slope, second_derivative))

    def started_at(self, x: Vector) -> "Problem":
        return dataclasses.replace(self, start=x)


def problem_of(model: Estimable, data: Data, start: Start = None, attempt: Any = 0) -> Problem:
    """Set a fit up. `start` takes the place of any of the parameters' starts."""
    prepared = model.prepare(data)
    declared = model.declare(prepared)
    space = build_space(declared, model.parameters, element_names(declared, model.describe(data)))
    return posed(
        model, prepared, space, start, offset_of_attempt(space.layout, attempt, model.n_starts), model.refine
    )


def posed(
    model: Estimable, prepared: Data, space: Space, start: Start, offset: Vector, refine: Refine
) -> Problem:
    """Its start has this `offset` from the usual one, in units of each parameter's spread."""
    space = with_effects(pinned(space, start), start)
    lower, upper = space.to_solver(space.lower), space.to_solver(space.upper)
    x = starting_point(prepared, space, start, offset, refine)
    return Problem(
        model, prepared, space, x, lower, upper, start.hessian if isinstance(start, RefitOverrides) else None
    )
