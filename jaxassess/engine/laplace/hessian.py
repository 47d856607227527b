"""The exact Hessian of the Laplace objective, one column at a time.

Hold still W, the inverse of H, and a multiplier m for the mode's conditions. The gradient of the objective is
then that of F = J + <W, H> / 2 - m . dJ/du. Let d be the move of the parameters and their mode together, and
dH the change that it makes in H. The Hessian is d' F'' d - tr(W dH W dH) / 2.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.engine.laplace.blocks import Blocks, ByBlock, change_of_pivots
from jaxassess.engine.laplace.joint import Joint
from jaxassess.engine.laplace.marginal import Mode
from jaxassess.engine.types import Matrix, Vector

Gradient = tuple[Vector, ByBlock]


def shifts(joint: Joint, x: Vector, mode: Mode) -> Float[Array, "n block k"]:
    """The derivatives of the mode in the parameters."""
    cross = jax.jacfwd(jax.grad(joint.value, 1))(x, mode.u)
    return -jnp.moveaxis(mode.factor.solve(cross), -1, 0)


def hessian(joint: Joint, x: Vector, mode: Mode) -> tuple[Matrix, Mode]:
    """And the mode with its derivatives."""
    u, factor, moves = mode.u, mode.factor, shifts(joint, x, mode)
    inverse = factor.inverse_blocks()
    later = jnp.roll(inverse.diagonal, -1, 0)

    def of_determinant(x: Vector, u: ByBlock) -> tuple[Gradient, Blocks]:
        blocks, pull_back = jax.vjp(joint.hessian, x, u)
        return pull_back(Blocks(inverse.diagonal / 2, inverse.below)), blocks

    ((_, by_u), blocks), determinant_along = jax.linearize(of_determinant, x, u)
    multiplier = factor.solve(by_u)

    def of_joint(x: Vector, u: ByBlock) -> tuple[Gradient, Gradient]:
        return jax.jvp(lambda u: jax.grad(joint.value, (0, 1))(x, u), (u,), (multiplier,))

    joint_along = jax.linearize(of_joint, x, u)[1]

    def column(direction: Vector, move: ByBlock) -> tuple[Any, ...]:
        (determinant, change), (own, conditions) = (
            determinant_along(direction, move),
            joint_along(direction, move),
        )
        pivots, gains = change_of_pivots(factor, change)
        weighted = factor.inverse @ pivots @ factor.inverse / 2, later @ gains @ factor.inverse
        by_x, by_u = (a + b - c for a, b, c in zip(determinant, own, conditions, strict=True))
        return by_x, by_u, own[1], (pivots, gains), weighted

    def unless_pinned(row: tuple[Array, Vector, ByBlock]) -> tuple[Any, ...]:
        none = jnp.zeros_like(factor.gain)
        return lax.cond(
            row[0], column, lambda *given: (*given, given[1], (none, none), (none, none)), *row[1:]
        )

    # One more column tells whether the blocks are the whole of H. If not, nothing else would show it.
    test, moving = jnp.asarray(probe(u.shape)), joint.space.moving
    rows = (
        jnp.append(moving, True),
        jnp.eye(len(x) + 1, len(x)) * moving[None],
        jnp.vstack([moves, test[None]]),
    )
    by_x, by_u, products, changes, weighted = lax.map(unless_pinned, rows)
    columns = by_x[:-1] + (_inner(by_u, rows[2]) - sum(map(_inner, changes, weighted)))[:-1, :-1]
    partial = jnp.abs(products[-1] - blocks.times(test)).max() > 1e-7 * jnp.abs(products[-1]).max()
    return (columns + columns.T) / 2, Mode(u, factor, mode.lost | partial, moves)


def _inner(first: Float[Array, "n ..."], second: Float[Array, "n ..."]) -> Matrix:
    return jnp.tensordot(first, second, (tuple(range(1, first.ndim)),) * 2)


def probe(shape: tuple[int, ...]) -> Float[np.ndarray, "..."]:
    """A direction with no pattern, along which to check what a model says of its own structure."""
    return np.random.default_rng(0).standard_normal(shape)
