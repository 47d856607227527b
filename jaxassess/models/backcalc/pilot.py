"""A rough fit, for starts and weights. Divided by catchability, the survey's equations are linear."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.curvature import invert
from jaxassess.engine.types import Scalar
from jaxassess.models.backcalc.errors import FLOOR, Seen, average
from jaxassess.models.backcalc.paths import ByClass, Cells, Paths, final_lags

Basis = Float[np.ndarray, "length knot"]
_ROUGH_CV = 0.2
_SMOOTHING = 0.1  # draws a catchability that the data hardly see towards its neighbours'
_RANGE = (0.1, 30.0)  # of the large fish's catchability over any other's


class Pilot(NamedTuple):
    q: Float[Array, " knot"]
    final: ByClass


def _large_fish(index: Cells) -> Cells:
    """1 for the classes that hold the larger half of the surveyed fish, and 0 for the rest."""
    by_class = index.sum(0)
    return 1.0 * (np.tril(np.ones((len(by_class),) * 2)) @ by_class >= by_class.sum() / 2)[None]


def loss_rate(data: DatedData, paths: Paths, index: Cells, seen: Seen) -> Scalar:
    """Half the rate at which the large fish vanish from the survey."""
    then = _large_fish(index) * seen * index
    left = (_large_fish(index) * seen * (paths.survivors.flat @ index[-1])).sum()
    years = ratio(then.sum(1) @ final_lags(data), then.sum())
    return jnp.clip(ratio(jnp.log((then.sum() + 1e-300) / (left + 1e-300)), years), 0.04, 3.0) / 2


def pilot(
    data: DatedData, paths: Paths, index: Cells, seen: Seen, sampling: Cells, z: Scalar, basis: Basis
) -> Pilot:
    (surveys, size), knots = seen.shape, basis.shape[1]
    flat = paths.survivors.flat * jnp.exp(z * final_lags(data))[:, None, None]
    caught, large = paths.raised_catches(data, z).sum(0), _large_fish(index) * seen
    gone = jnp.maximum((large * (index - flat @ index[-1])).sum(), 0.02 * (large * index).sum())
    q = ratio(gone, (large * caught).sum())

    # The unknowns are q over each knot's catchability, and the final numbers times q over the mean index.
    mean = average(index, seen)
    weight = (seen / jnp.sqrt(sampling + _ROUGH_CV**2 * (index + FLOOR * mean) * (index + mean))).ravel()
    design = jnp.hstack([index.reshape(-1, 1) * np.tile(basis, (surveys, 1)), -mean * flat.reshape(-1, size)])
    design, steps = weight[:, None] * design, np.diff(np.eye(knots + size)[:knots], axis=0)
    normal = design.T @ design + _SMOOTHING * steps.T @ steps + 1e-9 * np.eye(knots + size)
    solved = invert(normal)[0] @ (design.T @ (weight * q * caught.ravel()))
    at_knots = q / jnp.clip(solved[:knots], *_RANGE)
    final = jnp.where(seen[-1], index[-1] / jnp.exp(basis @ jnp.log(at_knots)), solved[knots:] * mean / q)
    return Pilot(at_knots, jnp.maximum(final, 0))
