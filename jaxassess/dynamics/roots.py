"""Roots of elementwise functions, with exact derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike, Float

from jaxassess.engine.arrays import namespace

Values = Float[Any, " root"]  # of NumPy or of JAX

_MOST_STEPS = 60
_TOLERANCE = 1e-11


class _Bracket(NamedTuple):
    old: Values
    new: Values
    at_old: Values
    at_new: Values
    going: Any
    steps: Any


def solved(highest: Float[ArrayLike, " root"], excess: Callable[[Values], Values]) -> Values:
    """The value from 0 to `highest` at which a rising `excess` is zero, or else the nearer end.

    This is the method of false position, as Anderson and Björck modified it.
    """
    zero = np.zeros(np.shape(highest))
    at_zero, at_highest = excess(zero), excess(highest)
    xp, inside = namespace(at_zero, at_highest), (at_zero < 0) & (at_highest > 0)
    end = xp.where(at_zero >= 0, 0.0, highest)

    def going(bracket: _Bracket) -> Any:
        return bracket.going.any() & (bracket.steps < _MOST_STEPS)

    def narrowed(bracket: _Bracket) -> _Bracket:
        old, new, at_old, at_new, going, steps = bracket
        step = xp.where(going, at_new * (new - old) / (at_new - at_old), 0.0)
        at_next = excess(new - step)
        crossed, shrink = at_next * at_new < 0, 1 - at_next / at_new
        at_old = xp.where(crossed, at_new, at_old * xp.where(shrink > 0, shrink, 0.5))
        going &= xp.abs(step) > _TOLERANCE * (new - step)
        return _Bracket(xp.where(crossed, new, old), new - step, at_old, at_next, going, steps + 1)

    bracket = _Bracket(zero, end, at_zero, at_highest, inside, 0)
    if xp is np:
        with np.errstate(all="ignore"):
            while going(bracket):
                bracket = narrowed(bracket)
        return bracket.new
    root = lax.while_loop(going, lambda one: lax.stop_gradient(narrowed(one)), lax.stop_gradient(bracket)).new
    return as_root(root, lambda x: jnp.where(inside, excess(x), x - end))


def as_root(root: Values, excess: Callable[[Values], Values]) -> Values:
    """A root that a search has found, with the derivative that the implicit function theorem gives it."""
    return lax.custom_root(excess, root, lambda _, x: x, lambda linear, y: y / linear(jnp.ones_like(y)))
