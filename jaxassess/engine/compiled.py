"""Compilation of the functions that are called from outside any `jit`."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import equinox as eqx
import jax

from jaxassess.engine import cache
from jaxassess.engine.fingerprint import fingerprint, is_library
from jaxassess.engine.outline import is_remark
from jaxassess.engine.programs import CannotKeep, Program

Result = TypeVar("Result")

# A serial schedule keeps each call on one core, which suits a batch that has a call on every core.
_SERIAL = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}
# YNNPACK's products are fast, but its sums have given wrong Hessians.
_OPTIMISED = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
# These compile in a third of the time, for code that runs several times slower. With LLVM's optimiser on,
# the older emitters have given wrong Hessians too, so there is no setting in between.
_QUICK_TO_COMPILE = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,
}
_TRACED: WeakKeyDictionary[Any, str] = WeakKeyDictionary()  # users' code, as it was when last compiled


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """Options come and go between versions of XLA, so each is tried alone."""
    try:
        jax.jit(abs, compiler_options={name: value}).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _options(hot: bool) -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    wanted = _SERIAL | (_OPTIMISED if hot else _QUICK_TO_COMPILE)
    return {"compiler_options": {name: value for name, value in wanted.items() if _is_known(name, value)}}


class _Contents(NamedTuple):
    users_code: list[Any]  # classes and functions
    remarks: dict[type, Any]


def _contents(tree: Any) -> _Contents:
    code: dict[int, Any] = {}
    remarks: dict[type, Any] = {}

    def note(node: Any) -> bool:
        fields = list(vars(node).values()) if isinstance(node, eqx.Module) else []
        members = [one for kind in type(node).__mro__ for one in vars(kind).values()] if fields else []
        for one in (type(node), *filter(inspect.isfunction, (node, *fields, *members))):
            if not is_library(one):
                code[id(one)] = one
        for one in filter(is_remark, fields):
            remarks.setdefault(type(one), one)
        return False

    jax.tree.flatten(tree, is_leaf=note)
    return _Contents(list(code.values()), remarks)


def signature_of(tree: Any) -> tuple[Any, ...]:
    """All that a program depends on, short of the values of its arrays."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *(jax.typeof(leaf) if eqx.is_array(leaf) else (type(leaf), leaf) for leaf in leaves)


def has_users_code(tree: Any) -> bool:
    return bool(_contents(tree).users_code)


def forget_stale_programs(tree: Any) -> None:
    """JAX keeps what a function read when it was traced, so a changed global would be passed over."""
    _forget(_contents(tree).users_code)


def _forget(users_code: list[Any]) -> None:
    for code in users_code:
        if _TRACED.setdefault(code, now := fingerprint(code, exact=True)) != now:
            _TRACED[code] = now
            jax.clear_caches()


def compiled(function: Callable[..., Result], hot: bool = True) -> Callable[..., Result]:
    """`filter_jit` for concrete arguments. The result is concrete even where the caller is being traced.

    A `hot` function runs for long enough that its speed matters more than its compilation's. With
    `hot=False` it is the reverse.

    The package's own programs are kept between runs. A user's code may read anything, even a file, so it is
    traced in each run, and only its machine code is kept, under a digest of what the tracing gave.
    """
    jitted = functools.cache(lambda: eqx.filter_jit(function, **_options(hot)))
    programs: dict[Any, Program | None] = {}

    def kept(arguments: Any, folder: Path, remarks: dict[type, Any]) -> Result:
        if (signature := signature_of(arguments)) not in programs:
            programs.setdefault(signature, Program(function, arguments, _options(hot), folder))
        if program := programs[signature]:
            try:
                return program(arguments, remarks)
            except CannotKeep:
                programs[signature] = None
        return jitted()(*arguments)

    @functools.wraps(function)
    def call(*arguments: Any) -> Result:
        (users_code, remarks), folder = _contents(arguments), cache.folder()
        _forget(users_code)
        named = is_library(function) and "<" not in function.__qualname__
        with jax.core.eval_context():
            if folder and named and not users_code and jax.local_device_count() == 1:
                return kept(arguments, folder, remarks)
            result = jitted()(*arguments)
        # What the code changes itself, such as a count of its calls, is no reason to compile again.
        _TRACED.update({code: fingerprint(code, exact=True) for code in users_code})
        return result

    return call


def compiled_cold(function: Callable[..., Result]) -> Callable[..., Result]:
    return compiled(function, hot=False)


cache.folder()  # before anything is compiled
