"""The covariance of a survey's values about their back-calculation, from which the weights come.

Its scale is estimated in the fit, so only the sizes of its parts against each other matter.

Generalised weights come from the covariance of all survey values about their back-calculation. It adds four
errors: sampling, the catch's `cv`, the unknown place of fish within their classes, and chance in deaths and
growth. The second and third are shared between dates, since the same fish are counted on each. The covariance
is worked out once, from a rough fit to totals that also gives the starts. The sum of squares is divided by
its expected value, because errors in the catch would otherwise draw q towards zero. Its scale, `dispersion`,
is estimated.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.solver.factor import whitener
from jaxassess.engine.types import Matrix, Scalar, Vector
from jaxassess.models.backcalc import equations as eq
from jaxassess.models.backcalc.equations import Below, ByClass, Cells, Lags, Transfer

ASSUMED_CV = 0.1  # of a survey with no variances, and of an average class about its back-calculation
FLOOR = 0.05  # of the mean index: what is added to an index before an sd is taken in proportion to it
_CLUMPING = 0.5  # the share of a class that lies below its middle has an sd of half this

Seen = Bool[Array, "survey length"]


def average(values: Cells, seen: Seen) -> Scalar:
    return ratio(jnp.where(seen, values, 0.0).sum(), seen.sum())


def sampling_variance(data: DatedData, index: Cells, seen: Seen, otherwise: float) -> Cells:
    """One that is zero or missing takes the others' typical CV or, where there is none, `otherwise`."""
    given = jnp.nan_to_num(data.survey_variance)
    known = seen & (given > 0) & (index > 0)
    typical = jnp.where(known.any(), average(ratio(given, index**2), known), otherwise**2)
    return jnp.where(given > 0, given, typical * (index + FLOOR * average(index, seen)) ** 2)


def smoothed(values: Float[Array, "*date length"]) -> Float[Array, "*date length"]:
    padded = jnp.concatenate([values[..., :1], values, values[..., -1:]], -1)
    return (padded[..., :-2] + 2 * padded[..., 1:-1] + padded[..., 2:]) / 4


def _binning(below: Below, raising: Lags, numbers: ByClass) -> Matrix:
    """From not knowing where in their class a pool's fish lie: a Brownian bridge within each class."""
    surveys, edges, size = below.shape
    place = below.sum(-1).ravel()
    which = jnp.minimum(place.astype(int), size - 1)
    part, sd = place - which, _CLUMPING * numbers[which] * jnp.repeat(raising, edges)
    bridge = jnp.minimum(part[:, None], part[None]) - jnp.outer(part, part)
    at_edges = jnp.where(which[:, None] == which[None], bridge * jnp.outer(sd, sd), 0.0)
    return at_edges.reshape(surveys, edges, surveys, edges)


class Covariances(NamedTuple):
    """Covariances over all cells, in the units of the index."""

    rest: Matrix  # sampling, binning and chance
    catch: Matrix  # from smoothed catches, lest a catch that is low by chance gain weight
    catch_unbiased: Matrix
    tracing: Matrix  # binning and chance again, but in numbers of fish
    catch_in_numbers: Matrix

    @classmethod
    def of(cls, data: DatedData, seen: Seen, sampling: Cells, q: ByClass, numbers: Cells, z: Scalar) -> Self:
        """For a stock with roughly these catchabilities and numbers."""
        (surveys, size), used, lags = seen.shape, eq.within_period(data), eq.final_lags(data)

        def add(totals: tuple[Matrix, ...], pool: tuple[Lags, ByClass, ByClass]) -> tuple[tuple, None]:
            lags, fish, cv = pool
            below = eq.shares_below(data, lags)
            raising = jnp.exp(z * jnp.maximum(lags, 0)) * (lags >= 0)
            flat = (Transfer.of(below, lags).flat * raising[:, None, None]).reshape(-1, size)
            variances = (cv * smoothed(fish)) ** 2, (cv * fish) ** 2 / (1 + cv**2)
            parts = _binning(below, raising, fish), *((flat * v[None]) @ flat.T for v in variances)
            return tuple(total + part for total, part in zip(totals, parts, strict=True)), None

        pools = (
            jnp.vstack([eq.catch_lags(data), lags]),
            jnp.vstack([data.catch[used], numbers[-1]]),
            jnp.vstack([data.catch_cv[used], np.zeros(size)]),
        )
        nothing: tuple[Matrix, ...] = jnp.zeros((surveys, size + 1) * 2), *[jnp.zeros((seen.size,) * 2)] * 2
        at_edges, smooth, unbiased = lax.scan(add, nothing, pools)[0]
        binning = jnp.diff(jnp.diff(at_edges, axis=1), axis=3).reshape(seen.size, -1)

        # Deaths, and each fish's own growth, scatter a count with a variance in proportion to it.
        index = q[None] * jnp.maximum(numbers, 0)
        chance = ASSUMED_CV**2 * (index + FLOOR * average(index, seen)) * q[None] * average(numbers, seen)
        counted = (q[None] * seen).ravel()
        scale = jnp.outer(counted, counted)
        alone = jnp.diag(jnp.where(seen, sampling + jnp.abs(chance), 1.0).ravel())
        earlier = ASSUMED_CV**2 * jnp.abs(numbers * average(numbers, seen)).at[-1].set(0)
        tracing = binning + jnp.diag(earlier.ravel())
        return cls(scale * binning + alone, scale * smooth, scale * unbiased, tracing, unbiased)


class Weights(NamedTuple):
    whitener: Matrix | Vector  # a vector where the cells are independent
    precision: Matrix | None  # its square
    sd: Cells
    catch_noise: Float[Array, "length length"]  # what errors in the catch add to the sum of squares
    other_noise: Scalar

    @classmethod
    def independent(cls, variance: Cells, seen: Seen) -> Self:
        sd = jnp.sqrt(variance)
        return cls((seen / sd).ravel(), None, sd, jnp.zeros((seen.shape[1],) * 2), jnp.ones(()))

    @classmethod
    def generalised(cls, errors: Covariances, q: ByClass, seen: Seen) -> Self:
        covariance = errors.rest + errors.catch
        root = whitener(covariance, len(q))
        precision = root.T @ root
        by_class = (precision * errors.catch_unbiased).reshape(seen.shape * 2).sum((0, 2)) / jnp.outer(q, q)
        other, count = seen.sum() - (precision * errors.catch).sum(), seen.sum()
        sd = jnp.sqrt(jnp.diagonal(covariance)).reshape(seen.shape)
        return cls(root, precision, sd, by_class / count, other / count)

    def whiten(self, errors: Vector) -> Vector:
        return self.whitener * errors if self.precision is None else self.whitener @ errors

    def squares(self, errors: Vector) -> Scalar:
        if self.precision is None:
            return (self.whiten(errors) ** 2).sum()
        return _quadratic(self.precision, errors)


@jax.custom_jvp
def _quadratic(symmetric: Matrix, vector: Vector) -> Scalar:
    """Its own derivative uses the symmetry, which saves a Hessian one of its two large products."""
    return vector @ (symmetric @ vector)


_quadratic.defjvps(
    lambda change, _, __, vector: vector @ change @ vector,
    lambda change, _, symmetric, vector: 2 * (symmetric @ vector) @ change,
)
