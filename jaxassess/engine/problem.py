"""One model on one data set, as a function of the solver's vector."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.engine.curvature import Curvature, Dense
from jaxassess.engine.derivatives import exact_expansions, expected_expansions
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.space import Space, build_space
from jaxassess.engine.starts import Start, pinned, starting_point
from jaxassess.engine.terms import Deviance, Expansion, Term
from jaxassess.engine.types import Data, Matrix, Named, Scalar, Vector
from jaxassess.errors import InputError

# A concentrated variance stops here, so that an exact fit has a finite objective and a zero gradient.
_LEAST_VARIANCE = 1e-8
_ALMOST_EXACT = 1e-4


def _variance(deviance: Deviance) -> Scalar:
    return jnp.maximum(deviance.total / jnp.maximum(deviance.n, 1), _LEAST_VARIANCE)


def _negative_log_likelihood(term: Term) -> Scalar:
    if not isinstance(term, Deviance):
        return term
    return _at_variance(term, _variance(term))


def _at_variance(deviance: Deviance, variance: Scalar) -> Scalar:
    return (deviance.n * jnp.log(2 * jnp.pi * variance) + deviance.total / variance) / 2


def _weight(term: Term) -> Scalar:
    """The derivative of a term's negative log-likelihood with respect to its value."""
    return 1 / (2 * _variance(term)) if isinstance(term, Deviance) else jnp.ones(())


class Local(eqx.Module):
    """The objective to second order at one point."""

    expansions: tuple[Expansion, ...]
    prior: tuple[Scalar, Vector, Vector] | None  # value, gradient and the Hessian's diagonal

    @property
    def value(self) -> Scalar:
        terms = [_negative_log_likelihood(expansion.term) for expansion in self.expansions]
        return sum(terms, self.prior[0] if self.prior else jnp.zeros(()))

    @property
    def gradient(self) -> Vector:
        first, *rest = (_weight(expansion.term) * expansion.gradient for expansion in self.expansions)
        return sum(rest, first + self.prior[1] if self.prior else first)

    @property
    def gradient_unit(self) -> Scalar:
        """1, but more for an almost exact fit, whose tiny variance magnifies the rounding in its gradient."""
        variances = [_variance(e.term) for e in self.expansions if isinstance(e.term, Deviance)]
        return _ALMOST_EXACT / jnp.array([_ALMOST_EXACT, *variances]).min()

    def step_curvature(self) -> Curvature:
        """The Hessian with concentrated variances held still.

        The exact one is indefinite far from the optimum, where the logarithm of a deviance is concave.
        """
        first, *rest = (expansion.hessian.scaled(_weight(expansion.term)) for expansion in self.expansions)
        total = Dense(sum((part.dense() for part in rest), first.dense())) if rest else first
        return total.shifted(self.prior[2]) if self.prior else total

    def information(self) -> Matrix:
        """The exact Hessian, with each deviance's part put on the scale of its dispersion."""
        first, *rest = (part for _, part in self.information_by_term())
        return sum(rest, first)

    def information_by_term(self) -> list[tuple[Term, Matrix]]:
        parts: list[tuple[Term, Matrix]] = [(self.prior[0], jnp.diag(self.prior[2]))] if self.prior else []
        for term, gradient, hessian in self.expansions:
            part = hessian.dense()
            if isinstance(term, Deviance):
                mean = term.total / jnp.maximum(term.n, 1)
                total = jnp.where(mean > _LEAST_VARIANCE, term.total, jnp.inf)
                dispersion = mean if term.dispersion is None else term.dispersion
                part = (part - jnp.outer(gradient / total, gradient)) / (2 * jnp.maximum(dispersion, 1e-30))
            parts.append((term, part))
        return parts


class Problem(eqx.Module):
    model: Estimable
    data: Data  # as the model prepared them
    space: Space
    start: Vector
    lower: Vector
    upper: Vector

    def components(self, x: Vector) -> Named:
        terms = self.model.objective(self.space.params(x), self.data)
        prior = {"prior": self.space.prior(x)} if self.space.has_priors else {}
        return {name: _negative_log_likelihood(term) for name, term in terms.items()} | prior

    def by_data_set(self, x: Vector) -> Named:
        """The components, with a deviance that several data sets share parted among them."""
        params, parts = self.space.params(x), self.components(x)
        terms = self.model.objective(params, self.data)
        for name, shares in self.model.shares(params, self.data).items():
            whole = terms[name]
            assert isinstance(whole, Deviance)
            del parts[name]
            for key, share in shares.items():
                parts[key] = parts.get(key, 0.0) + _at_variance(share, _variance(whole))
        return parts

    def value(self, x: Vector) -> Scalar:
        return sum(self.components(x).values(), jnp.zeros(()))

    def least_squares(self, x: Vector) -> tuple[Float[Array, " residual"], Deviance]:
        """The residuals and their deviance, where the objective is one sum of squares."""
        params = self.space.params(x)
        first, *others = self.model.objective(params, self.data).values()
        residuals = self.model.residuals(params, self.data)
        if residuals is None or others or self.space.has_priors or not isinstance(first, Deviance):
            raise InputError(
                'solver "marquardt" and covariance "gauss-newton" are not applicable: they need a model with '
                "residuals, one dispersion and no prior. Leave both settings at their defaults."
            )
        return residuals.ravel(), first

    def expand(self, x: Vector) -> Local:
        layout = self.space.layout
        own = self.model.expand(self.space.params(x), self.data)
        if own is None:
            return self._local(x, exact_expansions(self.model, self.data, self.space, x))
        if any(layout.fixed):
            own = Expansion(own.term, layout.select(own.gradient), own.hessian.take(layout.free))
        return self._local(x, (own,))

    def score(self, x: Vector) -> Local:
        return self._local(x, expected_expansions(self.model, self.data, self.space, x))

    def _local(self, x: Vector, expansions: tuple[Expansion, ...]) -> Local:
        if not self.space.has_priors:
            return Local(expansions, None)
        # Priors are independent, so one pass gives the whole diagonal of their Hessian.
        slope, bend = jax.jvp(jax.grad(self.space.prior), (x,), (jnp.ones_like(x),))
        return Local(expansions, (self.space.prior(x), slope, bend))

    def started_at(self, x: Vector) -> "Problem":
        return eqx.tree_at(lambda problem: problem.start, self, x)


def problem_of(model: Estimable, data: Data, start: Start = None, attempt: Any = 0) -> Problem:
    """Set a fit up. `start` takes the place of any of the parameters' starts."""
    prepared = model.prepare(data)
    space = pinned(build_space(model.declare(prepared), model.parameters, model.describe(data)), start)
    lower, upper = space.to_solver(space.lower), space.to_solver(space.upper)
    x = starting_point(model, prepared, space, start, attempt)
    return Problem(model, prepared, space, x, lower, upper)
