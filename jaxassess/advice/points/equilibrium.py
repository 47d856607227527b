"""Yield and spawners at a constant F, and the Fs that these curves single out."""

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev

from jaxassess.advice.recruitment import Curve, Values
from jaxassess.advice.stock import ByDraw, Stock

_NODES = 40
_POINTS = 1001
_KNEE = 0.05  # the curves bend most at small F, so the grid is even in log(1 + F / knee)


class Equilibrium:
    """The curves are smooth, so a polynomial through a few exact values fills a fine grid for every draw.

    Places on that grid are fractional indices, and NaN where a curve has no such point.
    """

    def __init__(self, stock: Stock) -> None:
        self._span = np.log1p(stock.highest_f / _KNEE)
        nodes, grid = chebyshev.chebpts2(_NODES), np.linspace(-1, 1, _POINTS)
        exact = []
        for f in self.f((nodes + 1) / 2 * (_POINTS - 1)):
            numbers = stock.per_recruit(f)
            exact.append((stock.catch(numbers, f, stock.landed), stock.spawners(numbers, f)))
        coefficients = np.linalg.solve(chebyshev.chebvander(nodes, _NODES - 1), np.swapaxes(exact, 0, 1))
        self.grid = self.f(np.arange(_POINTS))
        self.ypr, self.spr = np.swapaxes(coefficients, 1, 2) @ chebyshev.chebvander(grid, _NODES - 1).T
        slope = chebyshev.chebder(coefficients[0]).T @ chebyshev.chebvander(grid, _NODES - 2).T
        self._slope = slope / (self.grid + _KNEE)  # of yield per recruit against F, but for a constant

    def f(self, place: Float[np.ndarray, " point"]) -> Float[np.ndarray, " point"]:
        return _KNEE * np.expm1(self._span * place / (_POINTS - 1))

    def at_slope(self, share: float) -> ByDraw:
        """Where yield per recruit first rises at this share of its rate at F = 0."""
        return _first_below(self._slope, share * self._slope[:, 0])

    def at_spr(self, spr: ByDraw) -> ByDraw:
        return _first_below(self.spr, spr)

    def at_msy(self, curve: Curve) -> ByDraw:
        """A hockey stick's yield can rise right up to the F at which the stock collapses."""
        peak = _first_below(
            np.gradient(self.ypr * curve.equilibrium(self.spr), axis=1), np.zeros(len(curve.a))
        )
        return np.fmin(peak, self.at_spr(curve.replacement))

    def sustained(self, curve: Curve) -> tuple[Values, Values]:
        """Yield and SSB along the grid."""
        recruits = np.where(self.spr >= curve.replacement[:, None], curve.equilibrium(self.spr), 0.0)
        return recruits * self.ypr, recruits * self.spr


def read_at(values: Values, place: ByDraw) -> ByDraw:
    left = np.clip(np.nan_to_num(place).astype(int), 0, values.shape[1] - 2)
    before, after = values[np.arange(len(values)), left], values[np.arange(len(values)), left + 1]
    return before + (place - left) * (after - before)


def _first_below(values: Values, level: ByDraw) -> ByDraw:
    below, rows = values < level[:, None], np.arange(len(values))
    right = below.argmax(1)
    before, after = values[rows, np.maximum(right - 1, 0)], values[rows, right]
    place = right - (level - after) / np.where(right > 0, before - after, np.inf)
    return np.where(below.any(1), place, np.nan)
