"""The ways in which a true stock, or its data, can differ from what an assessor assumes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxassess.engine.arrays import is_concrete, xp
from jaxassess.engine.types import Named, Scalar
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


class Effects(NamedTuple):
    """The factors by which the faults that run in time have changed a year."""

    m_trend: Any
    catchability: Any
    reported: Any  # the share of the catch


def effects_of(faults: Mapping[str, Any], year: Any, simulated: range) -> Effects:
    """They run in the last `fault_years` of the `simulated` years, and grow from the first of those."""
    begun = simulated.stop - xp.minimum(faults["fault_years"], len(simulated))
    run = xp.maximum(year - begun + 1, 0)
    m_trend, catchability = (xp.exp(faults[name] * run) for name in ("m_trend", "catchability_drift"))
    return Effects(m_trend, catchability, 1 - faults["unreported_catch"] * (run > 0))


def given_faults(faults: Mapping[str, float], among: Iterable[str] = FAULTS) -> list[str]:
    return [name for name in among if not np.array_equal(faults[name], FAULTS[name][0], equal_nan=True)]


def as_number(name: str, value: Any, allowed: Callable[[float], bool], words: str) -> Scalar:
    """A number of Python, NumPy or JAX. One that is traced cannot be checked against what is `allowed`."""
    if not is_concrete(value) and jnp.shape(value) == ():
        return jnp.asarray(value, dtype=float)
    numeric = isinstance(value, int | float | np.number | np.ndarray | jax.Array) and np.shape(value) == ()
    finite = numeric and np.asarray(value).dtype.kind in "fiu" and np.isfinite(value)
    if not (finite and allowed(float(value))):
        raise InputError(f"{name} cannot be {value!r}. Give {words}.")
    with jax.core.eval_context():
        return jax.device_put(np.float64(value))


def checked_faults(given: Mapping[str, Any], also: Sequence[str] = ()) -> Named:
    """`also` are the other names that the caller takes, for the message."""

    def checked(name: str, value: Any) -> Scalar:
        if name not in FAULTS:
            raise unknown("fault", name, [*FAULTS, *also])
        _, low, high = FAULTS[name]
        return as_number(
            name, value, lambda number: low <= number <= high, f"a number from {low:g} to {high:g}"
        )

    return {name: checked(name, value) for name, value in given.items()}


def correlation_factors(faults: Mapping[str, Any], years: int, ages: int) -> tuple[Array, Array]:
    """The Cholesky factors of a survey's correlations r^lag: along its years, and along its ages."""

    def factor(correlation: Scalar | float, size: int) -> Float[Array, "size size"]:
        lag = np.subtract.outer(np.arange(size), np.arange(size))
        fresh = jnp.where(np.arange(size) == 0, 1.0, jnp.sqrt(1 - correlation**2))
        return jnp.tril(correlation ** np.abs(lag)) * fresh[None]

    return factor(faults["year_correlation"], years), factor(faults["age_correlation"], ages)


def age_reading(ages: range, cv: Scalar | float) -> Float[Array, "age age"]:
    """The chance that each age is read as each: a rounded normal, with its tails at the end ages."""
    age = np.array(ages, dtype=float)[:, None]
    below = ndtr((age.T[:, :-1] + 0.5 - age) / jnp.maximum(cv * age, 1e-9))
    return jnp.diff(below, prepend=0.0, append=1.0)
