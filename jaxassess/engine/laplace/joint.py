"""The joint objective of the parameters `x` and the random effects `u`, and its Hessian in `u`."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxassess.engine.arrays import xp
from jaxassess.engine.laplace.blocks import ByBlock, Tridiagonal
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.space import Space
from jaxassess.engine.terms import negative_log_likelihood
from jaxassess.engine.types import Data, Named, Record, Scalar, Vector
from jaxassess.errors import InputError


class Joint(Record):
    """`u` has a row for each block: as many steps of a chain as it reaches back, or else all the effects.

    Its idle places (fixed or pinned elements, and those past an effect's last step) are standard normal, and
    so add nothing.
    """

    model: Estimable
    data: Data
    space: Space

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return self.space.layout.effects

    @property
    def steps(self) -> int:
        if (chain := self.model.chain_of_effects(self.data)) is None:
            return 1
        lengths = {shape[:1] for shape in self.shapes.values()}
        if (len(lengths) > 1 and not chain.ragged) or () in lengths:
            raise InputError(
                f"a chain's random effects need one first axis, but have the shapes {self.shapes}."
            )
        return max(lengths)[0]

    def steps_of(self, shape: tuple[int, ...]) -> int:
        """Of one effect, or of a stepwise quantity."""
        chain = self.model.chain_of_effects(self.data)
        return shape[0] if chain is not None and chain.ragged else self.steps

    @property
    def reach(self) -> int:
        chain = self.model.chain_of_effects(self.data)
        return 1 if chain is None else max(chain.reach, 1)

    def packed(self, params: Any) -> Any:
        parts = [xp.reshape(params[name], (self.steps_of(shape), -1)) for name, shape in self.shapes.items()]
        by_step = xp.hstack(
            [xp.pad(p, ((0, end), (0, 0))) if (end := self.steps - len(p)) else p for p in parts]
        )
        whole = xp.pad(by_step, ((0, -self.steps % self.reach), (0, 0))) if self.reach > 1 else by_step
        return whole.reshape(-1, self.reach * by_step.shape[1])

    def by_step(self, u: ByBlock) -> Float[Array, "step own"]:
        return u.reshape(len(u) * self.reach, -1)[: self.steps]

    def unpacked(self, u: ByBlock) -> Named:
        ends = np.cumsum([math.prod(shape) // self.steps_of(shape) for shape in self.shapes.values()])
        parts = xp.split(self.by_step(u), ends[:-1], axis=1)
        return {
            name: part[: self.steps_of(shape)].reshape(shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    @property
    def idle(self) -> Bool[Array, "block k"]:
        layout, pinned = self.space.layout, self.space.pinned
        random = layout.is_random
        return ~self.packed(layout.unflatten(random if pinned is None else random & ~pinned))  # type: ignore[arg-type]

    @property
    def has_idle(self) -> bool:
        return self.space.pinned is not None or bool(self.idle.any())

    @property
    def start(self) -> ByBlock:
        return xp.where(self.idle, 0.0, self.packed(self.space.layout.unflatten(self.space.start)))

    @property
    def constant(self) -> Scalar:
        """Of the normal integral."""
        return -(~self.idle).sum() * math.log(2 * math.pi) / 2

    def params(self, x: Vector, u: ByBlock) -> Named:
        params = self.space.params(x)
        return params | self.unpacked(xp.where(self.idle, self.packed(params), u) if self.has_idle else u)

    def value(self, x: Vector, u: ByBlock) -> Scalar:
        params = self.params(x, u)
        terms = [negative_log_likelihood(term) for term in self.model.objective(params, self.data).values()]
        if self.space.has_priors:
            terms.append(self.space.prior(x, params))
        if self.has_idle:
            terms.append((self.idle * u * u).sum() / 2)
        return sum(terms[1:], terms[0])

    def hessian(self, x: Vector, u: ByBlock) -> Tridiagonal:
        layout = self.space.layout
        with_prior = any(random and prior for random, prior in zip(layout.random, layout.prior, strict=True))
        plain = self.reach == 1 and not with_prior
        own = self.model.chain_hessian(self.params(x, u), self.data) if plain else None
        if own is None or not self.has_idle:
            return self.hessian_by_autodiff(x, u) if own is None else Tridiagonal(*own)
        used = 1.0 - self.idle
        diagonal = own[0] * (used[:, :, None] * used[:, None]) + self.idle[:, None] * np.eye(u.shape[1])[None]
        return Tridiagonal(diagonal, own[1] * (xp.roll(used, -1, 0)[:, :, None] * used[:, None]))

    def hessian_by_autodiff(self, x: Vector, u: ByBlock) -> Tridiagonal:
        """Blocks three apart have no neighbour in common, so they share their passes."""
        count, size = u.shape
        block, colours = np.arange(count), min(count, 3)
        coloured = jnp.asarray(block[:, None] % 3 == np.arange(colours)[None], dtype=float)
        gradient = jax.grad(self.value, 1)
        hessian_columns = jax.jacfwd(lambda shift: gradient(x, u + coloured @ shift))(
            jnp.zeros((colours, size))
        )

        def pick(rows: Array, shift: int) -> Array:
            return (rows * jnp.roll(coloured, shift, 0)[:, None, :, None]).sum(2)

        below = jnp.roll(pick(hessian_columns, 1), -1, 0) * (block < count - 1)[:, None, None]
        return Tridiagonal(pick(hessian_columns, 0), below)
