"""The logarithm of the gamma function, with cheap derivatives of every order.

JAX's own higher derivatives go through the zeta function, which would cost more than the rest of a fit.
"""

import math
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.dynamics.smooth import with_derivatives

Cells = Float[Array, "*shape"]
_SHIFT = 8  # Stirling's series is good to 1e-11 from here on
_STIRLING = {7: -1 / 1680, 5: 1 / 1260, 3: -1 / 360, 1: 1 / 12}  # the factors of x^-n


def _factor(n: int, order: int) -> float:
    """That derivative of x^-n is this times x^-(n + order)."""
    return (-1) ** order * float(math.perm(n + order - 1, order))


def _of_log(order: int, x: Float[Array, "..."]) -> Float[Array, "..."]:
    return _factor(1, order - 1) * x**-order if order else jnp.log(x)


@with_derivatives
def log_gamma(order: int, x: Cells) -> Cells:
    """For x > 0: Stirling's series at x + 8, less the logarithms of the steps to there."""
    y, steps = x + _SHIFT, x[None] + np.arange(_SHIFT).reshape(-1, *[1] * x.ndim)
    factors, square = [factor * _factor(n, order) for n, factor in _STIRLING.items()], y**-2
    series = reduce(lambda total, factor: total * square + factor, factors[1:], factors[0] * jnp.ones(()))
    series *= y ** -(1 + order)
    if order == 0:
        return (y - 0.5) * jnp.log(y) - y + math.log(2 * math.pi) / 2 + series - jnp.log(steps.prod(0))
    return _of_log(order - 1, y) - _of_log(order, y) / 2 + series - _of_log(order, steps).sum(0)
