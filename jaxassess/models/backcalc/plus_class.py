"""The lengths and the weight of the fish in a plus class.

They enter at its lower edge, go on growing, and die at one rate: the one that gives the surveys' ratio of
this class to the class below.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.catch import mean_survival, ratio
from jaxassess.dynamics.curves import richards
from jaxassess.dynamics.selectivity import midpoints
from jaxassess.engine.types import Scalar

_DEVIATES = np.linspace(-3.5, 4.5, 33)  # of l_inf between fish
_RATES = 0.5, 20.0  # the least and the greatest Z / k
_NODES = 24


def _asymptotes(data: DatedData) -> tuple[Float[Array, " asymptote"], Float[np.ndarray, " asymptote"]]:
    """With the share of the fish that are born to each."""
    deviates = np.zeros(1) if data.l_inf_cv is None else _DEVIATES
    l_inf = data.growth[0] * (1 + (0.0 if data.l_inf_cv is None else data.l_inf_cv) * deviates)
    return jnp.maximum(l_inf, 1e-9), np.exp(-(deviates**2) / 2)


def _growth_left(data: DatedData, length: Array | float, l_inf: Array) -> Array:
    """It shrinks by exp(-k) a year, so survival to a length is in proportion to its power Z / k."""
    distance = jnp.log(jnp.clip(length / l_inf, 1e-9, 1 - 1e-9))
    return -distance * mean_survival(-data.growth[2] * distance)


def z_over_k(data: DatedData) -> Scalar:
    both = ~jnp.isnan(data.survey[:, -2:]).any(1, keepdims=True)
    below, plus = jnp.maximum(jnp.where(both, data.survey[:, -2:], 0.0).sum(0), 0.0)
    wanted, (l_inf, born) = jnp.log1p(ratio(below, plus + 1e-6 * below)), _asymptotes(data)
    first, second = (_growth_left(data, edge, l_inf) for edge in data.edges[-3:-1])
    rate = jnp.ones(())
    for _ in range(1 if data.l_inf_cv is None else 8):
        rate = jnp.clip(rate * ratio(wanted, jnp.log((born @ first**rate) / (born @ second**rate))), *_RATES)
    return rate


def share_below(data: DatedData, lengths: Array) -> Array:
    """For fish that all have one asymptote, above the class's lower edge."""
    l_inf = jnp.maximum(data.growth[0], 1e-9)
    left = _growth_left(data, lengths, l_inf) / _growth_left(data, data.edges[-2], l_inf)
    return 1 - jnp.minimum(left, 1.0) ** z_over_k(data)


def class_weights(data: DatedData) -> Float[Array, " length"]:
    """The mean weight of a fish in each class."""
    assert data.length_weight is not None
    (a, b), middles = data.length_weight, midpoints(np.array(data.edges))
    if not data.plus:
        return a * middles**b
    lower, rate, (l_inf, born) = data.edges[-2], z_over_k(data), _asymptotes(data)
    entering = born * _growth_left(data, lower, l_inf) ** rate
    years = -jnp.log((np.arange(_NODES) + 0.5) / _NODES)[None] / rate  # in units of 1 / k
    grown = richards(
        jnp.full((1, 1), lower), years, jnp.maximum(l_inf, lower)[:, None], jnp.ones(()), data.growth[2]
    )
    mean = entering @ (grown**b).mean(1) / entering.sum()
    return a * jnp.append(middles[:-1] ** b, jnp.where(l_inf.max() > lower, mean, middles[-1] ** b))
