"""Symmetric matrices for the solver, in plain array code.

Batched LAPACK calls inside a compiled loop can hang XLA's CPU runtime, so none is used.
"""

from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxassess.engine.arrays import xp
from jaxassess.engine.types import Mask, Matrix, Record, Scalar, Vector

_SMALLEST_PIVOT = 1e-14


def invert(matrix: Matrix) -> tuple[Matrix, Scalar]:
    """The inverse, by the sweep operator, and the least pivot once the diagonal is scaled to 1.

    That pivot is positive only for a positive definite matrix. Otherwise pivots are replaced by their
    sizes, which inverts a positive definite matrix nearby.
    """
    if len(matrix) == 0:
        return matrix, xp.ones(())
    inverse, pivots = (_sweep_on_host if isinstance(matrix, np.ndarray) else _sweep)(matrix)
    return inverse, pivots.min()


def inverse_among(matrix: Matrix, free: Mask) -> Matrix:
    """The inverse of the `free` rows and columns, and 0 in the others."""
    return xp.where(xp.outer(free, free), invert(Dense(matrix).restricted(free).matrix)[0], 0.0)


@jax.custom_jvp
def invert_positive(matrix: Matrix) -> tuple[Matrix, Scalar]:
    """The inverse of a positive definite matrix, and the logarithm of its determinant."""
    inverse, pivots = _sweep(matrix)
    return inverse, jnp.log(pivots * jnp.diagonal(matrix)).sum()


@invert_positive.defjvp
def _invert_positive_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Any, Any]:
    inverse, log_determinant = invert_positive(*primals)
    return (inverse, log_determinant), (-inverse @ tangents[0] @ inverse, (inverse * tangents[0]).sum())


def _sweep(matrix: Matrix) -> tuple[Matrix, Vector]:
    n = len(matrix)
    size = jnp.abs(jnp.diagonal(matrix))
    scale = lax.rsqrt(jnp.where(size > 0, size, 1.0))
    scales = jnp.outer(scale, scale)
    position = jnp.arange(n)

    def pivot_on(swept: Matrix, k: Int[Array, ""]) -> tuple[Matrix, Vector, Vector, Scalar]:
        # With pivot - 1 in place k, one rank-one update does the whole sweep, but for a shift of the
        # diagonal that is undone below. Carrying its two vectors lets XLA vectorise that update.
        row = swept[k]
        pivot = jnp.maximum(jnp.abs(row[k]), _SMALLEST_PIVOT)
        update = jnp.where(position == k, pivot - 1, row)
        return swept, update / pivot, update, row[k]

    def sweep(carry: tuple[Matrix, Vector, Vector, Scalar], k: Int[Array, ""]) -> tuple[Any, Scalar]:
        swept, column, row, pivot = carry
        return pivot_on(swept - jnp.outer(column, row), jnp.minimum(k + 1, n - 1)), pivot

    (swept, *_), pivots = lax.scan(sweep, pivot_on(matrix * scales, position[0]), position)
    shift = 2 + pivots - jnp.maximum(jnp.abs(pivots), _SMALLEST_PIVOT)
    return (jnp.diag(shift) - swept) * scales, pivots


def _sweep_on_host(matrix: Any) -> tuple[Any, Any]:
    """The same in NumPy, where a positive definite matrix is left to LAPACK."""
    size = np.abs(np.diagonal(matrix))
    scale = np.where(size > 0, size, 1.0) ** -0.5
    swept = matrix * np.outer(scale, scale)
    with suppress(np.linalg.LinAlgError):
        if (pivots := np.diagonal(np.linalg.cholesky(swept)) ** 2).min() > _SMALLEST_PIVOT:
            return np.linalg.inv(swept) * np.outer(scale, scale), pivots
    pivots = np.empty(len(swept))
    for k in range(len(swept)):
        pivots[k], row = swept[k, k], swept[k].copy()
        row[k] = (pivot := np.maximum(abs(pivots[k]), _SMALLEST_PIVOT)) - 1
        swept -= np.outer(row / pivot, row)
    shift = 2 + pivots - np.maximum(np.abs(pivots), _SMALLEST_PIVOT)
    return (np.diag(shift) - swept) * np.outer(scale, scale), pivots


def times(matrix: Float[Array, "m n"], vector: Vector) -> Float[Array, " m"]:
    """A matrix-vector product that XLA fuses; at these sizes a call to its dot kernel costs more."""
    return (matrix * vector[None]).sum(-1)


class Dense(Record):
    """A Hessian that is held whole, as a symmetric `matrix`."""

    matrix: Matrix

    def dense(self) -> Matrix:
        return self.matrix

    def touches(self) -> Mask:
        return (self.matrix != 0).any(0)

    def scaled(self, weight: Scalar | float) -> "Dense":
        return Dense(weight * self.matrix)

    def shifted(self, diagonal: Vector) -> "Dense":
        return Dense(self.matrix + xp.diag(diagonal))

    def take(self, index: Int[np.ndarray, " m"]) -> "Dense":
        return Dense(self.matrix[np.ix_(index, index)])

    def restricted(self, keep: Mask) -> "Dense":
        """The identity's rows and columns in place of those not kept."""
        return Dense(xp.where(xp.outer(keep, keep), self.matrix, np.eye(len(keep))))

    def solve(self, vector: Vector) -> tuple[Vector, Scalar]:
        inverse, pivot = invert(self.matrix)
        return times(inverse, vector), pivot


class LowRank(Record):
    """diag(diagonal) - weight * factor' factor, solved by the Woodbury identity."""

    diagonal: Vector
    factor: Float[Array, "rank n"]
    weight: Scalar

    def dense(self) -> Matrix:
        return xp.diag(self.diagonal) - self.weight * (self.factor.T @ self.factor)

    def touches(self) -> Mask:
        return self.diagonal != 0

    def scaled(self, weight: Scalar | float) -> "LowRank":
        return LowRank(weight * self.diagonal, self.factor, weight * self.weight)

    def shifted(self, diagonal: Vector) -> "LowRank":
        return LowRank(self.diagonal + diagonal, self.factor, self.weight)

    def take(self, index: Int[np.ndarray, " m"]) -> "LowRank":
        return LowRank(self.diagonal[index], self.factor[:, index], self.weight)

    def restricted(self, keep: Mask) -> "LowRank":
        return LowRank(jnp.where(keep, self.diagonal, 1.0), self.factor * keep[None], self.weight)

    def solve(self, vector: Vector) -> tuple[Vector, Scalar]:
        scale = lax.rsqrt(jnp.maximum(jnp.abs(self.diagonal), 1e-300))
        reduced, vector = self.factor * scale[None], vector * scale
        products = jnp.vstack([reduced, vector]) @ reduced.T  # one call to the dot kernel serves for two
        inverse, pivot = invert(jnp.eye(len(reduced)) / self.weight - products[:-1])
        solution = scale * (vector + times(inverse, products[-1]) @ reduced)
        return solution, jnp.where(self.diagonal.min() > 0, pivot, -1.0)


Curvature = Dense | LowRank
