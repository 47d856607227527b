"""The Hessian in the states, where each year's follow from the last's. A test holds it to autodiff's."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.engine.laplace_blocks import Stack
from jaxassess.engine.types import Named, Scalar, Vector
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.tables import Tables

STATES = ("log_numbers", "log_f", "missing_errors")


def reach(design: Design) -> int:
    """A curve joins recruits to the year of their spawning."""
    return max(design.frame.ages[0], 1) if design.has_curve else 1


def states_hessian(params: Named, tables: Tables) -> tuple[Stack, Stack] | None:
    """Moving one state in every year at once gives a column of every year's own block."""
    if tables.design.has_curve and tables.design.frame.ages[0] != 1:
        return None
    names = [name for name in STATES if name in params]
    ends = np.cumsum([params[name].shape[1] for name in names])
    whitener = equations.process_whitener(params, tables)
    precision = whitener.T @ whitener
    pull = equations.process_errors(params, tables) @ precision

    def moved(shift: Vector) -> Named:
        parts = zip(names, jnp.split(shift, ends[:-1]), strict=True)
        return {name: params[name] + part[None] for name, part in parts}

    def within_years(states: Named) -> tuple[Scalar, equations.Steps]:
        expected = equations.expected_states(params | states, tables)
        return equations.observation_terms(params | states, tables).sum() - (pull * expected).sum(), expected

    def slopes(shift: Vector) -> tuple[jax.Array, equations.Steps]:
        gradient, expected = jax.grad(within_years, has_aux=True)(moved(shift))
        return jnp.hstack([gradient[name] for name in names]), expected

    # By year, then the state that was moved.
    own, forward = jax.vmap(jax.linearize(slopes, jnp.zeros(ends[-1]))[1], out_axes=1)(jnp.eye(ends[-1]))
    above, idle = -forward @ precision, (0, ends[-1] - len(precision))
    after_first = (np.arange(len(own)) > 0)[:, None, None] * jnp.pad(precision, idle)[None]
    diagonal = own + after_first - jnp.pad(above @ forward.mT, ((0, 1), (0, 0), (0, 0)))
    return diagonal, jnp.pad(above.mT, ((0, 1), idle, (0, 0)))
