"""The compiler's options, and what a user is told while it works."""

import functools
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import jax
from jax.extend.backend import backends
from jaxlib import utils

# These keep each call on one core, which suits a batch that has a call on every core.
_SERIAL = {
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}
# YNNPACK's products are fast, but its sums have given wrong Hessians.
_OPTIMISED = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
# These compile several times as fast, for code that runs several times slower. With LLVM's optimiser on,
# the older emitters have given wrong Hessians too, so there is no setting in between.
_UNOPTIMISED = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,
}
_GPU = {"xla_gpu_autotune_level": 0}  # the matrices are too small to repay trials of each product
_LONG_SECONDS = 30
optimised = ContextVar("optimised", default=True)  # whether the program that is being traced will be
_FATAL = 3  # the level of XLA's log above its alarms of a slow compilation


@contextmanager
def holding(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def _named() -> Any:
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def _has_choice() -> bool:
    """Whether there is an accelerator and a CPU, and `jax.default_device` names neither."""
    return _named() is None and jax.default_backend() != "cpu" and "cpu" in backends()


def device() -> Any:
    """Where a program runs. One fit is far slower on an accelerator, and so is its compilation."""
    return jax.local_devices(backend="cpu")[0] if _has_choice() else devices()[0]


def devices() -> list[Any]:
    """Those that share a large batch: all of JAX's usual kind, or the one that `jax.default_device` names."""
    chosen = _named()
    return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]


def computing_on(platform: str = "cpu") -> AbstractContextManager[Any]:
    """Where there is a choice."""
    return jax.default_device(platform) if _has_choice() else nullcontext()


def put(arrays: Any) -> Any:
    """Once, for the many calls of a program that take them."""
    with computing_on():
        return jax.device_put(arrays)


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """Its threads compute where the caller does: `jax.default_device` holds in one thread alone."""
    chosen, for_life = _named(), threading.local()

    def enter() -> None:
        for_life.context = jax.default_device(chosen)
        for_life.context.__enter__()

    return ThreadPoolExecutor(threads, initializer=enter)


@functools.cache
def is_known(name: str, value: Any) -> bool:
    """Options come and go between versions of XLA, so each is tried alone."""
    try:
        jax.jit(abs, compiler_options={name: value}).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(optimise: bool) -> dict[str, Any]:
    wanted = _SERIAL | (_OPTIMISED if optimise else _UNOPTIMISED) if device().platform == "cpu" else _GPU
    return {name: value for name, value in wanted.items() if is_known(name, value)}


@contextmanager
def announced(optimise: bool) -> Iterator[None]:
    """A long compilation gets a line on standard error, in place of XLA's own alarm."""

    def announce() -> None:
        utils.absl_set_min_log_level(_FATAL)
        work = "Optimising the program for many fits" if optimise else "Compiling the model"
        print(f"{work}. This can take a few minutes, once for each structure.", file=sys.stderr)

    timer = threading.Timer(_LONG_SECONDS, announce)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        if timer.finished.is_set():
            utils.absl_set_min_log_level(int(os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1")))
        timer.cancel()
