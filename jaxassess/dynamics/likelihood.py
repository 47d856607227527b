"""Errors with a constant CV. Each is written in terms of e = log(observed / predicted)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

Cells = Float[Array, "*#cell"]
Average = Callable[[Cells], Array]


class ErrorFamily(Protocol):
    @property
    def name(self) -> str: ...

    def level(self, log_ratio: Cells, average: Average) -> Array:
        """The log of the factor that best scales predictions to observations."""

    def deviance(self, e: Cells) -> Cells: ...

    def deviance_residual(self, e: Cells) -> Cells:
        """The signed root of the deviance."""

    def residual(self, e: Cells) -> Cells:
        """Half the deviance's slope. Its mean square is the dispersion."""

    def information(self, e: Cells) -> Cells:
        """Half the deviance's second derivative."""

    def dispersion_at(self, cv: Cells) -> Cells: ...

    def dispersion_variance(self, dispersion: Cells, count: Cells) -> Cells: ...

    def log_mean(self, dispersion: Cells) -> Cells:
        """log E(observed / predicted)."""

    def noise(self, key: PRNGKeyArray, dispersion: Cells) -> Cells:
        """A draw of observed / predicted for each cell."""


@dataclass(frozen=True)
class Lognormal:
    """The prediction is the median."""

    name: str = "lognormal"

    def level(self, log_ratio: Cells, average: Average) -> Array:
        return average(log_ratio)

    def deviance(self, e: Cells) -> Cells:
        return e**2

    def deviance_residual(self, e: Cells) -> Cells:
        return e

    def residual(self, e: Cells) -> Cells:
        return e

    def information(self, e: Cells) -> Cells:
        return jnp.ones_like(e)

    def dispersion_at(self, cv: Cells) -> Cells:
        return jnp.log1p(cv**2)

    def dispersion_variance(self, dispersion: Cells, count: Cells) -> Cells:
        return 2 * dispersion**2 / count

    def log_mean(self, dispersion: Cells) -> Cells:
        return dispersion / 2

    def noise(self, key: PRNGKeyArray, dispersion: Cells) -> Cells:
        return jnp.exp(jnp.sqrt(dispersion) * jax.random.normal(key, dispersion.shape))


@dataclass(frozen=True)
class Gamma:
    """The prediction is the mean, and the dispersion is the squared CV."""

    name: str = "gamma"

    def level(self, log_ratio: Cells, average: Average) -> Array:
        mean = average(jnp.exp(log_ratio))
        return jnp.log(jnp.where(mean == 0, 1.0, mean))

    def deviance(self, e: Cells) -> Cells:
        return 2 * (jnp.expm1(e) - e)

    def deviance_residual(self, e: Cells) -> Cells:
        small = jnp.abs(e) < 1e-4
        return jnp.where(small, e + e**2 / 6, jnp.sign(e) * jnp.sqrt(self.deviance(jnp.where(small, 1.0, e))))

    def residual(self, e: Cells) -> Cells:
        return jnp.expm1(e)

    def information(self, e: Cells) -> Cells:
        return 1 + jnp.expm1(e)

    def dispersion_at(self, cv: Cells) -> Cells:
        return cv**2

    def dispersion_variance(self, dispersion: Cells, count: Cells) -> Cells:
        return 2 * dispersion**2 * (1 + dispersion) / count

    def log_mean(self, dispersion: Cells) -> Cells:
        return jnp.zeros_like(dispersion)

    def noise(self, key: PRNGKeyArray, dispersion: Cells) -> Cells:
        shape = 1 / jnp.maximum(dispersion, 1e-20)
        return jax.random.gamma(key, shape) / shape


ERRORS: dict[str, ErrorFamily] = {"lognormal": Lognormal(), "gamma": Gamma()}
