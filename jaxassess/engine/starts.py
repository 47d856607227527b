"""Where each attempt at a fit starts."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxassess.engine.protocol import Estimable
from jaxassess.engine.space import Every, Layout, Space
from jaxassess.engine.types import Data, Matrix, Named, Vector


class Steer(NamedTuple):
    """How one refit differs from the usual fit. These are data, so all refits share a compilation."""

    start: Every  # NaN for the usual start
    pin: Every  # values to hold, and NaN elsewhere
    nudge: Vector  # of the start, in units of each parameter's spread
    hessian: Matrix | None = None  # the parent fit's, or NaN; it serves a model with random effects


Start = Named | Steer | None


def pinned(space: Space, start: Start) -> Space:
    """A free parameter is held by its bounds, and a fixed one by its start."""
    if not isinstance(start, Steer):
        return space
    held = [
        jnp.where(jnp.isnan(start.pin), own, start.pin) for own in (space.start, space.lower, space.upper)
    ]
    return eqx.tree_at(lambda s: [s.start, s.lower, s.upper], space, held)


def with_effects(space: Space, start: Start) -> Space:
    """The random effects' own search begins at any values that `start` gives them."""
    layout = space.layout
    if start is None or not layout.has_random:
        return space
    given = start.start if isinstance(start, Steer) else layout.flatten(layout.unflatten(space.start) | start)
    return eqx.tree_at(
        lambda s: s.start, space, jnp.where(np.array(layout.random) & jnp.isfinite(given), given, space.start)
    )


def starting_point(
    model: Estimable, data: Data, space: Space, given: Start, attempt: Int[Array, ""]
) -> Vector:
    """Attempt 0 starts from the data, or from what is `given`. Later ones stray from there."""
    layout, away = space.layout, stray(space.layout, attempt, model.starts)
    if isinstance(given, Steer):
        own = jnp.isnan(given.start)
        values, away = jnp.where(own, space.start, given.start), away + given.nudge
    else:
        own = jnp.asarray(~layout.within(given or {}))
        values = layout.flatten(layout.unflatten(space.start) | (given or {}))
    lower, upper = space.to_solver(space.lower), space.to_solver(space.upper)
    x = jnp.clip(space.to_solver(values) + layout.select(space.spread) * away, lower, upper)
    params = space.params(x)
    refined = model.refine(params, data)
    if not refined:
        return x
    better = jnp.clip(space.to_solver(layout.flatten(params | refined)), lower, upper)
    open_to_it = layout.within(refined) & ~np.array(layout.started) & own
    return jnp.where(open_to_it[layout.free] & jnp.isfinite(better), better, x)


def stray(layout: Layout, attempt: Int[Array, ""], starts: int) -> Vector:
    """Attempt 1 goes down and up in turn. Later ones are random, and the same for every data set."""
    alternating = (attempt == 1) * (2.0 * (np.arange(len(layout.free)) % 2) - 1)
    if starts <= 2:
        return jnp.asarray(alternating)
    sizes = [math.prod(shape) for _, shape in layout.shapes]
    parameter = np.repeat(np.arange(len(sizes)), sizes)[layout.free]
    key = jax.random.fold_in(jax.random.key(0), attempt)
    together, apart = jnp.split(jax.random.normal(key, (len(sizes) + len(parameter),)), [len(sizes)])
    # A parameter's elements also move together, or their level would hardly change.
    return jnp.where(attempt > 1, (together[parameter] + apart) / math.sqrt(2), alternating)
