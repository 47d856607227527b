"""Parrack's equations in his order: growth, the numbers on each survey date, the survey, and the fit.

A pool is one catch, or the stock at the last survey. Within a class of a pool, density is a straight line,
whose rise over the class is twice its `tilt`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.curves import richards
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.backcalc import plus_class
from jaxassess.models.backcalc.form import Basis, Density, Form

HARDLY_CAUGHT = 0.05  # of the largest class's catchability

ByClass = Float[Array, " length"]
Cells = Float[Array, "survey length"]
Lags = Float[Array, " survey"]
Below = Float[Array, "survey edge class"]


def within_period(data: DatedData) -> Int[np.ndarray, " used"]:
    """The catches that count. One on the day of a survey comes after it."""
    dates = np.array(data.catch_dates)
    return np.flatnonzero((dates >= data.survey_dates[0]) & (dates < data.survey_dates[-1]))


def catch_lags(data: DatedData) -> Float[np.ndarray, "used survey"]:
    """The years from each survey to each catch, negative for a catch that came before."""
    return np.subtract.outer(np.array(data.catch_dates)[within_period(data)], np.array(data.survey_dates))


def final_lags(data: DatedData) -> Float[np.ndarray, " survey"]:
    return data.survey_dates[-1] - np.array(data.survey_dates)


def shares_below(data: DatedData, lags: Lags) -> Below:
    """Equation 1: the part of each class that lies below each edge, once that edge has grown for `lags`.

    A fish above the asymptote does not grow. Nor does it shrink, as equation 1 would have it.
    """
    edges, years = np.array(data.edges), jnp.asarray(lags)[:, None]
    l_inf, k = jnp.maximum(data.growth[:2], 1e-9)  # a drawn curve can be absurd
    start = jnp.clip(edges, 1e-9 * l_inf, l_inf)[None]
    gain = richards(start, jnp.maximum(years, 0), l_inf, k, data.growth[2]) - start
    grown = edges[None] + jnp.where((years > 0) & (start < l_inf), gain, 0.0)
    below = jnp.clip((grown[..., None] - edges[None, None, :-1]) / np.diff(edges)[None, None], 0, 1)
    if not data.plus:
        return below
    last = jnp.where(
        l_inf > edges[-2], plus_class.share_below(data, grown).at[:, -1].set(1.0), below[..., -1]
    )
    return below.at[..., -1].set(last)


class Transfer(NamedTuple):
    """Equation 2's integrals: linear maps from a pool's numbers, and their tilts, to a survey's classes."""

    flat: Float[Array, "survey length class"]
    tilted: Float[Array, "survey length class"]

    @classmethod
    def of(cls, below: Below, lags: Lags) -> "Transfer":
        later = (jnp.asarray(lags) >= 0)[:, None, None]
        return cls(*(later * jnp.diff(part, axis=1) for part in (below, below * (below - 1))))

    def __call__(self, numbers: ByClass, density: Density, data: DatedData) -> Cells:
        if density == "flat":
            return self.flat @ numbers
        tilts = tilt(numbers, density, np.diff(data.edges))
        return self.flat @ numbers + self.tilted @ (tilts.at[-1].set(0.0) if data.plus else tilts)


def tilt(numbers: ByClass, density: Density, widths: Float[np.ndarray, " length"]) -> ByClass:
    height, size = numbers / widths, len(widths)
    if density == "trapezoid":  # from a density of 0 at the top, each edge's is 2 (F_s - F_s+1 + F_s+2 - ...)
        signs = np.triu((-1.0) ** np.subtract.outer(np.arange(size + 1), np.arange(size)))
        return widths * (np.diff(signs, axis=0) @ height)
    # The neighbours' difference, limited so that no density is negative. An end class is its own neighbour.
    left, right = np.eye(size, k=-1), np.eye(size, k=1)
    left[0, 0] = right[-1, -1] = 1
    around = (left + right + 2 * np.eye(size) + 0.04 / size) @ height
    return numbers * ((right - left) @ height) / jnp.where(around > 0, around, 1.0)


class Paths(NamedTuple):
    """All that depends on the growth curve and the catches, and on no parameter."""

    survivors: Transfer
    caught: Float[Array, "used survey length"]  # of each survey's classes, the numbers in each catch

    @classmethod
    def of(cls, data: DatedData, density: Density) -> "Paths":
        def transfer(lags: Lags) -> Transfer:
            return Transfer.of(shares_below(data, lags), lags)

        catches = (catch_lags(data), data.catch[within_period(data)])
        caught = lax.map(lambda one: transfer(one[0])(one[1], density, data), catches)
        return cls(transfer(jnp.asarray(final_lags(data))), caught)

    def raised_catches(self, data: DatedData, z: Scalar) -> Float[Array, "used survey length"]:
        return self.caught * jnp.exp(z * np.maximum(catch_lags(data), 0))[..., None]

    def numbers(self, data: DatedData, final: ByClass, z: Scalar, density: Density) -> Cells:
        """Equation 2: the fish on each survey date are those alive at the last, and those caught since."""
        survivors = self.survivors(final, density, data) * jnp.exp(z * final_lags(data))[:, None]
        return survivors + self.raised_catches(data, z).sum(0)

    def slopes(self, data: DatedData, z: Scalar, q: ByClass, expected: Cells, basis: Basis) -> Array:
        """Of each of the survey's expected values, in log q and in the final numbers, at a flat density."""
        by_final = self.survivors.flat * (jnp.exp(z * final_lags(data))[:, None] * q[None])[..., None]
        return jnp.dstack([expected[..., None] * basis[None], by_final])

    def fbar(self, data: DatedData, abundance: Lags, z: Scalar) -> Float[Array, " interval"]:
        """The rate at which the fish of each survey were caught before the next."""
        caught = (self.raised_catches(data, z).sum(-1)[:, :-1] * (catch_lags(data)[:, 1:] < 0)).sum(0)
        return -jnp.log1p(-jnp.minimum(ratio(caught, abundance[:-1]), 1 - 1e-9)) / np.diff(data.survey_dates)


def catchability(form: Form, data: DatedData, params: Named) -> ByClass:
    basis = form.basis(data.edges)[1]
    return basis @ params["q"] if form.signed_q else jnp.exp(basis @ jnp.log(params["q"]))


def survey_errors(observed: Cells, q: ByClass, numbers: Cells) -> Cells:
    """A survey's expected value is q N. The fit makes the weighted squares of these least (equation 4)."""
    return observed - q[None] * numbers


def determined(q: Any) -> Any:
    """The classes, from the first that the survey catches well enough for its numbers to be relied on."""
    return (q >= HARDLY_CAUGHT * q[-1]).cumsum() > 0


def per_fish(data: DatedData, q: ByClass) -> Named:
    """What a fish of each class adds to each total."""
    each = {"abundance": jnp.ones_like(q), "determined_abundance": 1.0 * determined(q)}
    if data.length_weight is not None:
        each["biomass"] = plus_class.class_weights(data)
    return each
