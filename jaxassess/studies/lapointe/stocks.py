"""The nine stocks of Lapointe, Peterman and MacCall (1989): their Tables 2 and 3."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class PaperStock(NamedTuple):
    m: float
    first_age: int
    selection: tuple[float, ...]
    f_min: float
    f_max: float
    years_of_increase: int
    cumulative_f_range: float  # as the paper prints it

    @property
    def ages(self) -> range:
        return range(self.first_age, self.first_age + len(self.selection))

    @property
    def weight(self) -> Float[np.ndarray, " age"]:
        """A stand-in, as the paper prints none: von Bertalanffy growth with K = M / 1.5 and t0 = -1."""
        return (1 - np.exp(-self.m / 1.5 * (np.array(self.ages) + 1))) ** 3


_PERCH = (0.05, 0.11, 0.21, 0.36, 0.58, 0.85, 1.14, 1.40, 1.56, 1.60, 1.50, 1.28, *[1] * 12)

# fmt: off
STOCKS = {
    "mackerel": PaperStock(
        0.30, 1, (0.12, 0.37, 0.63, 0.78, 0.80, 0.77, 0.92, 0.97, 1), 0.05, 0.85, 10, 2.074),
    "menhaden": PaperStock(0.45, 0, (0.34, 1.06, 0.93, 0.91, 0.84, 1.07, 1, 1), 0.70, 3.00, 6, 4.359),
    "dover-sole": PaperStock(0.20, 6, (0.48, 0.61, 0.67, 0.80, 0.89, 0.95, 1.08, 1), 0.12, 0.25, 9, 0.371),
    "fortune-bay-herring": PaperStock(
        0.20, 2, (0.14, 0.52, 0.86, 1.09, 1.08, 1.07, 1.05, 1.03, 1.02, 1), 0.02, 1.00, 6, 1.408),
    "pacific-cod": PaperStock(0.65, 2, (0.14, 0.48, 0.76, 0.92, 1, 1, 1, 1), 0.22, 0.76, 6, 0.700),
    "halibut": PaperStock(
        0.20, 8, (0.14, 0.29, 0.41, 0.55, 0.68, 0.90, 0.92, *[1] * 6), 0.11, 0.30, 12, 0.591),
    "ocean-perch": PaperStock(0.05, 6, _PERCH, 0.05, 0.35, 3, 0.022),
    "west-scotland-herring": PaperStock(
        0.10, 0, (0.22, 0.33, 0.60, 0.82, 0.81, 0.81, 0.85, 0.95, 0.98, 1), 0.20, 1.10, 8, 1.654),
    "yellowfin-sole": PaperStock(
        0.25, 5, (0.04, 0.17, 0.33, 0.56, 0.73, 0.88, 0.97, *[1] * 6), 0.08, 0.29, 4, 0.040),
}
# fmt: on
