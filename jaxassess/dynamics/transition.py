"""Transition matrices. Row i gives the class that an animal from the middle of class i grows into.

JAX's incomplete gamma function has no second derivative in its shape, so gamma matrices use a series and
Gauss–Legendre quadrature, good to 1e-7. A narrower increment needs more nodes. So a fit bounds
`growth_dispersion` below at a fifth of the widest class; give it a lower bound or a fixed value to go
further.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxassess.dynamics.selectivity import ByClass, Edges, midpoints, normal_shares

Transition = Float[Array, "length length"]
Nodes = Float[np.ndarray, "node pair"]
Pairs = Float[Array, " pair"]  # one value for each class and each later one


def gamma_transition(edges: Edges, mean: ByClass, scale: Array, resolution: float) -> Transition:
    """Gamma increments with variance `scale` x mean, good to 1e-7 while class width / scale <= `resolution`.

    JAX's incomplete gamma function has no second derivative in its shape. So the chance of staying comes
    from its series, the later classes from quadrature, and the last class takes the rest.
    """
    n, middle, shape = len(edges) - 1, midpoints(edges), mean / scale
    log_gamma = gammaln(shape + 1)  # smooth at the shape of 0 that an animal past l_inf has

    source, target = np.triu_indices(n - 1, 1)
    low, high = (np.log(edges[target + end] - middle[source]) for end in (0, 1))
    points, terms = quadrature_size(resolution, (high - low).max(initial=0))

    x = np.diff(edges) / 2 / scale
    order = np.arange(1, terms + 1)[None]
    log_terms = jnp.log(x[:, None] / (shape[:, None] + order)) @ np.triu(np.ones((order.size,) * 2))
    stay = jnp.exp((shape * jnp.log(x) - x - log_gamma)[:, None] + jnp.pad(log_terms, ((0, 0), (1, 0)))).sum(
        1
    )

    # Nodes are even in log(increment), where the density has no singularity at 0.
    nodes, weights = np.polynomial.legendre.leggauss(points)
    log_x = ((low + high) / 2)[None] + np.outer(nodes, (high - low) / 2)
    level = (shape * jnp.log(scale) + log_gamma)[source]
    integrals = _integrate(
        np.outer(weights, (high - low) / 2), log_x, (0, 0), shape[source], 1 / scale, level
    )
    place = np.full((n, n), len(source))
    place[source, target] = np.arange(len(source))
    moved = shape[:, None] * jnp.append(integrals, 0.0)[place]
    inner = moved + jnp.diag(stay * (np.arange(n) < n - 1))
    return inner + jnp.outer(1 - inner.sum(1), np.arange(n) == n - 1)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _integrate(
    weights: Nodes, log_x: Nodes, powers: tuple[int, int], shape: Pairs, rate: Array, level: Pairs
) -> Pairs:
    """The sum over nodes of weight log(x)^a x^b exp(shape log(x) - rate x - level), for powers (a, b).

    Its derivatives are sums of the same kind, so no tangent need pass through the nodes.
    """
    x = np.exp(log_x)
    terms = (
        weights * log_x ** powers[0] * x ** powers[1] * jnp.exp(shape[None] * log_x - rate * x - level[None])
    )
    return sum(terms[1:], terms[0])


@_integrate.defjvp
def _integrate_jvp(
    weights: Nodes, log_x: Nodes, powers: tuple[int, int], primals: Any, tangents: Any
) -> tuple[Pairs, Pairs]:
    a, b = powers
    value, by_shape, by_rate = (
        _integrate(weights, log_x, p, *primals) for p in ((a, b), (a + 1, b), (a, b + 1))
    )
    return value, by_shape * tangents[0] - by_rate * tangents[1] - value * tangents[2]


def quadrature_size(resolution: float, log_span: float) -> tuple[int, int]:
    """The nodes in a class, and the terms of the series. A narrow increment needs more of both.

    So does a class much wider than the one before it, which spans more of log(increment).
    """
    nodes = (2 + 2.1 * math.sqrt(max(resolution, 1))) * max(1.0, log_span / 1.1)
    return math.ceil(nodes), math.ceil(resolution / 2 + 4 * math.sqrt(resolution)) + 5


def normal_transition(edges: Edges, mean: ByClass, sd: ByClass, shrinking: bool) -> Transition:
    """Without `shrinking`, an animal that would lose length stays in its class."""
    shares = normal_shares(edges, midpoints(edges) + mean, sd)
    return shares if shrinking else jnp.triu(shares) + jnp.diag(jnp.tril(shares, -1).sum(1))


def with_moulting(transition: Transition, moulting: ByClass) -> Transition:
    return moulting[:, None] * transition + jnp.diag(1 - moulting)
