"""The Pacific cod of Sullivan, Lai and Gallucci's Table 1, and starts 30% either side of it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxassess.data.length import LengthData
from jaxassess.data.periods import Periods
from jaxassess.engine.types import Named
from jaxassess.operating.length_structured import CaughtStock, growth_matrix, recruit_shares

EDGES = np.arange(8.0, 99.0, 2.0)
YEARS = range(1978, 1988)
NUMBERS_AT_AGE = 1e6 * np.array([1100, 214, 12, 11, 6, 6, 2.1, 1, 1, 1, 1, 1])
# The tables swap alpha_s and beta_s.
TABLE_1 = {
    "initial_numbers": NUMBERS_AT_AGE.sum(),
    "alpha_r": 37.0,
    "beta_r": 0.5,
    "recruitment": 1e6 * np.array([442, 132, 139, 86, 90, 165, 105, 128, 97]),
    "alpha_s": 30.0,
    "beta_s": 0.1,
    "f": np.array([0.42, 0.44, 0.46, 0.48, 0.47, 0.48, 0.45, 0.48, 0.40, 0.43]),
    "l_inf": 83.0,
    "k": 0.24,
    "growth_dispersion": 1.0,
}
TABLE_2 = {  # the paper's one fit, by least squares
    "initial_numbers": 1.39e9,
    "alpha_r": 30.4,
    "beta_r": 0.56,
    "recruitment": 1e6 * np.array([412, 116, 150, 87.5, 98.1, 193, 139, 187, 141]),
    "alpha_s": 32.5,
    "beta_s": 0.1,
    "f": np.array([0.51, 0.52, 0.52, 0.51, 0.50, 0.51, 0.46, 0.46, 0.38, 0.35]),
    "l_inf": 86.1,
    "k": 0.23,
    "growth_dispersion": 1.04,
}


def as_parameters(paper: dict[str, Any]) -> Named:
    """CASA's, from the paper's."""
    return {name: value for name, value in paper.items() if not name.startswith(("alpha", "beta"))} | {
        "recruit_length": paper["alpha_r"] * paper["beta_r"],
        "recruit_length_sd": jnp.sqrt(paper["alpha_r"]) * paper["beta_r"],
        "selectivity_l50": jnp.log(paper["alpha_s"]) / paper["beta_s"],
        "selectivity_width": np.log(19) / paper["beta_s"],
    }


def pacific_cod(noise: float = 0.2, process_cv: float = 0.0, effort_cv: float | None = None) -> CaughtStock:
    truth = as_parameters(jax.tree.map(jnp.asarray, TABLE_1))
    growth, cohort = np.asarray(growth_matrix(EDGES, truth)), np.asarray(recruit_shares(EDGES, truth))
    first = sum(n * cohort @ np.linalg.matrix_power(growth, age) for age, n in enumerate(NUMBERS_AT_AGE))
    values = jax.tree.map(
        lambda value: jnp.asarray(value, dtype=float), (first, 0.3, noise, process_cv, effort_cv)
    )
    return CaughtStock(Periods.yearly(YEARS), tuple(EDGES.tolist()), truth, *values)


class WithStarts(eqx.Module):
    """Adds to the truth, under 'start', the paper's parameters, each drawn evenly within 30% of its own."""

    stock: CaughtStock

    def __call__(self, key: PRNGKeyArray) -> tuple[LengthData, Named]:
        first, *keys = jax.random.split(key, 1 + len(TABLE_1))
        data, truth = self.stock(first)
        drawn = {
            name: value * jax.random.uniform(own, np.shape(value), minval=0.7, maxval=1.3)
            for (name, value), own in zip(TABLE_1.items(), keys, strict=True)
        }
        return data, truth | {f"start.{name}": value for name, value in as_parameters(drawn).items()}


def drawn_starts(truth: Named) -> Named:
    return {name.removeprefix("start."): value for name, value in truth.items() if name.startswith("start.")}
