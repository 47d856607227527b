"""The correlations between ages: of the steps in F, and of a fleet's errors within a year."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxassess.engine.arrays import is_concrete, xp
from jaxassess.engine.solver.factor import whitener
from jaxassess.engine.types import Matrix, Named
from jaxassess.models.statespace.form import Form
from jaxassess.models.statespace.tables import Cells, Tables

ByFleet = Float[Array, "year fleet slot slot"]


def f_whitener(params: Named, form: Form) -> Matrix:
    """Row i takes from state i what the earlier states foretell of it, and divides by the sd that is left."""
    identity: Any = np.eye(size := max(form.f_states) + 1)
    if form.f_correlation == "independent":
        return identity
    rho, earlier = xp.tanh(params["atanh_f_correlation"]), np.arange(size)
    if form.f_correlation == "ar1":
        foretold = rho * np.eye(size, k=-1)
    else:
        foretold = (rho / (1 + np.maximum(earlier - 1, 0) * rho))[:, None] * np.tri(size, k=-1)
    return (identity - foretold) / xp.sqrt(1 - rho * foretold.sum(1, keepdims=True))


def error_correlations(params: Named, tables: Tables) -> ByFleet:
    """With the identity's rows and columns for the cells that a year lacks."""
    slots, identity = tables.cells.slots, np.eye(tables.cells.slots.shape[1])[None]
    whole = xp.zeros((len(slots), 1, 1))
    if "error_distance" in params:  # the correlation halves with each unit of distance
        steps = slots @ (tables.keys["error_distance"] @ params["error_distance"])
        first, second, step = np.indices(identity.shape[1:] + steps.shape[1:])
        between = (np.minimum(first, second) <= step) & (step < np.maximum(first, second))
        whole = xp.exp(-math.log(2) * xp.tensordot(steps, between.astype(float), (1, 2)))
    if "error_factor" in params:
        factor = identity + tables.keys["error_factor"] @ params["error_factor"]
        factor = factor / xp.sqrt((factor**2).sum(2, keepdims=True))
        whole = xp.where(tables.keys["error_factor"].any((1, 2, 3))[:, None, None], factor @ factor.mT, whole)
    present = _in_slots(tables, (tables.used | tables.carried).astype(float)) > 0
    return xp.where(present[..., None] & present[..., None, :], whole[None], identity[None])


def _whiteners(correlations: ByFleet) -> ByFleet:
    if not is_concrete(correlations):
        return _traced_whiteners(correlations)
    try:
        return np.linalg.inv(np.linalg.cholesky(correlations))  # type: ignore[return-value]
    except np.linalg.LinAlgError:  # at the parameters of a fit that failed
        return np.nan * correlations


@jax.custom_jvp
def _traced_whiteners(correlations: ByFleet) -> ByFleet:
    return jax.vmap(jax.vmap(whitener))(correlations)


@_traced_whiteners.defjvp
def _whiteners_jvp(primals: tuple[ByFleet], tangents: tuple[ByFleet]) -> tuple[Any, Any]:
    found = _traced_whiteners(*primals)
    lower = np.tri(found.shape[-1]) - np.eye(found.shape[-1]) / 2
    return found, -(lower[None, None] * (found @ tangents[0] @ found.mT)) @ found


def _in_slots(tables: Tables, cells: Cells) -> Float[Array, "year fleet slot"]:
    return xp.tensordot(cells, tables.cells.slots, (1, 2))


def _transformed(tables: Tables, matrices: ByFleet, errors: Cells) -> Cells:
    moved = (matrices * _in_slots(tables, errors)[:, :, None]).sum(-1)
    others = 1 - tables.cells.slots.sum((0, 1))
    return errors * others[None] + xp.tensordot(moved, tables.cells.slots)


def independent_errors(params: Named, tables: Tables, errors: Cells) -> tuple[Cells, Cells | None]:
    """From errors with an sd of 1. It also gives the logarithm of each one's sd, given the younger ages."""
    if not len(tables.cells.slots):
        return errors, None
    whiteners = _whiteners(error_correlations(params, tables))
    logs = xp.log((whiteners * np.eye(whiteners.shape[-1])[None, None]).sum(-1))
    return _transformed(tables, whiteners, errors), -xp.tensordot(logs, tables.cells.slots)


def correlated_errors(params: Named, tables: Tables, independent: Cells) -> Cells:
    """The inverse of `independent_errors`."""
    if not len(tables.cells.slots):
        return independent
    correlations = error_correlations(params, tables)
    return _transformed(tables, correlations @ _whiteners(correlations).mT, independent)
