"""A rough fit from totals alone, for starts and weights."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.types import Scalar
from jaxassess.models.backcalc.errors import Seen, average
from jaxassess.models.backcalc.paths import ByClass, Cells, Paths, final_lags

Basis = Float[np.ndarray, "length knot"]
_PASSES = 5
_LEAST_CAUGHT = 0.02  # of the large fish, so that a survey that shows no fishing still gives a start


class Pilot(NamedTuple):
    q: Float[Array, " knot"]
    final: ByClass


def _large_fish(index: Cells, seen: Seen) -> Cells:
    """1 in the classes that hold the larger half of the surveyed fish, and 0 elsewhere."""
    by_class = index.sum(0)
    return 1.0 * seen * (np.tri(len(by_class)) @ by_class >= by_class.sum() / 2)[None]


def _last_index(index: Cells, seen: Seen) -> ByClass:
    """A class's mean stands in for a missing value."""
    return jnp.where(seen[-1], index[-1], ratio(index.sum(0), seen.sum(0)))


def loss_rate(data: DatedData, paths: Paths, index: Cells, seen: Seen) -> Scalar:
    """Half the rate at which the large fish vanish from the survey."""
    large = _large_fish(index, seen)
    then, left = large * index, large * (paths.survivors.flat @ _last_index(index, seen))
    years = ratio(then.sum(1) @ final_lags(data), then.sum())
    return jnp.clip(ratio(jnp.log(ratio(then.sum(), left.sum())), years), 0.04, 3.0) / 2


def pilot(data: DatedData, paths: Paths, index: Cells, seen: Seen, z: Scalar, basis: Basis) -> Pilot:
    """The large fish that vanish, less those lost unseen, were caught: that gives their catchability.

    Each pass then carries it down to the classes that grow into those already known.
    """
    flat = paths.survivors.flat * jnp.exp(z * final_lags(data))[:, None, None]
    caught, large, last = (
        paths.raised_catches(data, z).sum(0),
        _large_fish(index, seen),
        _last_index(index, seen),
    )
    gone = jnp.maximum((large * (index - flat @ last)).sum(), _LEAST_CAUGHT * (large * index).sum())
    level = ratio(gone, jnp.maximum((large * caught).sum(), 1e-3 * caught.sum()))
    near, few = np.maximum(basis, 0), 0.01 * average(index, seen)

    def final(q: Float[Array, " knot"]) -> ByClass:
        return last / jnp.exp(basis @ jnp.log(q))

    def improve(_: int, q: Float[Array, " knot"]) -> Float[Array, " knot"]:
        numbers = seen * (flat @ final(q) + caught)
        return ((index[:-1].sum(0) + few) @ near) / ((numbers[:-1].sum(0) + few / level) @ near)

    q = lax.fori_loop(0, _PASSES, improve, jnp.full(basis.shape[1], level))
    return Pilot(q, final(q))
