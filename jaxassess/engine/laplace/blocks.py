"""A symmetric block-tridiagonal matrix, whose factor, solves and inverse each cost a scan or two.

A dense matrix is the case of one block.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxassess.engine.compile.options import optimised
from jaxassess.engine.solver.curvature import invert_positive, times
from jaxassess.engine.types import Matrix, Scalar

Stack = Float[Array, "block k k"]
ByBlock = Float[Array, "block k"]
_SMALL = 16  # rows of a block


def _product(left: Matrix, right: Matrix) -> Matrix:
    """XLA's optimiser makes one loop of a scan of small sums, three times as fast as its dot kernel."""
    fused = len(left) <= _SMALL and optimised.get()
    return (left[:, :, None] * right[None]).sum(1) if fused else left @ right


class Tridiagonal(NamedTuple):
    """`below[b]` has the rows of block b + 1 and the columns of block b. The last is zero."""

    diagonal: Stack
    below: Stack

    def times(self, vector: ByBlock) -> ByBlock:
        down = jnp.roll(jax.vmap(times)(self.below, vector), 1, 0)
        return (
            jax.vmap(times)(self.diagonal, vector)
            + down
            + jax.vmap(times)(self.below.mT, jnp.roll(vector, -1, 0))
        )


class Factor(NamedTuple):
    """L D L', where D holds the Schur complements, and L has `gain` below a diagonal of identities."""

    inverse: Stack  # of each Schur complement
    gain: Stack
    log_determinant: Scalar  # NaN unless the matrix is positive definite

    @staticmethod
    def of(matrix: Tridiagonal) -> "Factor":
        return factorise(matrix)

    def solve(self, vector: Float[Array, "block k *columns"]) -> Float[Array, "block k *columns"]:
        def down(carried: Any, block: tuple[Matrix, Any]) -> tuple[Any, Any]:
            left = block[1] - carried
            return (times if left.ndim == 1 else jnp.matmul)(block[0], left), left

        def up(later: Any, block: tuple[Matrix, Matrix, Any]) -> tuple[Any, Any]:
            inverse, gain, left = block
            if left.ndim == 1:
                own = (inverse * left[:, None] - gain * later[:, None]).sum(0)
            else:
                own = inverse @ left - gain @ later
            return own, own

        none = jnp.zeros_like(vector[0])
        left = lax.scan(down, none, (self.gain, vector))[1]
        gain = self.gain if none.ndim == 1 else self.gain.mT
        return lax.scan(up, none, (self.inverse, gain, left), reverse=True)[1]

    def inverse_blocks(self) -> Tridiagonal:
        """Those blocks of the inverse that stand where the matrix has its own."""

        def up(later: Matrix, block: tuple[Matrix, Matrix, Matrix]) -> tuple[Matrix, Tridiagonal]:
            inverse, gain, transposed = block
            below = -_product(later, gain)
            own = inverse - _product(transposed, below)
            return own, Tridiagonal(own, below)

        # XLA is slow where a product's left side is transposed.
        blocks = self.inverse, self.gain, self.gain.mT
        return lax.scan(up, jnp.zeros_like(self.gain[0]), blocks, reverse=True)[1]

    def change_of_inverse(
        self, matrix: Tridiagonal, inverse: Tridiagonal, change: Tridiagonal
    ) -> Tridiagonal:
        """The derivative of `inverse`, the `inverse_blocks`, along a `change` of the `matrix`."""
        pivots, gains = _change_of_pivots(self, change)
        direct = jnp.roll(inverse.diagonal, -1, 0) @ (gains @ self.inverse)
        half = self.gain.mT @ direct

        def up(later: Matrix, block: tuple[Matrix, Matrix, Matrix]) -> tuple[Matrix, tuple[Matrix, Matrix]]:
            own, gain, transposed = block
            passed_on = later @ gain
            whole = own + transposed @ passed_on
            return whole, (whole, passed_on)

        blocks = half + half.mT - self.inverse @ pivots @ self.inverse, self.gain, self.gain.mT
        diagonal, passed_on = lax.scan(up, jnp.zeros_like(half[0]), blocks, reverse=True)[1]
        return Tridiagonal(diagonal, -(passed_on + direct))


@jax.custom_jvp
def factorise(matrix: Tridiagonal) -> Factor:
    def down(carried: Matrix, block: Tridiagonal) -> tuple[Matrix, Factor]:
        left = block.diagonal - carried
        left = (left + left.T) / 2  # or the rounding that is not symmetric grows from block to block
        inverse, log_determinant = invert_positive(left)
        gain = _product(block.below, inverse)
        positive = jnp.diagonal(left).min() > 0
        return _product(gain, block.below.T), Factor(
            inverse, gain, jnp.where(positive, log_determinant, jnp.nan)
        )

    inverse, gain, logs = lax.scan(down, jnp.zeros_like(matrix.diagonal[0]), matrix)[1]
    return Factor(inverse, gain, logs.sum())


@factorise.defjvp
def _factorise_jvp(primals: tuple[Tridiagonal], tangents: tuple[Tridiagonal]) -> tuple[Any, Any]:
    factor = factorise(*primals)
    pivots, gains = _change_of_pivots(factor, *tangents)
    inverse = factor.inverse
    return factor, Factor(-inverse @ pivots @ inverse, gains @ inverse, (inverse * pivots).sum())


def _change_of_pivots(factor: Factor, change: Tridiagonal) -> tuple[Stack, Stack]:
    """Along `change`, the derivative of each Schur complement, and that of each gain times its complement."""

    def down(carried: Matrix, block: tuple[Matrix, Tridiagonal]) -> tuple[Matrix, tuple[Matrix, Matrix]]:
        gain, (diagonal, below) = block
        left = diagonal - carried
        moved = below - gain @ left
        half = (below + moved) @ gain.T / 2
        return half + half.T, (left, moved)

    return lax.scan(down, jnp.zeros_like(factor.gain[0]), (factor.gain, change))[1]
