"""The reference points of every draw, and the three that the advice rests on."""

import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxassess.advice import recruitment
from jaxassess.advice.options import Options
from jaxassess.advice.points.equilibrium import Equilibrium, sustained
from jaxassess.advice.recruitment import Curve, StockRecruitPairs
from jaxassess.advice.stock import ByDraw, Stock, amount
from jaxassess.errors import InputError, NotApplicable, spans

TOLERATED_RISK = 0.05  # of being below Blim
STANDS_IN = "stands in for Fmsy"
_NEAR, _FAR = 0.02, 0.15  # shifts of the draws from the fit: too small to matter, and too large to pass
_LIMIT_SHARE = 0.2  # of the unfished stock
_BUFFER = 1.4  # exp(1.645 × 0.2): at Btrigger, an SSB with a CV of 0.2 is 95% sure to be above Blim
_FROM_TRIGGER = f"Btrigger / {_BUFFER}"
_OF_RECRUITS = (
    "recruitment",
    "recruitment_years",
    "recruitment_lag",
    "forecast_recruitment",
    "blim_years",
    "method",
)


class Point(NamedTuple):
    draws: ByDraw
    basis: str


@dataclass(frozen=True, eq=False)
class Basis:
    """`points` ends with ftarget, blim and btrigger, as far as they are known. `warnings` need attention."""

    stock: Stock
    equilibrium: Equilibrium
    points: dict[str, Point]
    warnings: list[str]
    history: StockRecruitPairs | None
    curve: Curve | None
    lack: str  # why there is no curve
    flaw: str | None  # why Fmsy is unsound
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # of the stochastic points
    notes: tuple[str, ...] = ()  # further assumptions


def basis_of(stock: Stock, options: Options, random: np.random.Generator, like: Basis | None = None) -> Basis:
    """A traced stock makes each choice `like` the basis of its fit."""
    check_options(stock, options)
    equilibrium, before = Equilibrium(stock), copy.deepcopy(random)
    points = _per_recruit(equilibrium, options)
    warnings: list[str] = []
    target = Point(points[f"f{options.spr[0]:g}"].draws, f"F{options.spr[0]:g}%, standing in for Fmsy")
    history, lack = _history(stock, recruitment.chosen_years(stock, options.recruitment_years), random)
    curve = own = None if options.recruitment else _own_curve(stock)
    if stock.life.own_step is not None and own is not None:  # it has no recruits to count by
        points = _sustained(equilibrium, own, "the model's own step")
        del points["fcrash"]
    elif own is not None:
        points |= _sustained(equilibrium, own, "the model's own recruitment")
    elif history is not None:
        curve = recruitment.fit_curve(options.recruitment or "hockey-stick", *history.resampled())
        points |= _sustained(equilibrium, curve, f"{curve.shape} recruitment")
    if like is not None:
        flaw = like.flaw
    elif curve is None:
        flaw = lack.rstrip(".")
    else:
        flaw = _flaw_of_curve(stock, curve, None if own else history) or _flaw_of_msy(points)

    if options.fmsy:
        target = _given(stock, options.fmsy)
    elif flaw:
        if like is None and np.isfinite(target.draws[0]):
            warnings.append(f"F{options.spr[0]:g}% {STANDS_IN}, because {flaw}.")
    else:
        flat = curve is not None and curve.shape == "hockey-stick"
        target = Point(
            points["fmsy"].draws, "the computed Fmsy" + ", which a hockey stick puts at Fmax" * flat
        )
    limit = _limit(stock, equilibrium, options, before, warnings)
    if options.btrigger and (
        like.points["blim"].basis == _FROM_TRIGGER if like else _passes(limit, options.btrigger, warnings)
    ):
        limit = Point(_given(stock, options.btrigger).draws / _BUFFER, _FROM_TRIGGER)
    points["ftarget"] = target
    if limit is not None:
        trigger = Point(_BUFFER * limit.draws, f"{_BUFFER} × Blim")
        points |= {
            "blim": limit,
            "btrigger": _given(stock, options.btrigger) if options.btrigger else trigger,
        }
    return Basis(stock, equilibrium, points, warnings, history, curve, lack, flaw)


def check_options(stock: Stock, options: Options) -> None:
    """Refuse those that do not suit this stock."""
    recruitment.chosen_years(stock, options.recruitment_years)
    years = recruitment.chosen_years(stock, options.blim_years, "blim_years")
    if options.blim_years and (lack := _history(stock, years, np.random.default_rng(0))[1]):
        raise InputError(f"setting blim_years: {lack} Give more years.")
    for name in _OF_RECRUITS if stock.life.own_step is not None else ():
        if getattr(options, name) != getattr(Options(), name):
            raise InputError(
                f"setting {name} is for a stock with recruits, and this has one biomass. Leave it out."
            )


def _history(stock: Stock, years: range, random: np.random.Generator) -> tuple[StockRecruitPairs | None, str]:
    try:
        return recruitment.history(stock, years, random), ""
    except NotApplicable as reason:
        return None, str(reason)


def _own_curve(stock: Stock) -> Curve | None:
    own = stock.life.beverton_holt
    return None if own is None else Curve("beverton-holt", *own)


def _limit(
    stock: Stock, equilibrium: Equilibrium, options: Options, random: np.random.Generator, warnings: list[str]
) -> Point | None:
    """Blim follows no setting of the curve that is projected, or a poor run of recruits would lower it."""
    if options.blim:
        return _given(stock, options.blim)
    if (own := _own_curve(stock)) is not None and options.blim_years is None:
        unfished = _unfished(equilibrium, own)
        return Point(_LIMIT_SHARE * unfished, f"{_LIMIT_SHARE:.0%} of the unfished stock")
    history, _ = _history(stock, recruitment.chosen_years(stock, options.blim_years, "blim_years"), random)
    if history is None:
        return None
    stick = recruitment.fit_curve("hockey-stick", *history.resampled())
    if stock.traced_from is None and recruitment.flaw_of(stick, history.ssb[0]):
        warnings.append("Blim is only the largest stock seen, as recruitment shows no plateau. Give blim.")
    years = f" through the recruits of {spans(history.years)}" if options.blim_years else ""
    return Point(stick.b, f"the break of a hockey stick{years}")


def _per_recruit(equilibrium: Equilibrium, options: Options) -> dict[str, Point]:
    points = {
        "f0.1": Point(equilibrium.at_slope(0.1), "yield per recruit rises at a tenth of its first rate"),
        "fmax": Point(equilibrium.at_slope(0.0), "yield per recruit peaks"),
    }
    for percent in options.spr:
        f = equilibrium.at_spr(equilibrium.grid.spr[:, 0] * percent / 100)
        points[f"f{percent:g}"] = Point(f, f"spawners per recruit are {percent:g}% of unfished")
    return points


def _unfished(equilibrium: Equilibrium, curve: Curve) -> ByDraw:
    return sustained(equilibrium.grid, curve)[1][:, 0]


def _sustained(equilibrium: Equilibrium, curve: Curve, source: str) -> dict[str, Point]:
    fmsy = equilibrium.at_msy(curve)
    msy, bmsy = (values[:, 0] * (fmsy > 0) for values in sustained(equilibrium.at(fmsy[:, None]), curve))
    return {
        "fmsy": Point(fmsy, f"sustained yield peaks, with {source}"),
        "msy": Point(msy, "the sustained yield at fmsy"),
        "bmsy": Point(bmsy, "the stock at fmsy"),
        "b0": Point(_unfished(equilibrium, curve), "the stock with no fishing"),
        "fcrash": Point(equilibrium.at_spr(curve.replacement), "the stock dies out"),
    }


def _flaw_of_curve(stock: Stock, curve: Curve, fitted_to: StockRecruitPairs | None) -> str | None:
    if fitted_to is not None:
        return recruitment.flaw_of(curve, fitted_to.ssb[0])
    constant = curve.b[0] == 0 and stock.life.own_step is None
    return "the model's recruitment does not depend on the stock" if constant else None


def _flaw_of_msy(points: dict[str, Point]) -> str | None:
    fmsy, crash = points["fmsy"].draws[0], points["fcrash"].draws[0] if "fcrash" in points else np.nan
    if np.isnan(fmsy):
        return "the sustained yield has no peak"
    if fmsy == 0:
        return "the stock would not replace itself even unfished"
    return "the yield peaks only at the brink of collapse" if fmsy > 0.9 * crash else None


def _given(stock: Stock, value: float) -> Point:
    return Point(np.full(len(stock), float(value)), "given")


def _passes(limit: Point | None, trigger: float, warnings: list[str]) -> bool:
    """Whether a given Btrigger has no Blim below it."""
    if limit is not None and limit.draws[0] > trigger:
        warnings.append(
            f"The computed Blim, {amount(limit.draws[0])}, is above the given btrigger, so {_FROM_TRIGGER} "
            "takes its place. Give blim."
        )
    return limit is None or limit.draws[0] > trigger


def against(basis: Basis, name: str) -> ByDraw:
    """A point to judge each draw by: the adopted number, unless it is a share of each draw's own B0."""
    draws = basis.points[name].draws
    relative = name != "ftarget" and "unfished" in basis.points["blim"].basis
    return draws if relative else draws[np.zeros(len(draws), dtype=int)]


def off_centre(basis: Basis) -> list[str]:
    """A biased bootstrap shifts every interval and risk, which are not corrected for it."""
    last = basis.stock.ssb[:, -1] / (against(basis, "blim") if "blim" in basis.points else 1.0)
    if len(last) < 3:
        return []
    shift, below = np.median(last[1:]) / last[0] - 1, (last[1:] < last[0]).mean()
    if abs(shift) > _FAR or (abs(shift) > _NEAR and not 0.1 < below < 0.9):
        return [
            f"The draws' median stock is {shift:+.0%} from the fit's, which shifts the intervals and risks."
        ]
    return []
