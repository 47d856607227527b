"""The Dirichlet-multinomial, and the logarithm of the gamma function behind it, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxassess.dynamics.composition import Samples
from jaxassess.dynamics.log_gamma import log_gamma


def samples_of(counts, seen):
    total, none = (counts * seen).sum(1), np.zeros(counts.shape[1], dtype=bool)
    return Samples(seen, seen * counts / np.maximum(total, 1)[:, None], total, total, none, none)


def test_log_gamma_and_four_of_its_derivatives():
    x, function = np.logspace(-7, 7, 57), log_gamma
    np.testing.assert_allclose(jax.jit(function)(x), special.gammaln(x), rtol=1e-11, atol=1e-10)
    for order in range(4):
        function = jax.grad(lambda x, inner=function: inner(x).sum())
        np.testing.assert_allclose(jax.jit(function)(x), special.polygamma(order, x), rtol=1e-8)


def test_the_likelihood_counts_only_the_cells_that_are_seen():
    counts, expected = np.array([[5.0, 0, 12, 3, 9], [0] * 5]), np.array([[0.2, 0.1, 0.5, 0.2, 0], [0] * 5])
    samples = samples_of(counts, expected > 0)
    ours = jax.jit(jax.value_and_grad(lambda theta: samples.dirichlet_multinomial(expected, theta).term))

    def theirs(theta):
        return -stats.dirichlet_multinomial.logpmf([5, 0, 12, 3], theta * 20 * expected[0, :4], 20)

    for theta in (0.01, 0.7, 300.0):
        value, slope = ours(theta)
        assert value == pytest.approx(theirs(theta))
        assert slope == pytest.approx(
            (theirs(theta * 1.001) - theirs(theta * 0.999)) / (0.002 * theta), rel=1e-4
        )


def test_draws_vary_as_their_effective_size_says():
    expected, theta = np.tile([0.1, 0.6, 0.3, 0], (4000, 1)), jnp.array(0.1)
    samples = samples_of(500 * expected, expected > 0)
    drawn = jax.jit(lambda key: samples.drawn("dirichlet-multinomial", key, expected, theta))(
        jax.random.key(0)
    )
    np.testing.assert_allclose(drawn.mean(0), expected[0], atol=0.004)
    np.testing.assert_allclose(
        drawn.var(0), (expected * (1 - expected))[0] / samples.effective(theta).size[0], rtol=0.08
    )
