"""The reference points of every draw, and the three that the advice rests on."""

import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxassess.advice import recruitment
from jaxassess.advice.options import Options
from jaxassess.advice.points.equilibrium import Equilibrium, read_at
from jaxassess.advice.recruitment import Curve, History
from jaxassess.advice.stock import ByDraw, Stock, amount
from jaxassess.errors import InputError, NotApplicable, spans

TOLERATED_RISK = 0.05  # of being below Blim
STANDS_IN = "stands in for Fmsy"
_NEAR, _FAR = 0.02, 0.15  # shifts of the draws from the fit: too small to matter, and too large to pass
_LIMIT_SHARE = 0.2  # of the unfished stock
_BUFFER = 1.4  # exp(1.645 × 0.2): at Btrigger, an SSB with a CV of 0.2 is 95% sure to be above Blim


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
    history: History | None
    curve: Curve | None
    lack: str  # why there is no curve
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # of the stochastic points
    notes: tuple[str, ...] = ()  # further assumptions


def basis_of(stock: Stock, options: Options, random: np.random.Generator) -> Basis:
    equilibrium, before = Equilibrium(stock), copy.deepcopy(random)
    points = _per_recruit(equilibrium, options)
    warnings: list[str] = []
    proxy = f"f{options.spr[0]:g}"
    target = Point(points[proxy].draws, f"F{options.spr[0]:g}%, standing in for Fmsy")
    history, lack = _history(stock, recruitment.chosen_years(stock, options.recruitment_years), random)
    curve, flaw = _own_curve(stock), None
    if curve is not None and options.recruitment is None:
        points |= _sustained(equilibrium, curve, "the model's own recruitment")
        flaw = "the model's recruitment does not depend on the stock" if curve.b[0] == 0 else None
    elif history is not None:
        curve = recruitment.fit_curve(options.recruitment or "hockey-stick", *history.resampled())
        points |= _sustained(equilibrium, curve, f"{curve.shape} recruitment")
        flaw = recruitment.flaw_of(curve, history.ssb[0])
    else:
        curve, flaw = None, lack.rstrip(".")
    flaw = flaw or _flaw_of_msy(points)
    limit = _limit(stock, equilibrium, options, before, warnings)

    if options.fmsy:
        target = _given(stock, options.fmsy)
    elif flaw:
        if np.isfinite(target.draws[0]):
            warnings.append(f"F{options.spr[0]:g}% {STANDS_IN}, because {flaw}.")
    else:
        flat = curve is not None and curve.shape == "hockey-stick"
        target = Point(
            points["fmsy"].draws, "the computed Fmsy" + ", which a hockey stick puts at Fmax" * flat
        )
    points |= {"ftarget": target} | _with_trigger(stock, options, limit, warnings)
    return Basis(stock, equilibrium, points, warnings, history, curve, lack)


def _history(stock: Stock, years: range, random: np.random.Generator) -> tuple[History | None, str]:
    try:
        return recruitment.history(stock, years, random), ""
    except NotApplicable as reason:
        return None, str(reason)


def _own_curve(stock: Stock) -> Curve | None:
    own = stock.life.beverton_holt
    return None if own is None else Curve("beverton-holt", np.asarray(own[0]), np.asarray(own[1]))


def _limit(
    stock: Stock, equilibrium: Equilibrium, options: Options, random: np.random.Generator, warnings: list[str]
) -> Point | None:
    """Blim follows no setting of the curve that is projected, or a poor run of recruits would lower it."""
    if options.blim:
        return _given(stock, options.blim)
    if (own := _own_curve(stock)) is not None and options.blim_years is None:
        unfished = _sustained(equilibrium, own, "")["b0"].draws
        return Point(_LIMIT_SHARE * unfished, f"{_LIMIT_SHARE:.0%} of the unfished stock")
    history, lack = _history(stock, recruitment.chosen_years(stock, options.blim_years, "blim_years"), random)
    if history is None and options.blim_years:
        raise InputError(f"setting blim_years: {lack} Give more years.")
    if history is None:
        return None
    stick = recruitment.fit_curve("hockey-stick", *history.resampled())
    if recruitment.flaw_of(stick, history.ssb[0]):
        warnings.append("Blim is only the largest stock seen, as recruitment shows no plateau. Give blim.")
    years = f" through the recruits of {spans(history.years)}" if options.blim_years else ""
    return Point(stick.b, f"the break of a hockey stick{years}")


def _per_recruit(equilibrium: Equilibrium, options: Options) -> dict[str, Point]:
    places = {
        "f0.1": (equilibrium.at_slope(0.1), "yield per recruit rises at a tenth of its first rate"),
        "fmax": (equilibrium.at_slope(0.0), "yield per recruit peaks"),
    }
    for percent in options.spr:
        place = equilibrium.at_spr(equilibrium.spr[:, 0] * percent / 100)
        places[f"f{percent:g}"] = place, f"spawners per recruit are {percent:g}% of unfished"
    return {name: Point(equilibrium.f(place), words) for name, (place, words) in places.items()}


def _sustained(equilibrium: Equilibrium, curve: Curve, source: str) -> dict[str, Point]:
    place, unfished = equilibrium.at_msy(curve), equilibrium.spr[:, :1]
    spr = read_at(equilibrium.spr, place)
    recruits = np.where(place == 0, 0.0, curve.equilibrium(spr[:, None])[:, 0])
    b0 = np.where(unfished[:, 0] >= curve.replacement, (curve.equilibrium(unfished) * unfished)[:, 0], 0.0)
    return {
        "fmsy": Point(equilibrium.f(place), f"sustained yield peaks, with {source}"),
        "msy": Point(recruits * read_at(equilibrium.ypr, place), "the sustained yield at fmsy"),
        "bmsy": Point(recruits * spr, "the stock at fmsy"),
        "b0": Point(b0, "the stock with no fishing"),
        "fcrash": Point(equilibrium.f(equilibrium.at_spr(curve.replacement)), "the stock dies out"),
    }


def _flaw_of_msy(points: dict[str, Point]) -> str | None:
    fmsy = points["fmsy"].draws[0]
    if np.isnan(fmsy):
        return "the sustained yield has no peak"
    if fmsy == 0:
        return "the stock would not replace itself even unfished"
    return "the yield peaks only at the brink of collapse" if fmsy > 0.9 * points["fcrash"].draws[0] else None


def _given(stock: Stock, value: float) -> Point:
    return Point(np.full(len(stock), float(value)), "given")


def _with_trigger(
    stock: Stock, options: Options, limit: Point | None, warnings: list[str]
) -> dict[str, Point]:
    if options.btrigger and (limit is None or limit.draws[0] > options.btrigger):
        if limit is not None:
            warnings.append(
                f"The computed Blim, {amount(limit.draws[0])}, is above the given btrigger, so Btrigger / "
                f"{_BUFFER} takes its place. Give blim."
            )
        limit = Point(_given(stock, options.btrigger).draws / _BUFFER, f"Btrigger / {_BUFFER}")
    if limit is None:
        return {}
    trigger = Point(_BUFFER * limit.draws, f"{_BUFFER} × Blim")
    return {"blim": limit, "btrigger": _given(stock, options.btrigger) if options.btrigger else trigger}


def against(basis: Basis, name: str) -> ByDraw:
    """A point to judge each draw by: the adopted number, unless it is a share of each draw's own B0."""
    draws = basis.points[name].draws
    relative = name != "ftarget" and "unfished" in basis.points["blim"].basis
    return draws if relative else np.full(len(draws), draws[0])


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
