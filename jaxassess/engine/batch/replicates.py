"""Batches of data sets. A batch is the data's own pytree, with a leading replicate axis on every leaf.

A leaf that all replicates share is a broadcast view, so it takes no memory and is worked on once.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxassess.engine.compile.compiled import alike, compiled
from jaxassess.engine.compile.options import thread_pool
from jaxassess.engine.types import Data
from jaxassess.engine.whole import check_count
from jaxassess.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
_DRAWS_AT_ONCE = 256


def cores() -> int:
    """Those that this process may use, or as many as JAXASSESS_THREADS says."""
    if (given := os.environ.get("JAXASSESS_THREADS", "")).isdecimal() and int(given):
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int | None = None
) -> Iterator[Result]:
    """Results in order. Compiled calls release the GIL, so threads are enough."""
    pool = thread_pool(threads or cores())
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def batch_size(batch: Data) -> int:
    sizes = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(batch)}
    if len(sizes) != 1 or sizes & {(), (0,)}:
        raise InputError(
            "a batch needs the same leading axis, of one or more replicates, on every array. "
            "Make one with ja.simulate or ja.stack."
        )
    return sizes.pop()[0]


def row_of(batch: Data, row: int) -> Data:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[row, ...], batch)


def rows_of(batch: Any, chosen: Any) -> Any:
    """Of a batch of data or of solutions. What its replicates share stays shared."""
    picked = np.arange(batch_size(batch))[chosen]

    def take(leaf: np.ndarray) -> np.ndarray:
        shared = leaf.strides[0] == 0
        return np.broadcast_to(leaf[0], picked.shape + leaf.shape[1:]) if shared else np.asarray(leaf[picked])

    return jax.tree.map(take, jax.tree.map(np.asarray, batch))


def repeated(data: Data, times: int) -> Data:
    """A batch whose replicates all share these data."""
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (times, *np.shape(leaf))), data)


def store_rows(batch: Any, rows: Int[np.ndarray, " part"], part: Any) -> None:
    for whole, values in zip(jax.tree.leaves(batch), jax.tree.leaves(part), strict=True):
        whole[rows] = values


def split_shared(batch: Data, by_value: bool = True) -> tuple[Data, Data]:
    """One copy of the leaves that every replicate shares, and the other leaves."""

    def same(leaf: np.ndarray) -> bool:
        if leaf.strides[0] == 0 or not by_value:
            return leaf.strides[0] == 0
        rows = (leaf[i : i + 1024] for i in range(0, len(leaf), 1024))
        return all(np.array_equal(r, np.broadcast_to(leaf[0], r.shape), equal_nan=True) for r in rows)

    shared, varying = eqx.partition(jax.tree.map(np.asarray, batch), same)
    return jax.tree.map(lambda leaf: np.asarray(leaf[0]), shared), varying


def with_views(batch: Data) -> Data:
    """The same batch, in which each leaf that every replicate shares is a broadcast view."""
    shared, varying = split_shared(batch)
    return eqx.combine(repeated(shared, batch_size(batch)), varying)


def stack(data_sets: Sequence[Data]) -> Data:
    """A batch from data sets that have the same shapes and labels.

    It has the type of each of the `data_sets`, with a first axis that counts them, and is what `fit_batch`
    takes.
    """
    try:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *alike(data_sets))
    except (ValueError, TypeError):
        raise InputError("ja.stack needs one or more data sets with the same shapes and labels.") from None


def seed_key(seed: int) -> PRNGKeyArray:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0 to 2^63 - 1, not {seed!r}.")
    return jax.random.key(seed)


def check_replicates(replicates: int) -> None:
    check_count("replicates", replicates)


def draw(
    simulator: Callable[[PRNGKeyArray], Any], key: PRNGKeyArray, numbers: range, optimise: bool = True
) -> Any:
    """A batch of `simulator`'s results. Each replicate's key depends only on `key` and its number."""
    size = getattr(simulator, "at_once", _DRAWS_AT_ONCE)

    optimise = optimise and getattr(simulator, "repays_the_optimiser", True)
    program = compiled(_draw_block, optimise).bound(simulator, key, np.arange(size))

    def block(first: int) -> tuple[Any, Any]:
        return jax.device_get(program(simulator, key, np.arange(first, first + size)))

    # A replicate always has the same place in its block, so that not even rounding depends on `numbers`.
    skipped = numbers.start % size
    firsts = range(numbers.start - skipped, numbers.stop, size)
    own, common = zip(block(firsts[0]), *on_all_cores(block, firsts[1:]), strict=True)
    return eqx.combine(
        jax.tree.map(lambda *blocks: np.concatenate(blocks)[skipped : skipped + len(numbers)], *own),
        repeated(common[0], len(numbers)),
    )


def _draw_block(
    simulator: Callable[[PRNGKeyArray], Any], key: PRNGKeyArray, numbers: Int[Array, " n"]
) -> tuple[Any, Any]:
    return map_apart(lambda number: simulator(jax.random.fold_in(key, number)), numbers)


def map_apart(function: Callable[[Any], Result], rows: Any) -> tuple[Result, Result]:
    """`vmap`, giving two trees: the results that vary by row, and one copy of those that do not."""

    def parted(row: Any) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(function(row))
        arrays = eqx.filter(leaves, eqx.is_array)
        varying = [False] * len(leaves)
        probe = jax.custom_batching.custom_vmap(lambda arrays: arrays)

        @probe.def_vmap
        def record(size: int, batched: list[Any], arrays: Any) -> tuple[Any, Any]:
            varying[:] = map(bool, batched[0])
            return arrays, batched[0]

        probe(arrays)
        return eqx.partition(*(jax.tree.unflatten(structure, part) for part in (leaves, varying)))

    return eqx.filter_vmap(parted, out_axes=(0, None))(rows)
