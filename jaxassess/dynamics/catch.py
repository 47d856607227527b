"""The catch equations: Baranov's, solved exactly, and Pope's (1972) approximation. All are elementwise."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Real

Cells = Float[Array, "*#cell"]
Equation = Literal["pope", "baranov"]

IMPOSSIBLE_F = 20.0  # stands for a catch that leaves no survivor, or that the stock cannot supply


def ratio(top: Cells, bottom: Real[Array, "*#cell"]) -> Cells:
    """top / bottom, and 0 where bottom is 0, with no NaN in any derivative."""
    return jnp.where(bottom == 0, 0.0, top / jnp.where(bottom == 0, 1.0, bottom))


def mean_survival(z: Cells) -> Cells:
    """(1 - exp(-Z)) / Z: the year's mean numbers, as a share of those on 1 January."""
    return _moment(0, z)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moment(n: int, z: Cells) -> Cells:
    """The integral of t^n exp(-Z t) over the year. Its slope is minus the next, so a tangent costs little."""
    small = jnp.abs(z) < 1e-3
    large = jnp.where(small, 1.0, z)
    exact = -jnp.expm1(-large) / large
    for order in range(1, n + 1):
        exact = (order * exact - jnp.exp(-large)) / large
    series = sum((-z) ** k / (math.factorial(k) * (n + k + 1)) for k in range(5))
    return jnp.where(small, series, exact)


@_moment.defjvp
def _moment_jvp(n: int, primals: tuple[Cells], tangents: tuple[Cells]) -> tuple[Cells, Cells]:
    return _moment(n, *primals), -_moment(n + 1, *primals) * tangents[0]


def share_caught(f: Cells, m: Cells, equation: Equation) -> Cells:
    """C / N."""
    return f * mean_survival(f + m) if equation == "baranov" else -jnp.expm1(-f) * jnp.exp(-m / 2)


def numbers_from_f(catch: Cells, f: Cells, m: Cells, equation: Equation) -> Cells:
    return ratio(catch, share_caught(f, m, equation))


def f_from_numbers(catch: Cells, numbers: Cells, m: Cells, equation: Equation) -> Cells:
    """The F that takes `catch` from the numbers on 1 January."""
    most = share_caught(jnp.array(IMPOSSIBLE_F), m, equation)
    possible = catch <= most * numbers
    share = ratio(jnp.where(possible, catch, 0.0), numbers)
    if equation == "pope":
        f = -jnp.log1p(-share * jnp.exp(m / 2))
    else:
        f = _forward_f(*jnp.broadcast_arrays(share, m))
    return jnp.where(possible, f, IMPOSSIBLE_F)


def step_back(catch: Cells, survivors: Cells, m: Cells, equation: Equation) -> tuple[Cells, Cells]:
    """Numbers on 1 January and F, from the year's catch and the survivors at its end."""
    at_least_some = jnp.maximum(survivors, catch * math.exp(-IMPOSSIBLE_F))
    odds = ratio(catch, at_least_some)
    if equation == "pope":
        return survivors * jnp.exp(m) + catch * jnp.exp(m / 2), _pope_f(odds, m)
    f = _backward_f(*jnp.broadcast_arrays(odds, m))
    return at_least_some * jnp.exp(f + m), f


def _pope_f(odds: Cells, m: Cells) -> Cells:
    return jnp.log1p(odds * jnp.exp(-m / 2))


def _inverse_of(
    equation: Callable[[Cells, Cells], Cells],
) -> Callable[[Callable[[Cells, Cells], Cells]], Callable[[Cells, Cells], Cells]]:
    """Give a solver for F the exact derivatives, to any order, of the inverse of `equation(f, m)`."""

    def decorate(solver: Callable[[Cells, Cells], Cells]) -> Callable[[Cells, Cells], Cells]:
        root = jax.custom_jvp(solver)

        @root.defjvp
        def implicit(point: tuple[Cells, Cells], change: tuple[Cells, Cells]) -> tuple[Cells, Cells]:
            f, m = root(*point), point[1]
            by_m = jax.jvp(lambda m: equation(f, m), (m,), (change[1],))[1]
            by_f = jax.jvp(lambda f: equation(f, m), (f,), (jnp.ones_like(f),))[1]
            return f, (change[0] - by_m) / by_f

        return root

    return decorate


@_inverse_of(lambda f, m: f * mean_survival(-f - m))
def _backward_f(odds: Cells, m: Cells) -> Cells:
    """Solve C / survivors = F (exp(Z) - 1) / Z, by Halley's method from Pope's F."""

    def improve(_: int, f: Cells) -> Cells:
        z = f + m + 1e-100
        grown = jnp.expm1(z)
        mean = grown / z  # and its first two derivatives:
        slope = (grown + 1 - mean) / z
        second_derivative = (grown + 1 - 2 * slope) / z
        gap, rate = f * mean - odds, mean + f * slope
        return f - gap * rate / (rate**2 - gap * (slope + f * second_derivative / 2))

    return lax.fori_loop(0, 4, improve, _pope_f(odds, m))


@_inverse_of(lambda f, m: share_caught(f, m, "baranov"))
def _forward_f(share: Cells, m: Cells) -> Cells:
    """Solve C / N = F (1 - exp(-Z)) / Z. On this log scale Newton's method climbs to the root from 0."""

    def gap(f: Cells) -> Cells:
        return jnp.log1p(-share) - jnp.log1p(-share_caught(f, m, "baranov"))

    def improve(_: int, f: Cells) -> Cells:
        return f - jnp.divide(*jax.jvp(gap, (f,), (jnp.ones_like(f),)))

    return lax.fori_loop(0, 12, improve, jnp.zeros_like(share))
