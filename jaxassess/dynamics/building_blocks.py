"""The equations that users' own models most often need. Each is a public name of `jaxassess`."""

import jax.numpy as jnp
from jax.scipy.special import gammaln, xlogy
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Float

from jaxassess.dynamics.catch import mean_survival
from jaxassess.dynamics.selectivity import logistic
from jaxassess.engine.terms import Deviance
from jaxassess.engine.types import Scalar
from jaxassess.errors import InputError

Cells = Float[Array, "..."]


def baranov_catch(numbers: ArrayLike, f: ArrayLike, m: ArrayLike) -> Cells:
    """The year's catch, F / Z (1 - exp(-Z)) N, in the units of `numbers` at the start of the year.

    `f` and `m` are instantaneous rates a year. The derivatives are exact at Z = 0 too.
    """
    return jnp.asarray(f) * mean_survival(jnp.add(f, m)) * numbers


def next_numbers(
    numbers: Float[ArrayLike, " age"], z: ArrayLike, recruits: ArrayLike, plus_group: bool = True
) -> Float[Array, " age"]:
    """Numbers at age a year later, under the total mortality `z`, with `recruits` at the first age.

    With `plus_group`, the survivors of the last age stay in it. Without, they are dropped.
    """
    survivors = numbers * jnp.exp(-jnp.asarray(z))
    older = jnp.concatenate([jnp.reshape(recruits, 1), survivors[:-1]])
    return older.at[-1].add(survivors[-1]) if plus_group else older


def logistic_selectivity(size: ArrayLike, half: ArrayLike, width: ArrayLike) -> Cells:
    """The share selected at each age or length: 0.5 at `half`, and 0.95 at `half + width`."""
    return logistic(size, half, width)


def lognormal_residuals(observed: ArrayLike, predicted: ArrayLike, relative: bool = False) -> Cells:
    """log(observed / predicted), and 0 where the observation is missing (NaN) or not positive.

    A `relative` index has its catchability fitted in closed form, so its residuals have a mean of 0.
    """
    observed, predicted = _paired(observed, predicted)
    seen = observed > 0
    residuals = jnp.log(jnp.where(seen, observed, 1.0) / jnp.where(seen, predicted, 1.0))
    return residuals - seen * residuals.sum() / jnp.maximum(seen.sum(), 1) if relative else residuals


def lognormal_likelihood(
    observed: ArrayLike, predicted: ArrayLike, sd: ArrayLike | None = None, relative: bool = False
) -> Scalar | Deviance:
    """A component of an objective: the negative log-likelihood of the logarithms of the observations.

    `predicted` is the median, and `sd` is on the log scale. Without `sd`, it is estimated in closed form.
    Missing observations and `relative` are as in `lognormal_residuals`.
    """
    seen, residuals = jnp.asarray(observed) > 0, lognormal_residuals(observed, predicted, relative)
    if sd is None:
        return Deviance((residuals**2).sum(), seen.sum(), concentrated=jnp.asarray(float(relative)))
    sd = jnp.where(seen, _paired(observed, sd)[1], 1.0)
    if relative:  # the more precise observations count for more in the catchability
        weight = seen / sd**2
        residuals -= (weight * residuals).sum() / jnp.where(seen.any(), weight.sum(), 1.0)
    return -jnp.where(seen, norm.logpdf(residuals, 0.0, sd), 0.0).sum()


def multinomial_likelihood(counts: ArrayLike, predicted: ArrayLike) -> Scalar:
    """A component of an objective: the negative log-likelihood of samples by age or length on the last axis.

    `counts` should add up to each sample's effective size, and `predicted` need only be in proportion.
    A cell that is NaN is left out of its sample.
    """
    counts, predicted = _paired(counts, predicted)
    seen = ~jnp.isnan(counts)
    counts, expected = jnp.where(seen, counts, 0.0), jnp.where(seen, predicted, 0.0)
    total = expected.sum(-1, keepdims=True)
    shares = jnp.where(counts > 0, expected, 1.0) / jnp.where(total > 0, total, 1.0)
    return -(gammaln(counts.sum(-1) + 1).sum() + (xlogy(counts, shares) - gammaln(counts + 1)).sum())


def _paired(observed: ArrayLike, other: ArrayLike) -> tuple[Cells, Cells]:
    """Broadcasting a column against a row would compare every observation with every prediction."""
    observed, other = jnp.asarray(observed), jnp.asarray(other)
    try:
        return observed, jnp.broadcast_to(other, observed.shape)
    except ValueError:
        raise InputError(
            f"observations of the shape {observed.shape} are given predictions or an sd of the shape "
            f"{other.shape}. Give them one shape."
        ) from None
