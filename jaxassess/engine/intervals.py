"""Confidence limits from an estimate and its standard error."""

import numpy as np
from jaxtyping import ArrayLike, Float
from scipy.special import ndtri, stdtrit

Values = Float[np.ndarray, "*shape"]


def limit(
    estimate: Values, se: Values, positive: bool, probability: float, degrees_of_freedom: ArrayLike = np.inf
) -> Values:
    """A quantile of Student's t, on the log scale for a positive quantity."""
    distinct, places = np.unique(np.asarray(degrees_of_freedom, dtype=float), return_inverse=True)
    quantiles = np.where(np.isinf(distinct), ndtri(probability), stdtrit(distinct, probability))
    shift = quantiles[places].reshape(np.shape(degrees_of_freedom)) * se
    with np.errstate(all="ignore"):
        return np.where(positive & (estimate > 0), estimate * np.exp(shift / estimate), estimate + shift)
