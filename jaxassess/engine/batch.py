"""The tuned path: a batch is cut into chunks of one compiled shape, which run on all cores."""

import functools
import itertools
import threading
from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int

from jaxassess.engine.compiled import compiled, has_users_code, signature_of
from jaxassess.engine.lanes import fit_chunk
from jaxassess.engine.plan import Plan, free_bytes
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.replicates import batch_size, on_all_cores, split_shared
from jaxassess.engine.solution import Solution
from jaxassess.engine.solve import improves
from jaxassess.engine.types import Data, Named
from jaxassess.errors import InputError

Progress = Callable[[int], object]  # called with the number of fits just finished
_PROBED_LANES = 8


@functools.lru_cache
def _compiling(structure: object) -> threading.Lock:
    """A lock for each model's structure, so that one model's compilation does not hold up another's fits."""
    return threading.Lock()


@functools.lru_cache
def _idle_run(signature: object) -> list[Solution]:
    """A place to keep its result."""
    return []


def _fit_chunks(
    model: Estimable,
    shared: Any,
    varying: Any,
    counts: Int[Array, " device"],
    limit: Array,
    attempt: Array,
    *rest: Any,
) -> Solution:
    """A chunk on each device."""
    common, static = eqx.partition((model, shared, limit, attempt), eqx.is_array)

    def on_device(common: Any, varying: Any, count: Int[Array, " 1"]) -> Solution:
        model, shared, limit, attempt = eqx.combine(common, static)
        return fit_chunk(model, shared, varying, count[0], limit, attempt, *rest)

    if len(counts) == 1:
        return on_device(common, varying, counts)
    mesh, rows = Mesh(np.array(jax.local_devices()), "replicate"), PartitionSpec("replicate")
    sharded = jax.shard_map(
        on_device, mesh=mesh, in_specs=(PartitionSpec(), rows, rows), out_specs=rows, check_vma=False
    )
    return sharded(common, varying, counts)


_COMPILED = {hot: compiled(_fit_chunks, hot) for hot in (False, True)}


def solve_batch(
    model: Estimable,
    batch: Data,
    quantities: tuple[str, ...] | None = (),
    *,
    start: Named | None = None,
    at_optimum: bool = False,
    share: bool | Literal["views"] = True,
    plan: Plan | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Fit every replicate from each of the model's starts, and retry a lone start that fails.

    `start` holds each replicate's own, for any parameters. `at_optimum`, this only reports `quantities`
    there. Without `share`, leaves that all replicates have in common are not told apart, so one compilation
    serves any batch of these shapes. With "views", only broadcast leaves are. The result holds NumPy arrays.
    """
    size, done = batch_size(batch), 0
    model = model.specialised(batch)
    plan = plan or Plan.choose(model, jax.default_backend(), None, None, None)
    shared, varying = split_shared((batch, start), by_value=share is True) if share else (None, None)
    if not jax.tree.leaves(varying):
        varying = jax.tree.map(np.asarray, (batch, start))
        shared = jax.tree.map(lambda _: None, varying)
    shared = jax.device_put(shared)
    if not plan.sized:
        plan = plan.for_batch(size).within(free_bytes(), _bytes_a_lane(model, shared, varying, quantities))

    def count(fits: int) -> None:
        """Those that are fitted again with less memory are not counted twice."""
        nonlocal done
        if progress and fits > done:
            progress(fits - done)
        done = max(done, fits)

    while True:
        try:
            return _solve_as_planned(model, shared, varying, quantities, at_optimum, plan, count)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
                raise
            if plan.chunk == 1:
                raise InputError(
                    "even one fit does not fit in this device's memory. Fit it on a larger one, or on the "
                    "CPU with JAX_PLATFORMS=cpu."
                ) from None
            plan = plan.halved()


@eqx.filter_jit
def _narrow_chunk(model: Estimable, shared: Any, varying: Any, count: Array, quantities: Any) -> Solution:
    return fit_chunk(model, shared, varying, count, count, count, quantities, _PROBED_LANES)


def _bytes_a_lane(model: Estimable, shared: Any, varying: Any, quantities: tuple[str, ...] | None) -> float:
    """By the compiler's own count for a narrow chunk, which is never run."""
    rows = jax.tree.map(lambda leaf: leaf[np.zeros(4 * _PROBED_LANES, int)], varying)
    narrow: Any = _narrow_chunk
    memory = narrow.lower(model, shared, rows, np.array(1), quantities).compile().compiled.memory_analysis()
    parts = ("temp", "argument", "output") if memory else ()
    return sum(getattr(memory, f"{part}_size_in_bytes") for part in parts) / _PROBED_LANES


def _solve_as_planned(
    model: Estimable,
    shared: Any,
    varying: Any,
    quantities: tuple[str, ...] | None,
    at_optimum: bool,
    plan: Plan,
    count: Progress,
) -> Solution:
    """`count` is told the number of fits so far."""
    size, limit = batch_size(varying), np.array(0 if at_optimum else model.max_iterations)

    def run(rows: Int[np.ndarray, " part"], attempt: int, idle: bool = False) -> Solution:
        counts = np.array([len(part) for part in np.array_split(rows, plan.devices)])
        used = (np.arange(plan.chunk) < counts[:, None]).ravel()
        padded = np.full(len(used), rows[-1])
        padded[used] = rows
        chunks = jax.tree.map(lambda leaf: leaf[padded], varying)
        counts *= not idle
        solutions = _COMPILED[plan.hot](
            model, shared, chunks, counts, limit, np.array(attempt), quantities, plan.lanes
        )
        return jax.tree.map(lambda leaf: np.asarray(leaf)[used], solutions)

    # An empty chunk compiles once, rather than once in each thread, and shows the shapes of the results.
    first = jax.tree.map(lambda leaf: leaf[:1], varying)
    like = _idle_run(signature_of((model, shared, first, quantities, plan)))
    with _compiling(jax.tree.structure(model)):
        if not like or has_users_code(model):
            like[:] = [run(np.arange(1), attempt=0, idle=True)]
    results = jax.tree.map(lambda leaf: np.empty((size, *leaf.shape[1:]), leaf.dtype), like[0])

    def fit_part(rows: Int[np.ndarray, " part"]) -> int:
        _store(results, rows, run(rows, attempt=0))
        for attempt in range(1, 1 if at_optimum else model.starts):
            try_again(rows, attempt)
        return len(rows)

    def try_again(rows: Int[np.ndarray, " part"], attempt: int = 1) -> None:
        second = run(rows, attempt)
        wins = improves(_rows(results, rows), second, retry=model.starts == 1)
        _store(results, rows[wins], _rows(second, wins))

    for finished in itertools.accumulate(on_all_cores(fit_part, plan.cut(np.arange(size)), plan.threads)):
        count(finished)
    failed = np.flatnonzero(~results.converged)
    if len(failed) and model.starts == 1 and not at_optimum:
        list(on_all_cores(try_again, plan.cut(failed), plan.threads))
    return results


def _rows(solutions: Solution, rows: Any) -> Solution:
    return jax.tree.map(lambda leaf: leaf[rows], solutions)


def _store(results: Solution, rows: Int[np.ndarray, " part"], part: Solution) -> None:
    for whole, values in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
        whole[rows] = values
