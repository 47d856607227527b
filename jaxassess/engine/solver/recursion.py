"""The curvature of a `Recursion`, by the adjoint method.

With its inputs and states taken as variables of their own, no term joins two years. So one tangent serves
an input or a state in every year at once, and their number does not grow with the years.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.engine.solver.curvature import Dense
from jaxassess.engine.space import Space
from jaxassess.engine.terms import Expansion, Recursion
from jaxassess.engine.types import Scalar, Vector

Yearly = Float[Array, "year variable"]  # the states, and then the inputs


def _product(left: Float[Array, "*rows a b"], right: Float[Array, "*rows b n"]) -> Float[Array, "*rows a n"]:
    """At these sizes a fused sum is faster than a call to XLA's dot kernel."""
    return sum(left[..., k, None] * right[..., k, None, :] for k in range(left.shape[-1]))  # type: ignore[return-value]


def expansion(recursion: Recursion, space: Space, x: Vector, exact: bool) -> Expansion:
    """With the Hessian, or else with the Gauss-Newton curvature of `Estimable.scoring`."""
    states, layout = recursion.states(space.params(x)), space.layout
    size, is_yearly = states.shape[1], layout.within(recursion.yearly)[layout.free]
    shared = np.eye(len(x))[~is_yearly]

    def inputs(x: Vector) -> Float[Array, "year input"]:
        return recursion.inputs(space.params(x))

    def lifted(x: Vector, v: Yearly) -> tuple[Any, Any]:
        return recursion.given(space.params(x), v[:, :size], v[:, size:], exact)

    v = jnp.hstack([states, inputs(x)])
    width = v.shape[1]
    # One tangent for each variable of a year, one for each shared parameter, and one for all the others.
    of_x = np.vstack([np.zeros((width, len(x))), shared, is_yearly])
    of_v = np.eye(len(of_x), width)[:, None] * np.ones((1, len(v), 1))

    def along_tangents(function: Callable[..., Any]) -> Any:
        return jax.vmap(lambda *tangent: jax.jvp(function, (x, v), tangent)[1])(of_x, of_v)

    # Row y of the states is made from row y - 1 of the variables, and the first from its own inputs.
    slopes = jnp.moveaxis(along_tangents(lambda x, v: lifted(x, v)[1]), 0, 2)
    by_state, by_input, by_shared = jnp.split(slopes[..., :-1], [size, width], 2)
    of_inputs = jax.jacfwd(inputs)(x)
    direct = _product(by_input, jnp.vstack([of_inputs[:1], of_inputs[:-1]])) + by_shared @ shared

    def forwards(before: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return (_product(row[0], before) + row[1],) * 2

    jacobian = jnp.hstack([lax.scan(forwards, jnp.zeros_like(direct[0]), (by_state, direct))[1], of_inputs])
    value, (gradient, by_variable) = jax.value_and_grad(lambda x, v: lifted(x, v)[0].term, (0, 1))(x, v)

    if exact:

        def backwards(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            adjoint = row[1] + later
            return (adjoint[:, None] * row[0]).sum(0), adjoint

        adjoints = lax.scan(backwards, jnp.zeros(size), (by_state, by_variable[:, :size]), reverse=True)[1]

        def lagrangian(x: Vector, v: Yearly) -> Scalar:
            scored, reached = lifted(x, v)
            return scored.term + (adjoints * reached).sum()

        hessian_x, hessian_v = along_tangents(jax.grad(lagrangian, (0, 1)))
        on_inputs = jax.grad(lagrangian, 1)(x, v)[:, size:]
        own = jax.jvp(jax.grad(lambda x: (on_inputs * inputs(x)).sum()), (x,), (of_x[-1],))[1]
    else:
        linear = jax.linearize(lambda x, v: lifted(x, v)[0].standardised, x, v)[1]
        transposed, own = jax.linear_transpose(linear, x, v), 0.0
        hessian_x, hessian_v = jax.vmap(lambda *tangent: transposed(linear(*tangent)))(of_x, of_v)

    rows = jacobian.reshape(-1, len(x))
    within_years = _product(jnp.moveaxis(hessian_v[:width], 0, 2), jacobian).reshape(rows.shape)
    across = shared.T @ (hessian_v[width:-1].reshape(len(shared), len(rows)) @ rows + hessian_x[width:-1] / 2)
    hessian = rows.T @ within_years + across + across.T + jnp.diag(is_yearly * (hessian_x[-1] + own))
    return Expansion(value, gradient + by_variable.ravel() @ rows, Dense(hessian))
