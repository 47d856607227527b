"""Growth curves: the length that an animal reaches from `length` in `years`, which may be negative."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.dynamics.catch import mean_survival

Cells = Float[Array, "*#cell"]


def von_bertalanffy(length: Cells, years: Cells, l_inf: Cells, k: Cells) -> Cells:
    return length - (l_inf - length) * jnp.expm1(-k * years)


def gompertz(length: Cells, years: Cells, l_inf: Cells, k: Cells) -> Cells:
    return l_inf * (length / l_inf) ** jnp.exp(-k * years)


def richards(length: Cells, years: Cells, l_inf: Cells, k: Cells, shape: Cells) -> Cells:
    """Length^shape follows von Bertalanffy's curve. Shape 0 is Gompertz's, and -1 the logistic."""
    distance = jnp.log(length / l_inf)
    left = (
        distance * mean_survival(-shape * distance) * jnp.exp(-k * years)
    )  # ((L / l_inf)^shape - 1) / shape
    z = shape * left
    small = jnp.abs(z) < 1e-3
    large = jnp.where(small, 1.0, z)
    log_ratio = jnp.where(
        small, 1 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4 - z / 5))), jnp.log1p(large) / large
    )
    return l_inf * jnp.exp(left * log_ratio)


def seasonal_years(start: Cells, years: Cells, amplitude: Cells, peak: Cells) -> Cells:
    """The integral of 1 + amplitude cos(2 pi (t - peak)) from `start`: the time that growth feels."""
    first, last = (jnp.sin(2 * jnp.pi * (t - peak)) for t in (start, start + years))
    return years + amplitude * (last - first) / (2 * jnp.pi)
