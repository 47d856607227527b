"""Compilation of the functions that are called from outside any `jit`."""

import functools
import inspect
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.extend.backend import register_backend_cache

from jaxassess._loaded import replacements
from jaxassess.engine.arrays import is_concrete
from jaxassess.engine.compile import cache
from jaxassess.engine.compile.fingerprint import is_library
from jaxassess.engine.compile.options import device, holding
from jaxassess.engine.compile.programs import Program, arrays_of, configuration
from jaxassess.engine.compile.stamps import stamp
from jaxassess.errors import AssessmentWarning

Result = TypeVar("Result")
_replaced: dict[int, Any] = {}  # held, so that no other object takes the id of one
_MOST_IN_MEMORY = 256
_choosing = threading.Lock()
_AGREEMENT = 1e-5  # of an array's largest value, or of 1
_REPAYS_OPTIMISING = 1_000_000  # values in the arguments, for a program that runs some hundred times
_chosen: ContextVar[dict[Hashable, Any] | None] = ContextVar("chosen", default=None)
_settled: ContextVar[list[Any] | None] = ContextVar("settled", default=None)


class WithMetadata(eqx.Module):
    """Data with a record that no program may read, such as the files that they came from."""

    @property
    def metadata(self) -> Any:
        raise NotImplementedError

    def without_metadata(self) -> Self:
        raise NotImplementedError

    def with_metadata_of(self, *others: Any) -> Self:
        """With what those have in common."""
        raise NotImplementedError


def _has_metadata(node: Any) -> bool:
    return isinstance(node, WithMetadata)


def _data_in(tree: Any) -> list[WithMetadata]:
    return [node for node in jax.tree.leaves(tree, _has_metadata) if _has_metadata(node)]


def _on_data(function: Callable[[Any], Any], tree: Any) -> Any:
    return jax.tree.map(
        lambda node: function(node) if _has_metadata(node) else node, tree, is_leaf=_has_metadata
    )


def alike(trees: Sequence[Any]) -> list[Any]:
    """With the metadata that they have in common, so that they can be stacked."""
    common = [nodes[0].with_metadata_of(*nodes) for nodes in zip(*map(_data_in, trees), strict=True)]

    def with_common(tree: Any) -> Any:
        each = iter(common)
        return _on_data(lambda node: node.with_metadata_of(next(each)), tree)

    return list(map(with_common, trees))


_is_ours: Any = functools.lru_cache(1024)(is_library)


def _is_named(function: Any) -> bool:
    """Whether its name tells all that it does, as that of a closure or of a user's function does not."""
    return inspect.isfunction(function) and is_library(function) and "<" not in function.__qualname__


def _is_record(value: Any) -> bool:
    """One that can be called is still known by its class and its fields."""
    return isinstance(value, eqx.Module) or (isinstance(value, tuple) and hasattr(value, "_fields"))


def has_users_code(tree: Any) -> bool:
    found = []

    def note(node: Any) -> bool:
        parts = vars(node).values() if isinstance(node, eqx.Module) else [node]
        functions = (one for one in parts if callable(one) and not _is_record(one))
        found.append(not _is_ours(type(node)) or not all(map(_is_named, functions)))
        return False

    jax.tree.flatten(tree, is_leaf=note)
    return any(found)


class Stamp(NamedTuple):
    traced: str
    replaced: tuple[int, ...]  # the ids of whatever stands in for parts of the package


def stamp_of(probe: Callable[..., Any], *arguments: Any) -> Stamp | None:
    """None for the package's own unchanged code. For any other, what tells this state of it from the rest."""
    replaced = replacements() if (known := _settled.get()) is None else known
    if not replaced and _is_named(probe) and not has_users_code(arguments):
        return None
    _replaced.update({id(one): one for one in replaced})
    return Stamp(stamp(probe, *arguments), tuple(map(id, replaced)))


def agree(first: Any, second: Any, within: float = _AGREEMENT) -> bool:
    """Whether two results are the same, but for rounding."""

    def close(a: Any, b: Any) -> bool:
        if a.dtype.kind != "f":
            return np.array_equal(a, b)
        size = np.abs(b[np.isfinite(b)]).max(initial=1.0)
        return np.allclose(a, b, 0, within * size, equal_nan=True)

    return all(map(close, *(jax.device_get(arrays_of(one)) for one in (first, second))))


def warn_of_the_optimiser() -> None:
    warnings.warn(
        "XLA's optimised code gave other numbers than its unoptimised code on this processor, so the "
        "unoptimised code is used. The results are right, but slower. A newer JAX may mend that.",
        AssessmentWarning,
        stacklevel=3,
    )


@functools.lru_cache(_MOST_IN_MEMORY)
def _program(source: "Compiled[Any]", optimise: bool, stamped: Hashable, folder: Any, _: Hashable) -> Program:
    return Program(source.function, optimise, stamped, folder)


register_backend_cache(_program, "jaxassess's programs")  # so that `jax.clear_caches` frees them too


def _signature(arguments: Any) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, *((a.shape, a.dtype) if eqx.is_array(a) else (type(a), a) for a in leaves)


class Compiled(Generic[Result]):
    """`filter_jit` for concrete arguments. The result is concrete even where the caller is being traced."""

    def __init__(self, function: Callable[..., Result], optimise: bool, checked: bool = True) -> None:
        self.function, self.optimise, self.checked = function, optimise, checked
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> Result:
        return self.bound(*arguments)(*arguments)

    def program(self, arguments: Any, stamped: Stamp | None, optimise: bool) -> Program:
        can_keep = jax.local_device_count() == 1 and not (stamped and stamped.replaced)
        folder = cache.folder() if can_keep else None
        with _choosing:
            return _program(
                self, optimise, stamped, folder, (device(), configuration(), _signature(arguments))
            )

    def bound(self, *example: Any, stamped: Any = ...) -> "Bound[Result]":
        """For many calls with arguments of this structure. `stamped` is their `stamp_of`, if it is known."""
        return Bound(self, example, stamp_of(self.function, *example) if stamped is ... else stamped)


class Bound(Generic[Result]):
    """A compiled function whose program has been chosen, so that a call costs little."""

    def __init__(self, source: Compiled[Result], example: Any, stamped: Stamp | None) -> None:
        self.source, self.stamped = source, stamped
        self._data = _data_in(example)
        self._restores: bool | None = None  # whether the result holds data, which get the caller's metadata
        # A user's code may read the metadata, but ours must not, so its programs serve any.
        self._example = example if stamped else _on_data(lambda data: data.without_metadata(), example)
        self.program = source.program(self._example, stamped, source.optimise)
        self._unchecked = source.optimise and source.checked and device().platform == "cpu"

    def is_sound(self, check: Callable[[], bool | None]) -> bool:
        self.program.built(*self._example)
        return self.program.is_sound(check)

    def __call__(self, *arguments: Any) -> Result:
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self.source.function(*arguments)
        self.program.built(*self._example)
        result = self.program(*arguments)
        if self._unchecked and not self.program.sound:
            safe = self.source.program(self._example, self.stamped, False)

            def unoptimised() -> Any:
                safe.built(*self._example)
                return safe(*arguments)

            if not self.program.is_sound(lambda: agree(result, unoptimised())):
                warn_of_the_optimiser()
                self.program, result = safe, unoptimised()
            self._unchecked = False
        if self._restores is None:
            self._restores = bool(self._data and _data_in(result))
        if self._restores:
            return _on_data(self._restored, result)
        return result

    def _restored(self, data: WithMetadata) -> WithMetadata:
        """A user's program keeps all metadata that compare, and so gets back only the rest."""
        sources = [one for one in self._data if not self.stamped or one.metadata == data.metadata]
        return data.with_metadata_of(*sources) if sources else data


_one_for_each: Any = functools.cache(Compiled)


def compiled(
    function: Callable[..., Result], optimise: bool = True, checked: bool = True
) -> Compiled[Result]:
    """Optimise one that runs for long enough to repay it. Its first result is then `checked`."""
    return _one_for_each(function, optimise, checked)


def jit_unoptimised(function: Callable[..., Result]) -> Compiled[Result]:
    return Compiled(function, optimise=False)


@contextmanager
def unchanged_package() -> Iterator[None]:
    """Within it no part of the package is replaced, which saves each call a millisecond's search."""
    with holding(_settled, replacements()):
        yield


@contextmanager
def short_job() -> Iterator[None]:
    """Within it no code changes, so a `traceable` chooses its program once. A small one is not optimised."""
    with holding(_chosen, {}), unchanged_package():
        yield


def traceable(function: Callable[..., Result]) -> Callable[..., Result]:
    """On the host it is one program that gives NumPy arrays. Under a trace it is part of the caller's."""
    optimised, plain = compiled(function), jit_unoptimised(function)

    def program(arguments: Any) -> Callable[..., Result]:
        if (chosen := _chosen.get()) is None:
            return optimised
        if (key := (function, _signature(arguments))) not in chosen:
            large = sum(one.size for one in arrays_of(arguments)) > _REPAYS_OPTIMISING
            chosen[key] = (optimised if large else plain).bound(*arguments)
        return chosen[key]

    @functools.wraps(function)
    def call(*arguments: Any) -> Result:
        if is_concrete(arguments):
            return jax.tree.map(np.asarray, program(arguments)(*arguments))
        return function(*arguments)

    return call
