"""Yield and spawners at a constant F, and the Fs that these curves single out.

One recruit a year keeps up the numbers N = r + (N ∘ survival) G, where r spreads recruits over the classes
and G is ageing or growth. Yield and spawners per recruit follow from N. Yield is landings where the data tell
them from discards.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array
from numpy.polynomial import chebyshev

from jaxassess.advice.recruitment import Curve, Values
from jaxassess.advice.stock import ByDraw, StockDraws
from jaxassess.dynamics.roots import solved
from jaxassess.dynamics.step import OwnStep, Step, of_all
from jaxassess.engine.arrays import namespace
from jaxassess.engine.compile.compiled import traceable

_KNEE = 0.05  # the curves bend most at small F, so places from -1 to 1 are even in log(1 + F / knee)
_NODES = chebyshev.chebpts2(40)
_GRID = np.linspace(-1, 1, 126)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TO_SLOPE = np.vstack([chebyshev.chebder(np.eye(len(_NODES))), np.zeros(len(_NODES))])


class PerRecruit(NamedTuple):
    f: Values
    ypr: Values
    spr: Values
    ypr_slope: Values  # against F
    spr_slope: Values


@traceable
def _at_nodes(step: Step | OwnStep, highest_f: Array) -> tuple[Array, Array, Array]:
    span = jnp.log1p(step.sustainable(highest_f) / _KNEE)

    def at(place: Array) -> tuple[Array, Array]:
        f = _KNEE * jnp.expm1(span * (place + 1) / 2)
        year = step(step.steady(f), f)
        return of_all(year.landings), year.ssb

    ypr, spr = lax.map(at, _NODES)
    return span, ypr, spr


class Equilibrium:
    """The curves are smooth, so a polynomial through a few exact values stands for each draw's.

    A point is NaN where a curve has none.
    """

    def __init__(self, stock: StockDraws) -> None:
        span, *exact = _at_nodes(stock.step, stock.highest_f + np.zeros(len(stock)))
        self._xp, self._span = namespace(exact), span[:, None]
        ypr, spr = (_TO_COEFFICIENTS @ values for values in exact)
        self._coefficients = self._xp.stack([ypr.T, spr.T, (_TO_SLOPE @ ypr).T, (_TO_SLOPE @ spr).T], 1)
        self.grid = self._at(np.arccos(_GRID)[None])

    def _at(self, angle: Values) -> PerRecruit:
        """A place is the cosine of its `angle`, so that Chebyshev's polynomials are cosines too."""
        xp = self._xp
        polynomials = xp.cos(angle[:, None] * np.arange(len(_NODES))[None, :, None])
        ypr, spr, *slopes = (self._coefficients @ polynomials).swapaxes(0, 1)
        f = _KNEE * xp.expm1(self._span * (xp.cos(angle) + 1) / 2)
        return PerRecruit(f, ypr, spr, *(2 * slope / self._span / (f + _KNEE) for slope in slopes))

    def at(self, f: Values) -> PerRecruit:
        xp = self._xp
        return self._at(xp.arccos(xp.clip(2 * xp.log1p(f / _KNEE) / self._span - 1, -1 + 1e-16, 1)))

    def _first_zero(self, falling: Callable[[PerRecruit], Values]) -> ByDraw:
        """The F. The grid brackets it, and a search finds it."""
        xp, angles, below = self._xp, self._xp.arccos(_GRID), falling(self.grid) < 0
        before, after = angles[xp.maximum(below.argmax(1) - 1, 0)], angles[below.argmax(1)]
        past = solved(before - after, lambda past: -falling(self._at((before - past)[:, None]))[:, 0])
        return xp.where(below.any(1), self._at((before - past)[:, None]).f[:, 0], np.nan)

    def at_slope(self, share: float) -> ByDraw:
        """Where yield per recruit first rises at this share of its rate at F = 0."""
        return self._first_zero(lambda at: at.ypr_slope - share * self.grid.ypr_slope[:, :1])

    def at_spr(self, spr: ByDraw) -> ByDraw:
        return self._first_zero(lambda at: at.spr - spr[:, None])

    def at_msy(self, curve: Curve) -> ByDraw:
        """A hockey stick's yield can rise right up to the F at which the stock collapses."""

        def yield_slope(at: PerRecruit) -> Values:
            recruits, by_spr = curve.equilibrium(at.spr)
            return at.ypr_slope * recruits + at.ypr * by_spr * at.spr_slope

        return self._xp.fmin(self._first_zero(yield_slope), self.at_spr(curve.replacement))


def sustained(at: PerRecruit, curve: Curve) -> tuple[Values, Values]:
    """Yield and SSB. Rounding must not lose the stock at the very F of its collapse."""
    lasting = at.spr >= (1 - 1e-9) * curve.replacement[:, None]
    recruits = namespace(at, curve).where(lasting, curve.equilibrium(at.spr)[0], 0.0)
    return recruits * at.ypr, recruits * at.spr
