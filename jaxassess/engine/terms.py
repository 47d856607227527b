"""The terms of an objective, and their derivatives."""

from typing import NamedTuple

from jaxtyping import Array, Float

from jaxassess.engine.curvature import Curvature
from jaxassess.engine.types import Scalar, Vector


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
