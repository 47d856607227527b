"""Likelihoods of proportions at length, each sample with its own effective size."""

from dataclasses import replace
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.log_gamma import log_gamma
from jaxassess.engine.arrays import xp
from jaxassess.engine.terms import Scored
from jaxassess.engine.types import Scalar

Grid = Float[Array, "sample length"]
CompositionErrors = Literal["robust-normal", "multinomial", "dirichlet-multinomial"]

_OUTLIERS = 0.01  # added to the robust normal's density
TRACE = 1e-7  # added to each predicted share, so that no observation is impossible


class Samples(eqx.Module):
    seen: Bool[Array, "sample length"]  # the cells that are fitted
    shares: Grid  # zero elsewhere
    count: Float[Array, " sample"]
    size: Float[Array, " sample"]  # as the likelihood counts it; zero where there is no sample
    last: Bool[Array, " length"]  # the longest class measured, which holds all longer animals
    beyond: Bool[Array, " length"]

    def expected(self, numbers: Grid) -> Grid:
        """The shares that these numbers give, among the cells that are fitted."""
        longer = (numbers * self.beyond[None]).sum(1, keepdims=True)
        kept = (numbers + longer * self.last[None]) * self.seen
        shares = ratio(kept, kept.sum(1, keepdims=True))
        return (shares + TRACE * self.seen) / (1 + TRACE * self.seen.sum(1, keepdims=True))

    def effective(self, theta: Scalar | None) -> "Samples":
        """With the sizes of multinomial samples as variable as Dirichlet-multinomial ones."""
        if theta is None:
            return self
        return replace(self, size=(self.size > 0) * (1 + theta * self.size) / (1 + theta))

    def dirichlet_multinomial(self, expected: Grid, theta: Scalar) -> Scored:
        """Of N animals, where the Dirichlet's parameters are θ N times the shares (Thorson et al. 2017)."""
        taken = self.size > 0
        n = jnp.where(taken, self.size, 1.0)
        # The whole sample is a last column that counts against the others. One call compiles far sooner.
        counts = jnp.column_stack([n[:, None] * self.shares, n])
        alpha = theta * n[:, None] * jnp.column_stack([jnp.where(self.seen, expected, 1.0), jnp.ones_like(n)])
        sign = jnp.column_stack([-1.0 * self.seen, 1.0 * taken])
        after, before = log_gamma(jnp.stack([counts + alpha, alpha]))
        term = (sign * (after - before - log_gamma(counts + 1))).sum()
        # The shares are as well known as a multinomial's, and the size as a variance with so many residuals.
        size, freedom = self.effective(theta).size, jnp.maximum(self.seen.sum(1) - 1, 0)
        shares = (
            2 * lax.stop_gradient(jnp.sqrt(size))[:, None] * jnp.sqrt(jnp.where(self.seen, expected, 1.0))
        )
        standardised = jnp.column_stack([shares, jnp.sqrt(freedom / 2) * jnp.log(size + ~taken)])
        return Scored(term, standardised)

    def variance(self, errors: CompositionErrors, expected: Grid) -> Grid:
        """Of each share, in a sample of one."""
        if errors != "robust-normal":
            return jnp.where(self.seen, expected, 1.0)
        return self.shares * (1 - self.shares) + 0.1 / jnp.maximum(self.seen.sum(1, keepdims=True), 1)

    def residuals(self, errors: CompositionErrors, expected: Grid) -> Grid:
        return (
            (self.shares - expected)
            * jnp.sqrt(self.size)[:, None]
            / jnp.sqrt(self.variance(errors, expected))
        )

    def score(self, errors: CompositionErrors, expected: Grid) -> Scored:
        """The multinomial is taken from its value at a perfect fit."""
        if errors == "multinomial":
            expected = jnp.where(self.seen, expected, 1.0)
            distance = self.shares * jnp.log(jnp.where(self.shares > 0, self.shares, 1.0) / expected)
            return Scored(self.size @ distance.sum(1), 2 * jnp.sqrt(self.size)[:, None] * jnp.sqrt(expected))
        z = self.residuals(errors, expected)
        bell = jnp.exp(-(z**2) / 2)
        each = jnp.log(2 * np.pi * self.variance(errors, expected)) / 2 - jnp.log(bell + _OUTLIERS)
        return Scored((self.seen * each).sum(), z * lax.stop_gradient(jnp.sqrt(bell / (bell + _OUTLIERS))))

    def drawn(
        self,
        errors: CompositionErrors,
        key: PRNGKeyArray,
        expected: Grid,
        theta: Scalar | None = None,
        fitted: Grid | None = None,
    ) -> Grid:
        """The shares in multinomial samples, or with `theta` in Dirichlet-multinomial ones.

        The robust normal's sizes are mere weights: samples so small have empty classes that bias it. So there
        a sample is as large as its own scatter about the `fitted` shares implies, up to its count.
        """
        size, fitted = self.size, expected if fitted is None else fitted
        if errors == "robust-normal":
            scatter = ((self.shares - fitted) ** 2).sum(1)
            size = jnp.minimum((fitted * (1 - fitted)).sum(1) / (scatter + 1e-30), self.count)
        size = jnp.maximum(jnp.round(size), 1)
        chances = jnp.where(self.seen.any(1, keepdims=True), expected, 1 / expected.shape[1])
        if theta is not None:
            key, own = jax.random.split(key)
            logs = jax.random.loggamma(own, jnp.where(chances > 0, theta * size[:, None] * chances, 1.0))
            chances = jax.nn.softmax(logs, where=chances > 0)
        return jax.random.multinomial(key, size, chances) / size[:, None]

    def resampled(self, key: PRNGKeyArray, expected: Grid) -> Grid:
        """Each sample takes the whole row of Pearson residuals of one drawn at random."""
        taken = self.size > 0
        order = jax.random.choice(key, len(taken), taken.shape, p=taken / jnp.maximum(taken.sum(), 1))
        z = self.residuals("multinomial", expected)[order]
        shares = jnp.maximum(expected + z * jnp.sqrt(ratio(expected, self.size[:, None])), 0)
        return ratio(shares, shares.sum(1, keepdims=True))

    def francis_factor(self, expected: Grid, lengths: Float[np.ndarray, " length"]) -> Scalar:
        return francis_factor(self.shares, expected, self.size, lengths)


def francis_factor(
    shares: Grid, expected: Grid, size: Array, classes: Float[np.ndarray, " length"]
) -> Scalar:
    """What the sizes must be multiplied by to explain the scatter of the mean lengths, or ages.

    This is method TA1.8 of Francis (2011).
    """
    taken, mean = size > 0, expected @ classes
    spread = (expected * (classes[None] - mean[:, None]) ** 2).sum(1)
    z = (shares @ classes - mean) * xp.sqrt(size / xp.where(spread > 0, spread, np.inf))
    return 1 / xp.var(z, ddof=1, where=taken)
