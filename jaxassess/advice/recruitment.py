"""Stock-recruit curves, fitted to the history of every draw at once.

- hockey stick: a min(S / b, 1), with b among the S seen.
- Beverton-Holt: a S / (b + S).
- Ricker: a (S / b) exp(1 − S / b).

Curves are fitted by the gamma likelihood. It estimates mean recruitment with no bias correction, and takes
years with no recruits, which length models often estimate. A curve needs five years.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxassess.advice.options import Options, Shape, Span
from jaxassess.advice.stock import ByDraw, ByYear, StockDraws
from jaxassess.data.select import within
from jaxassess.dynamics.roots import as_root
from jaxassess.engine.arrays import namespace
from jaxassess.errors import InputError, NotApplicable, spans

Values = Float[Any, "draw point"]

_FEWEST_PAIRS = 5
_REACH = 100.0  # how far beyond the observed SSB a smooth curve's bend is sought
_AT_A_CORNER = 1e-5  # in log b: some times what the search resolves


def form_of(shape: Shape, x: Any) -> Any:
    """Recruits over the most that there can be, at an SSB of x times the curve's `b`."""
    if shape == "ricker":
        return x * namespace(x).exp(1 - x)
    return namespace(x).minimum(x, 1) if shape == "hockey-stick" else x / (1 + x)


class Curve(NamedTuple):
    """`a` is the most recruits, and `b` the SSB at the break, at half of `a`, or at the peak."""

    shape: Shape
    a: ByDraw
    b: ByDraw

    def __call__(self, ssb: Values | ByDraw) -> Values | ByDraw:
        a, b = (values.reshape(-1, *[1] * (ssb.ndim - 1)) for values in (self.a, self.b))
        return a * form_of(self.shape, ssb / namespace(b).maximum(b, 1e-100))

    def rows(self, rows: Int[np.ndarray, " row"]) -> "Curve":
        return Curve(self.shape, self.a[rows], self.b[rows])

    @property
    def replacement(self) -> ByDraw:
        """The spawners per recruit below which the stock dies out."""
        return self.b / self.a / (np.e if self.shape == "ricker" else 1)

    def equilibrium(self, spr: Values) -> tuple[Values, Values]:
        """The R that solves R = curve(R × spr), and its slope in spr. Beyond a collapse it is negative."""
        xp = namespace(self, spr)
        a, b, spr = self.a[:, None], self.b[:, None], xp.maximum(spr, 1e-100)
        if self.shape == "ricker":
            recruits = b * xp.log(spr / self.replacement[:, None]) / spr
            return recruits, (b / spr - recruits) / spr
        return (a + 0 * spr, 0 * spr) if self.shape == "hockey-stick" else (a - b / spr, b / spr**2)


class StockRecruitPairs(NamedTuple):
    """Recruits beside the SSB that spawned them. Each draw but the fit takes its own resample, `picks`."""

    years: Int[np.ndarray, " year"]  # of recruitment
    ssb: ByYear
    recruits: ByYear
    picks: Int[np.ndarray, "draw year"]

    def resampled(self) -> tuple[ByYear, ByYear]:
        rows = np.arange(len(self.picks))[:, None]
        return self.ssb[rows, self.picks], self.recruits[rows, self.picks]


def chosen_years(stock: StockDraws, span: Span | None, setting: str = "recruitment_years") -> range:
    """They may end with the year after the last catch, where its recruits are estimated."""
    years = stock.life.years
    ahead = span is not None and span[1] == years.stop and np.isfinite(stock.fitted.next_recruits[0])
    return within(setting, span, range(years.start, years.stop + int(ahead)))


def check_year_classes(stock: StockDraws, options: Options) -> None:
    life = stock.life
    classes = range(life.years.start - life.lag, life.years.stop + 1 - life.lag)
    if outside := np.setdiff1d(options.exclude_years, classes).astype(int).tolist():
        raise InputError(
            f"setting exclude_years has {spans(outside)}. Give year classes, by their year of spawning, "
            f"within {spans(classes)}."
        )


def lowest_ssb(stock: StockDraws) -> ByDraw:
    """Bloss. An adjustment for Mohn's rho belongs to the forecast, and does not move it."""
    xp, ssb = namespace(stock.life), stock.life.ssb
    return xp.where(ssb > 0, ssb, np.inf).min(1)


def fixed_break(stock: StockDraws, options: Options) -> ByDraw | None:
    if options.breakpoint == "bloss":
        return lowest_ssb(stock)
    return None if options.breakpoint is None else np.full(len(stock), float(options.breakpoint))


def history(
    stock: StockDraws, chosen: range, options: Options, random: np.random.Generator
) -> StockRecruitPairs:
    """A refit hardly moves the early years, so the years are resampled too: they are the curve's data."""
    life = stock.life
    years = np.array(life.years)[life.lag :]
    ssb, recruits = np.asarray(stock.fitted.life.ssb)[:, : len(years)], stock.fitted.recruits[:, life.lag :]
    used = np.isin(years, chosen) & ~np.isin(years - life.lag, options.exclude_years)
    used &= ((ssb > 0) & (recruits >= 0)).all(0)
    if used.sum() < _FEWEST_PAIRS or not recruits[0, used].any():
        raise NotApplicable(
            f"{used.sum()} year(s) have both recruits and their spawners, and a stock-recruit curve needs "
            f"{_FEWEST_PAIRS}."
        )
    picks = random.integers(used.sum(), size=(len(stock), used.sum()))
    picks[0] = np.arange(used.sum())
    rows = np.flatnonzero(used)
    return StockRecruitPairs(years[used], life.ssb[:, rows], stock.recruits[:, rows + life.lag], picks)


def fit_curve(
    shape: Shape, ssb: ByYear, recruits: ByYear, median: bool = False, fixed: ByDraw | None = None
) -> Curve:
    """By the gamma likelihood, which fits the mean with no correction and allows years with no recruits.

    The `median` is fitted by the lognormal likelihood instead. A hockey stick's break may be `fixed`.
    Given b, the best a is a mean. So only b is sought: on a grid, as a hockey stick has several optima.
    """
    xp, rows = namespace(ssb, recruits, fixed), np.arange(len(ssb))

    def level_and_misfit(log_b: ByDraw) -> tuple[ByDraw, ByDraw]:
        form = xp.maximum(form_of(shape, ssb * xp.exp(-log_b)[:, None]), 1e-150)
        if median:
            errors = xp.log(recruits / form)
            return xp.exp(errors.mean(1)), errors.var(1)
        a = xp.maximum((recruits / form).mean(1), 1e-150)
        return a, xp.log(a) + xp.log(form).mean(1)

    def misfit(log_b: ByDraw) -> ByDraw:
        return level_and_misfit(log_b)[1]

    if fixed is not None and shape == "hockey-stick":
        return Curve(shape, level_and_misfit(xp.log(fixed))[0], fixed)
    reach = 0.0 if shape == "hockey-stick" else np.log(_REACH)
    low, high = xp.log(ssb.min(1)) - reach, xp.log(ssb.max(1)) + reach
    best, half = (low + high) / 2, (high - low) / 2
    for points in (49, *[5] * 16):
        tried = xp.clip(best[None] + np.linspace(-1, 1, points)[:, None] * half[None], low[None], high[None])
        misfits = np.array(list(map(misfit, tried))) if xp is np else jax.vmap(misfit)(tried)
        best, half = tried[misfits.argmin(0), rows], 2 * half / (points - 1)
    if xp is not np:  # the optimum moves with its corner, or else so that the misfit stays level
        corners = jnp.log(ssb) if shape == "hockey-stick" else jnp.column_stack([low, high])
        corner = corners[rows, jnp.abs(corners - best[:, None]).argmin(1)]
        cornered, slope = jnp.abs(corner - best) < _AT_A_CORNER, jax.grad(lambda x: misfit(x).sum())
        best = as_root(best, lambda x: jnp.where(cornered, x - corner, slope(x)))
    return Curve(shape, level_and_misfit(best)[0], xp.exp(best))


def flaw_of(curve: Curve, ssb: Float[np.ndarray, " year"]) -> str | None:
    """What keeps the fit's own curve from giving an MSY."""
    if curve.b[0] >= 0.99 * ssb.max() * (1 if curve.shape == "hockey-stick" else _REACH):
        return "recruitment rises with the stock over all the sizes seen"
    return None
