"""CASA by the paper's own method: Marquardt's algorithm with finite differences, in NumPy and SciPy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.optimize import least_squares
from scipy.special import gammainc

Vector = Float[np.ndarray, " n"]


def residuals(job: Mapping[str, Any], replicate: int, x: Vector, matrices: dict[bytes, np.ndarray]) -> Vector:
    """`matrices` keeps each growth matrix, since most finite differences do not change it."""
    edges, (*catch, typical, unit) = job["edges"], job["observed"][replicate]
    middle = (edges[1:] + edges[:-1]) / 2
    catch = np.reshape(catch, (-1, len(middle)))
    years = len(catch)
    l_inf, k, beta, l50, width, mean, sd, first = np.exp(x[:8])
    if (key := x[:3].tobytes()) not in matrices:
        rounding = 1e-3 * middle * (1e-6 + 1 - np.exp(-1))
        gain = rounding * np.logaddexp(0, (l_inf - middle) * (1 - np.exp(-k)) / rounding)
        reach = np.maximum(edges[None, 1:-1] - middle[:, None], 0)
        matrices[key] = np.diff(gammainc(gain[:, None] / beta + 1e-300, reach / beta), prepend=0, append=1)
    recruits = np.diff(gammainc((mean / sd) ** 2, edges * mean / sd**2))
    selectivity = 1 / (1 + 19 ** ((l50 - middle) / width))
    f = np.outer(np.exp(x[7 + years :]), selectivity / selectivity[-1])
    survival = np.exp(-f - job["m"])
    taken = f / (f + job["m"]) * (1 - survival)
    numbers = np.empty_like(catch)
    numbers[0] = np.maximum(catch[0], 0) / taken[0]
    numbers[0] *= first / numbers[0].sum()
    for t in range(years - 1):
        numbers[t + 1] = (numbers[t] * survival[t]) @ matrices[key] + x[
            8 + t
        ] * unit * recruits / recruits.sum()
    return ((catch - taken * numbers) / typical).ravel()


def marquardt_fit(job: Mapping[str, Any], replicate: int) -> Vector:
    """MINPACK takes no bounds, so it sees an objective that is level beyond them. Errors are from J'J."""
    matrices: dict[bytes, np.ndarray] = {}
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda x: np.nan_to_num(
                residuals(job, replicate, np.maximum(x, job["lower"]), matrices), nan=1e3
            ),
            job["starts"][replicate],
            method="lm",
            ftol=1e-11,
        )
        variance = np.diag(np.linalg.pinv(found.jac.T @ found.jac)) * np.mean(found.fun**2)
        return np.append(np.maximum(found.x, job["lower"]), np.sqrt(variance))
