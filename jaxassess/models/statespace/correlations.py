"""The correlations between ages: of the steps in F, and of a fleet's errors within a year."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.engine.factor import whitener
from jaxassess.engine.types import Matrix, Named
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.tables import Cells, Tables

ByFleet = Float[Array, "year fleet slot slot"]


def f_whitener(params: Named, design: Design) -> Matrix:
    """Row i takes from state i what the earlier states foretell of it, and divides by the sd that is left."""
    size = len(design.f_states.labels)
    if design.f_correlation == "independent":
        return jnp.eye(size)
    rho, earlier = jnp.tanh(params["atanh_f_correlation"]), np.arange(size)
    if design.f_correlation == "ar1":
        foretold = rho * np.eye(size, k=-1)
    else:
        foretold = (rho / (1 + np.maximum(earlier - 1, 0) * rho))[:, None] * np.tri(size, k=-1)
    return (jnp.eye(size) - foretold) / jnp.sqrt(1 - rho * foretold.sum(1, keepdims=True))


def error_correlations(params: Named, tables: Tables) -> ByFleet:
    """With the identity's rows and columns for the cells that a year lacks."""
    design, identity = tables.design, np.eye(tables.design.slots.shape[1])[None]
    whole = jnp.zeros((len(design.correlated), 1, 1))
    if "error_distance" in params:  # the correlation halves with each unit of distance
        steps = design.slots @ design.error_distance.spread(params["error_distance"])
        first, second, step = np.indices(identity.shape[1:] + steps.shape[1:])
        between = (np.minimum(first, second) <= step) & (step < np.maximum(first, second))
        whole = jnp.exp(-math.log(2) * jnp.tensordot(steps, between.astype(float), (1, 2)))
    if "error_factor" in params:
        factor = identity + design.error_factor.spread(params["error_factor"])
        factor /= jnp.sqrt((factor**2).sum(2, keepdims=True))
        whole = jnp.where(design.error_factor.served.any((1, 2), keepdims=True), factor @ factor.mT, whole)
    present = _in_slots(tables, (tables.used | tables.carried).astype(float)) > 0
    return jnp.where(present[..., None] & present[..., None, :], whole[None], identity[None])


@jax.custom_jvp
def _whiteners(correlations: ByFleet) -> ByFleet:
    return jax.vmap(jax.vmap(whitener))(correlations)


@_whiteners.defjvp
def _whiteners_jvp(primals: tuple[ByFleet], tangents: tuple[ByFleet]) -> tuple[Any, Any]:
    found = _whiteners(*primals)
    lower = np.tri(found.shape[-1]) - np.eye(found.shape[-1]) / 2
    return found, -(lower[None, None] * (found @ tangents[0] @ found.mT)) @ found


def _in_slots(tables: Tables, cells: Cells) -> Float[Array, "year fleet slot"]:
    return jnp.tensordot(cells, tables.design.slots, (1, 2))


def _transformed(tables: Tables, matrices: ByFleet, errors: Cells) -> Cells:
    moved = (matrices * _in_slots(tables, errors)[:, :, None]).sum(-1)
    others = 1 - tables.design.slots.sum((0, 1))
    return errors * others[None] + jnp.tensordot(moved, tables.design.slots)


def independent_errors(params: Named, tables: Tables, errors: Cells) -> tuple[Cells, Cells | float]:
    """From errors with an sd of 1. It also gives the logarithm of each one's sd, given the younger ages."""
    if not tables.design.correlated:
        return errors, 0.0
    whiteners = _whiteners(error_correlations(params, tables))
    logs = jnp.log((whiteners * np.eye(whiteners.shape[-1])[None, None]).sum(-1))
    return _transformed(tables, whiteners, errors), -jnp.tensordot(logs, tables.design.slots)


def correlated_errors(params: Named, tables: Tables, independent: Cells) -> Cells:
    """The inverse of `independent_errors`."""
    if not tables.design.correlated:
        return independent
    correlations = error_correlations(params, tables)
    return _transformed(tables, correlations @ _whiteners(correlations).mT, independent)
