"""Which form of the estimator is fitted, and the shape that it gives to catchability."""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicSpline

from jaxassess.dynamics.selectivity import midpoints

Density = Literal["sloped", "flat", "trapezoid"]
Basis = Float[np.ndarray, "length knot"]


class Form(NamedTuple):
    density: Density
    catchability: str
    weighting: str
    estimate_z: bool
    nonnegative: bool
    plateau: float | None = None
    knots: int = 6

    @property
    def signed_q(self) -> bool:
        return self.catchability != "smooth" and not self.nonnegative

    def plateau_class(self, edges: tuple[float, ...]) -> int:
        """The first of the classes that share one catchability."""
        if self.catchability == "free":
            return len(edges) - 2
        length = (edges[0] + edges[-1]) / 2 if self.plateau is None else self.plateau
        return int(np.clip(np.searchsorted(edges, length + 1e-9) - 1, 0, len(edges) - 2))

    def basis(self, edges: tuple[float, ...]) -> tuple[Float[np.ndarray, " knot"], Basis]:
        """The lengths at which catchability is a parameter, and the map from there to the classes."""
        lengths, top = midpoints(np.array(edges)), self.plateau_class(edges)
        if self.catchability != "smooth" or top < self.knots:
            return lengths[: top + 1], np.eye(top + 1)[np.minimum(np.arange(len(lengths)), top)]
        knots = np.linspace(lengths[0], lengths[top], self.knots)
        spline = CubicSpline(knots, np.eye(self.knots), bc_type=("natural", "clamped"))
        return knots, spline(np.minimum(lengths, lengths[top]))


FORMS = {
    "default": Form("sloped", "smooth", "generalised", False, True),
    "as-printed": Form("trapezoid", "free", "survey", True, False),
}
