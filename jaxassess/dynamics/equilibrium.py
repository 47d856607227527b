"""The numbers at length that constant recruitment, survival and growth keep up."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxassess.dynamics.selectivity import ByClass
from jaxassess.dynamics.transition import Transition


def steady_numbers(recruits: ByClass, survival: ByClass, growth: Transition) -> ByClass:
    """N such that N = (N × survival) @ growth + recruits. Derivatives reuse the one inverse."""
    inverse = _invert(lax.stop_gradient(jnp.eye(len(growth)) - survival[:, None] * growth))
    return lax.custom_linear_solve(
        lambda numbers: numbers - (numbers * survival) @ growth,
        recruits,
        solve=lambda _, right: right @ inverse,
        transpose_solve=lambda _, right: inverse @ right,
    )


def _invert(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Gauss-Jordan elimination in place, without LAPACK. A dominant diagonal needs no pivoting."""
    position = jnp.arange(len(matrix))

    def cross(matrix: Array, k: Int[Array, ""]) -> tuple[Array, Array, Array]:
        # With these two vectors, one rank-one update also sets row k and column k.
        unit, row = position == k, matrix[k]
        return matrix, matrix[:, k] - unit, (row + unit) / row[k]

    def eliminate(carry: tuple[Array, Array, Array], k: Int[Array, ""]) -> tuple[Any, None]:
        matrix, column, row = carry
        return cross(matrix - jnp.outer(column, row), jnp.minimum(k + 1, len(matrix) - 1)), None

    return lax.scan(eliminate, cross(matrix, position[0]), position)[0][0]
