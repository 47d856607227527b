"""Performance measures, each with its Monte Carlo standard error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from jaxtyping import Bool, Float

from jaxassess.engine.intervals import limit

Draws = Float[np.ndarray, " replicate"]
Measured = tuple[float, float]  # a value and its Monte Carlo error


@dataclass(frozen=True)
class Sample:
    """One quantity over its replicates. `paired_errors` holds every estimator's errors, this one's too."""

    estimate: Draws
    se: Draws
    truth: Draws
    positive: bool
    paired_errors: Sequence[Draws] = ()
    degrees_of_freedom: Draws | float = np.inf
    missing_intervals: int = 0  # which have a standard error of 0 here, and so miss the truth

    @property
    def error_pct(self) -> Draws:
        return 100 * (self.estimate / self.truth - 1)

    def limit(self, probability: float) -> Draws:
        return limit(self.estimate, self.se, self.positive, probability, self.degrees_of_freedom)


def mean(values: Draws) -> Measured:
    return values.mean(), (values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan)


def percentage(happened: Bool[np.ndarray, " replicate"]) -> Measured:
    return mean(100.0 * happened)


def _root(square: Measured) -> Measured:
    root = np.sqrt(square[0])
    return root, (square[1] / (2 * root) if root else 0.0)


def _quantile(values: Draws, share: float) -> Measured:
    """Its error comes from the order statistics that bound a 95% interval for it."""
    reach = 1.96 * np.sqrt(share * (1 - share) / len(values))
    low, middle, high = np.quantile(values, np.clip([share - reach, share, share + reach], 0, 1))
    return middle, (high - low) / (2 * 1.96)


def _squared_deviations(values: Draws) -> Draws:
    return (values - values.mean()) ** 2 * len(values) / (len(values) - 1)


def _standardised_bias(sample: Sample) -> Measured:
    """Equation 4 of Cadigan and Myers (2001): bias over the root of the estimators' mean variance."""
    error = sample.estimate - sample.truth
    squares = np.mean([_squared_deviations(one) for one in sample.paired_errors or [error]], axis=0)
    sd = np.sqrt(squares.mean())
    influence = error / sd - error.mean() * squares / (2 * sd**3)
    return error.mean() / sd, mean(influence)[1]


def _bias_within_10(sample: Sample) -> Measured:
    """Parrack's test. A small p says that the bias is beyond 10%, one way or the other."""
    bias, error = mean(sample.error_pct)
    z = (10 - abs(bias)) / error
    return NormalDist().cdf(z), np.nan


MEASURES: dict[str, Callable[[Sample], Measured]] = {
    "bias_pct": lambda s: mean(s.error_pct),
    "median_bias_pct": lambda s: _quantile(s.error_pct, 0.5),
    "sd_pct": lambda s: _root(mean(_squared_deviations(s.error_pct))),
    "rmse_pct": lambda s: _root(mean(s.error_pct**2)),
    "coverage_pct": lambda s: percentage((s.limit(0.025) <= s.truth) & (s.truth <= s.limit(0.975))),
    "below_lower_limit_pct": lambda s: percentage(s.truth < s.limit(0.05)),
    "error_90_pct": lambda s: _quantile(np.abs(s.error_pct), 0.9),  # nine errors in ten are smaller
    "bias_within_10_p": _bias_within_10,
    "standardised_bias": _standardised_bias,
    "mean": lambda s: mean(s.estimate),
    "truth": lambda s: mean(s.truth),
    # Equation 11 of Lapointe, Peterman and MacCall (1989), for a quantity that is itself a change in %.
    "spurious_change_pct": lambda s: mean(s.estimate - s.truth),
}
NEED_ERRORS = ("coverage_pct", "below_lower_limit_pct")
_NEED_A_SPREAD = ("median_bias_pct", "sd_pct", "standardised_bias", "error_90_pct", "bias_within_10_p")


def measure(name: str, sample: Sample) -> Measured:
    """NaN, never an invented number, where there are too few replicates."""
    if len(sample.truth) < (2 if name in _NEED_A_SPREAD else 1):
        return np.nan, np.nan
    with np.errstate(all="ignore"):
        value, mcse = MEASURES[name](sample)
    return float(value), float(mcse)
