"""Likelihoods of proportions at length, each sample with its own effective size."""

from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxassess.dynamics.catch import ratio
from jaxassess.engine.terms import Scored

Grid = Float[Array, "sample length"]
CompositionErrors = Literal["robust-normal", "multinomial"]

_OUTLIERS = 0.01  # added to the robust normal's density
_TRACE = 1e-7  # added to each predicted share, so that no observation is impossible


class Samples(eqx.Module):
    seen: Bool[Array, "sample length"]  # the cells that are fitted
    shares: Grid  # zero elsewhere
    count: Float[Array, " sample"]
    size: Float[Array, " sample"]  # effective; zero where there is no sample
    last: Bool[Array, " length"]  # the longest class measured, which holds all longer animals
    beyond: Bool[Array, " length"]

    def expected(self, numbers: Grid) -> Grid:
        """The shares that these numbers give, among the cells that are fitted."""
        longer = (numbers * self.beyond[None]).sum(1, keepdims=True)
        kept = (numbers + longer * self.last[None]) * self.seen
        shares = ratio(kept, kept.sum(1, keepdims=True))
        return (shares + _TRACE * self.seen) / (1 + _TRACE * self.seen.sum(1, keepdims=True))

    def variance(self, errors: CompositionErrors, expected: Grid) -> Grid:
        """Of each share, in a sample of one."""
        if errors == "multinomial":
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

    def drawn(self, errors: CompositionErrors, key: PRNGKeyArray, expected: Grid) -> Grid:
        """The shares in multinomial samples.

        The robust normal's sizes are mere weights: samples so small have empty classes that bias it.
        So there a sample is as large as its own scatter about the fit implies, up to its count.
        """
        size = self.size
        if errors == "robust-normal":
            scatter = ((self.shares - expected) ** 2).sum(1)
            size = jnp.minimum((expected * (1 - expected)).sum(1) / (scatter + 1e-30), self.count)
        size = jnp.maximum(jnp.round(size), 1)
        chances = jnp.where(self.seen.any(1, keepdims=True), expected, 1 / expected.shape[1])
        return jax.random.multinomial(key, size, chances) / size[:, None]

    def resampled(self, key: PRNGKeyArray, expected: Grid) -> Grid:
        """Each sample takes the whole row of Pearson residuals of one drawn at random."""
        taken = self.size > 0
        order = jax.random.choice(key, len(taken), taken.shape, p=taken / jnp.maximum(taken.sum(), 1))
        z = self.residuals("multinomial", expected)[order]
        shares = jnp.maximum(expected + z * jnp.sqrt(ratio(expected, self.size[:, None])), 0)
        return ratio(shares, shares.sum(1, keepdims=True))

    def francis_factor(self, expected: Grid, lengths: Float[np.ndarray, " length"]) -> Float[Array, ""]:
        """What the sizes must be multiplied by to explain the scatter of the mean lengths.

        This is method TA1.8 of Francis (2011).
        """
        taken, mean = self.size > 0, expected @ lengths
        spread = (expected * (lengths[None] - mean[:, None]) ** 2).sum(1)
        z = (self.shares @ lengths - mean) * jnp.sqrt(ratio(self.size, spread))
        return 1 / jnp.var(z, ddof=1, where=taken)
