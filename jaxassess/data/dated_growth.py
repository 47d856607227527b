"""The growth curve of dated data, and its uncertainty."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxassess.errors import InputError, unknown
from jaxassess.parsing.numerals import as_scalar
from jaxassess.parsing.rows import check_keys

GROWTH_KEYS = ("curve", "l_inf", "k", "shape", "l_inf_cv", "l_inf_se", "k_se", "correlation", "covariance")
MOST_CV = 0.5
SHAPES = {"von-bertalanffy": 1.0, "gompertz": 0.0, "logistic": -1.0, "richards": None}


def growth_of(given: Any) -> tuple[Float[np.ndarray, " 3"], Float[np.ndarray, "3 3"] | None]:
    """The asymptote, k and Richards's shape, with their covariance if they are uncertain."""
    given = {key: as_scalar(value) for key, value in given.items()} if isinstance(given, Mapping) else {}
    check_keys("growth", given, GROWTH_KEYS)
    if not {"l_inf", "k"} <= set(given):
        raise InputError("give the growth curve, as in: growth = { l_inf = 120, k = 0.17 }")
    for key, value in given.items():
        number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
        if key not in ("curve", "covariance") and not (number and np.isfinite(value)):
            raise InputError(f"growth: {key} cannot be {value!r}. Give a number.")
    curve = given.get("curve", "richards" if "shape" in given else "von-bertalanffy")
    if not isinstance(curve, str) or curve not in SHAPES:
        raise unknown("growth curve", curve, SHAPES)
    if (curve == "richards") != ("shape" in given):
        raise InputError('growth: the curve "richards", and no other, takes a shape. It is 1 - m.')
    for key in (key for key in ("l_inf", "k") if given[key] <= 0):
        raise InputError(f"growth: {key} cannot be {given[key]:g}. Give a positive number.")
    if not 0 <= given.get("l_inf_cv", 0) <= MOST_CV:
        raise InputError(
            f"growth: l_inf_cv cannot be {given['l_inf_cv']:g}. Give the sd of l_inf between fish over its "
            f"mean, from 0 to {MOST_CV}, such as 0.1."
        )
    values = np.array([given["l_inf"], given["k"], given.get("shape", SHAPES[curve])], dtype=float)
    return values, _covariance(given)


def _covariance(given: Mapping[str, Any]) -> Float[np.ndarray, "3 3"] | None:
    se, correlation = np.array([given.get("l_inf_se", 0.0), given.get("k_se", 0.0)]), given.get("correlation")
    if "covariance" in given:
        if se.any() or correlation is not None:
            raise InputError("growth: give either the covariance, or standard errors and a correlation.")
        try:
            matrix = np.array(given["covariance"], dtype=float)
        except (TypeError, ValueError):
            matrix = np.zeros(0)
        square = matrix.shape in ((2, 2), (3, 3)) and np.isfinite(matrix).all()
        if not (square and np.allclose(matrix, matrix.T, atol=0) and np.linalg.eigvalsh(matrix)[0] >= 0):
            raise InputError(
                "growth: covariance must be a symmetric, positive definite matrix of l_inf, k and, "
                "if it has three rows, shape."
            )
        return np.pad(matrix, (0, 3 - len(matrix)))
    if (se < 0).any() or abs(correlation or 0) >= 1:
        raise InputError("growth: give standard errors of 0 or more, and a correlation between -1 and 1.")
    if se.all() != (correlation is not None):
        raise InputError(
            "growth: l_inf_se, k_se and correlation go together. Estimates of l_inf and k usually have a "
            "correlation near -0.95, which changes the errors greatly."
        )
    correlations = np.where(np.eye(2), 1.0, correlation or 0.0)
    return np.pad(np.outer(se, se) * correlations, (0, 1)) if se.any() else None
