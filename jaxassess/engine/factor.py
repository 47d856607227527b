"""Cholesky's factor and its inverse, in plain array code for the reason given in `curvature`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxassess.engine.types import Matrix


class Factor(NamedTuple):
    lower: Matrix  # times its transpose, the covariance
    whitener: Matrix  # its inverse


def factor(covariance: Matrix, block: int = 1) -> Factor:
    """By elimination of `block` rows at a time, a number that must divide the size."""
    size = len(covariance)

    def eliminate(pair: Matrix, first: Int[Array, ""]) -> tuple[Matrix, Matrix]:
        rows = lax.dynamic_slice_in_dim(pair, first, block)
        pivot = lax.dynamic_slice_in_dim(rows, first, block, axis=1)
        rows = rows * lax.rsqrt(pivot) if block == 1 else factor(pivot).whitener @ rows
        column = rows[:, :size].T
        return pair - (column * rows if block == 1 else column @ rows), rows

    rows = lax.scan(eliminate, jnp.hstack([covariance, jnp.eye(size)]), jnp.arange(0, size, block))[1]
    upper, whitener = jnp.hsplit(rows.reshape(size, -1), 2)
    return Factor(jnp.tril(upper.T), whitener)
