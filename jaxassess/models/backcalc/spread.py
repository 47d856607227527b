"""Equation 2 for fish that each keep their own asymptote.

How long a fish was on an earlier date then depends on its age as well as its length, and the fish of one
class are not like recruits: those with a low asymptote linger in it, and those with a high one met the
fishery younger. So each class of a pool is shared among groups, by date of birth and asymptote, in proportion
to the survivors of each group that are in it. Each group is then traced back along its own curve.
The shares rest on a `PastStock` of the stock. The numbers that are shared are still the pool's own.

When each fish keeps its own L∞, the fish of one class are not like recruits. Those with a low L∞ linger in
the class, and those with a high one meet the fishery younger. With `l_inf_cv`, even of 0, the integrals above
become shares:

1. Fish are grouped by date of birth and by L∞, which is normal at birth. They all have the same k.
2. Each class of each catch, and of the last survey's stock, is shared among the groups in proportion to their
  survivors in it. Survival follows z and each class's mean F. The strength of year classes, and their season,
  are fitted to the lengths in the catches, with a selectivity that does not change.
3. Each group is traced back along its own curve. `density` plays no part, and the last class holds all larger
  fish.

The shares depend on F, so a pilot fit finds them and the weights in turn, and derivatives pass through it.
These weights add the errors of the year classes, of F and of the distribution of L∞, an error in each catch's
total of half its `cv`, and one of 3% in the curve of catchability. The survey's errors are a smooth function
of its expected values. They have a part that all classes share, a part that like sizes share, and a part for
each class alone, all fitted to the covariance of the tows. The residuals then revise these variances by
restricted maximum likelihood, which also serves when only means are given. A weak prior (an sd of 2 for each
step of log q) keeps catchability above zero. A fit of eight surveys and 24 classes takes about 0.4 CPU
seconds once compiled.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.catch import mean_survival
from jaxassess.engine.types import Matrix, Scalar
from jaxassess.models.backcalc import year_classes
from jaxassess.models.backcalc.equations import ByClass, Paths, Transfer, within_period
from jaxassess.models.backcalc.year_classes import Births, Strengths

HIGHEST = 4.5  # sds above the mean asymptote. The range reaches further up, where the largest fish come from
_DEVIATES = np.linspace(-3.5, HIGHEST, 17)
_NEVER = 1e4  # the age at which a fish reaches a length above its asymptote
# The sds of what the shares take as known: the level and trend of log F, and the asymptotes' log sd.
_F_SD, _SPREAD_SD = 0.3, 0.1

ByGroup = Float[Array, "birth asymptote"]
Shares = Float[Array, "birth asymptote length"]
Transfers = Float[Array, "pool length cell"]  # the pools are the catches, and then the last survey's stock


class PastStock(NamedTuple):
    f: ByClass  # taken as steady
    strengths: Strengths


class Groups(NamedTuple):
    data: DatedData
    z: Scalar
    births: Births
    ages: Float[Array, "asymptote edge"]  # at which each edge is reached

    @classmethod
    def of(cls, data: DatedData, z: Scalar) -> Self:
        """Asymptotes are normal at birth. The last class holds all larger fish."""
        assert data.l_inf_cv is not None
        (mean, k), shape = jnp.maximum(data.growth[:2], 1e-9), data.growth[2]
        at_birth = (data.edges[0] or data.edges[1]) / 4
        l_inf = jnp.maximum(mean * (1 + data.l_inf_cv * _DEVIATES), 1.01 * at_birth)[:, None]
        lengths = np.maximum([at_birth, *data.edges[:-1], np.inf], at_birth)[None]
        distance = jnp.log(jnp.where(lengths < l_inf, lengths, at_birth) / l_inf)
        left = distance * mean_survival(-shape * distance)  # equation 1 shrinks this by exp(-k) a year
        ages = jnp.where(lengths < l_inf, jnp.log(left[:, :1] / left) / k, _NEVER)
        return cls(data, z, Births.of(data, z), ages[:, 1:])

    @property
    def pool_dates(self) -> Float[np.ndarray, " pool"]:
        return np.append(
            np.array(self.data.catch_dates)[within_period(self.data)], self.data.survey_dates[-1]
        )

    def classes(self, date: Scalar) -> Shares:
        """The part of each group that is in each class."""
        youngest, width = date - self.births.bounds[1:, None, None], self.births.widths[:, None, None]
        return jnp.diff(jnp.clip((self.ages[None] - youngest) / width, 0, 1))

    def fished(self, date: Scalar, f: ByClass) -> ByGroup:
        """F, summed over the years that a group has spent in each class."""
        age = date - self.births.middles[:, None, None]
        return (jnp.clip(age - self.ages[None, :, :-1], 0, jnp.diff(self.ages)[None]) * f[None, None]).sum(-1)

    def alive(self, date: Scalar, f: ByClass, log_strength: Float[Array, " birth"]) -> Shares:
        age = jnp.maximum(date - self.births.middles, 0)
        unfished = (log_strength - self.z * age)[:, None] - _DEVIATES[None] ** 2 / 2
        numbers = self.births.widths[:, None] * jnp.exp(unfished - self.fished(date, f))
        return numbers[..., None] * self.classes(date)

    def history(self, f: ByClass, strengths: Strengths) -> PastStock:
        """With these F, and the year classes refitted to the catches."""
        even = jnp.zeros_like(strengths.log)
        by_birth = lax.map(lambda date: self.alive(date, f, even).sum(1), self.pool_dates[:-1])
        return PastStock(f, year_classes.refitted(strengths, self.births, by_birth, self.data))

    def shares(self, date: Scalar, history: PastStock) -> Shares:
        """Of each class's fish, the part that belongs to each group."""
        alive = self.alive(date, history.f, history.strengths.log)
        total = alive.sum((0, 1), keepdims=True)
        return alive / jnp.where(total > 1e-100, total, jnp.inf)

    def surveyed(self) -> Float[Array, "birth asymptote cell"]:
        classes = lax.map(self.classes, jnp.array(self.data.survey_dates))
        return jnp.moveaxis(classes, 0, 2).reshape(*classes.shape[1:3], -1)

    def transfers(self, history: PastStock) -> Transfers:
        """Of each class of each pool, the part that was in each class on each survey date."""
        surveyed, size, dates = self.surveyed(), len(history.f), np.array(self.data.survey_dates)
        same = np.tile(np.eye(size), len(dates))

        def traced(date: Scalar) -> Matrix:
            shares = jnp.moveaxis(self.shares(date, history), 2, 0).reshape(size, -1)
            lags = jnp.repeat(date - dates, size)[None]
            stays = (lags == 0) | (shares.sum(1, keepdims=True) == 0)  # as a fish above all asymptotes does
            return (lags >= 0) * jnp.where(stays, same, shares @ surveyed.reshape(-1, len(same.T)))

        return lax.map(traced, self.pool_dates)

    def paths(self, transfers: Transfers) -> Paths:
        by_survey = transfers.reshape(*transfers.shape[:2], *self.data.survey.shape)
        caught = (by_survey[:-1] * self.data.catch[within_period(self.data)][..., None, None]).sum(1)
        survivors = jnp.moveaxis(by_survey[-1], 0, 2)
        return Paths(Transfer(survivors, jnp.zeros_like(survivors)), caught)

    def raising(self) -> Float[Array, "pool cell"]:
        lags = np.subtract.outer(self.pool_dates, np.array(self.data.survey_dates))
        return jnp.repeat((lags >= 0) * jnp.exp(self.z * np.maximum(lags, 0)), len(self.data.edges) - 1, 1)

    def errors(self, history: PastStock, transfers: Transfers, final: ByClass) -> tuple[Matrix, Matrix]:
        """The covariance of the numbers from errors in the year classes, and that from the other guesses."""
        surveyed, dates, count = self.surveyed(), self.data.survey_dates, len(self.births.widths)
        assert self.data.l_inf_cv is not None
        skew = 0.4 * self.data.l_inf_cv * (_DEVIATES**3 - 3 * _DEVIATES)  # nearly a lognormal's
        shapes = np.ones((1, count, 1)) * jnp.stack([_SPREAD_SD * (_DEVIATES**2 - 1), skew])[:, None]

        def add(total: Matrix, pool: tuple[Scalar, ByClass, Matrix, Array]) -> tuple[Matrix, None]:
            # More of one group in a class means more of its past, and less of the whole class's.
            date, fish, transfer, raising = pool
            shares = self.shares(date, history) * fish[None, None]
            groups, level = shares.sum(-1), _F_SD * self.fished(date, history.f)[None]
            guesses = jnp.vstack(
                [level, level * (2 * (date - dates[0]) / (dates[-1] - dates[0]) - 1), shapes]
            )
            own = (groups[..., None] * surveyed).sum(1), jnp.tensordot(guesses * groups[None], surveyed)
            whole = jnp.vstack([shares.sum(1), jnp.tensordot(guesses, shares)]) @ transfer
            earlier = jnp.repeat(date > np.array(dates), len(fish))
            return total + (jnp.vstack(own) - whole) * (raising * earlier)[None], None

        fish = jnp.vstack([self.data.catch[within_period(self.data)], final])
        pools = jnp.array(self.pool_dates), fish, transfers, self.raising()
        slopes = lax.scan(add, jnp.zeros((count + 4, surveyed.shape[-1])), pools)[0]
        by_birth, by_guess = slopes[:count], slopes[count:]
        return by_birth.T @ history.strengths.covariance @ by_birth, by_guess.T @ by_guess
