"""Points and targets that the stock cannot reach, as when their units are wrong."""

import numpy as np

from jaxassess.advice.options import Options, listed
from jaxassess.advice.points import agreed
from jaxassess.advice.points.agreed import estimate
from jaxassess.advice.points.basis import Basis, unfished_now
from jaxassess.advice.stock import StockDraws, amount
from jaxassess.findings import Concern

_UNITS = "Give it in the units of the data's numbers times its weights."
_FAR = 10  # times beyond the stock's range, which no difference of opinion explains
_TINY = 100  # times below it


def _largest_stock(basis: Basis) -> float:
    return float(np.nanmax([*basis.stock.ssb[0], estimate(basis.points, "b0")]))


def of_size(basis: Basis, name: str, value: float | None) -> list[Concern]:
    if value is None:
        return []
    least, most = np.nanmin(basis.stock.ssb[0]), _largest_stock(basis)
    given = f"The given {name}, {amount(value)}, is"
    if value > most:
        reason = f"{given} out of reach: even unfished, the stock is at most {amount(most)}. {_UNITS}"
        return [Concern("unusable" if value > _FAR * most else "doubtful", reason)]
    if value < least / _TINY:
        reason = f"{given} under 1% of the smallest stock seen, {amount(least)}. {_UNITS}"
        return [Concern("unusable", reason)]
    return []


def of_points(basis: Basis, options: Options) -> list[Concern]:
    stock = basis.stock
    sizes = {"blim": options.agreed_blim, "bpa": options.bpa, "btrigger": options.btrigger}
    found = [concern for name, value in sizes.items() for concern in of_size(basis, name, value)]
    if basis.unsafe and not options.fmsy:
        found = [one._replace(reason=f"{one.reason} {basis.unsafe}") for one in found[:1]] + found[1:]
        found = found or [Concern("doubtful", basis.unsafe)]
    elif not np.isfinite(basis.points["ftarget"].draws[0]):
        reason = (
            "No target F was found, so no catch is advised: there is no Fmsy, and no F brings spawners per "
            f"recruit down to {options.spr[0]:g}%. Check selectivity against growth and maturity, or give "
            "fmsy."
        )
        found.append(Concern("doubtful", reason))
    found += [concern for name in agreed.RATES for concern in _of_rates(stock, options, name)]
    found += agreed.contradictions(basis.points, options)[0]
    crash = estimate(basis.points, "fcrash")
    if options.fmsy and crash < options.fmsy <= stock.highest_f:
        reason = (
            f"The given fmsy, {options.fmsy:g}, cannot be sustained: the stock dies out at {crash:.3g}. "
            f"Give it on the scale of this model's {stock.life.f_name}."
        )
        found.append(Concern("doubtful", reason))
    return found


def of_computed_points(basis: Basis, options: Options) -> list[str]:
    """With poor recruits, a point that the stock once passed may be beyond it."""
    warnings = agreed.contradictions(basis.points, options)[1]
    if basis.unsafe:
        return warnings
    unfished, most = unfished_now(basis.points), _largest_stock(basis)
    for name in ("blim", "btrigger"):
        if unfished < (value := estimate(basis.points, name)) <= most:
            return warnings + [
                f"With these recruits even the unfished stock, {amount(unfished)}, stays below "
                f"{name.capitalize()}, {amount(value)}: see recruitment_years and blim_years or, if M or "
                "growth has changed, give blim and btrigger."
            ]
    return warnings


def of_targets(basis: Basis, options: Options) -> list[Concern]:
    """Those that the first projection rests on. The other options have their own column."""
    stock = basis.stock
    found = _of_rates(stock, options, "current_f") + _of_rates(stock, options, "f")
    catches = ("current_catch", "catch", "tac", "previous_advice")
    return found + [concern for name in catches for concern in of_catch(stock, name, getattr(options, name))]


def of_catch(stock: StockDraws, name: str, given: float | tuple[float, ...] | None) -> list[Concern]:
    if stock.life.catch is None or not (past := stock.life.catch[0][stock.life.catch[0] > 0]).size:
        return []
    if (value := max(listed(given), default=0)) > _FAR * past.max():
        reason = f"The given {name}, {amount(value)}, is {value / past.max():,.0f} times the largest ever"
        return [Concern("unusable", f"{reason} taken. {_UNITS}")]
    if 0 < value < past.min() / _TINY:
        reason = f"The given {name}, {amount(value)}, is under 1% of the smallest ever taken"
        return [Concern("doubtful", f"{reason}, {amount(float(past.min()))}. {_UNITS}")]
    return []


def _of_rates(stock: StockDraws, options: Options, name: str) -> list[Concern]:
    if (value := max(listed(getattr(options, name)), default=0)) <= stock.highest_f:
        return []
    reason = (
        f"The given {name}, {value:g}, is out of reach of any fishery: the highest {stock.life.f_name} seen "
        f"is {np.nanmax(stock.f[0]):.3g}. Give it as a rate, not a percentage or a catch."
    )
    return [Concern("unusable", reason)]
