"""The ways in which a true stock, or its data, can differ from what an assessor assumes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxassess.engine.types import Scalar
from jaxassess.errors import InputError, unknown

# Each fault's value when it is absent, and its range.
FAULTS = {
    "m_ratio": (1.0, 0.0, 20.0),
    "m_trend": (0.0, -1.0, 1.0),
    "unreported_catch": (0.0, -10.0, 0.99),
    "catchability_drift": (0.0, -1.0, 1.0),
    "fault_years": (10_000.0, 0.0, 10_000.0),
    "ageing_cv": (0.0, 0.0, 1.0),
    "survey_cv": (np.nan, 0.0, 10.0),
    "age_correlation": (0.0, 0.0, 1.0),
    "year_correlation": (0.0, -0.99, 0.99),
    "recruitment_sd": (0.0, 0.0, 3.0),
}


OF_SURVEY_NOISE = ("survey_cv", "age_correlation", "year_correlation")


def given_faults(faults: Mapping[str, float], among: Iterable[str] = FAULTS) -> list[str]:
    return [name for name in among if not np.array_equal(faults[name], FAULTS[name][0], equal_nan=True)]


def check_faults(given: Mapping[str, Any], also: Sequence[str] = ()) -> None:
    """`also` are the other names that the caller takes, for the message."""
    for name, value in given.items():
        if name not in FAULTS:
            raise unknown("fault", name, [*FAULTS, *also])
        _, low, high = FAULTS[name]
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float | np.number)
            or not low <= value <= high
        ):
            raise InputError(f"{name} cannot be {value!r}. Give a number from {low:g} to {high:g}.")


def autoregression(correlation: Scalar | float, size: int) -> Float[Array, "size size"]:
    """The Cholesky factor of the correlations r^lag."""
    lag = np.subtract.outer(np.arange(size), np.arange(size))
    fresh = jnp.where(np.arange(size) == 0, 1.0, jnp.sqrt(1 - correlation**2))
    return jnp.tril(correlation ** np.abs(lag)) * fresh[None]


def age_reading(ages: range, cv: Scalar | float) -> Float[Array, "age age"]:
    """The chance that each age is read as each: a rounded normal, with its tails at the end ages."""
    age = np.array(ages, dtype=float)[:, None]
    below = ndtr((age.T[:, :-1] + 0.5 - age) / jnp.maximum(cv * age, 1e-9))
    return jnp.diff(below, prepend=0.0, append=1.0)
