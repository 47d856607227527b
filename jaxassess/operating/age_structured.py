"""A simulated age-structured stock, and surveys of it with a known CV."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.age import AgeData
from jaxassess.dynamics.catch import Equation, share_caught
from jaxassess.dynamics.likelihood import ERRORS
from jaxassess.engine.types import Named

Grid = Float[np.ndarray, "year age"]


def project(
    recruits: Float[np.ndarray, " cohort"],
    f: Grid,
    m: float | Grid,
    equation: Equation,
    plus_group: bool = False,
) -> tuple[Float[np.ndarray, "year+1 age"], Grid]:
    """Numbers, with the year after the last, and catches.

    `recruits` starts with the cohorts alive in the first year, oldest first, which met that year's Z.
    """
    years, ages = f.shape
    survival = np.exp(-f - m)
    numbers = np.zeros((years + 1, ages))
    numbers[0] = recruits[ages - 1 :: -1] * np.append(1, np.cumprod(survival[0, :-1]))
    numbers[0, -1] /= 1 - plus_group * survival[0, -1]
    for year, survivors in enumerate(survival):
        numbers[year + 1] = np.append(recruits[ages + year], (numbers[year] * survivors)[:-1])
        numbers[year + 1, -1] += plus_group * numbers[year, -1] * survivors[-1]
    return numbers, numbers[:-1] * np.asarray(share_caught(jnp.asarray(f), jnp.asarray(m), equation))


class SurveyedStock(eqx.Module):
    """An operating model: one fixed stock, whose `expected` indices are observed with a constant CV."""

    expected: AgeData
    truth: Named
    cv: Float[Array, ""] | float = eqx.field(converter=lambda cv: jnp.asarray(cv, dtype=float))
    errors: str = eqx.field(static=True)

    def __call__(self, key: PRNGKeyArray) -> tuple[AgeData, Named]:
        errors, surveys = ERRORS[self.errors], []
        keys = jax.random.split(key, len(self.expected.surveys))
        for survey, own in zip(self.expected.surveys, keys, strict=True):
            dispersion = jnp.full(survey.index.shape, errors.dispersion_at(jnp.asarray(self.cv)))
            noise = errors.noise(own, dispersion) * jnp.exp(-errors.log_mean(dispersion))
            surveys.append(survey.replace(index=survey.index * noise))
        return self.expected.replace(surveys=surveys), self.truth
