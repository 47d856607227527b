"""Many fits in one compiled call: a few lanes advance together, and each is refilled as it finishes."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxassess.engine import newton, solvers
from jaxassess.engine.model import Model
from jaxassess.engine.problem import Problem, pose
from jaxassess.engine.replicates import map_apart
from jaxassess.engine.solution import Solution, conclude
from jaxassess.engine.solvers import Count
from jaxassess.engine.types import Data, Named

Tree = TypeVar("Tree")
Rows = Int[Array, " lane"]


def _take(tree: Tree, rows: Rows) -> Tree:
    return jax.tree.map(lambda leaf: leaf.at[rows].get(mode="clip"), tree)


def _put(tree: Tree, rows: Rows, values: Tree) -> Tree:
    return jax.tree.map(lambda leaf, value: leaf.at[rows].set(value, mode="drop"), tree, values)


def _blank(like: Tree, size: int) -> Tree:
    return jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape[1:]), leaf.dtype), like)


def _choose(condition: Bool[Array, " lane"], this: Tree, that: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jax.vmap(jnp.where)(condition, a, b), this, that)


def fit_chunk(
    model: Model,
    shared: tuple[Data, Named | None],
    varying: tuple[Data, Named | None],
    count: Count,
    limit: Count,
    retry: Bool[Array, ""],
    quantities: tuple[str, ...] | None,
    width: int,
) -> Solution:
    """Fit the first `count` rows of a chunk; the rest is padding and costs almost nothing.

    Each leaf of the data and of the starts is in either `shared` or `varying`, and None in the other.
    """
    size = len(jax.tree.leaves(varying)[0])

    def set_up(row: tuple[Data, Named | None]) -> Problem:
        data, start = eqx.combine(row, shared)
        return solvers.approach(pose(model, data, start, retry), limit)

    # Whatever depends on shared data alone stays without a replicate axis, and is computed once.
    own, common = map_apart(set_up, varying)

    def across(function: Callable[..., Tree], rows: Rows, *more: Any) -> Tree:
        """`function` of each row's problem, and of its part of `more`."""
        call = jax.vmap(lambda row, *rest: function(eqx.combine(row, common), *rest), axis_size=width)
        return call(_take(own, rows), *more)

    shapes = solvers.local_shapes(eqx.combine(jax.tree.map(lambda leaf: leaf[0], own), common))

    def begin(rows: Rows) -> newton.State:
        return across(lambda problem: newton.init(problem.start, shapes), rows)

    def iterate(carry: tuple[Rows, newton.State, newton.State]) -> tuple[Rows, newton.State, newton.State]:
        rows, lanes, finished = carry
        lanes = across(lambda problem, state: solvers.advance(problem, state, limit), rows, lanes)
        finished = _put(finished, jnp.where(lanes.done, rows, size), lanes)
        rows = jnp.where(lanes.done, rows.max() + jnp.cumsum(lanes.done), rows)
        return rows, _choose(lanes.done, begin(rows), lanes), finished

    first = jnp.arange(width)
    lanes = begin(first)
    *_, finished = lax.while_loop(lambda c: c[0].min() < count, iterate, (first, lanes, _blank(lanes, size)))

    def report(problem: Problem, state: newton.State) -> Solution:
        solution = conclude(problem, state, state.x, state.local, quantities)
        return eqx.tree_at(lambda s: (s.covariance, s.information), solution, (None, None))

    @jax.jit
    def report_block(rows: Rows) -> Solution:
        return across(report, rows, _take(finished, rows))

    def fill(block: Count, solutions: Solution) -> Solution:
        rows = block * width + first
        return _put(solutions, rows, report_block(rows))

    return lax.fori_loop(0, -(-count // width), fill, _blank(jax.eval_shape(report_block, first), size))
