"""Fixed points with exact derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxassess.engine.solver.curvature import invert
from jaxassess.engine.solver.newton import largest
from jaxassess.engine.types import Vector

_SETTLED = 1e-13
_MOST_STEPS = 5000


def fixed_point(update: Callable[[Vector], Vector], start: Vector) -> tuple[Vector, Bool[Array, ""]]:
    """Repeat `update` until it changes nothing, and say whether that happened."""

    def iterate(change: Callable[[Vector], Vector], x: Vector) -> Vector:
        def going(carry: tuple[Vector, Vector, Array]) -> Array:
            x, step, count = carry
            return (largest(step) > _SETTLED * largest(x)) & (count < _MOST_STEPS)

        def again(carry: tuple[Vector, Vector, Array]) -> tuple[Vector, Vector, Array]:
            x, _, count = carry
            step = change(x)
            return x + step, step, count + 1

        return lax.while_loop(going, again, (x, jnp.full_like(x, jnp.inf), jnp.array(0)))[0]

    def solve_linear(linear: Callable[[Vector], Vector], vector: Vector) -> Vector:
        jacobian = jax.jacfwd(linear)(jnp.zeros_like(start))  # near minus the identity, so well conditioned
        return invert(jacobian.T @ jacobian)[0] @ jacobian.T @ vector

    x = lax.custom_root(lambda x: update(x) - x, start, iterate, solve_linear)
    return x, largest(update(x) - x) <= 100 * _SETTLED * largest(x)
