"""A stock simulated animal by animal (Kim, Breen and Andrew 2002, section 3).

It shares no dynamics with the models, whose mistakes it is meant to catch.
"""

import math
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxassess.engine.types import Scalar

Animals = Float[Array, " animal"]
ByYear = Float[Array, " year"]
Counts = Float[Array, "year length"]


class Pool(NamedTuple):
    """A fixed number of places. Recruits take those of the dead."""

    alive: Bool[Array, " animal"]
    length: Animals
    k: Animals  # its cohort's growth rate


class YearlyCounts(NamedTuple):
    """Numbers by class at the start of each year, and those caught in it."""

    numbers: Counts
    legal: Counts
    caught: Counts
    recruits: ByYear
    k: ByYear  # of each cohort
    crowded: Bool[Array, ""]  # whether any recruit found no place


class Individuals(eqx.Module):
    """Each year animals are counted, die, are caught if they are legal, and grow."""

    exploitation: ByYear  # of every year, from an empty sea
    r0: Scalar
    recruitment_sd: Scalar
    rho: Scalar
    recruit_lengths: Float[Array, " 2"]
    size_limit: Scalar
    m: Scalar  # M is m exp(-m_slope length)
    m_slope: Scalar
    l_inf: Scalar
    k: Scalar  # a cohort's K is k - k_slope × its strength
    k_slope: Scalar
    growth_cv: Scalar
    growth_sd: Scalar
    first_edge: float = eqx.field(static=True)
    width: float = eqx.field(static=True)
    classes: int = eqx.field(static=True)
    places: int = eqx.field(static=True)

    SPARE: ClassVar[float] = 6.0  # standard deviations of the stock's size that there is room for

    @classmethod
    def room_for(cls, r0: float, m: float, recruitment_sd: float, rho: float) -> int:
        """The places that an unfished stock with this mean M needs."""
        survival, memory = math.exp(-m), math.sqrt(rho)
        smoothing = (1 - survival) / (1 + survival) * (1 + survival * memory) / (1 - survival * memory)
        mean = r0 / (1 - survival)
        return math.ceil(mean * math.exp(cls.SPARE * math.sqrt(recruitment_sd**2 * smoothing + 1 / mean)))

    @property
    def edges(self) -> Float[np.ndarray, " edge"]:
        return self.first_edge + self.width * np.arange(self.classes + 1)

    def strengths(self, key: PRNGKeyArray) -> ByYear:
        """Equations 4 and 5."""

        def next_deviation(last: Scalar, error: Scalar) -> tuple[Scalar, Scalar]:
            return (jnp.sqrt(self.rho) * last + jnp.sqrt(1 - self.rho) * error,) * 2

        errors = self.recruitment_sd * jax.random.normal(key, (len(self.exploitation) + 1,))
        return jnp.exp(lax.scan(next_deviation, errors[0], errors[1:])[1] - self.recruitment_sd**2 / 2)

    def increments(self, key: PRNGKeyArray, length: Animals, k: Animals) -> Animals:
        """Equations 11 to 13."""
        mean = jnp.maximum(self.l_inf - length, 0) * (1 - jnp.exp(-k))
        noise = jax.random.normal(key, length.shape, jnp.float32)
        return mean + noise * jnp.maximum(self.growth_sd, self.growth_cv * mean)

    def live(self, recruit_key: PRNGKeyArray, key: PRNGKeyArray) -> YearlyCounts:
        def year(pool: Pool, now: tuple[Array, ...]) -> tuple[Pool, tuple[Array, ...]]:
            recruits, k, u, own = now
            first, second = jax.random.split(own)
            start, fate = jax.random.uniform(first, (2, self.places), jnp.float32)
            new = ~pool.alive & (jnp.cumsum(~pool.alive) <= recruits)
            low, high = self.recruit_lengths
            alive, length = pool.alive | new, jnp.where(new, low + (high - low) * start, pool.length)
            k = jnp.where(new, k, pool.k)
            # One draw settles both ends: the lowest die, and a share u of the others meet a diver.
            dying, legal = 1 - jnp.exp(-self.m * jnp.exp(-self.m_slope * length)), length >= self.size_limit
            dead = fate < dying
            caught = ~dead & legal & (fate < dying + (1 - dying) * u)
            place = jnp.clip(jnp.floor((length - self.first_edge) / self.width), 0, self.classes - 1)
            tally = jnp.zeros((3, self.classes)).at[legal.astype(int) + caught, place.astype(int)].add(alive)
            grown = length + self.increments(second, length, k)
            return Pool(alive & ~dead & ~caught, grown, k), (tally, new.sum() < recruits)

        strengths = self.strengths(recruit_key)
        recruits, k = jnp.round(self.r0 * strengths), jnp.maximum(self.k - self.k_slope * strengths, 0)
        empty = Pool(jnp.zeros(self.places, bool), jnp.zeros(self.places), jnp.zeros(self.places))
        years = recruits, k, self.exploitation, jax.random.split(key, len(k))
        tally, crowded = lax.scan(year, empty, years)[1]
        return YearlyCounts(tally.sum(1), tally[:, 1:].sum(1), tally[:, 2], recruits, k, crowded.any())
