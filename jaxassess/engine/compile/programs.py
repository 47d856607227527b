"""One function, compiled for one structure. Its machine code is kept between runs."""

import functools
import hashlib
import io
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxlib import xla_client

from jaxassess._flags import users_flags
from jaxassess.engine.compile import cache
from jaxassess.engine.compile.fingerprint import fingerprint, source_digest
from jaxassess.engine.compile.options import (
    announced,
    compiler_options,
    computing_on,
    device,
    holding,
    optimised,
)
from jaxassess.engine.compile.outline import outline, rebuilt
from jaxassess.engine.compile.stamps import tracing

_PACKAGE = Path(__file__).parents[2]
_SOURCE_AS_LOADED = source_digest(_PACKAGE)
_ARRAY = np.empty(0)  # stands for each array of a result
_thread = threading.local()


@jax.monitoring.register_event_listener
def _note_hit(event: str, **_: Any) -> None:
    """Machine code that came from the user's own cache of JAX cannot be written out again."""
    if event == "/jax/compilation_cache/cache_hits":
        _thread.from_users_cache = True


@functools.cache
def _installation() -> str:
    """Our source, the version of every installed package, and XLA's flags."""
    packages = []
    for entry in sys.path:
        with suppress(OSError):
            packages += [
                name for name in os.listdir(entry or ".") if name.endswith((".dist-info", ".egg-info"))
            ]
    versions = sys.version, jax.__version__, jax.lib.__version__
    return fingerprint((_SOURCE_AS_LOADED, sorted(set(packages)), versions, users_flags()))


def configuration() -> tuple[Any, ...]:
    """JAX's own options that change a traced program."""
    names = ("enable_x64", "default_matmul_precision", "default_prng_impl", "threefry_partitionable")
    return tuple(str(getattr(jax.config, f"jax_{name}", None)) for name in (*names, "random_seed_offset"))


def _hardware() -> tuple[Any, ...]:
    """With the processor's instruction set, since the nodes of a cluster may share one home."""
    chosen = device()
    return chosen.client.platform_version, xla_client.get_topology_for_devices([chosen]).fingerprint()


def arrays_of(tree: Any) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(tree) if eqx.is_array(leaf)]


def _is_key(array: Any) -> bool:
    return jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def _near(array: Any) -> Any:
    """A program takes no array from a device of another kind."""
    if not isinstance(array, jax.Array) or all(one.platform == device().platform for one in array.devices()):
        return array
    return jax.device_put(array, device()) if _is_key(array) else np.asarray(array)


class _Built(NamedTuple):
    run: Callable[..., list[Any]]  # from the arguments' arrays to the result's
    leaves: list[Any]  # of the result
    structure: Any
    file: Path | None


class Program:
    """The package's own code is found in the folder by its structure, with no tracing.

    Any other has a `stamp`. It is traced in each run, and found by a digest of the program that this gives.
    """

    def __init__(self, function: Callable[..., Any], optimise: bool, stamp: Any, folder: Path | None) -> None:
        self.function, self.optimise, self.stamp, self.folder = function, optimise, stamp, folder
        self._lock, self._built = threading.RLock(), list[_Built]()
        self.sound: bool | None = None

    def __call__(self, *arguments: Any) -> Any:
        built = self.built(*arguments)
        arrays = arrays_of(arguments)
        with jax.core.eval_context(), computing_on():
            found = iter(built.run(*(arrays if jax.default_backend() == "cpu" else map(_near, arrays))))
        return built.structure.unflatten([next(found) if eqx.is_array(one) else one for one in built.leaves])

    def built(self, *arguments: Any) -> _Built:
        with self._lock:
            if not self._built:
                with jax.core.eval_context(), computing_on():
                    self._built.append(self._build(arguments))
        return self._built[0]

    def is_sound(self, check: Callable[[], bool | None]) -> bool:
        """The result of `check`, which is kept with the program. None leaves the question for the next."""
        with self._lock:
            if self.sound is None:
                file = self._built[0].file and self._built[0].file.with_suffix(".checked")
                entry = cache.read(file) if file else None
                self.sound = entry[0] if entry else check()
                if file and not entry and self.sound is not None:
                    cache.write(file, self.sound)
            return self.sound is not False

    def _file(self, contents: Any) -> Path | None:
        if self.folder is None:
            return None
        key = fingerprint(
            (_installation(), _hardware(), configuration(), self.optimise, contents), exact=True
        )
        return self.folder / f"{self.function.__name__.strip('_<>')}_{key}.program"

    def _build(self, arguments: Any) -> _Built:
        shapes = jax.tree.map(lambda a: f"{a.dtype}{a.shape}" if eqx.is_array(a) else a, arguments)
        file = (
            None if self.stamp else self._file((self.function.__module__, self.function.__qualname__, shapes))
        )
        if file and (entry := cache.read(file)):
            return _Built(_loaded(*entry[1]), *jax.tree.flatten(rebuilt(entry[0])), file)
        with announced(self.optimise):
            lowered, result = self._lowered(arguments)
            described = None
            if not self.stamp:
                with suppress(TypeError):
                    described = outline(result, _ARRAY)
            # A newer JAX hands large constants over as arguments, so the text alone does not hold them.
            constants = _as_bytes(getattr(lowered._lowering, "const_args", ()))
            if described is None:
                file = self._file((hashlib.sha256(lowered.as_text().encode()).hexdigest(), constants))
                if file and (entry := cache.read(file)):
                    return _Built(_loaded(*entry[1]), *jax.tree.flatten(result), file)
            _thread.from_users_cache = False
            compiled = lowered.compile(compiler_options(self.optimise))
        if file and _can_keep(lowered):
            with suppress(jax.errors.JaxRuntimeError):
                cache.write(file, described, [compiled.runtime_executable().serialize(), *constants])
        return _Built(compiled, *jax.tree.flatten(result), file)

    def _lowered(self, arguments: Any) -> tuple[Any, Any]:
        structure: Any
        (leaves, structure), results = jax.tree.flatten(arguments), []

        def flat(*arrays: Any) -> list[Any]:
            given = iter(arrays)
            result = self.function(
                *structure.unflatten([next(given) if eqx.is_array(a) else a for a in leaves])
            )
            results.append(jax.tree.map(lambda leaf: _ARRAY if eqx.is_array(leaf) else leaf, result))
            return arrays_of(result)

        flat.__name__ = flat.__qualname__ = self.function.__name__.strip("_<>")
        shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays_of(arguments)]
        with tracing(self.stamp), holding(optimised, self.optimise):
            traced = jax.jit(flat, keep_unused=True).trace(*shapes)
        return traced.lower(), results[0]


def _can_keep(lowered: Any) -> bool:
    """Not with a callback into Python, nor where a file was edited under the running process."""
    return not (
        lowered._lowering.compile_args["host_callbacks"]
        or _thread.from_users_cache
        or any(map(_is_key, jax.tree.leaves(lowered.out_info)))
        or source_digest(_PACKAGE) != _SOURCE_AS_LOADED
    )


def _as_bytes(arrays: Any) -> list[bytes]:
    files = [io.BytesIO() for _ in arrays]
    for file, array in zip(files, arrays, strict=True):
        np.save(file, jax.random.key_data(array) if _is_key(array) else array, allow_pickle=False)
    return [file.getvalue() for file in files]


def _loaded(machine_code: bytes, *constants: bytes) -> Callable[..., list[Any]]:
    chosen = device()
    devices = xla_client.DeviceList((chosen,))
    executable = chosen.client.deserialize_executable(machine_code, executable_devices=devices)
    first = [jax.device_put(np.load(io.BytesIO(constant)), chosen) for constant in constants]

    def placed(array: Any) -> Any:
        if isinstance(array, jax.Array) and array.devices() == {chosen}:
            return jax.random.key_data(array) if _is_key(array) else array
        return jax.device_put(array, chosen)

    def run(*arrays: Any) -> list[Any]:
        results = executable.execute_sharded([*first, *map(placed, arrays)])
        return [shards[0] for shards in results.disassemble_into_single_device_arrays()]

    return run
