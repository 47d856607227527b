"""Array code that runs in NumPy on the host, where it compiles nothing, and in JAX where it is traced."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

Tree = TypeVar("Tree")


def is_concrete(*trees: Any) -> bool:
    """Whether values can be looked at, which they cannot under `jit`, `vmap` or `grad`."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> Any:
    """NumPy for concrete arrays, and jax.numpy under `jit`, `vmap` or `grad`."""
    return np if is_concrete(*trees) else jnp


def _plain(value: Any) -> Any:
    """NumPy would hand some operations on JAX's arrays back to JAX."""
    return np.asarray(value) if isinstance(value, jax.Array) else value


class _Namespace:
    """`xp.exp` is `jnp.exp` for a traced argument, and `np.exp` for any other."""

    @staticmethod
    def shape(value: Any) -> tuple[int, ...]:
        return value.shape if hasattr(value, "shape") else namespace(value).asarray(value).shape

    def __getattr__(self, name: str) -> Callable[..., Any]:
        traced, plain = getattr(jnp, name), getattr(np, name)

        def either(*arguments: Any, **named: Any) -> Any:
            if not is_concrete(arguments, named):
                return traced(*arguments, **named)
            with np.errstate(all="ignore"):
                return plain(*map(_plain, arguments), **named)

        setattr(self, name, either)
        return either


xp = _Namespace()


def on_host(tree: Tree) -> Tree:
    """With NumPy's arrays in place of any concrete ones of JAX."""
    return jax.tree.map(lambda a: np.asarray(a) if isinstance(a, jax.Array) and is_concrete(a) else a, tree)


def put(array: Any, at: Any, values: Any) -> Any:
    """A copy with these values at that index."""
    if not is_concrete(array, values):
        return jnp.asarray(array).at[at].set(values)
    changed: Any = np.array(array)
    changed[at] = values
    return changed


def choose(condition: Bool[Array, ""], this: Tree, that: Tree) -> Tree:
    if is_concrete(condition):
        return this if condition else that
    return jax.tree.map(functools.partial(jnp.where, condition), this, that)


def scan(step: Callable[[Tree, Any], tuple[Tree, Any]], state: Tree, rows: tuple[Any, ...]) -> Any:
    """The stacked outputs of `lax.scan`, which on the host is a Python loop."""
    if not is_concrete(state, rows):
        return jax.lax.scan(step, state, rows)[1]
    outputs = []
    for row in zip(*on_host(rows), strict=True):
        state, output = step(state, row)
        outputs.append(output)
    return stacked(outputs)


def stacked(trees: Iterable[Tree]) -> Tree:
    """One tree, with a new first axis that counts them."""
    return jax.tree.map(lambda *leaves: xp.stack(leaves), *trees)


def python_loop(going: Callable[[Tree], Any], advance: Callable[[Tree], Tree], state: Tree) -> Tree:
    """`lax.while_loop`, on the host."""
    while going(state):
        state = advance(state)
    return state
