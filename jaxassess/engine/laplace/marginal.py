"""The Laplace approximation: the random effects' mode, and the objective with them integrated out.

With J the joint objective and H its Hessian in the n random effects, at their mode, that objective is
J + log det H / 2 - n log(2 pi) / 2 (Skaug and Fournier 2006).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxassess.engine.arrays import namespace, xp
from jaxassess.engine.laplace.blocks import ByBlock, Factor, Tridiagonal, factorise
from jaxassess.engine.laplace.joint import Joint
from jaxassess.engine.types import Scalar, Vector

CLOSE = 1e-8  # to the mode, in the random effects' own standard errors
_MOST_FACTORS = 100
_MOST_STEPS = 12  # on one factor
_ROUNDING = 1e-12


class Mode(NamedTuple):
    """The random effects that best suit some parameters, and the factor of the Hessian there."""

    u: ByBlock
    factor: Any  # a `Factor`, or a `Reduction` in a batch on an accelerator
    lost: Bool[Array, ""]  # the objective was finite, but no mode was found
    shifts: Float[Array, "n block k"] | None = None  # the derivatives of `u` in the parameters

    @classmethod
    def guess(cls, u: ByBlock) -> "Mode":
        none: Any = namespace(u).zeros((*u.shape, u.shape[1]))
        return cls(u, Factor(none, none, xp.zeros(())), xp.array(False))

    def shifted(self, move: Vector) -> "Mode":
        """To first order, where the parameters move so far."""
        assert self.shifts is not None
        return self._replace(u=self.u + jnp.tensordot(move, self.shifts, 1))


class _Point(NamedTuple):
    u: ByBlock
    value: Scalar
    gradient: ByBlock
    step: ByBlock  # Newton's, downhill
    radius: Scalar  # the longest step to be trusted

    @property
    def distance(self) -> Scalar:
        return jnp.sqrt(jnp.abs((self.gradient * self.step).sum()))


def _descend(joint: Joint, x: Vector, point: _Point, factor: Factor, close: Scalar) -> _Point:
    """Steps on one factor, which cost far less than another, for as long as they converge quickly."""

    def advance(carry: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        old, count, _ = carry
        whole = jnp.abs(old.step).max()
        length = jnp.minimum(whole, old.radius)
        u = old.u + old.step * jnp.where(whole > length, length / whole, 1.0)
        value, gradient = jax.value_and_grad(joint.value, 1)(x, u)
        new = _Point(u, value, gradient, -factor.solve(gradient), jnp.maximum(old.radius, 2 * length))
        first = jnp.isinf(old.value)
        # Near the mode the objective's fall is lost in its rounding.
        level = (old.distance < 1e-3) & (new.distance < old.distance)
        better = jnp.isfinite(value + gradient.sum()) & (
            level | (value <= old.value + _ROUNDING * abs(value))
        )
        kept = jax.tree.map(lambda a, b: jnp.where(better, a, b), new, old._replace(radius=length / 4))
        quick = (new.distance > close / 2) & (first | (new.distance < old.distance / 3))
        return kept, count + 1, jnp.where(better, quick, ~first) & (count < _MOST_STEPS)

    return lax.while_loop(lambda carry: carry[2], advance, (point, jnp.array(0), jnp.array(True)))[0]


class _Search(NamedTuple):
    point: _Point
    factor: Factor
    ridge: Scalar  # for the next factor: far from the mode the Hessian is indefinite
    factors: Int[Array, ""]
    found: Bool[Array, ""]


def find_mode(joint: Joint, x: Vector, near: Mode, close: Any = CLOSE) -> Mode:
    """Damped Newton steps from `near`, whose factor serves for the first of them."""

    def advance(search: _Search) -> _Search:
        point, ridge = _descend(joint, x, search.point, search.factor, close), search.ridge
        diagonal, below = joint.hessian(x, point.u)
        factor = near.factor.of(Tridiagonal(diagonal + ridge * jnp.eye(diagonal.shape[1])[None], below))
        positive = jnp.isfinite(factor.log_determinant)
        factor = jax.tree.map(lambda leaf: jnp.where(positive, leaf, 0.0), factor)
        point = point._replace(step=-factor.solve(point.gradient), radius=jnp.maximum(point.radius, 0.1))
        found = positive & (ridge == 0) & (point.distance < close) & jnp.isfinite(point.value)
        less = jnp.where(ridge < 0.02, 0.0, ridge / 4)
        return _Search(point, factor, jnp.where(positive, less, 8 * ridge + 0.1), search.factors + 1, found)

    def going(search: _Search) -> Array:
        finite = jnp.isfinite(search.point.value) | (search.factors == 0)
        return ~search.found & finite & (search.factors < _MOST_FACTORS)

    none, zero = jnp.zeros_like(near.u), jnp.zeros(())
    start = _Point(near.u, zero + jnp.inf, none, none, zero + 2)
    point, factor, *_, found = lax.while_loop(
        going, advance, _Search(start, near.factor, zero, jnp.array(0), jnp.array(False))
    )
    factor = factor._replace(log_determinant=jnp.where(found, factor.log_determinant, jnp.nan))
    return Mode(point.u, factor, ~found & jnp.isfinite(point.value))


def differentiable_mode(joint: Joint, x: Vector, known: Mode | None = None) -> Mode:
    """The mode as the root of its own conditions, so that it has that root's derivatives, to any order."""
    arrays, rest = eqx.partition((joint, x), eqx.is_array)
    still, at = eqx.combine(lax.stop_gradient(arrays), rest)
    found = find_mode(still, at, Mode.guess(still.start)) if known is None else lax.stop_gradient(known)

    def solve_linear(linear: Callable[[ByBlock], ByBlock], vector: ByBlock) -> ByBlock:
        return lax.custom_linear_solve(linear, vector, lambda _, b: found.factor.solve(b), symmetric=True)

    u = lax.custom_root(lambda u: jax.grad(joint.value, 1)(x, u), found.u, lambda _, u: u, solve_linear)
    factor = factorise(joint.hessian(x, u))
    failed = 0 * found.factor.log_determinant
    return Mode(u, factor._replace(log_determinant=factor.log_determinant + failed), found.lost)


def value_and_gradient(joint: Joint, x: Vector, u: ByBlock, factor: Factor) -> tuple[Scalar, Vector]:
    """Of the Laplace objective. Both allow, to first order, for the step that is left to the mode."""
    diagonal, below = factor.inverse_blocks()
    by_x, by_u = jax.vjp(joint.hessian, x, u)[1](Tridiagonal(diagonal / 2, below))
    (value, (direct, left)), along = jax.linearize(lambda u: jax.value_and_grad(joint.value, (0, 1))(x, u), u)
    shift = factor.solve(by_u + left)
    value += factor.log_determinant / 2 + joint.constant - (shift * left).sum()
    return value, direct + by_x - along(shift)[1][0]
