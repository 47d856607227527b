"""A digest of a study's stocks and estimators, to tell whether stored fits belong to it."""

import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


def fingerprint(value: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(value, ()):
        digest.update(piece if isinstance(piece, bytes) else piece.encode() + b"\0")
    return digest.hexdigest()[:16]


def _code(thing: Any) -> str:
    """A user's code counts by its text. A library's counts by its name."""
    try:
        file = inspect.getsourcefile(thing) or ""
        own = "site-packages" not in file and not thing.__module__.startswith("jaxassess.")
        return inspect.getsource(thing) if own else thing.__qualname__
    except (OSError, TypeError):  # typed at a prompt
        code = getattr(thing, "__code__", None)
        constants = [c for c in code.co_consts if not inspect.iscode(c)] if code else ""
        return f"{thing.__qualname__} {code and code.co_code.hex()} {constants}"


def _pieces(value: Any, within: tuple[int, ...]) -> Iterator[str | bytes]:
    if id(value) in within:
        return
    parts: Any = ()
    if isinstance(value, float) or hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        yield str(array.shape)
        # Single precision, so that another processor's rounding makes no difference.
        with np.errstate(over="ignore"):
            yield array.astype("<f4").tobytes() if array.dtype.kind in "fiub" else str(array.tolist())
    elif value is None or isinstance(value, str | int | range):
        yield repr(value)
    elif isinstance(value, Mapping | list | tuple):
        yield str(len(value))
        parts = value.items() if isinstance(value, Mapping) else value
    elif isinstance(value, functools.partial):
        parts = getattr(value.func, "fun", value.func), value.args, value.keywords
    elif inspect.isfunction(value):
        yield _code(value)
        parts = [value.__defaults__]
        if not value.__module__.startswith(("jax.", "equinox.", "numpy.")):
            seen = inspect.getclosurevars(value)
            parts += [
                seen.nonlocals,
                {} if value.__module__.startswith("jaxassess.") else dict(sorted(seen.globals.items())),
            ]
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield _code(type(value))
        parts = [getattr(value, field.name) for field in dataclasses.fields(value) if field.compare]
    else:
        yield _code(value if isinstance(value, type) else type(value))
    for part in parts:
        yield from _pieces(part, (*within, id(value)))
