"""Traced values in the data's tables. Their labels are known, and their values are not."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.engine.arrays import is_concrete, xp
from jaxassess.engine.parameters import as_numbers
from jaxassess.errors import InputError
from jaxassess.parsing.table import is_labelled


def stand_in(value: Any) -> Any:
    """For a traced array, one that passes every check: each value, between 0 and 1, tells its own place."""
    if is_concrete(value):
        return value
    size = np.prod(shape := xp.shape(value), dtype=int)
    return (np.arange(1, size + 1).reshape(shape) / (size + 1)).tolist()


def filled(table: Float[np.ndarray, "year age"], value: Any) -> Float[Array, "year age"]:
    """The table that was made from `stand_in(value)`, with its own numbers. A negative one is missing."""
    if is_concrete(value):
        return jax.device_put(np.asarray(table, dtype=float))
    flat = jnp.ravel(jnp.asarray(value, dtype=float))
    places = np.rint(np.nan_to_num(table) * (flat.size + 1)).astype(int) - 1
    return jnp.where(places < 0, table, jnp.where(flat < 0, jnp.nan, flat)[places])


def traceable(value: Any) -> Any:
    """As an array, even if it is a list that holds traced numbers."""
    return as_numbers(value) if is_concrete(value) else jnp.asarray(value, dtype=float)


def as_array(name: str, value: Any, shape: tuple[int, ...], kind: str, broadcast: bool = False) -> Array:
    """With `broadcast`, one number serves every cell. Labels would be lost, so pandas is refused."""
    try:
        array = None if value is None or is_labelled(value) else jnp.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = None
    if array is None or array.shape not in (shape, *[()] * broadcast):
        raise InputError(f"{name}: give an array of shape {shape}, or build a new {kind}.")
    return jnp.broadcast_to(array, shape)
