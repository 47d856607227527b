"""The stock of Parrack's appendix: each fish has its own growth, date of recruitment and fate."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.curves import von_bertalanffy
from jaxassess.engine.types import Named, Scalar

PERIODS = 20
SURVEY_DATES = np.arange(17.0, 21.0)
CATCH_DATES = SURVEY_DATES[:-1] + 0.5
GROWTH_CORRELATION = -0.95
Range = Float[Array, " 2"]  # of a uniform draw
ByPeriod = Float[Array, " period"]  # from time 0, as a seasonal recruit can come before period 1
ByFish = Float[Array, " fish"]


class FishByFish(eqx.Module):
    """Called with a key, it gives data and their truth. Fish enter the first of equally wide classes."""

    at_once: ClassVar[int] = 16

    edges: tuple[float, ...] = eqx.field(static=True)
    q: Float[Array, " length"]
    growth: Float[Array, " 2"]  # the means of the asymptote and of k
    growth_cv: Scalar | None  # between fish
    z: Range
    f: Float[Array, "2 period"]  # the range of each period's F or, for a single catch, its probability
    continuous: Bool[Array, ""]  # fishing, or else one catch in the middle of each period
    seasonal: Bool[Array, ""]  # recruitment, or else uniform
    season_sd: Range
    catch_cv: Scalar
    growth_error_cv: Scalar  # of the estimates of the asymptote and k
    tow_cv: Scalar
    tows: Scalar
    fish: int = eqx.field(static=True)

    def __call__(self, key: PRNGKeyArray) -> tuple[DatedData, Named]:
        first, second, third = jax.random.split(key, 3)
        draws = jax.random.uniform(first, (5, PERIODS))
        z, f = _within(self.z, draws[0]), _within(self.f, draws[1])
        # One stock at a time, so that its fish stay in the core's cache.
        numbers, catch = sequential_vmap(FishByFish._count)(self, second, z, f, draws[2:])
        mean_z = self.z.mean()
        truth = {
            "total_abundance": numbers[-1].sum(),
            "abundance": numbers.sum(1),
            "final_numbers": numbers[-1],
            "numbers": numbers,
            "catchability": self.q,
            "z": mean_z,
            "exp_z": jnp.exp(mean_z),
        }
        return self._sample(third, numbers, catch), truth

    def _recruit(self, which: ByFish, when: ByFish, draws: Float[Array, "3 period"]) -> ByFish:
        """Steps 5 and 7."""
        level = jnp.cumsum(jnp.where(self.seasonal, 1 + 19 * draws[0, 1:], 1.0))
        period = 1 + jnp.searchsorted(_single(level[:-1] / level[-1]), which, method="compare_all")
        peak, sd = _single(0.25 + 0.25 * draws[1]), _single(_within(self.season_sd, draws[2]))
        return period + jnp.where(self.seasonal, peak[period] + sd[period] * _normal(when), when)

    def _count(
        self, key: PRNGKeyArray, z: ByPeriod, f: ByPeriod, draws: Float[Array, "3 period"]
    ) -> tuple[Float[Array, "survey length"], Float[Array, "catch length"]]:
        """Steps 6 to 9. A fish dies when the hazard that it has met reaches its own exponential draw."""
        which, when, survival, cause, *own = _uniforms(key, 4 if self.growth_cv is None else 6, self.fish)
        entered = self._recruit(which, when, draws)
        steady = z + f * self.continuous
        jump = jnp.where(self.continuous, 0.0, -jnp.log1p(-f * ~self.continuous))
        before = _single(jnp.append(0.0, jnp.cumsum(steady + jump)))
        steady, jump, fished = _single(steady), _single(jump), _single(f / jnp.maximum(f + z, 1e-30))
        period = jnp.clip(entered.astype(jnp.int32), 0, PERIODS - 1)
        into = entered - period
        fatal = before[period] + steady[period] * into + jump[period] * (into > 0.5) - jnp.log(survival)

        first = int(SURVEY_DATES[0])
        last = first + sum(fatal >= before[date] for date in range(first + 1, PERIODS))  # if it dies so late
        met = fatal - before[last]
        caught = jnp.where(
            self.continuous,
            cause < fished[last],
            (met >= steady[last] / 2) & (met < steady[last] / 2 + jump[last]),
        )
        caught &= (met >= 0) & (fatal < before[PERIODS]) & (entered < PERIODS)
        died = last + jnp.where(self.continuous, met / steady[last], 0.5)

        l_inf, k = _single(self.growth)
        if self.growth_cv is not None:  # a draw that would make a fish shrink leaves it the same size
            l_inf, k = (
                mean * (1 + _single(self.growth_cv) * _normal(u))
                for mean, u in zip((l_inf, k), own, strict=True)
            )
            l_inf, k = jnp.maximum(l_inf, self.edges[0]), jnp.maximum(k, 0)
        size = len(self.edges) - 1

        def classes(date: ByFish | float) -> Int[Array, " fish"]:
            length = von_bertalanffy(jnp.float32(self.edges[0]), date - entered, l_inf, k)
            place = (length - self.edges[0]) / (self.edges[1] - self.edges[0])
            return jnp.clip(place, 0, size - 1).astype(jnp.int32)

        alive = [
            _tally(classes(date), (entered <= date) & (fatal > before[int(date)]), size)
            for date in SURVEY_DATES.tolist()
        ]
        catch = _tally((last - first) * size + classes(died), caught, len(CATCH_DATES) * size)
        return jnp.stack(alive), catch.reshape(-1, size)

    def _sample(self, key: PRNGKeyArray, numbers: Array, catch: Array) -> DatedData:
        """Steps 10 to 13. The tows' mean and variance are drawn from their exact distributions."""
        keys, sd = jax.random.split(key, 4), self.tow_cv * self.q[None] * numbers / jnp.sqrt(self.tows)
        freedom = jnp.maximum(self.tows - 1, 1)
        survey = self.q[None] * numbers + sd * jax.random.normal(keys[0], numbers.shape)
        correlation = np.array([[1, GROWTH_CORRELATION], [GROWTH_CORRELATION, 1]])
        se = self.growth_error_cv * self.growth
        growth = self.growth + se * (np.linalg.cholesky(correlation) @ jax.random.normal(keys[1], (2,)))
        return DatedData.assemble(
            self.edges,
            SURVEY_DATES,
            CATCH_DATES,
            survey=jnp.maximum(survey, 0),
            survey_variance=sd**2 * jax.random.chisquare(keys[2], freedom, numbers.shape) / freedom,
            catch=catch * jnp.maximum(1 + self.catch_cv * jax.random.normal(keys[3], catch.shape), 0),
            catch_cv=jnp.full(catch.shape, self.catch_cv),
            growth=jnp.append(growth, 1.0),
            growth_covariance=jnp.pad(jnp.outer(se, se) * correlation, (0, 1)),
            natural_mortality=self.z.mean(),
        )


def _within(ends: Float[Array, "2 ..."], draw: ByPeriod) -> ByPeriod:
    return ends[0] + (ends[1] - ends[0]) * draw


def _single(values: Array) -> Array:
    """Fish are only counted into classes, so single precision serves them, at twice the speed."""
    return values.astype(jnp.float32)


def _uniforms(key: PRNGKeyArray, rows: int, fish: int) -> list[ByFish]:
    """Strictly between 0 and 1. Random bits are the main cost, so each 64 give two draws."""
    state = jax.random.bits(key, (2,), jnp.uint64)
    bits = lax.rng_bit_generator(state, (rows // 2, fish), jnp.uint64, lax.RandomAlgorithm.RNG_PHILOX)[1]
    halves = [half for row in bits for half in (row >> 41, row & (2**23 - 1))]
    return [(_single(half.astype(jnp.int32)) + 0.5) / 2**23 for half in halves]


def _normal(uniform: ByFish) -> ByFish:
    return 2**0.5 * lax.erf_inv(2 * uniform - 1)


def _tally(places: Int[Array, " fish"], counted: Bool[Array, " fish"], size: int) -> Float[Array, " place"]:
    tally = jnp.zeros(size, jnp.int32).at[jnp.clip(places, 0, size - 1)]
    added = tally.add(counted.astype(jnp.int32), mode="promise_in_bounds", wrap_negative_indices=False)
    return added.astype(float)
