"""Recaptures of tagged fish, as negative binomial counts that fall as their year class grows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxassess.data.age import Grid
from jaxassess.data.fishery.recaptures import Recaptures
from jaxassess.dynamics.log_gamma import log_gamma
from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.statespace.design import Design

TAGS = "tags"  # the name of their term
ByRow = Float[Array, " row"]
_FISH = 1000  # in each unit of the stock's numbers
_LOGIT = 15.0  # beyond it the objective has levelled out


class TagArrays(NamedTuple):
    year: Float[Array, "year row"]  # 1 at the year of release
    age: Float[Array, "row age"]  # 1 at the age then
    experiment: Float[Array, "row experiment"]
    log_effort: ByRow  # of the fish released times those scanned
    recaptured: ByRow
    used: Bool[Array, " row"]

    @classmethod
    def of(cls, design: Design, tags: Recaptures) -> "TagArrays":
        frame, release, recaptured = design.frame, tags.column("release_year"), tags.column("recaptured")
        year = np.array(frame.years)[:, None] == release[None]
        ages = xp.minimum(release - tags.column("year_class"), frame.ages[-1])
        age = ages[:, None] == np.array([frame.ages])
        effort = tags.column("released") * tags.column("scanned") / _FISH
        used = year.any(0) & age.any(1) & (effort > 0) & (recaptured >= 0)
        if design.model.years is not None:
            used &= tags.column("recapture_year") <= frame.years[-1]
        experiment = tags.column("experiment")[:, None] == np.array([design.experiments])
        effort, recaptured = xp.where(used, effort, 1.0), xp.where(used, recaptured, 0.0)
        return cls(1.0 * year, 1.0 * age, 1.0 * experiment, xp.log(effort), recaptured, used)


def _at_release(tags: TagArrays, log_numbers: Grid) -> ByRow:
    return tags.used * ((tags.year.T @ log_numbers) * tags.age).sum(1)


def expected(params: Named, tags: TagArrays, log_numbers: Grid) -> tuple[ByRow, ByRow]:
    """Each count's mean, and its variance over that mean, less 1."""
    survival = tags.experiment @ -xp.log1p(xp.exp(-params["logit_tag_survival"]))
    mean = xp.exp(survival + tags.log_effort - _at_release(tags, log_numbers))
    return mean, tags.experiment @ params["tag_overdispersion"]


def term(params: Named, tags: TagArrays, log_numbers: Grid) -> Scalar:
    (mean, extra), count = expected(params, tags, log_numbers), tags.recaptured
    size = mean / extra
    ways = log_gamma(count + size) - log_gamma(size) - log_gamma(count + 1)
    return -(tags.used * (ways + count * xp.log(extra) - (count + size) * xp.log1p(extra))).sum()


def residuals(params: Named, tags: TagArrays, log_numbers: Grid) -> Grid:
    """Pearson's, of all the recaptures from each year and age of release."""
    mean, extra = expected(params, tags, log_numbers)
    gap, variance = (
        tags.year @ ((tags.used * part)[:, None] * tags.age)
        for part in (tags.recaptured - mean, mean * (1 + extra))
    )
    return gap / xp.sqrt(xp.where(variance > 0, variance, np.nan))


def simulated(
    params: Named, tags: TagArrays, log_numbers: Grid, given: Recaptures, key: PRNGKeyArray
) -> Recaptures:
    (mean, extra), (of_rate, of_count) = expected(params, tags, log_numbers), jax.random.split(key)
    counts = jax.random.poisson(of_count, extra * jax.random.gamma(of_rate, mean / extra))
    return given.with_counts(jnp.where(tags.used, counts, given.column("recaptured")))


def declared(tags: TagArrays) -> dict[str, Parameter]:
    ones = np.ones(tags.experiment.shape[1])
    return {
        "logit_tag_survival": Parameter(0 * ones, lower=-_LOGIT, upper=_LOGIT, scale=1.0),
        "tag_overdispersion": Parameter(ones, lower=1e-6),
    }


def labels(design: Design) -> dict[str, Quantity]:
    axes = ({"fleet": [f"{TAGS} {experiment}" for experiment in design.experiments]},)
    positive = dict.fromkeys(("tag_survival", "tag_overdispersion"), Quantity(axes))
    return positive | {"logit_tag_survival": Quantity(axes, positive=False)}
