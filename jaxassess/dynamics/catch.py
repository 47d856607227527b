"""The catch equations: Baranov's, solved exactly, and Pope's (1972) approximation. All are elementwise."""

from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Cells = Float[Array, "*cell"]
Equation = Literal["pope", "baranov"]

IMPOSSIBLE_F = 20.0  # stands for a catch that leaves no survivor, or that the stock cannot supply


def ratio(top: Cells, bottom: Cells) -> Cells:
    """top / bottom, and 0 where bottom is 0, with no NaN in any derivative."""
    return jnp.where(bottom == 0, 0.0, top / jnp.where(bottom == 0, 1.0, bottom))


def mean_survival(z: Cells) -> Cells:
    """(1 - exp(-Z)) / Z: the year's mean numbers, as a share of those on 1 January."""
    small = jnp.abs(z) < 1e-3
    large = jnp.where(small, 1.0, z)
    return jnp.where(small, 1 - z / 2 * (1 - z / 3 * (1 - z / 4 * (1 - z / 5))), -jnp.expm1(-large) / large)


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
        f = _root(_forward_gap, _forward_guess, share, m)
    return jnp.where(possible, f, IMPOSSIBLE_F)


def step_back(catch: Cells, survivors: Cells, m: Cells, equation: Equation) -> tuple[Cells, Cells]:
    """Numbers on 1 January and F, from the year's catch and the survivors at its end."""
    odds = ratio(catch, jnp.maximum(survivors, catch * jnp.exp(-IMPOSSIBLE_F)))
    if equation == "pope":
        return survivors * jnp.exp(m) + catch * jnp.exp(m / 2), _backward_guess(odds, m)
    f = _root(_backward_gap, _backward_guess, odds, m)
    return jnp.maximum(survivors, catch * jnp.exp(-IMPOSSIBLE_F)) * jnp.exp(f + m), f


# Each gap is zero at Baranov's F, and so nearly linear in F that Newton's method needs a fixed few steps.


def _backward_guess(odds: Cells, m: Cells) -> Cells:
    return jnp.log1p(odds * jnp.exp(-m / 2))


def _backward_gap(f: Cells, odds: Cells, m: Cells) -> Cells:
    """C / survivors = F (exp(Z) - 1) / Z, solved for the F in exp(Z)."""
    return f - jnp.log1p(odds * _tilt(f, m))


def _forward_guess(share: Cells, m: Cells) -> Cells:
    return jnp.zeros_like(share * m)


def _forward_gap(f: Cells, share: Cells, m: Cells) -> Cells:
    """C / N = F (1 - exp(-Z)) / Z, as odds."""
    caught = share_caught(f, m, "baranov")
    return jnp.log1p(-share) - jnp.log1p(-caught)


def _tilt(f: Cells, m: Cells) -> Cells:
    """What Baranov's equation has in place of Pope's exp(-M / 2)."""
    return jnp.exp(-m) * mean_survival(f) / mean_survival(f + m)


def _root(
    gap: Callable[[Cells, Cells, Cells], Cells],
    guess: Callable[[Cells, Cells], Cells],
    given: Cells,
    m: Cells,
) -> Cells:
    """The F that closes `gap`, with the root's own derivatives, to any order."""
    steps = 3 if gap is _backward_gap else 12

    def with_slope(f: Cells, given: Cells, m: Cells) -> tuple[Cells, Cells]:
        return jax.jvp(lambda f: gap(f, given, m), (f,), (jnp.ones_like(f),))

    @jax.custom_jvp
    def root(given: Cells, m: Cells) -> Cells:
        return lax.fori_loop(0, steps, lambda _, f: f - jnp.divide(*with_slope(f, given, m)), guess(given, m))

    @root.defjvp
    def implicit(point: tuple[Cells, Cells], change: tuple[Cells, Cells]) -> tuple[Cells, Cells]:
        f = root(*point)
        return f, -jax.jvp(lambda given, m: gap(f, given, m), point, change)[1] / with_slope(f, *point)[1]

    return root(*jnp.broadcast_arrays(given, m))
