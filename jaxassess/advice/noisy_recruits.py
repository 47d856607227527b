"""Recruitment as EqSim draws it: curves averaged by a bootstrap, with autocorrelated lognormal errors."""

from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Int

from jaxassess.advice.options import Options, Shape
from jaxassess.advice.recruitment import Curve, StockRecruitPairs, Values, fit_curve, fixed_break
from jaxassess.advice.stock import ByDraw, ByYear, StockDraws
from jaxassess.engine.arrays import namespace
from jaxassess.errors import NotApplicable

SHAPES: tuple[Shape, ...] = get_args(Shape)
_TRIM = 3.0  # standard deviations


class Curves(NamedTuple):
    """Each path's median curve, and the sd and autocorrelation of its log errors."""

    shape: Int[np.ndarray, " draw"]  # a place in SHAPES
    a: ByDraw
    b: ByDraw
    sd: ByDraw
    rho: ByDraw

    def __call__(self, ssb: Values | ByDraw) -> Values | ByDraw:
        shape, xp = self.shape.reshape(-1, *[1] * (ssb.ndim - 1)), namespace(self, ssb)
        first, second, third = (Curve(one, self.a, self.b)(ssb) for one in SHAPES)
        return xp.where(shape == 0, first, xp.where(shape == 1, second, third))

    def rows(self, rows: Int[np.ndarray, " row"]) -> "Curves":
        return Curves(*(values[rows] for values in self))

    def deviations(self, normal: ByYear) -> ByYear:
        return np.exp(self.sd[:, None] * np.clip(autoregressive(normal, self.rho), -_TRIM, _TRIM))


def autoregressive(normal: ByYear, rho: ByDraw | float) -> ByYear:
    """With a variance of 1 in every year."""
    errors = np.array(normal.T)
    for year in range(1, len(errors)):
        errors[year] = rho * errors[year - 1] + np.sqrt(1 - rho**2) * errors[year]
    return errors.T


def advice_error(normal: ByYear, options: Options) -> ByYear:
    """A factor on F, whose logarithm is autoregressive. `f_cv` is the sd of its yearly innovations."""
    return np.exp(options.f_cv / np.sqrt(1 - options.f_phi**2) * autoregressive(normal, options.f_phi))


def pairs(history: StockRecruitPairs, rows: Int[np.ndarray, " path"]) -> tuple[ByYear, ByYear]:
    """The SSB and recruits of these draws, in the years that have recruits."""
    some = (history.recruits > 0).all(0)
    if some.sum() < 5:
        raise NotApplicable(f"only {some.sum()} year(s) have any recruits, and lognormal errors need 5.")
    return history.ssb[rows][:, some], history.recruits[rows][:, some]


def averaged(
    stock: StockDraws,
    history: StockRecruitPairs,
    rows: Int[np.ndarray, " path"],
    options: Options,
    random: np.random.Generator,
) -> Curves:
    """Each path resamples its draw's years, and keeps the likeliest curve. A model's own curve stays."""
    ssb, recruits = pairs(history, rows)
    shapes = options.curves or ((options.shape,) if options.shape else None)
    if shapes is None and (own := stock.life.beverton_holt) is not None:
        mean = Curve("beverton-holt", np.asarray(own[0])[rows], np.asarray(own[1])[rows])
        errors = np.log(recruits / mean(ssb))
        level = errors.mean(1) if options.recruitment_years else -errors.var(1) / 2
        return around(mean._replace(a=mean.a * np.exp(level)), ssb, recruits, options)
    picks = random.integers(ssb.shape[1], size=ssb.shape)
    again = np.take_along_axis(ssb, picks, 1), np.take_along_axis(recruits, picks, 1)
    fixed = None if (breaks := fixed_break(stock, options)) is None else breaks[rows]
    fits = [around(fit_curve(shape, *again, True, fixed), *again, options) for shape in shapes or SHAPES]
    best = np.argmin([fit.sd for fit in fits], 0)
    curves = Curves(*(np.choose(best, values) for values in zip(*fits, strict=True)))
    return curves._replace(rho=_autocorrelation(np.log(recruits / curves(ssb)), options))


def around(curve: Curve, ssb: ByYear, recruits: ByYear, options: Options) -> Curves:
    errors, shape = np.log(recruits / curve(ssb)), np.full(len(ssb), SHAPES.index(curve.shape))
    return Curves(shape, curve.a, curve.b, errors.std(1), _autocorrelation(errors, options))


def _autocorrelation(errors: ByYear, options: Options) -> ByDraw:
    before, after = (part - part.mean(1, keepdims=True) for part in (errors[:, :-1], errors[:, 1:]))
    scale = np.sqrt((before**2).sum(1) * (after**2).sum(1))
    return np.clip((before * after).sum(1) / np.maximum(scale, 1e-12), -1, 1) * options.autocorrelation
