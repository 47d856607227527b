"""Compilation of the functions that are called from outside any `jit`."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import equinox as eqx
import jax

from jaxassess.engine.fingerprint import fingerprint, is_library

Result = TypeVar("Result")

# A serial schedule keeps each call on one core, which suits a batch that has a call on every core.
_SERIAL = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}
# XLA's older emitters compile these programs in half the time, for code that runs about a tenth slower.
_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False}
# Without LLVM's optimiser they compile in a third of that time again, and run three times slower.
_UNOPTIMISED = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
_TRACED: WeakKeyDictionary[Any, str] = WeakKeyDictionary()  # users' code, as it was when last compiled


@functools.cache
def _options(hot: bool | None) -> dict[str, Any]:
    options: dict[str, Any] = _SERIAL if hot else _SERIAL | _QUICK_TO_COMPILE
    if hot is False:
        options = options | _UNOPTIMISED
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(abs, compiler_options=options).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:  # a version of XLA without them
        return {}
    return {"compiler_options": options}


def _users_code(tree: Any) -> list[Any]:
    """The classes and functions of the user's own within a tree."""
    found: dict[int, Any] = {}

    def note(node: Any) -> bool:
        fields = vars(node).values() if isinstance(node, eqx.Module) else ()
        for one in (type(node), *filter(inspect.isfunction, (node, *fields))):
            if not is_library(one):
                found[id(one)] = one
        return False

    jax.tree.flatten(tree, is_leaf=note)
    return list(found.values())


def forget_stale_programs(tree: Any) -> None:
    """JAX keeps what a function read when it was traced, so a changed global would be passed over."""
    for code in _users_code(tree):
        if _TRACED.setdefault(code, now := fingerprint(code, exact=True)) != now:
            _TRACED[code] = now
            jax.clear_caches()


def compiled(function: Callable[..., Result], hot: bool | None = None) -> Callable[..., Result]:
    """`filter_jit` for concrete arguments. The result is concrete even where the caller is being traced.

    A `hot` function runs for long enough that its speed matters more than its compilation's. With
    `hot=False` it is the reverse, and None is for the many in between.
    """
    jitted = functools.cache(lambda: eqx.filter_jit(function, **_options(hot)))

    @functools.wraps(function)
    def call(*arguments: Any) -> Result:
        forget_stale_programs(arguments)
        with jax.core.eval_context():
            result = jitted()(*arguments)
        # What the code changes itself, such as a count of its calls, is no reason to compile again.
        _TRACED.update({code: fingerprint(code, exact=True) for code in _users_code(arguments)})
        return result

    return call


def compiled_cold(function: Callable[..., Result]) -> Callable[..., Result]:
    return compiled(function, hot=False)
