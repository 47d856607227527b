"""The factor of a block-tridiagonal matrix by cyclic reduction (Heller 1976), for an accelerator.

Each level eliminates every second block at once. That is over twice the arithmetic of a scan, but a few large
kernels for each of log2(blocks) levels, where a scan launches small ones for every block.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.engine.laplace.blocks import Stack, Tridiagonal
from jaxassess.engine.types import Scalar

Columns = Float[Array, "block k columns"]


def _product(left: Stack, right: Columns) -> Columns:
    """XLA fuses this with its neighbours, as it cannot a call to cuBLAS."""
    return (left[..., None] * right[:, None]).sum(2)


def _padded(stack: Array, before: int, after: int) -> Array:
    return jnp.pad(stack, ((before, after), (0, 0), (0, 0)))


def _interleaved(even: Array, odd: Array, count: int) -> Array:
    return jnp.stack([even, _padded(odd, 0, len(even) - len(odd))], 1).reshape(-1, *even.shape[1:])[:count]


@jax.custom_jvp
def _inverted(stack: Stack) -> tuple[Stack, Scalar]:
    """By the sweep operator, with one kernel for each pivot. The log determinant needs them all positive."""
    size = stack.shape[1]
    scale = lax.rsqrt((stack * np.eye(size)[None]).sum(2))
    scales = scale[:, :, None] * scale[:, None]
    swept, logs = (stack + stack.mT) / 2 * scales, -2 * jnp.log(scale).sum(1)
    for k, unit in enumerate(np.eye(size)):
        swept, logs = lax.optimization_barrier((swept, logs))  # or XLA would repeat each step in the next
        row, pivot = swept[:, k] - unit[None], swept[:, k, k]
        swept, logs = swept - row[:, :, None] * row[:, None] / pivot[:, None, None], logs + jnp.log(pivot)
    return (2 * jnp.eye(size)[None] - swept) * scales, logs.sum()


@_inverted.defjvp
def _inverted_jvp(primals: tuple[Stack], tangents: tuple[Stack]) -> tuple[Any, Any]:
    inverse, log_determinant = _inverted(*primals)
    change = -_product(_product(inverse, *tangents), inverse)
    return (inverse, log_determinant), (change, (inverse * tangents[0]).sum())


class _Level(eqx.Module):
    """The even blocks are eliminated. Each odd one has a gain from the one before it and the one after."""

    inverse: Stack
    before: Stack
    after: Stack
    count: int = eqx.field(static=True)  # of blocks, before any was added to make it odd

    def to_even(self, from_later: Columns, from_earlier: Columns) -> Columns:
        """What the odd blocks on either side pass back to each even one."""
        later, earlier = _product(self.before.mT, from_later), _product(self.after.mT, from_earlier)
        return _padded(later, 0, 1) + _padded(earlier, 1, 0)


class Reduction(NamedTuple):
    """It has the methods of `blocks.Factor`."""

    levels: tuple[_Level, ...]
    log_determinant: Scalar  # NaN unless the matrix is positive definite

    @classmethod
    def of(cls, matrix: Tridiagonal) -> "Reduction":
        (diagonal, below), levels, logs = matrix, [], []
        while count := len(diagonal):
            if count % 2 == 0:
                diagonal = jnp.concatenate([diagonal, np.eye(diagonal.shape[1])[None]])
                below = _padded(below, 0, 1)
            inverse, log_determinant = _inverted(diagonal[::2])
            left, right = below[:-1:2], below[1::2].mT
            level = _Level(inverse, _product(left, inverse[:-1]), _product(right, inverse[1:]), count)
            diagonal = diagonal[1::2] - _product(level.before, left.mT) - _product(level.after, right.mT)
            below = -_product(_padded(level.before, 0, 1)[1:], right.mT)
            levels.append(level)
            logs.append(log_determinant)
        return cls(tuple(levels), sum(logs[1:], logs[0]))

    def solve(self, vector: Float[Array, "block k *columns"]) -> Float[Array, "block k *columns"]:
        left, eliminated = vector.reshape(*vector.shape[:2], -1), []
        for level in self.levels:
            even = _padded(left, 0, 1)[::2]
            eliminated.append(even)
            left = left[1::2] - _product(level.before, even[:-1]) - _product(level.after, even[1:])
        for level, even in zip(self.levels[::-1], eliminated[::-1], strict=True):
            left = _interleaved(_product(level.inverse, even) - level.to_even(left, left), left, level.count)
        return left.reshape(vector.shape)

    def inverse_blocks(self) -> Tridiagonal:
        diagonal = below = self.levels[-1].before  # which is empty
        for level in reversed(self.levels):
            before, after, count = level.before, level.after, level.count
            left = -_product(diagonal, before) - _padded(_product(below, after), 1, 0)[:-1]
            right = -_product(diagonal, after) - _product(below.mT, _padded(before, 0, 1)[1:])
            diagonal = _interleaved(level.inverse - level.to_even(left, right), diagonal, count)
            below = _interleaved(_padded(left, 0, 1), right.mT, count)
        return Tridiagonal(diagonal, below)

    def change_of_inverse(
        self, matrix: Tridiagonal, inverse: Tridiagonal, change: Tridiagonal
    ) -> Tridiagonal:
        return jax.jvp(lambda matrix: self.of(matrix).inverse_blocks(), (matrix,), (change,))[1]
