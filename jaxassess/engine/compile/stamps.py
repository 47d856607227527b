"""A user's code may read anything, even a file. So it is known by the program that tracing it gives now."""

import hashlib
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend import core

from jaxassess.engine.compile.fingerprint import fingerprint

# JAX keeps what a function read when it was traced. Within `tracing(key)`, it keeps that for this key alone.
tracing = jax.make_user_context(None)
_FRESH = itertools.count()


def stamp(function: Callable[..., Any], *arguments: Any, exact: bool = True) -> str:
    """A digest of the traced program, with its constants and the static parts of its result.

    Unless `exact`, numbers count in single precision, so that a processor's rounding makes no difference.
    """
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype) if eqx.is_array(a) else a, arguments
    )
    with tracing(next(_FRESH)):
        traced, *result = eqx.filter_make_jaxpr(lambda *given: function(*given))(*shapes)
    digest = hashlib.sha256(fingerprint(result[1]).encode())
    for piece in _pieces(traced, np.float64 if exact else np.float32):
        digest.update(piece + b"\0")
    return digest.hexdigest()[:16]


def _pieces(value: Any, precision: type) -> Iterator[bytes]:
    parts: Any = ()
    if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        parts = _steps(getattr(value, "jaxpr", value)), getattr(value, "consts", ())
    elif isinstance(value, tuple | list):
        parts = value
        yield str(len(parts)).encode()
    elif isinstance(value, jax.core.Tracer):  # of the caller's, so no two calls may share a program
        yield str(next(_FRESH)).encode()
    elif isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        parts = [jax.random.key_data(value)]
    elif isinstance(value, float) or hasattr(type(value), "__array__") and not isinstance(value, type):
        with np.errstate(over="ignore"):
            array = np.asarray(value)
            yield (array.astype(precision) if array.dtype.kind == "f" else array).tobytes()
    else:
        yield re.sub(r"0x[0-9a-fA-F]+| at \S+:\d+", "", str(value)).encode()
    for part in parts:
        yield from _pieces(part, precision)


def _steps(jaxpr: Any) -> list[Any]:
    """Variables are numbered as they appear."""
    numbers: dict[Any, int] = {}

    def named(variables: Any) -> list[Any]:
        return [
            (one.aval, one.val if isinstance(one, core.Literal) else numbers.setdefault(one, len(numbers)))
            for one in variables
        ]

    def options(step: Any) -> list[Any]:
        """A rule for a derivative is left out: it shows in the program that takes that derivative."""
        given = sorted(step.params.items(), key=lambda item: item[0])
        return [
            (name, fingerprint(value, exact=True) if name == "callback" else value)
            for name, value in given
            if not name.endswith(("_fun", "_thunk", "bwd", "out_trees"))
        ]

    found = [named([*jaxpr.constvars, *jaxpr.invars])]
    found += [
        [step.primitive.name, named(step.invars), options(step), named(step.outvars)] for step in jaxpr.eqns
    ]
    return [*found, named(jaxpr.outvars)]
