"""The reference points of every draw, and the three that the advice rests on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxassess.advice import recruitment
from jaxassess.advice.equilibrium import Equilibrium, read_at
from jaxassess.advice.options import Options
from jaxassess.advice.recruitment import Curve, History
from jaxassess.advice.stock import ByDraw, Stock
from jaxassess.errors import NotApplicable

TOLERATED_RISK = 0.05  # of being below Blim
_NEAR, _FAR = 0.02, 0.15  # shifts of the draws from the fit: too small to matter, and too large to pass
_LIMIT_SHARE = 0.2  # of the unfished stock
_BUFFER = 1.4  # exp(1.645 × 0.2): at Btrigger, an SSB with a CV of 0.2 is 95% sure to be above Blim


class Point(NamedTuple):
    draws: ByDraw
    basis: str


@dataclass(frozen=True, eq=False)
class Basis:
    """`points` ends with ftarget, blim and btrigger, as far as they are known. `doubts` need attention."""

    stock: Stock
    equilibrium: Equilibrium
    points: dict[str, Point]
    doubts: list[str]
    history: History | None
    curve: Curve | None
    lack: str  # why there is no curve


def basis_of(stock: Stock, options: Options, random: np.random.Generator) -> Basis:
    equilibrium = Equilibrium(stock)
    points, doubts = _per_recruit(equilibrium, options), []
    proxy = f"f{options.spr[0]:g}"
    target = Point(points[proxy].draws, f"F{options.spr[0]:g}%, standing in for Fmsy")
    try:
        history, lack = recruitment.history(stock, options.recruitment_years, random), ""
    except NotApplicable as reason:
        history, lack = None, str(reason)
    curve = limit = None
    if stock.life.beverton_holt is not None and options.recruitment is None:
        a, b = map(np.asarray, stock.life.beverton_holt)
        curve = Curve("beverton-holt", a, b)
        points |= _sustained(equilibrium, curve, "the model's own recruitment")
        limit = Point(_LIMIT_SHARE * points["b0"].draws, f"{_LIMIT_SHARE:.0%} of the unfished stock")
        flaw = "the model's recruitment does not depend on the stock" if b[0] == 0 else None
    elif history is not None:
        stick = recruitment.fit_curve("hockey-stick", *history.resampled())
        shape = options.recruitment or "hockey-stick"
        curve = stick if shape == stick.shape else recruitment.fit_curve(shape, *history.resampled())
        points |= _sustained(equilibrium, curve, f"{shape} recruitment")
        limit = Point(stick.b, "the break of a hockey stick")
        flaw = recruitment.doubt(curve, history.ssb[0])
        if recruitment.doubt(stick, history.ssb[0]) and not options.blim:
            doubts.append("Blim is only the largest stock seen, as recruitment shows no plateau. Give blim.")
    else:
        flaw = lack.rstrip(".")
    flaw = flaw or _flaw_of_msy(points)

    if options.fmsy:
        target = _given(stock, options.fmsy)
    elif flaw:
        doubts.append(f"F{options.spr[0]:g}% stands in for Fmsy, because {flaw}.")
    else:
        flat = curve is not None and curve.shape == "hockey-stick"
        target = Point(
            points["fmsy"].draws, "the computed Fmsy" + ", which a hockey stick puts at Fmax" * flat
        )
    return Basis(
        stock, equilibrium, points | _adopted(stock, options, target, limit), doubts, history, curve, lack
    )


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


def _adopted(stock: Stock, options: Options, target: Point, limit: Point | None) -> dict[str, Point]:
    if options.blim:
        limit = _given(stock, options.blim)
    elif options.btrigger and (limit is None or limit.draws[0] > options.btrigger):
        limit = Point(_given(stock, options.btrigger).draws / _BUFFER, f"Btrigger / {_BUFFER}")
    if limit is None:
        return {"ftarget": target}
    trigger = Point(_BUFFER * limit.draws, f"{_BUFFER} × Blim")
    trigger = _given(stock, options.btrigger) if options.btrigger else trigger
    return {"ftarget": target, "blim": limit, "btrigger": trigger}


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
