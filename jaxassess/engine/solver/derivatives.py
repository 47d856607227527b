"""Gradients and curvatures of a model's terms, by automatic differentiation.

A model's `slow_parameters` are differentiated apart, so that the work behind them does not carry a
tangent for every other parameter.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxassess.engine.protocol import Estimable
from jaxassess.engine.solver.curvature import Dense
from jaxassess.engine.space import Space
from jaxassess.engine.terms import Deviance, Expansion, Scored, Term
from jaxassess.engine.types import Data, Named, Scalar, Vector


class _Groups(NamedTuple):
    """The solver's vector in one or two parts, and the parameters as a function of those parts."""

    parts: tuple[Vector, ...]
    params: Callable[..., Named]
    order: Int[np.ndarray, " n"]  # of the joined parts' elements, that gives the vector again

    def joined(self, blocks: Iterable[Float[Array, "*rows part"]]) -> Float[Array, "*rows n"]:
        whole = jnp.concatenate(list(blocks), axis=-1)
        return whole if len(self.parts) == 1 else whole[..., self.order]

    def symmetric(self, upper: list[list[Array]]) -> Dense:
        """From each part's blocks against itself and the later parts."""
        if len(self.parts) == 1:
            return Dense(upper[0][0])
        (first, cross), (second,) = upper
        return Dense(jnp.block([[first, cross], [cross.T, second]])[np.ix_(self.order, self.order)])


def _groups(model: Estimable, space: Space, x: Vector) -> _Groups:
    names = model.slow_parameters()
    slow = space.layout.within(names)[space.layout.free]
    if slow.all() or not slow.any():
        return _Groups((x,), space.params, np.arange(len(x)))
    few, many = np.flatnonzero(slow), np.flatnonzero(~slow)

    def params(first: Float[Array, " few"], second: Float[Array, " many"]) -> Named:
        own, others = space.params(x.at[few].set(first)), space.params(x.at[many].set(second))
        return {name: own[name] if name in names else others[name] for name in own}

    return _Groups((x[few], x[many]), params, np.argsort(np.concatenate([few, many])))


def _value(term: Term) -> Scalar:
    return term.total if isinstance(term, Deviance) else term


def exact_expansions(model: Estimable, data: Data, space: Space, x: Vector) -> tuple[Expansion, ...]:
    """One for each deviance, and one for the sum of the other terms."""
    groups = _groups(model, space, x)
    count = len(groups.parts)

    def values(*parts: Vector) -> tuple[list[Scalar], list[Term]]:
        components = model.objective(groups.params(*parts), data).values()
        terms: list[Term] = [term for term in components if isinstance(term, Deviance)]
        plain = [term for term in components if not isinstance(term, Deviance)]
        if plain or not terms:
            terms.append(sum(plain, jnp.zeros(())))
        return [_value(term) for term in terms], terms

    def rows(part: int) -> tuple[Any, Any]:
        def gradients(*parts: Vector) -> tuple[Any, Any]:
            slopes, terms = jax.jacrev(values, tuple(range(part, count)), has_aux=True)(*parts)
            return slopes, (terms, slopes)

        return jax.jacfwd(gradients, part, has_aux=True)(*groups.parts)

    hessian_columns, ((terms, slopes), *_) = zip(*map(rows, range(count)), strict=True)
    return tuple(
        Expansion(
            term,
            groups.joined(slopes[i]),
            groups.symmetric([[b.T for b in row[i]] for row in hessian_columns]),
        )
        for i, term in enumerate(terms)
    )


def expected_expansions(model: Estimable, data: Data, space: Space, x: Vector) -> tuple[Expansion, ...]:
    """One for each component of `Estimable.scoring`, with J'J for its Hessian."""
    groups = _groups(model, space, x)

    def outputs(*parts: Vector) -> tuple[list[tuple[Scalar, Vector]], list[Scored]]:
        scored = list((model.scoring(groups.params(*parts), data) or {}).values())
        return [(_value(one.term), one.standardised.ravel()) for one in scored], scored

    passes = [jax.jacfwd(outputs, part, has_aux=True)(*groups.parts) for part in range(len(groups.parts))]
    expansions = []
    for i, (term, _) in enumerate(passes[0][1]):
        gradients, jacobians = ([slopes[i][k] for slopes, _ in passes] for k in (0, 1))
        products = groups.symmetric([[a.T @ b for b in jacobians[j:]] for j, a in enumerate(jacobians)])
        curvature = products.scaled(jnp.array(2.0)) if isinstance(term, Deviance) else products
        expansions.append(Expansion(term, groups.joined(gradients), curvature))
    return tuple(expansions)
