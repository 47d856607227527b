"""The likelihoods of proportions at age, and draws from them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxassess.data.age import Grid
from jaxassess.data.series import share_of
from jaxassess.dynamics.log_gamma import log_gamma
from jaxassess.dynamics.observation import HALF_LOG_2PI
from jaxassess.engine.arrays import xp
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.catch_at_age.form import ByYear, CatchAtAgeTables, Cells

COUNTS = ("multinomial", "dir-mult", "dir-mult-linear")


class AgeSample(NamedTuple):
    """One series' proportions in each year, with their expectations."""

    family: str
    observed: Grid
    expected: Grid
    counted: Bool[Array, "year age"]
    size: ByYear
    dispersion: Any  # WHAM's exp(θ)
    correlation: Any

    @property
    def n(self) -> ByYear:
        return xp.where(self.size > 0, self.size, 1.0)

    @property
    def concentration(self) -> ByYear:
        """Of a Dirichlet distribution, in all."""
        return self.dispersion * (self.n if self.family == "dir-mult-linear" else xp.ones_like(self.n))

    @property
    def sd(self) -> ByYear:
        """Of a logistic normal's log ratios."""
        return self.dispersion / xp.sqrt(self.n)

    @property
    def effective_size(self) -> ByYear:
        """That of a multinomial sample whose proportions vary as much in all."""
        if self.family == "multinomial":
            return self.size
        if self.family.startswith("logistic-normal"):  # to first order, and with no correlation
            p = self.expected * self.counted
            others, squares = p * self.log_ratio_links()[1], (p**2).sum(1)
            variance = (others**2 * (1 - 2 * p + squares[:, None])).sum(1) * self.sd**2
            return share_of(1 - squares, variance, 0.0)
        whole = self.concentration
        return (self.size > 0) * (1 + whole) * (self.n / (self.n + whole) if self.family in COUNTS else 1.0)

    def without_zeros(self) -> "AgeSample":
        """For a continuous density. A zero's share is dropped, or pooled with the next older positive age."""
        if self.family in COUNTS:
            return self
        positive, expected = self.observed > 0, self.expected * self.counted
        if self.family.endswith("pool0"):
            rank = xp.cumsum(positive, 1)
            joins = xp.minimum(rank + ~positive, rank[:, -1:])
            expected = (expected[:, :, None] * (joins[:, :, None] == rank[:, None])).sum(1)
        expected = share_of(expected * positive, (expected * positive).sum(1, keepdims=True), 1.0)
        return self._replace(expected=xp.where(positive, expected, 1.0), counted=positive)

    def log_ratio_links(self) -> tuple[Grid, Grid, Float[Array, "year age age"], Grid]:
        """The oldest positive age, the other positive ages, the one before each, and their correlation."""
        rank, ages = xp.cumsum(self.counted, 1), np.arange(self.counted.shape[1])
        oldest = self.counted & (rank == rank[:, -1:])
        others = self.counted & ~oldest
        before = others[:, :, None] & others[:, None] & (rank[:, :, None] == rank[:, None] + 1)
        gap = (before * (ages[:, None] - ages[None])[None]).sum(2)
        link = 0.0 * gap if self.correlation is None else (gap > 0) * self.correlation ** (1.0 * gap)
        return 1.0 * oldest, 1.0 * others, 1.0 * before, link

    def log_ratio_errors(self) -> tuple[Grid, Grid, Grid]:
        """Each log ratio's standardised error given those of younger ages, its sd, and where it exists."""
        oldest, others, before, link = self.log_ratio_links()
        error = xp.log(xp.where(self.counted, self.observed, 1.0) / self.expected)
        error = others * (error - (error * oldest).sum(1, keepdims=True))
        if self.correlation is not None:
            error = error - link * (before * error[:, None]).sum(2)
        sd = self.sd[:, None] * xp.sqrt(1 - link**2)
        return error / sd, sd, others


def samples(p: Named, t: CatchAtAgeTables, expected: Cells) -> list[AgeSample]:
    seen, families = t.observed, t.form.families

    def own(name: str, series: int, users: list[bool]) -> Scalar | None:
        return p[name][sum(users[:series])] if users[series] else None

    return [
        AgeSample(
            family,
            seen.shares[:, at],
            expected[:, at],
            seen.counted[:, at],
            seen.size[:, at],
            own("composition_dispersion", at, [one != "multinomial" for one in families]),
            own("composition_correlation", at, ["ar1" in one for one in families]),
        )
        for at, family in enumerate(families)
    ]


def _negative_log_density(one: AgeSample) -> ByYear:
    """Without the multinomial coefficient."""
    counts = one.size[:, None] * one.observed
    if one.family == "multinomial":
        return -(counts * xp.log(one.expected)).sum(1)
    one = one.without_zeros()
    log_observed = xp.log(xp.where(one.observed > 0, one.observed, 1.0))
    if one.family.startswith("logistic-normal"):
        z, sd, others = one.log_ratio_errors()
        return (others * (HALF_LOG_2PI + xp.log(sd)) + z**2 / 2 + log_observed).sum(1)
    # The whole sample is a last column that counts against the others.
    alpha = one.concentration[:, None] * xp.column_stack([one.expected, xp.ones_like(one.n)])
    sign = xp.column_stack([1.0 * one.counted, -xp.ones_like(one.n)])
    if one.family in COUNTS:
        after, before = log_gamma(xp.stack([alpha + xp.column_stack([counts, one.size]), alpha]))
        return (sign * (before - after)).sum(1)
    return (sign * log_gamma(alpha)).sum(1) - ((alpha[:, :-1] - 1) * log_observed).sum(1)


def by_series(p: Named, t: CatchAtAgeTables, expected: Cells) -> Float[Array, " series"]:
    seen, families = t.observed, np.array(t.form.families)
    constants = seen.count_constant.sum(0) * np.isin(families, COUNTS)
    if (families == "multinomial").all():
        return constants - (seen.size[:, :, None] * seen.shares * xp.log(expected)).sum((0, 2))
    terms = [_negative_log_density(one) @ (one.size > 0) for one in samples(p, t, expected)]
    return constants + xp.stack(terms)


def drawn(one: AgeSample, key: PRNGKeyArray) -> Grid:
    """A continuous density gives no zeros, so the sample's own stay where they are."""
    one, (first, second) = one.without_zeros(), jax.random.split(key)
    counted = one.counted | ~one.counted.any(1, keepdims=True)
    logs = jnp.log(one.expected)
    if one.family.startswith("logistic-normal"):
        _, others, before, link = one.log_ratio_links()
        errors = fresh = others * jnp.sqrt(1 - link**2) * jax.random.normal(first, logs.shape)
        for _ in range(logs.shape[1] * (one.correlation is not None)):
            errors = fresh + link * (before * errors[:, None]).sum(2)
        logs += one.sd[:, None] * errors
    elif one.family != "multinomial":
        logs = jax.random.loggamma(first, one.concentration[:, None] * one.expected)
    shares, size = jax.nn.softmax(logs, where=counted), jnp.maximum(jnp.round(one.size), 1)
    return jax.random.multinomial(second, size, shares) / size[:, None] if one.family in COUNTS else shares
