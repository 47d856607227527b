"""The terms of an objective, and their derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.engine.arrays import xp
from jaxassess.engine.solver.curvature import Curvature
from jaxassess.engine.types import Named, Scalar, Vector

# A concentrated variance stops here, so that an exact fit has a finite objective and a zero gradient.
LEAST_VARIANCE = 1e-8


class Deviance(NamedTuple):
    """A sum of squares, or a deviance, whose scale is unknown and is concentrated out.

    `total` must not depend on the data's units. Standard errors use `dispersion`, or total / n, times
    n / (n - p). p counts the parameters, and the quantities that are `concentrated` out in closed form.
    """

    total: Scalar
    n: Scalar
    dispersion: Scalar | None = None
    concentrated: Scalar | None = None


Term = Scalar | Deviance


def variance_of(deviance: Deviance) -> Scalar:
    return xp.maximum(deviance.total / xp.maximum(deviance.n, 1), LEAST_VARIANCE)


def negative_log_likelihood(term: Term) -> Scalar:
    if not isinstance(term, Deviance):
        return term
    return at_variance(term, variance_of(term))


def at_variance(deviance: Deviance, variance: Scalar) -> Scalar:
    return (deviance.n * jnp.log(2 * jnp.pi * variance) + deviance.total / variance) / 2


class Scored(NamedTuple):
    """A term, and values whose Jacobian J gives its expected curvature as J'J.

    For a sum of squares these are the residuals.
    """

    term: Term
    standardised: Float[Array, "..."]


class Expansion(NamedTuple):
    """A term of the objective, with the derivatives of its value (of a deviance's total)."""

    term: Term
    gradient: Vector
    hessian: Curvature


class Recursion(NamedTuple):
    """An objective whose years are joined only by a state, which each year passes to the next.

    The `yearly` parameters make the `inputs`, each a sum of functions of single elements. Apart from that
    they may only have penalties of their own. `given(params, states, inputs, exact)` returns the objective
    (or, unless `exact`, that of `scoring`), and each year's state as the year before leaves it. The first
    may depend on its own inputs.
    """

    yearly: tuple[str, ...]
    inputs: Callable[[Named], Float[Array, "year input"]]
    states: Callable[[Named], Float[Array, "year state"]]
    given: Callable[[Named, Array, Array, bool], tuple[Scored, Float[Array, "year state"]]]


class Chain(NamedTuple):
    """Random effects whose first axis runs through time, so that a fit's cost grows only linearly with it.

    No term of the objective may join effects more than `reach` steps apart. The derived quantities named
    in `stepwise` have that same first axis, and rest on their own step's effects alone. In a `ragged`
    chain, some effects and quantities end before the others.
    """

    reach: int = 1
    stepwise: tuple[str, ...] = ()
    ragged: bool = False
