"""The objective to second order in a parameter for every place, which tests every split and join at once.

A configuration is a constraint that some places be equal. The least of the quadratic under each constraint
gives Rao's score test for a split, and Wald's test for a join. It also gives the refit's start and Hessian.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import lsq_linear

Places = Mapping[Hashable, str]  # the element that serves each. An element with no keys is its own place
_LEAST_CURVATURE = 1e-2
_USUAL_CURVATURE = 20.0  # of a parameter that a Hessian lacks


def positive(hessian: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    """Away from an optimum the curvature can be negative, which says that a move gains at least as much."""
    values, vectors = np.linalg.eigh(hessian)
    return (vectors * np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T


def relabelled(hessian: Float[np.ndarray, "n n"], old: list[str], new: list[str]) -> Float[np.ndarray, "m m"]:
    ones = (np.array(old)[:, None] == np.array(new)[None]).astype(float)
    return ones.T @ hessian @ ones + np.diag(_USUAL_CURVATURE * (1 - ones.sum(0)))


def _least_within(slope: Any, hessian: Any, lower: Any, upper: Any) -> Float[np.ndarray, " n"]:
    """A parameter on a bound has a slope that no move can use, and that would make every test pass."""
    step = -np.linalg.solve(hessian, slope)
    if ((lower <= step) & (step <= upper)).all():
        return step
    root = np.linalg.cholesky(hessian)
    bounds = lower, np.maximum(upper, lower + 1e-12)
    return lsq_linear(root.T, -np.linalg.solve(root, slope), bounds, method="bvls").x


class Least(NamedTuple):
    change: float  # in the objective, from the point of the expansion
    names: list[str]
    x: Float[np.ndarray, " element"]  # on the solver's scale
    hessian: Float[np.ndarray, "element element"]


@dataclass(frozen=True)
class Quadratic:
    places: Places  # of the saturated model
    names: list[str]  # its free elements
    x: Float[np.ndarray, " n"]
    lower: Float[np.ndarray, " n"]
    upper: Float[np.ndarray, " n"]
    gradient: Float[np.ndarray, " n"]
    hessian: Float[np.ndarray, "n n"]

    def least(self, places: Places) -> Least:
        """Under the keys of another configuration. A place that this lacks stays as it is."""
        serves = {own: places.get(place, own) for place, own in reversed(list(self.places.items()))}
        keys = [serves.get(name, name) for name in self.names]
        names = list(dict.fromkeys(keys))
        ones = (np.array(keys)[:, None] == np.array(names)[None]).astype(float)
        mean = self.x @ ones / ones.sum(0)
        away = ones @ mean - self.x
        slope = (self.gradient + self.hessian @ away) @ ones
        hessian = positive(ones.T @ self.hessian @ ones)
        lower = np.where(ones, self.lower[:, None], -np.inf).max(0)
        upper = np.where(ones, self.upper[:, None], np.inf).min(0)
        step = _least_within(slope, hessian, lower - mean, upper - mean)
        change = self.gradient @ away + away @ self.hessian @ away / 2 + (slope + hessian @ step / 2) @ step
        return Least(float(change), names, mean + step, hessian)
