"""Functions whose derivatives of every order have short closed forms.

The Hessian of a Laplace objective takes fourth derivatives. By the chain rule, these would be
much of its program.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, Float
from numpy.polynomial import Polynomial

from jaxassess.engine.arrays import is_concrete, xp

Cells = Float[Array, "*cell"]


def with_derivatives(derivative: Callable[[int, Cells], Cells]) -> Callable[[Cells], Cells]:
    """The function whose value and derivatives are `derivative(order, x)`."""
    traced = jax.custom_jvp(derivative, nondiff_argnums=(0,))

    @traced.defjvp
    def _(order: int, primals: tuple[Cells], tangents: tuple[Cells]) -> tuple[Cells, Cells]:
        return traced(order, *primals), traced(order + 1, *primals) * tangents[0]

    return lambda x: (derivative if is_concrete(x) else traced)(0, x)


def _derivative_of(s: Cells, slope: Polynomial, order: int) -> Any:
    """Of a function s whose own derivative is the polynomial `slope` of s."""
    terms = functools.reduce(lambda terms, _: terms.deriv() * slope, range(order), Polynomial([0, 1])).coef
    return functools.reduce(
        lambda total, term: (total + float(term)) * s, terms[-2:0:-1], float(terms[-1]) * s
    )


@with_derivatives
def log_mean_survival(order: int, z: Cells) -> Cells:
    """log((1 - exp(-Z)) / Z), for a positive Z."""
    if order == 0:
        return xp.log(-xp.expm1(-z) / z)
    of_deaths = _derivative_of(1 / xp.expm1(z), Polynomial([0, -1, -1]), order - 1)
    return of_deaths + math.factorial(order - 1) * (-1 / z) ** order


@with_derivatives
def softplus(order: int, x: Cells) -> Cells:
    """log(1 + exp(x))."""
    if order == 0:
        return xp.log1p(xp.exp(x))
    return _derivative_of(1 / (1 + xp.exp(-x)), Polynomial([0, 1, -1]), order - 1)
