"""SPA for its peers: TMB's inputs, and for gamma errors BFGS in SciPy with finite differences."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import minimize

Vector = Float[np.ndarray, " n"]


@dataclass(frozen=True)
class Job:
    """Replicates of an SPA, in the terms of tmb/spa.cpp."""

    adapt: bool
    gamma_errors: bool
    baranov: bool
    heinke: bool
    reference: Int[np.ndarray, " reference"]
    last_share: Float[np.ndarray, " age"]
    catches: Float[np.ndarray, "year age"]
    m: Float[np.ndarray, "year age"]
    obs_series: Int[np.ndarray, " observation"]
    obs_year: Int[np.ndarray, " observation"]
    obs_age: Int[np.ndarray, " observation"]
    series_time: Float[np.ndarray, " series"]
    series_power: Int[np.ndarray, " series"]
    series_dispersion: Int[np.ndarray, " series"]
    observed: Float[np.ndarray, "replicate observation"]
    starts: Float[np.ndarray, "replicate n"]


def _ratios(job: Job, index: Vector, log_n: Vector) -> Vector:
    """Observed over predicted, in NumPy."""
    years, ages = job.catches.shape
    n, z = np.ones((years + 1, ages)), np.zeros((years, ages))
    last = years if job.adapt else years - 1
    n[last] = np.exp(log_n[:ages])
    grown, caught = np.exp(job.m), job.catches * np.exp(job.m / 2)
    for y in reversed(range(last)):
        n[y, :-1] = n[y + 1, 1:] * grown[y, :-1] + caught[y, :-1]
        if job.adapt:
            z[y, :-1] = np.log(n[y, :-1] / n[y + 1, 1:])
            f = (z[y, -4:-1] - job.m[y, -4:-1]).sum() / 3
            z[y, -1] = f + job.m[y, -1]
            n[y, -1] = job.catches[y, -1] * z[y, -1] / (f * -np.expm1(-z[y, -1]))
        else:
            n[y, -1] = np.exp(log_n[ages + y])
    elapsed = job.series_time[job.obs_series] * z[np.minimum(job.obs_year, years - 1), job.obs_age]
    ratio = index / n[job.obs_year, job.obs_age] * np.exp(elapsed)
    return ratio / (np.bincount(job.obs_series, ratio) / np.bincount(job.obs_series))[job.obs_series]


def _objective(job: Job, replicate: int, log_n: Vector) -> float:
    """Half the deviance, up to a constant."""
    with np.errstate(all="ignore"):
        return -np.log(_ratios(job, job.observed[replicate], log_n)).sum()


def scipy_fit(given: dict[str, Any], replicate: int) -> Vector:
    job = Job(**given)
    index, value = job.observed[replicate], partial(_objective, job, replicate)
    with np.errstate(all="ignore"):
        x = minimize(value, job.starts[replicate], method="BFGS").x
        h = 1e-3
        steps = h * np.eye(len(x))
        along = np.array([value(x + step) + value(x - step) for step in steps]) - 2 * value(x)
        hessian, centre = np.diag(along), 2 * value(x)
        for i, j in zip(*np.triu_indices(len(x), 1), strict=True):
            both = value(x + steps[i] + steps[j]) + value(x - steps[i] - steps[j]) - centre
            hessian[i, j] = hessian[j, i] = (both - along[i] - along[j]) / 2
        dispersion = np.mean((_ratios(job, index, x) - 1) ** 2)
        return np.append(x, np.sqrt(np.diag(np.linalg.pinv(hessian / h**2)) * dispersion))
