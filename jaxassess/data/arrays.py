"""Numbers that a user puts in a table's place, which may be traced."""

from typing import Any

import jax.numpy as jnp
import pandas as pd
from jaxtyping import Array

from jaxassess.engine.parameters import as_numbers, is_concrete
from jaxassess.errors import InputError


def traceable(value: Any) -> Any:
    """As an array, even if it is a list that holds traced numbers."""
    return as_numbers(value) if is_concrete(value) else jnp.asarray(value, dtype=float)


def as_array(name: str, value: Any, shape: tuple[int, ...], kind: str, spread: bool = False) -> Array:
    """If it may be `spread`, one number serves every cell. Labels would be lost, so pandas is refused."""
    try:
        array = (
            None if isinstance(value, pd.Series | pd.DataFrame | None) else jnp.asarray(value, dtype=float)
        )
    except (TypeError, ValueError):
        array = None
    if array is None or array.shape not in (shape, *[()] * spread):
        raise InputError(f"{name}: give an array of shape {shape}, or build a new {kind}.")
    return jnp.broadcast_to(array, shape)
