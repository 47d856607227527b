"""Residuals drawn again, with replacement."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray


def resampled(
    key: PRNGKeyArray, residuals: Float[Array, "*rows n"], used: Bool[Array, "*rows n"]
) -> Float[Array, "*rows n"]:
    """Each cell that is `used` takes the residual of one such cell of its own row. The rest are 0."""
    rank = (jax.random.uniform(key, used.shape) * used.sum(-1, keepdims=True)).astype(int)
    used_first = jnp.take_along_axis(residuals, jnp.argsort(~used, axis=-1), axis=-1)
    return jnp.where(used, jnp.take_along_axis(used_first, rank, axis=-1), 0.0)


def resampled_by_column(
    key: PRNGKeyArray,
    residuals: Float[Array, "row column"],
    used: Bool[Array, "row column"],
    otherwise: Float[Array, "row column"],
) -> Float[Array, "row column"]:
    """Each column takes the whole of one that has observations, and `otherwise` where that one has a gap."""
    donor = resampled(key, jnp.arange(used.shape[1], dtype=float), used.any(0)).astype(int)
    return jnp.where(used & used[:, donor], residuals[:, donor], otherwise)
