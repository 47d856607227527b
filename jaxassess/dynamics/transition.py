"""Transition matrices. Row i gives the class that an animal from the middle of class i grows into."""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxassess.dynamics.selectivity import ByClass, Edges, midpoints, normal_shares

Transition = Float[Array, "length length"]


def gamma_transition(edges: Edges, mean: ByClass, scale: Array, resolution: float) -> Transition:
    """Gamma increments with variance `scale` x mean, good to 1e-7 while class width / scale <= `resolution`.

    JAX's incomplete gamma function has no second derivative in its shape. So the chance of staying comes
    from its series, the later classes from quadrature, and the last class takes the rest.
    """
    n, middle, shape = len(edges) - 1, midpoints(edges), mean / scale
    log_gamma = gammaln(shape + 1)  # smooth at the shape of 0 that an animal past l_inf has

    x = np.diff(edges) / 2 / scale
    order = np.arange(1, math.ceil(resolution / 2 + 4 * math.sqrt(resolution)) + 6)[None]
    log_terms = jnp.log(x[:, None] / (shape[:, None] + order)) @ np.triu(np.ones((order.size,) * 2))
    stay = jnp.exp((shape * jnp.log(x) - x - log_gamma)[:, None] + jnp.pad(log_terms, ((0, 0), (1, 0)))).sum(
        1
    )

    # Nodes are even in log(increment), where the density has no singularity at 0.
    later = np.triu(np.ones((n, n), dtype=bool), 1) & (np.arange(n) < n - 1)[None]
    low, high = (np.log(np.where(later, end[None] - middle[:, None], 1.0)) for end in (edges[:-1], edges[1:]))
    nodes, weights = np.polynomial.legendre.leggauss(_points(resolution, (high - low).max()))
    log_x = ((low + high) / 2)[None] + np.multiply.outer(nodes, (high - low) / 2)
    log_density = shape[None, :, None] * log_x - np.exp(log_x) / scale
    level = (shape * jnp.log(scale) + log_gamma)[None, :, None]
    moved = shape[:, None] * (
        np.multiply.outer(weights, (high - low) / 2) * jnp.exp(log_density - level)
    ).sum(0)
    inner = moved + jnp.diag(stay * (np.arange(n) < n - 1))
    return inner + jnp.outer(1 - inner.sum(1), np.arange(n) == n - 1)


def _points(resolution: float, log_span: float) -> int:
    """More for a narrow increment, and for a class much wider than the one before it."""
    return math.ceil((2 + 2.1 * math.sqrt(max(resolution, 1))) * max(1.0, log_span / 1.1))


def normal_transition(edges: Edges, mean: ByClass, sd: ByClass, shrinking: bool) -> Transition:
    """Without `shrinking`, an animal that would lose length stays in its class."""
    shares = normal_shares(edges, midpoints(edges) + mean, sd)
    return shares if shrinking else jnp.triu(shares) + jnp.diag(jnp.tril(shares, -1).sum(1))


def with_moulting(transition: Transition, moulting: ByClass) -> Transition:
    return moulting[:, None] * transition + jnp.diag(1 - moulting)
