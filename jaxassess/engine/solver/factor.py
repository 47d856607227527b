"""The inverse of Cholesky's factor, in plain array code for the reason given in `curvature`."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxassess.engine.types import Matrix, Vector


@jax.jit
def _by_rows(covariance: Matrix) -> Matrix:
    size = len(covariance)

    def row_of(pair: Float[Array, "n both"], k: Int[Array, ""]) -> Float[Array, " both"]:
        return pair[k] * lax.rsqrt(pair[k, k])

    def eliminate(carry: tuple[Matrix, Vector], k: Int[Array, ""]) -> tuple[tuple[Matrix, Vector], Vector]:
        pair, row = carry
        pair = pair - jnp.outer(row[:size], row)
        return (pair, row_of(pair, k)), row[size:]

    pair = jnp.hstack([covariance, jnp.eye(size)])
    (_, last), rows = lax.scan(eliminate, (pair, row_of(pair, jnp.array(0))), jnp.arange(1, size))
    return jnp.vstack([rows, last[size:]])


def whitener(covariance: Matrix, block: int | None = None) -> Matrix:
    """The lower triangular W for which W covariance W' = I. It gains `block` rows at a time."""
    block = block or len(covariance)
    upper = _by_rows(covariance[:block, :block]).T  # XLA is slow where a product's left side is transposed
    for first in range(block, len(covariance), block):
        rows = covariance[first : first + block]
        explained = rows[:, :first] @ upper
        own = _by_rows(rows[:, first : first + block] - explained @ explained.T)
        upper = jnp.block([[upper, -upper @ (own @ explained).T], [jnp.zeros((len(own), first)), own.T]])
    return upper.T


def coloured(covariance: Matrix, errors: Vector, block: int | None = None) -> Vector:
    """Errors with this covariance, from independent ones of unit variance."""
    return covariance @ (errors @ whitener(covariance, block))
