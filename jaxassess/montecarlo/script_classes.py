"""Mends the modules that a user defines in a script or a notebook, once they arrive on a Dask worker.

Dask rebuilds such a class empty and then fills it in. Equinox has by then told JAX that it has no fields of
its own, so any `jit` would drop them, and a setting would fall back on its default without a word. A
subclass made afterwards inherits the fields, so it takes the class's place.
"""

import dataclasses
import functools
import gc
import sys
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax


def _descendants(kind: Any) -> Iterator[type]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def _importable(kind: type) -> bool:
    return getattr(sys.modules.get(kind.__module__), kind.__qualname__, None) is kind


@functools.cache
def _with_fields(kind: Any, names: tuple[str, ...]) -> type:
    blank = object.__new__(kind)
    vars(blank).update(dict.fromkeys(names))
    if set(names) <= set(vars(jax.tree.map(lambda leaf: leaf, blank))):
        return kind
    return type(kind)(kind.__name__, (kind,), {"__module__": kind.__module__, "__init__": kind.__init__})


def _whole(kind: Any) -> type:
    """The class itself if JAX keeps all its fields, or else the subclass that stands in for it."""
    return _with_fields(kind, tuple(field.name for field in dataclasses.fields(kind)))


def _new(kind: type, *_: Any, **__: Any) -> Any:
    return eqx.Module.__new__(_whole(kind))


def mend_script_classes() -> None:
    """Both the objects that have arrived, and those that the user's code will make here."""
    broken: set[Any] = {
        kind for kind in list(_descendants(eqx.Module)) if not _importable(kind) and _whole(kind) is not kind
    }
    for kind in broken:
        kind.__new__ = staticmethod(_new)
    for thing in gc.get_objects() if broken else ():
        if type(type(thing)) is type(eqx.Module) and type(thing) in broken:
            object.__setattr__(thing, "__class__", _whole(type(thing)))
