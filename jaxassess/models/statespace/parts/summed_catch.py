"""A sum of catch fleets. Its errors have its members' covariances, weighted by their shares of the catch.

It has no parameters of its own.
"""

import numpy as np
from jaxtyping import Array, Float

from jaxassess.engine.arrays import xp
from jaxassess.engine.types import Named
from jaxassess.models.statespace.correlations import among_present, fleet_correlations
from jaxassess.models.statespace.tables import ByFleetAge, Cells, StateSpaceTables

BySum = Float[Array, "year sum age age"]


def log_f(by_fleet: ByFleetAge, tables: StateSpaceTables) -> Cells:
    """Of the members together, and 0 in other cells."""
    members = tables.cells.members
    return xp.log(by_fleet @ members + (members.sum(0) == 0)[None])


def _member_covariances(params: Named, tables: StateSpaceTables) -> Float[Array, "fleet age age"]:
    cells = tables.cells
    of_catch = cells.of_catch.reshape(-1, cells.sum_slots.shape[1], cells.of_catch.shape[1])
    sd = of_catch @ xp.exp(tables.keys["observation_sd"] @ xp.log(params["observation_sd"]))
    correlations = np.eye(of_catch.shape[1])[None]
    if len(cells.slots):
        slots = xp.einsum("fac,rsc->fras", of_catch, cells.slots)
        off_diagonal = fleet_correlations(params, tables) - np.eye(slots.shape[-1])[None]
        correlations = correlations + (slots @ off_diagonal[None] @ slots.mT).sum(1)
    return sd[:, :, None] * correlations * sd[:, None]


def covariances(params: Named, tables: StateSpaceTables, by_fleet: ByFleetAge) -> BySum:
    slots, members = tables.cells.sum_slots, _member_covariances(params, tables)
    held = (slots.sum(1) @ tables.cells.members.T)[None] * by_fleet[:, None]
    held = held.reshape(len(held), len(slots), *members.shape[:2])
    shares = held / (held.sum(2, keepdims=True) + (slots.sum(2) == 0)[None, :, None])
    whole = (shares[..., None] * members[None, None] * shares[..., None, :]).sum(2)
    return among_present(tables, slots, whole)
