"""The sampling errors of a survey of patchy tows, as a smooth function of its expected values.

The variances of single values rise and fall with their errors, so as weights they would bias the fit.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.selectivity import midpoints
from jaxassess.engine.types import Scalar
from jaxassess.models.backcalc.equations import Cells, Lags
from jaxassess.models.backcalc.weights import ASSUMED_CV, Seen

_SCHOOL = 0.17  # of l_inf: the difference in length over which the errors of classes stay alike
_LEAST_CV = 0.01  # of each kind of error, so that the residuals can show it to be larger
_OUTLYING = 4.0  # a variance so many times the function's is taken as meant

Blocks = Float[Array, "survey length length"]


def alike(data: DatedData) -> Float[Array, "length length"]:
    lengths = midpoints(np.array(data.edges))
    return jnp.exp(-(((lengths[:, None] - lengths[None]) / (_SCHOOL * data.growth[0])) ** 2) / 2)


def _kinds(data: DatedData, index: Cells) -> Float[Array, "4 survey length length"]:
    """Errors that all classes share, that like sizes share, that each class has alone, and of counting."""
    products, alone = index[:, :, None] * index[:, None], np.eye(index.shape[1])[None]
    return jnp.stack([products, products * alike(data)[None], products * alone, index[..., None] * alone])


def _given(data: DatedData, index: Cells, seen: Seen) -> tuple[Cells, Blocks]:
    """The standard errors (0 where unknown), and their correlations."""
    known = seen & (index > 0) & (data.survey_variance > 0)
    sd = known * jnp.sqrt(jnp.where(known, data.survey_variance, 1.0))
    alone = jnp.eye(index.shape[1])[None]
    return sd, alone if data.survey_correlation is None else data.survey_correlation


def shared_cv(data: DatedData, index: Cells, seen: Seen) -> Lags:
    """Of each survey, the CV of the error that its classes have in common."""
    sd, correlation = _given(data, index, seen)
    between = (sd[:, :, None] * sd[:, None] * correlation).sum((1, 2)) - (sd**2).sum(1)
    return jnp.sqrt(jnp.maximum(ratio(between, index.sum(1) ** 2 - (index**2).sum(1)), 1e-30))


class Sampling(NamedTuple):
    sizes: Float[Array, " 4"]  # of the kinds of error
    by_survey: Lags  # more for a survey with fewer tows
    outlying: Cells

    @classmethod
    def of(cls, data: DatedData, index: Cells, seen: Seen) -> Self:
        """Fitted to the tows' covariances. Without tows, the first three kinds start with equal parts."""
        (sd, correlation), kinds = _given(data, index, seen), _kinds(data, index)
        weight = ratio(jnp.ones(()), sd[:, :, None] * sd[:, None])
        if data.survey_correlation is None:
            weight *= correlation
        design = (kinds * weight[None]).reshape(4, -1)
        gram, target = design @ design.T, design @ (correlation * (weight > 0)).ravel()

        def descend(i: Scalar, sizes: Array) -> Array:
            change = ratio(target[i % 4] - gram[i % 4] @ sizes, gram[i % 4, i % 4])
            return sizes.at[i % 4].set(jnp.maximum(sizes[i % 4] + change, 0))

        sizes = lax.fori_loop(0, 400, descend, jnp.zeros(4))
        if data.survey_correlation is None:
            sizes = sizes.at[:3].set(jnp.where(sd.any(), sizes[:3].sum(), ASSUMED_CV**2) / 3)
        smooth = jnp.einsum("k,ktss->ts", sizes, kinds)
        times = ratio(ratio(sd**2, smooth).sum(1), (sd > 0).sum(1))
        log = jnp.log(jnp.where(times > 0, times, 1.0))
        by_survey = jnp.exp(log**3 / (log**2 + 0.3))  # small differences between surveys are mostly chance
        outlying = jnp.maximum(sd**2 - _OUTLYING * smooth * by_survey[:, None], 0)
        return cls(sizes + _LEAST_CV**2 * np.array([1, 1, 1, 0]), by_survey, outlying)

    def covariances(self, data: DatedData, expected: Cells) -> tuple[Blocks, Blocks, Blocks]:
        """Within each survey: what all classes share, what like sizes share, and what each has alone."""
        parts = _kinds(data, expected) * jnp.outer(self.sizes, self.by_survey)[..., None, None]
        outlying = self.outlying[..., None] * np.eye(expected.shape[1])[None]
        return parts[0], parts[1], parts[2] + parts[3] + outlying
