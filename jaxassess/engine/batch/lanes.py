"""Many fits in one compiled call: a few lanes advance together, and each is refilled as it finishes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxassess.engine.batch.replicates import map_apart
from jaxassess.engine.problem import Problem, problem_of
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.solution import Solution, at_rest, conclude
from jaxassess.engine.solver import newton, solvers
from jaxassess.engine.solver.kernels import estimates
from jaxassess.engine.solver.solvers import Count
from jaxassess.engine.types import Data, Named

Tree = TypeVar("Tree")
Rows = Int[Array, " lane"]
Carry = tuple[Rows, newton.State, newton.State]  # the row in each lane, the lanes, and the finished rows


def _take(tree: Tree, rows: Rows) -> Tree:
    return jax.tree.map(lambda leaf: leaf.at[rows].get(mode="clip"), tree)


def _put(tree: Tree, rows: Rows, values: Tree) -> Tree:
    return jax.tree.map(lambda leaf, value: leaf.at[rows].set(value, mode="drop"), tree, values)


def _blank(like: Tree, size: int) -> Tree:
    return jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape[1:]), leaf.dtype), like)


def _choose(condition: Bool[Array, " lane"], this: Tree, that: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jax.vmap(jnp.where)(condition, a, b), this, that)


def fit_chunk(
    model: Estimable,
    shared: tuple[Data, Named | None],
    varying: tuple[Data, Named | None],
    count: Count,
    limit: Count,
    attempt: Count,
    quantities: tuple[str, ...] | None,
    width: int,
    wide: bool = False,
    errors: bool = True,
) -> Solution:
    """Fit the first `count` rows of a chunk; the rest is padding and costs almost nothing.

    Each leaf of the data and of the starts is in either `shared` or `varying`, and None in the other.
    A `wide` program is for an accelerator, and has fewer and larger kernels. Without `errors`, a model with
    random effects takes no exact Hessian. Only such a model's solutions keep their `information`.
    """
    size = len(jax.tree.leaves(varying)[0])

    def set_up(row: tuple[Data, Named | None]) -> Problem:
        data, start = eqx.combine(row, shared)
        return solvers.approach(problem_of(model, data, start, attempt), limit)

    # Whatever depends on shared data alone stays without a replicate axis, and is computed once.
    own, common = map_apart(set_up, varying)

    def across(function: Callable[..., Tree], rows: Rows, *more: Any) -> Tree:
        """`function` of each row's problem, and of its part of `more`."""

        def one(row: Problem, *rest: Any) -> Tree:
            return function(eqx.combine(row, common), *rest)

        given = _take(own, rows), *more
        if width > 1:
            return jax.vmap(one, axis_size=width)(*given)
        # Under `vmap` every inner loop would copy its whole state at each turn.
        return jax.tree.map(lambda leaf: leaf[None], one(*jax.tree.map(lambda leaf: leaf[0], given)))

    example = eqx.combine(jax.tree.map(lambda leaf: leaf[0], own), common)
    first = jnp.arange(width)

    def run(stage: solvers.AnyStage, before: newton.State | None) -> newton.State:
        """Each row's last state, from where the stage `before` left it."""
        shapes = stage.shapes(example)

        def init(problem: Problem, last: newton.State | None) -> newton.State:
            start, steps = (problem.start, jnp.array(0)) if last is None else (last.x, last.steps)
            return newton.init(start, shapes, steps)

        def iterate(carry: Carry) -> Carry:
            rows, lanes, finished = carry
            lanes = across(lambda problem, state: stage.advance(problem, state, limit), rows, lanes)
            finished = _put(finished, jnp.where(lanes.done, rows, size), lanes)
            rows = jnp.where(lanes.done, rows.max() + jnp.cumsum(lanes.done), rows)
            return rows, _choose(lanes.done, across(init, rows, _take(before, rows)), lanes), finished

        lanes = across(init, first, _take(before, first))
        return lax.while_loop(lambda c: c[0].min() < count, iterate, (first, lanes, _blank(lanes, size)))[2]

    finished: Any = None
    for stage in solvers.stages(example, wide, errors):
        finished = run(stage, finished)

    def report(problem: Problem, state: newton.State) -> Solution:
        if (mode := state.quadratic.mode) is None or errors:
            solution = conclude(problem, state, limit, quantities)
        else:
            params, derived = estimates(problem, state.x, mode)
            chosen = {name: one for name, one in derived.items() if quantities is None or name in quantities}
            solution = at_rest(problem, state, params, chosen)
        return replace(solution, covariance=None, information=mode and solution.information)

    @jax.jit
    def report_block(rows: Rows) -> Solution:
        return across(report, rows, _take(finished, rows))

    def fill(block: Count, solutions: Solution) -> Solution:
        rows = block * width + first
        return _put(solutions, rows, report_block(rows))

    return lax.fori_loop(0, -(-count // width), fill, _blank(jax.eval_shape(report_block, first), size))
