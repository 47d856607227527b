"""Shares by length: of animals selected or mature, and of recruits."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

ByClass = Float[Array, " length"]
Edges = Float[np.ndarray, " edge"]


def midpoints(edges: Edges) -> Float[np.ndarray, " length"]:
    return (edges[:-1] + edges[1:]) / 2


def logistic(length: ArrayLike, l50: ArrayLike, width: ArrayLike) -> Array:
    """One half at `l50`, and 0.95 at `l50 + width`."""
    return jax.nn.sigmoid(np.log(19) * (jnp.asarray(length) - l50) / width)


def gamma_shaped(length: Float[np.ndarray, " length"], peak: Array, slope: Array) -> ByClass:
    """length^(slope peak) exp(-slope length), which is 1 at `peak`.

    Beyond the classes, the nearest one takes the peak's place as the reference.
    """
    top = jnp.clip(peak, length[0], length[-1])
    return jnp.exp(slope * (peak * jnp.log(length / top) - (length - top)))


def share_above(edges: Edges, limit: Float[Array, "*shape"]) -> Float[Array, "*shape length"]:
    """The share of each class that is at least `limit` long, with lengths even within a class."""
    upper, width = (jnp.expand_dims(row, range(limit.ndim)) for row in (edges[1:], np.diff(edges)))
    return jnp.clip((upper - limit[..., None]) / width, 0, 1)


def gamma_recruits(edges: Edges, mean: Array, sd: Array) -> ByClass:
    """A gamma distribution of length, over the part of it that the classes cover."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    length = midpoints(edges)[None] + np.outer(nodes, np.diff(edges) / 2)
    log_density = ((mean / sd) ** 2 - 1) * np.log(length) - length * mean / sd**2
    density = np.outer(weights, np.diff(edges)) * jnp.exp(
        log_density - jax.lax.stop_gradient(log_density.max())
    )
    shares = sum(density[1:], density[0])  # XLA would repeat a reduction for every use of the result
    return shares / shares.sum()


def normal_shares(
    edges: Edges, mean: Float[Array, "*shape"], sd: Float[Array, "*shape"]
) -> Float[Array, "*shape length"]:
    """A normal distribution of length, with its tails in the end classes."""
    inner = jnp.expand_dims(edges[1:-1], range(mean.ndim))
    below = (1 + jax.lax.erf((inner - mean[..., None]) / (np.sqrt(2) * sd[..., None]))) / 2
    return jnp.diff(below, prepend=0.0, append=1.0)
