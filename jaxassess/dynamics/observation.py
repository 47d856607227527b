"""Likelihoods with a known spread. Each gives its negative logarithm and its standardised values."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.dynamics.catch import ratio
from jaxassess.engine.terms import Scored

Cells = Float[Array, "*#cell"]
IndexErrors = Literal["lognormal", "normal", "fat-tailed"]
HALF_LOG_2PI = np.log(2 * np.pi) / 2


def normal(observed: Cells, mean: Cells, sd: Cells) -> Scored:
    """An observation that is NaN adds nothing."""
    seen, held = ~jnp.isnan(observed), lax.stop_gradient(sd)
    error = jnp.where(seen, observed, 0.0) - mean
    total = (seen * (HALF_LOG_2PI + jnp.log(sd) + (error / sd) ** 2 / 2)).sum()
    return Scored(total, jnp.stack([seen * mean / held, seen * np.sqrt(2) * sd / held]))


def _index_sd(errors: IndexErrors, observed: Cells, cv: Cells) -> Cells:
    seen = observed > 0
    cv = jnp.where(seen, cv, 1.0)
    if errors == "normal":
        return cv * jnp.where(seen, observed, 0.0).sum() / jnp.maximum(seen.sum(), 1) + ~seen
    return jnp.sqrt(jnp.log1p(cv**2)) if errors == "lognormal" else cv


def index_residual(errors: IndexErrors, observed: Cells, predicted: Cells, cv: Cells) -> Cells:
    seen, sd = observed > 0, _index_sd(errors, observed, cv)
    observed, predicted = jnp.where(seen, observed, 1.0), jnp.where(seen, predicted, 1.0)
    if errors == "normal":
        return (observed - predicted) / sd
    return jnp.log(observed / predicted) / sd + (errors == "lognormal") * sd / 2


def index(errors: IndexErrors, observed: Cells, predicted: Cells, cv: Cells) -> Scored:
    """Only positive observations count. Normal errors have one sd, `cv` times their mean.

    A lognormal prediction is the mean. Fat tails are Student's t with 4 degrees of freedom, on the log scale.
    """
    seen, z = observed > 0, index_residual(errors, observed, predicted, cv)
    log_sd = jnp.log(jnp.where(seen, cv, 1.0) if errors == "normal" else _index_sd(errors, observed, cv))
    if errors == "fat-tailed":
        return Scored(
            (seen * (log_sd - np.log(3 / 8) + 2.5 * jnp.log1p(z**2 / 4))).sum(), seen * z * np.sqrt(5 / 7)
        )
    return Scored((seen * (log_sd + HALF_LOG_2PI + z**2 / 2)).sum(), seen * z)


def level(observed: Cells, predicted: Cells) -> Array:
    """The geometric mean of observed / predicted, over the positive observations."""
    seen = observed > 0
    log_ratio = jnp.log(jnp.where(seen, observed, 1.0) / jnp.where(seen, predicted, 1.0))
    return jnp.exp(log_ratio.sum() / jnp.maximum(seen.sum(), 1))


def best_level(errors: IndexErrors, observed: Cells, predicted: Cells, cv: Cells) -> Array:
    """The factor on the predictions that makes the weighted mean residual zero.

    It maximises the likelihood, except with fat tails, which have no closed form.
    """
    seen, sd = observed > 0, _index_sd(errors, observed, cv)
    if errors == "normal":
        weight = seen * predicted / sd**2
        return ratio(weight @ jnp.where(seen, observed, 0.0), weight @ predicted) + ~seen.any()
    z = index_residual(errors, observed, predicted, cv)
    return jnp.exp(ratio((seen * z / sd).sum(), (seen / sd**2).sum()))


def level_variance(errors: IndexErrors, observed: Cells, cv: Cells) -> Array:
    """Of the logarithm of `best_level`, for given predictions."""
    seen = observed > 0
    slope = jnp.where(seen, observed if errors == "normal" else 1.0, 0.0) / _index_sd(errors, observed, cv)
    return (2 if errors == "fat-tailed" else 1) / (
        slope**2
    ).sum()  # Student's t with 4 degrees has variance 2


def draw_index(errors: IndexErrors, key: PRNGKeyArray, observed: Cells, predicted: Cells, cv: Cells) -> Cells:
    """New values in the place of the positive ones."""
    sd = _index_sd(errors, observed, cv)
    if errors == "fat-tailed":
        drawn = predicted * jnp.exp(sd * jax.random.t(key, 4.0, sd.shape))
    else:
        noise = sd * jax.random.normal(key, sd.shape)
        drawn = predicted + noise if errors == "normal" else predicted * jnp.exp(noise - sd**2 / 2)
    return jnp.where(observed > 0, drawn, observed)


def weighted(scored: Scored, weight: Array | float) -> Scored:
    term: Any = scored.term
    return Scored(weight * term, jnp.sqrt(weight) * scored.standardised)
