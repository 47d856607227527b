"""How many fish were born when, as the lengths in the catches show it.

This only shares a class's fish among ages. The surveys are kept out of it, so that the back-calculation
does not follow the noise of the very values that it is fitted to.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.solver.curvature import invert_positive
from jaxassess.engine.types import Scalar
from jaxassess.models.backcalc.equations import within_period

_MOST_STEPS, _STEPS_BEFORE, _LONG_STEPS = 240, 12, 30
_YEARLY, _SEASONAL, _IRREGULAR = 0.25, 0.5, 0.15  # prior variances of the logarithm of births
_MISFIT = 0.1  # the CV of a catch about a steady selectivity, beyond its own
_SPARSE = 0.02  # a catch that is this share of the mean is known only to within its own size
_ITERATIONS = 2


class Births(NamedTuple):
    """Periods of birth: short ones up to the last survey, and ever longer ones in the distant past."""

    bounds: Float[Array, " bound"]

    @classmethod
    def of(cls, data: DatedData, z: Scalar) -> Self:
        dates, growth = data.survey_dates, np.arange(1, _LONG_STEPS + 1) ** 3
        years = dates[-1] - dates[0]
        step = max(min(1 / 6, years / (len(dates) - 1) / 4), years / _MOST_STEPS)
        short = dates[-1] - step * np.arange(math.ceil(years / step) + _STEPS_BEFORE + 1)
        lifetime = 6 / jnp.clip(jnp.minimum(data.growth[1], z), 0.02, None)
        long = short[-1] - jnp.cumsum(step + lifetime * growth / growth.sum())
        return cls(jnp.append(short, long)[::-1])

    @property
    def widths(self) -> Float[Array, " birth"]:
        return jnp.diff(self.bounds)

    @property
    def middles(self) -> Float[Array, " birth"]:
        return self.bounds[:-1] + self.widths / 2

    def prior(self) -> Float[Array, "birth birth"]:
        """Good and bad years, a season that repeats, and chance. A long period averages the last two out."""
        apart, short = self.middles[:, None] - self.middles[None], self.widths[-1] / self.widths
        season = jnp.cos(2 * np.pi * apart) + 0.3 * jnp.cos(4 * np.pi * apart)
        repeated = _SEASONAL * season * jnp.outer(short, short) ** 2
        return _YEARLY * jnp.exp(-jnp.abs(apart)) + repeated + jnp.diag(_IRREGULAR * short)


class Strengths(NamedTuple):
    log: Float[Array, " birth"]  # of the births a year, about their mean
    covariance: Float[Array, "birth birth"]

    @classmethod
    def even(cls, births: Births) -> Self:
        return cls(jnp.zeros_like(births.widths), births.prior())


def refitted(
    strengths: Strengths, births: Births, by_birth: Float[Array, "catch birth length"], data: DatedData
) -> Strengths:
    """Scoring steps for: catch = the date's effort x the class's selectivity x the fish in the class.

    `by_birth` holds those fish where every year class is equally strong.
    """
    catch, cv = data.catch[within_period(data)], data.catch_cv[within_period(data)]
    (dates, size), count, prior = catch.shape, len(strengths.log), invert_positive(births.prior())[0]
    noise = ratio((cv**2 * catch).sum(), catch.sum()) + _MISFIT**2
    precision = jnp.pad(prior, (0, size)) + np.diag(np.append(np.zeros(count), np.full(size, 0.1)))

    def step(_: int, strengths: Strengths) -> Strengths:
        fish = jnp.swapaxes(by_birth, 1, 2) * jnp.exp(strengths.log)[None, None] + 1e-30
        expected = fish.sum(-1)
        for axis in (0, 1, 0, 1, 0, 1):
            expected *= ratio(catch.sum(axis, keepdims=True), expected.sum(axis, keepdims=True))
        weight = expected / (noise * expected + _SPARSE * catch.mean())
        slopes = jnp.dstack([fish / fish.sum(-1, keepdims=True), np.tile(np.eye(size), (dates, 1, 1))])
        slopes -= ratio((weight[..., None] * slopes).sum(1), weight.sum(1, keepdims=True))[:, None]  # effort
        slopes = slopes.reshape(catch.size, -1)
        score = ((catch - expected) / (noise * expected + _SPARSE * catch.mean())).ravel() @ slopes
        information = (slopes.T * weight.reshape(1, -1)) @ slopes + precision
        covariance = invert_positive(information)[0]
        change = covariance[:count] @ (score - precision[:, :count] @ strengths.log)
        return Strengths(strengths.log + jnp.clip(change, -1, 1), covariance[:count, :count])

    return lax.fori_loop(0, _ITERATIONS, step, strengths)
