"""The exact Hessian of the Laplace objective, a few columns at a time.

Let W be the inverse of H, and m a multiplier for the mode's conditions. With both held still, the gradient of
the objective is that of F = J + <W, H> / 2 - m . dJ/du. A column is the change in that gradient as one
parameter moves, and the mode and W move with it. The change in m drops out along the mode's own moves.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.engine.laplace.blocks import ByBlock, Tridiagonal
from jaxassess.engine.laplace.joint import Joint
from jaxassess.engine.laplace.marginal import Mode
from jaxassess.engine.types import Matrix, Vector

Gradient = tuple[Vector, ByBlock]
_MOST_TOGETHER = 12  # columns, which share the fixed cost of each small operation
_IN_CACHE = 100_000  # numbers in the blocks of those columns


def shifts(joint: Joint, x: Vector, mode: Mode) -> Float[Array, "n block k"]:
    """The derivatives of the mode in the parameters."""
    cross = jax.jacfwd(jax.grad(joint.value, 1))(x, mode.u)
    return -jnp.moveaxis(mode.factor.solve(cross), -1, 0)


def hessian(joint: Joint, x: Vector, mode: Mode) -> tuple[Matrix, Mode]:
    """And the mode with its derivatives."""
    u, factor, moves = mode.u, mode.factor, shifts(joint, x, mode)
    inverse = factor.inverse_blocks()

    def of_determinant(x: Vector, u: ByBlock, inverse: Tridiagonal) -> tuple[Gradient, Tridiagonal]:
        blocks, pull_back = jax.vjp(joint.hessian, x, u)
        return pull_back(Tridiagonal(inverse.diagonal / 2, inverse.below)), blocks

    ((_, by_u), blocks), determinant_along = jax.linearize(of_determinant, x, u, inverse)
    multiplier = factor.solve(by_u)

    def of_joint(x: Vector, u: ByBlock) -> tuple[Gradient, Gradient]:
        return jax.jvp(lambda u: jax.grad(joint.value, (0, 1))(x, u), (u,), (multiplier,))

    joint_along = jax.linearize(of_joint, x, u)[1]

    def column(direction: Vector, move: ByBlock) -> tuple[Any, ...]:
        change = determinant_along(direction, move, jax.tree.map(jnp.zeros_like, inverse))[1]
        determinant = determinant_along(direction, move, factor.change_of_inverse(blocks, inverse, change))[0]
        own, conditions = joint_along(direction, move)
        return *(a + b - c for a, b, c in zip(determinant, own, conditions, strict=True)), own[1]

    def unless_spare(group: tuple[Array, Array, Array]) -> tuple[Any, ...]:
        return lax.cond(group[0], jax.vmap(column), lambda *given: (*given, given[1]), *group[1:])

    # Pinned places get no column. The first tells whether the blocks are the whole of H, which nothing else
    # would show.
    test, moving = jnp.asarray(probe(u.shape)), joint.space.moving
    together = int(np.clip(_IN_CACHE // inverse.below.size, 1, min(_MOST_TOGETHER, len(x) + 1)))
    slots = np.arange(-(-(len(x) + 1) // together) * together).reshape(-1, together)
    directions = 1.0 * (slots[..., None] == jnp.cumsum(moving)[None, None]) * moving[None, None]
    along = jnp.tensordot(directions, moves, 1).at[0, 0].set(test)
    by_x, by_u, products = lax.map(unless_spare, (slots[:, 0] <= moving.sum(), directions, along))
    by_slot = by_x + jnp.tensordot(by_u, moves, ((2, 3), (1, 2))) * moving[None, None]
    columns, product = jnp.tensordot(directions, by_slot, ((0, 1), (0, 1))), products[0, 0]
    partial = jnp.abs(product - blocks.times(test)).max() > 1e-7 * jnp.abs(product).max()
    return (columns + columns.T) / 2, Mode(u, factor, mode.lost | partial, moves)


def probe(shape: tuple[int, ...]) -> Float[np.ndarray, "..."]:
    """A direction with no pattern, along which to check what a model says of its own structure."""
    return np.random.default_rng(0).standard_normal(shape)
