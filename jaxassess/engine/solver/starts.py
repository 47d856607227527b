"""Where each attempt at a fit starts."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxassess.engine.arrays import is_concrete, on_host, xp
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.space import Every, Layout, Space
from jaxassess.engine.types import Data, Matrix, Named, Vector


class RefitOverrides(NamedTuple):
    """How one refit differs from the usual fit. These are data, so all refits share a compilation."""

    start: Every  # NaN for the usual start
    fixed: Every  # values to hold, and NaN elsewhere
    start_offset: Vector  # of the start, in units of each parameter's spread
    hessian: Matrix | None = None  # the parent fit's, or NaN

    @classmethod
    def of(
        cls,
        layout: Layout,
        start: Any = np.nan,
        fixed: Any = np.nan,
        start_offset: Any = 0.0,
        hessian: Any = None,
        rows: int | None = None,
    ) -> "RefitOverrides":
        """For one fit, or for a batch of so many `rows`. Each part is broadcast to its shape."""
        every, free = len(layout.names), len(layout.free)

        def whole(part: Any, *shape: int) -> Any:
            return np.broadcast_to(np.asarray(part, float), shape if rows is None else (rows, *shape))

        known = None if hessian is None else whole(hessian, free, free)
        return cls(whole(start, every), whole(fixed, every), whole(start_offset, free), known)

    def is_blank(self) -> bool:
        return bool(
            np.isnan(self.start).all() and np.isnan(self.fixed).all() and not np.any(self.start_offset)
        )


Start = Named | RefitOverrides | None
Refine = Callable[[Named, Data], Named]


def pinned(space: Space, start: Start) -> Space:
    if not isinstance(start, RefitOverrides):
        return space
    own = xp.isnan(start.fixed)
    return dataclasses.replace(
        space, start=xp.where(own, space.start, start.fixed), pinned=~own & ~space.layout.is_random
    )


def with_effects(space: Space, start: Start) -> Space:
    """The random effects' own search begins at any values that `start` gives them."""
    layout = space.layout
    if start is None or not layout.has_random:
        return space
    given = (
        start.start
        if isinstance(start, RefitOverrides)
        else layout.flatten(layout.unflatten(space.start) | start)
    )
    return dataclasses.replace(
        space, start=xp.where(layout.is_random & xp.isfinite(given), given, space.start)
    )


def starting_point(data: Data, space: Space, given: Start, offset: Vector, refine: Refine) -> Vector:
    """At this `offset` from the data's own start, or from what is `given`."""
    layout = space.layout
    if isinstance(given, RefitOverrides):
        own = xp.isnan(given.start)
        values, offset = xp.where(own, space.start, given.start), offset + given.start_offset
    else:
        own = ~layout.within(given or {})
        values = layout.flatten(layout.unflatten(space.start) | (given or {}))
    lower, upper = space.to_solver(space.lower), space.to_solver(space.upper)
    x = xp.clip(space.to_solver(values) + layout.select(space.spread) * offset, lower, upper)
    params = space.params(x)
    refined = refine(params, data)
    if not refined:
        return x
    better = xp.clip(space.to_solver(layout.flatten(params | refined)), lower, upper)
    open_to_it = layout.within(refined) & ~np.array(layout.started) & own
    return xp.where(layout.select(open_to_it) & xp.isfinite(better), better, x)


def off_zero(space: Space, starts: Float[Any, "row every"]) -> Float[Any, "row every"]:
    """An sd that an earlier fit put at 0 has no gradient there, so a refit that began there would stay."""
    lower, layout = np.asarray(space.lower), space.layout
    stands_for_zero = np.array(layout.logged) & ~layout.held & (1000 * lower < space.start)
    least = np.where(stands_for_zero, 200 * lower, -np.inf)
    return np.where(starts < least / 10, least, starts)


def _normals(attempt: Int[Array, ""], count: int) -> Float[Array, " count"]:
    return jax.random.normal(jax.random.fold_in(jax.random.key(0), attempt), (count,))


_compiled_normals = jit_unoptimised(_normals)


def offset_of_attempt(layout: Layout, attempt: Any, starts: int) -> Vector:
    """Attempt 0 stays. Attempt 1 goes down and up in turn. Later ones are random, the same for any data."""
    alternating = (attempt == 1) * (2.0 * (np.arange(len(layout.free)) % 2) - 1)
    if starts <= 2 or (is_concrete(attempt) and attempt <= 1):
        return alternating
    count = len(layout.shapes) + len(layout.free)
    normals = on_host((_compiled_normals if is_concrete(attempt) else _normals)(xp.asarray(attempt), count))
    return xp.where(attempt > 1, jitter(layout, normals), alternating)


def jitter(layout: Layout, normals: Float[Any, "*rows count"]) -> Float[Array, "*rows n"]:
    """From a normal error for each parameter and each free element. Elements also move together, or their
    level would hardly change."""
    sizes = [math.prod(shape) for _, shape in layout.shapes]
    parameter = np.repeat(np.arange(len(sizes)), sizes)[layout.free]
    return (normals[..., parameter] + normals[..., len(sizes) :]) / math.sqrt(2)
