"""Where each attempt at a fit starts."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxassess.engine.model import Model
from jaxassess.engine.space import Layout, Space
from jaxassess.engine.types import Data, Named, Vector


def starting_point(model: Model, data: Data, space: Space, given: Named, attempt: Int[Array, ""]) -> Vector:
    """Attempt 0 starts from the data, or from what is `given`. Later ones stray from there."""
    layout = space.layout
    lower, upper = space.to_solver(space.lower), space.to_solver(space.upper)
    x = space.to_solver(layout.flatten(layout.unflatten(space.start) | given))
    x = jnp.clip(x + layout.select(space.spread) * _stray(layout, attempt, model.starts), lower, upper)
    params = space.params(x)
    refined = model.refine(params, data)
    if not refined:
        return x
    better = jnp.clip(space.to_solver(layout.flatten(params | refined)), lower, upper)
    open_to_it = layout.within(refined) & ~layout.within(given) & ~np.array(layout.started)
    return jnp.where(open_to_it[layout.free] & jnp.isfinite(better), better, x)


def _stray(layout: Layout, attempt: Int[Array, ""], starts: int) -> Vector:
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
