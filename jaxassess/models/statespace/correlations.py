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
from jaxassess.models.statespace.tables import Cells, StateSpaceTables

Slots = Float[Array, "fleet slot cell"]
ByFleet = Float[Array, "year fleet slot slot"]


def _walk_whitener(kind: str, rho: Any, size: int) -> Matrix:
    """Row i takes from state i what the earlier states foretell of it, and divides by the sd that is left."""
    identity: Any = np.eye(size)
    if kind == "independent":
        return identity
    if kind == "ar1":
        foretold = rho * np.eye(size, k=-1)
    else:
        foretold = (rho / (1 + np.maximum(np.arange(size) - 1, 0) * rho))[:, None] * np.tri(size, k=-1)
    return (identity - foretold) / xp.sqrt(1 - rho * foretold.sum(1, keepdims=True))


def f_whitener(params: Named, form: Form) -> Matrix:
    """Fleets are independent. Each that is correlated has the next of the correlations."""
    rho, states = xp.tanh(params.get("atanh_f_correlation", 0.0)), form.fleet_matrix.shape[1]
    if len(form.f_correlation) == 1:
        return _walk_whitener(form.f_correlation[0], rho, states)
    whole, taken = np.zeros((states, states)), 0
    by_fleet = np.split(form.fleet_matrix, len(form.f_correlation))
    for kind, own in zip(form.f_correlation, by_fleet, strict=True):
        place, correlated = np.eye(states)[own.any(0)], kind != "independent"
        whole = whole + place.T @ _walk_whitener(kind, rho[taken] if correlated else 0.0, len(place)) @ place
        taken += correlated
    return whole  # type: ignore[return-value]


def component_whitener(params: Named, tables: StateSpaceTables) -> Matrix:
    """Of a step in the components' logits."""
    sd, rho = tables.keys["component_sd"] @ params["component_sd"], params.get("component_correlation")
    return _walk_whitener("independent" if rho is None else "constant", rho, len(sd)) / sd[None]


def fleet_correlations(params: Named, tables: StateSpaceTables) -> Float[Array, "fleet slot slot"]:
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
    return whole


def among_present(tables: StateSpaceTables, slots: Slots, matrices: Any) -> ByFleet:
    """With the identity's rows and columns for the cells that a year lacks."""
    present = xp.tensordot((tables.used | tables.imputed).astype(float), slots, (1, 2)) > 0
    return xp.where(present[..., None] & present[..., None, :], matrices, np.eye(slots.shape[1])[None, None])


def error_correlations(params: Named, tables: StateSpaceTables) -> ByFleet:
    return among_present(tables, tables.cells.slots, fleet_correlations(params, tables)[None])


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


def _transformed(slots: Slots, matrices: ByFleet, errors: Cells) -> Cells:
    moved = (matrices * xp.tensordot(errors, slots, (1, 2))[:, :, None]).sum(-1)
    return errors * (1 - slots.sum((0, 1)))[None] + xp.tensordot(moved, slots)


def whitened(slots: Slots, covariances: ByFleet, errors: Cells) -> tuple[Cells, Cells]:
    """Independent errors, and the logarithm of each one's sd, given the younger ages."""
    found = _whiteners(covariances)
    logs = xp.log((found * np.eye(found.shape[-1])[None, None]).sum(-1))
    return _transformed(slots, found, errors), -xp.tensordot(logs, slots)


def coloured(slots: Slots, covariances: ByFleet, independent: Cells) -> Cells:
    """The inverse of `whitened`. Both leave the cells of other fleets as they are."""
    return _transformed(slots, covariances @ _whiteners(covariances).mT, independent)
