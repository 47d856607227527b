"""Whole programs, kept between runs. Most of a short run's time is tracing, which JAX's own cache repeats."""

import hashlib
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np
import scipy

from jaxassess.engine import cache
from jaxassess.engine.fingerprint import fingerprint
from jaxassess.engine.outline import outline, rebuilt

_PACKAGE = Path(__file__).parents[1]
_AFFECT_TRACING = (
    *("jax_enable_x64", "jax_default_matmul_precision", "jax_default_prng_impl"),
    *("jax_threefry_partitionable", "jax_random_seed_offset", "jax_numpy_dtype_promotion"),
)


def _source() -> str:
    digest = hashlib.sha256()
    for file in sorted(_PACKAGE.rglob("*.py")):
        digest.update(file.relative_to(_PACKAGE).as_posix().encode() + file.read_bytes())
    return digest.hexdigest()


_SOURCE_AS_LOADED = _source()


class CannotKeep(Exception):
    """The function's result, or something that it does, has no stored form."""


class Program:
    """One function for one set of shapes and settings. It is found in the cache, or traced and put there."""

    def __init__(
        self, function: Callable[..., Any], arguments: Any, options: Mapping[str, Any], folder: Path
    ):
        self.folder, self.lock = folder, threading.Lock()
        self.name = f"{function.__name__.strip('_')}_{_key(function, arguments, options)}"
        self.function, self.options = function, options
        self.outline: Any = None
        self.run: Callable[..., list[Any]] | None = None

    def __call__(self, arguments: Any, remarks: Mapping[type, Any]) -> Any:
        arrays = [leaf for leaf in jax.tree.leaves(arguments) if eqx.is_array(leaf)]
        with self.lock:
            if self.run is None:
                self.run = self._load(arguments, arrays)
        return rebuilt(self.outline, iter(self.run(*arrays)), remarks)

    def _load(self, arguments: Any, arrays: list[Any]) -> Callable[..., list[Any]]:
        if entry := cache.read(self.folder, self.name):
            self.outline, stored = entry
        else:
            stored = self._trace(arguments, arrays)
        exported = jax.export.deserialize(bytearray(stored))

        def call(*arrays: Any) -> list[Any]:
            return exported.call(*arrays)

        call.__name__ = call.__qualname__ = self.name
        compiled = jax.jit(call, **self.options)
        compiled.lower(*arrays).compile()
        # A file that was edited under a running process may not be the code that was traced.
        if entry or _source() == _SOURCE_AS_LOADED:
            cache.write(self.folder, self.name, self.outline, stored)
        return compiled

    def _trace(self, arguments: Any, arrays: list[Any]) -> bytes:
        leaves, structure = jax.tree.flatten(arguments)

        def flat(*arrays: Any) -> list[Any]:
            given, results = iter(arrays), list[Any]()
            filled = [next(given) if eqx.is_array(leaf) else leaf for leaf in leaves]
            result = self.function(*jax.tree.unflatten(structure, filled))
            try:  # through JAX, which sorts the keys of a dict as any `jit` would
                self.outline = outline(jax.tree.map(lambda leaf: leaf, result), results)
            except TypeError:
                raise CannotKeep from None
            if len(results) != sum(map(eqx.is_array, jax.tree.leaves(result))):  # a static one among them
                raise CannotKeep
            return results

        try:
            return bytes(jax.export.export(jax.jit(flat))(*arrays).serialize())
        except (NotImplementedError, ImportError):
            raise CannotKeep from None


def _key(function: Callable[..., Any], arguments: Any, options: Mapping[str, Any]) -> str:
    """It covers the source, the versions, the device, the settings and the shapes."""
    shapes = jax.tree.map(lambda leaf: repr(jax.typeof(leaf)) if eqx.is_array(leaf) else leaf, arguments)
    versions = [library.__version__ for library in (jax, jaxlib, eqx, np, scipy)]
    flags = [str(getattr(jax.config, name, None)) for name in _AFFECT_TRACING]
    where = function.__module__, function.__qualname__, jax.default_backend()
    return fingerprint((_SOURCE_AS_LOADED, versions, flags, where, options, shapes), exact=True)
