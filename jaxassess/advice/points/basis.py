"""The reference points of every draw, and the three that the advice rests on."""

import copy
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxassess.advice import recruitment
from jaxassess.advice.options import Options
from jaxassess.advice.points import agreed
from jaxassess.advice.points.agreed import LABELS, Point, estimate
from jaxassess.advice.points.equilibrium import Equilibrium, sustained
from jaxassess.advice.recruitment import Curve, StockRecruitPairs
from jaxassess.advice.stock import ByDraw, StockDraws, amount
from jaxassess.engine.arrays import namespace
from jaxassess.engine.compile.compiled import short_job
from jaxassess.errors import InputError, NotApplicable, spans

TOLERATED_RISK = 0.05  # of being below Blim
STANDS_IN = "stands in for Fmsy"
_NEAR, _FAR = 0.02, 0.15  # shifts of the draws from the fit: too small to matter, and too large to pass
_LIMIT_SHARE = 0.2  # of the unfished stock
_BUFFER = 1.4  # exp(1.645 × 0.2): at Btrigger, an SSB with a CV of 0.2 is 95% sure to be above Blim
_USUAL_SD = 0.2  # of the last log SSB: ICES's default
_OF_RECRUITS = (
    "recruitment",
    "recruitment_years",
    "recruitment_lag",
    "forecast_recruitment",
    "forecast_years",
    "exclude_years",
    "breakpoint",
    "blim_years",
    "method",
)


@dataclass(frozen=True, eq=False)
class Basis:
    """`points` ends with ftarget, blim and btrigger, as far as they are known. `warnings` need attention."""

    stock: StockDraws
    equilibrium: Equilibrium
    points: dict[str, Point]
    warnings: list[str]
    history: StockRecruitPairs | None
    curve: Curve | None
    lack: str  # why there is no curve
    flaw: str | None  # why Fmsy is unsound
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # of the stochastic points
    notes: tuple[str, ...] = ()  # further assumptions
    unsafe: str = ""  # why no F is precautionary


@short_job()
def basis_of(
    stock: StockDraws, options: Options, random: np.random.Generator, like: Basis | None = None
) -> Basis:
    """A traced stock makes each choice `like` the basis of its fit."""
    check_options(stock, options)
    equilibrium, before = Equilibrium(stock), copy.deepcopy(random)
    points = _per_recruit(equilibrium, options)
    warnings: list[str] = []
    target = Point(points[f"f{options.spr[0]:g}"].draws, f"F{options.spr[0]:g}%, standing in for Fmsy")
    years = recruitment.chosen_years(stock, options.recruitment_years)
    history, lack = _history(stock, years, options, random)
    curve = own = None if options.shape else _own_curve(stock)
    if stock.life.own_step is not None and own is not None:  # it has no recruits to count by
        points = _sustained(equilibrium, own, "the model's own step", options)
        del points["fcrash"]
    elif own is not None:
        points |= _sustained(equilibrium, own, "the model's own recruitment", options)
        points |= _own_unfished(stock, points["b0"])
    elif history is not None:
        fixed = recruitment.fixed_break(stock, options)
        curve = recruitment.fit_curve(options.shape or "hockey-stick", *history.resampled(), fixed=fixed)
        points |= _sustained(equilibrium, curve, f"{curve.shape} recruitment", options)
    if like is not None:
        flaw = like.flaw
    elif curve is None:
        flaw = lack.rstrip(".")
    else:
        flaw = _flaw_of_curve(stock, curve, None if own else history) or _flaw_of_msy(points)

    points |= agreed.given(stock, options, agreed.RATES)
    if options.fmsy:
        target = points["fmsy"]
    elif flaw:
        if like is None and np.isfinite(target.draws[0]):
            warnings.append(f"F{options.spr[0]:g}% {STANDS_IN}, because {flaw}.")
    else:
        flat = curve is not None and curve.shape == "hockey-stick"
        at_fmax = ", which a hockey stick puts at Fmax" * flat
        target = Point(points["fmsy"].draws, f"the computed Fmsy{at_fmax}")
    if options.fpa and not options.fmsy:
        capped = namespace(target.draws).minimum(target.draws, options.fpa)
        target = Point(capped, f"{target.basis}, and at most Fpa")
    sizes = _sizes(stock, _limit(stock, equilibrium, options, before, warnings), options, like, warnings)
    unsafe = "" if like or "blim" not in sizes else _unsafe(points, sizes["blim"], options)
    warnings += [unsafe] * bool(unsafe)
    if unsafe and not options.fmsy:
        target = no_target(stock)
    points |= {"bpa": sizes.pop("bpa")} if "bpa" in sizes else {}
    points |= {"ftarget": target} | sizes
    points = points if like else agreed.without_a_false_range(points)
    return Basis(stock, equilibrium, points, warnings, history, curve, lack, flaw, unsafe=unsafe)


def no_target(stock: StockDraws) -> Point:
    return Point(np.full(len(stock), np.nan), "none, as no F is precautionary")


def unfished_now(points: dict[str, Point]) -> float:
    """Under the recent biology."""
    return estimate(points, "b0_recent" if "b0_recent" in points else "b0")


def _unsafe(points: dict[str, Point], limit: Point, options: Options) -> str:
    if not (unfished := unfished_now(points)) < limit.draws[0]:
        return ""
    finding = f"Even unfished, the stock settles at {amount(unfished)}, below Blim ({amount(limit.draws[0])})"
    return none_precautionary(finding, options)


def none_precautionary(finding: str, options: Options) -> str:
    outcome = "No target F is offered, and no catch is advised."
    if options.fmsy:
        outcome = "The agreed Fmsy is used all the same."
    return f"{finding}, so no F is precautionary. {outcome} See the settings blim and recruitment_years."


def _sizes(
    stock: StockDraws, limit: Point | None, options: Options, like: Basis | None, warnings: list[str]
) -> dict[str, Point]:
    """Blim, Bpa and Btrigger. A computed Blim gives way to an agreed point that lies below it."""
    sizes = agreed.given(stock, options, ("bpa", "btrigger"))
    if sizes:
        name = min(sizes, key=lambda name: sizes[name].draws[0])
        lower = Point(sizes[name].draws / _BUFFER, f"{LABELS[name]} / {_BUFFER}")
        if limit is None or (like is not None and like.points["blim"].basis == lower.basis):
            limit = lower
        elif like is None and limit.draws[0] > sizes[name].draws[0]:
            warnings.append(
                f"The computed Blim, {amount(limit.draws[0])}, is above the agreed {name}, so {lower.basis} "
                "takes its place. Give blim."
            )
            limit = lower
    if limit is None:
        return {}
    if options.computes_bpa:
        sd, source = _ssb_sd(stock.fitted, options)
        sizes["bpa"] = Point(limit.draws * np.exp(1.645 * sd), f"Blim × exp(1.645 × {sd:.2f}), {source}")
    usual = Point(_BUFFER * limit.draws, f"{_BUFFER} × Blim")
    if "bpa" in sizes:
        usual = Point(sizes["bpa"].draws, "Bpa")
    return {"blim": limit, "btrigger": usual} | sizes


def _ssb_sd(stock: StockDraws, options: Options) -> tuple[float, str]:
    if not isinstance(options.ssb_sd, str | None):
        return options.ssb_sd, "with the given error of log SSB"
    if options.ssb_sd == "fit" or stock.ssb_sd > _USUAL_SD:
        return stock.ssb_sd, f"with the fit's error of log SSB in {stock.life.years[-1]}"
    return _USUAL_SD, "with the usual error of log SSB"


def check_options(stock: StockDraws, options: Options) -> None:
    """Refuse those that do not suit this stock."""
    recruitment.chosen_years(stock, options.recruitment_years)
    years = recruitment.chosen_years(stock, options.blim_years, "blim_years")
    recruitment.chosen_years(stock, options.forecast_years, "forecast_years")
    recruitment.check_year_classes(stock, options)
    if options.ssb_sd == "fit" and not stock.fitted.ssb_sd > 0:
        raise InputError(
            f"setting ssb_sd: this fit has no error for its {stock.life.ssb_name}. Give a number."
        )
    if options.blim_years and (lack := _history(stock, years, options, np.random.default_rng(0))[1]):
        raise InputError(f"setting blim_years: {lack} Give more years.")
    for name in _OF_RECRUITS if stock.life.own_step is not None else ():
        if getattr(options, name) != getattr(Options(), name):
            raise InputError(
                f"setting {name} is for a stock with recruits, and this has one biomass. Leave it out."
            )


def _history(
    stock: StockDraws, years: range, options: Options, random: np.random.Generator
) -> tuple[StockRecruitPairs | None, str]:
    try:
        return recruitment.history(stock, years, options, random), ""
    except NotApplicable as reason:
        return None, str(reason)


def _own_curve(stock: StockDraws) -> Curve | None:
    own = stock.life.beverton_holt
    return None if own is None else Curve("beverton-holt", *own)


def _limit(
    stock: StockDraws,
    equilibrium: Equilibrium,
    options: Options,
    random: np.random.Generator,
    warnings: list[str],
) -> Point | None:
    """Blim follows no setting of the curve that is projected, or a poor run of recruits would lower it."""
    if options.blim == "bloss":
        size = stock.life.ssb_name.replace("ssb", "SSB")
        return Point(recruitment.lowest_ssb(stock), f"Bloss, the lowest {size} seen")
    if options.blim:
        return agreed.given(stock, options, ["blim"])["blim"]
    if (fixed := recruitment.fixed_break(stock, options)) is not None:
        return Point(fixed, "the fixed break of the hockey stick")
    if (own := _own_curve(stock)) is not None and options.blim_years is None:
        unfished = _unfished(equilibrium, own) if stock.life.unfished_ssb is None else stock.life.unfished_ssb
        return Point(_LIMIT_SHARE * unfished, f"{_LIMIT_SHARE:.0%} of the unfished stock")
    years = recruitment.chosen_years(stock, options.blim_years, "blim_years")
    history, _ = _history(stock, years, options, random)
    if history is None:
        return None
    stick = recruitment.fit_curve("hockey-stick", *history.resampled())
    if stock.traced_from is None and recruitment.flaw_of(stick, history.ssb[0]):
        warnings.append("Blim is only the largest stock seen, as recruitment shows no plateau. Give blim.")
    through = f" through the recruits of {spans(history.years)}" if options.blim_years else ""
    return Point(stick.b, f"the break of a hockey stick{through}")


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


def _own_unfished(stock: StockDraws, recent: Point) -> dict[str, Point]:
    """Depletion means what it does in the fit, though M has changed since."""
    if (own := stock.life.unfished_ssb) is None:
        return {}
    points = {"b0": Point(own, "the stock with no fishing, as in the fit's own depletion")}
    if stock.traced_from is not None or not np.isclose(own[0], recent.draws[0], rtol=1e-4, atol=0):
        points["b0_recent"] = Point(recent.draws, "the stock with no fishing, under the recent biology")
    return points


def _sustained(equilibrium: Equilibrium, curve: Curve, source: str, options: Options) -> dict[str, Point]:
    fmsy = np.full(len(curve.a), float(options.fmsy)) if options.fmsy else equilibrium.at_msy(curve)
    msy, bmsy = (values[:, 0] * (fmsy > 0) for values in sustained(equilibrium.at(fmsy[:, None]), curve))
    return {
        "fmsy": Point(fmsy, f"sustained yield peaks, with {source}"),
        "msy": Point(msy, "the sustained yield at fmsy"),
        "bmsy": Point(bmsy, "the stock at fmsy"),
        "b0": Point(_unfished(equilibrium, curve), "the stock with no fishing"),
        "fcrash": Point(equilibrium.at_spr(curve.replacement), "the stock dies out"),
    }


def _flaw_of_curve(stock: StockDraws, curve: Curve, fitted_to: StockRecruitPairs | None) -> str | None:
    if fitted_to is not None:
        return recruitment.flaw_of(curve, fitted_to.ssb[0])
    constant = curve.b[0] == 0 and stock.life.own_step is None
    return "the model's recruitment does not depend on the stock" if constant else None


def _flaw_of_msy(points: dict[str, Point]) -> str | None:
    fmsy, crash = estimate(points, "fmsy"), estimate(points, "fcrash")
    if np.isnan(fmsy):
        return "the sustained yield has no peak"
    if fmsy == 0:
        return "the stock would not replace itself even unfished"
    return "the yield peaks only at the brink of collapse" if fmsy > 0.9 * crash else None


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
