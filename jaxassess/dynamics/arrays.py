"""For code that serves both the host and a trace. On the host, each operation of jax.numpy would compile."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.engine.compiled import compiled
from jaxassess.engine.parameters import is_concrete

Result = TypeVar("Result")


def namespace(*trees: Any) -> Any:
    """NumPy for concrete arrays, and jax.numpy under `jit`, `vmap` or `grad`."""
    return np if is_concrete(*trees) else jnp


def traceable(function: Callable[..., Result]) -> Callable[..., Result]:
    """On the host it is one program that gives NumPy arrays. Under a trace it is part of the caller's."""
    program = compiled(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Result:
        if is_concrete(arguments):
            return jax.tree.map(np.asarray, program(*arguments))
        return function(*arguments)

    return call
