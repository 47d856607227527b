"""Confidence limits from an estimate and its standard error."""

from statistics import NormalDist

import numpy as np
from jaxtyping import Float

Values = Float[np.ndarray, "*shape"]


def limit(estimate: Values, se: Values, positive: bool, probability: float) -> Values:
    """A normal quantile, on the log scale for a positive quantity."""
    shift = NormalDist().inv_cdf(probability) * se
    with np.errstate(all="ignore"):
        return np.where(positive & (estimate > 0), estimate * np.exp(shift / estimate), estimate + shift)
