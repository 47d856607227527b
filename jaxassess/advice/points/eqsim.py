"""Stochastic reference points, by the method of ICES's EqSim.

Each path resamples the years of stock and recruits, fits each of the `curves` by the lognormal likelihood,
and keeps the likeliest. Its errors have that fit's sd and the autocorrelation of the residuals, and are cut
at 3 sd. A model's own curve is kept unless `curves` or `recruitment` is given. Years with no recruits are
left out.

The simulation finds survival, and sorts its results, in single precision.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from jaxassess.advice import noisy_recruits
from jaxassess.advice.noisy_recruits import SHAPES, advice_error
from jaxassess.advice.options import Options
from jaxassess.advice.points import agreed
from jaxassess.advice.points.agreed import Point, estimate
from jaxassess.advice.points.basis import STANDS_IN, TOLERATED_RISK, Basis, no_target, none_precautionary
from jaxassess.advice.points.long_run import KEPT_YEARS, World, long_run, resampled_years, yearly
from jaxassess.advice.recruitment import Curve
from jaxassess.engine.batch.replicates import on_all_cores
from jaxassess.engine.compile.options import put
from jaxassess.errors import NotApplicable, spans

PATHS, YEARS, STEPS = 1000, 200, 40
_NEAR_PEAK = 0.95


class Simulator:
    """Every F meets the same random numbers, so the results are smooth in F."""

    def __init__(self, basis: Basis, options: Options, random: np.random.Generator, paths: int) -> None:
        if basis.history is None or "blim" not in basis.points:
            raise NotApplicable(basis.lack or "there is no Blim. Give blim.")
        self.stock, self.blim = basis.stock.rows(np.arange(1)), float(basis.points["blim"].draws[0])
        rows = np.zeros(paths, dtype=int)
        self.curves = curves = noisy_recruits.averaged(basis.stock, basis.history, rows, options, random)
        tables = [{name: grid[0].T for name, grid in part.items()} for part in yearly(self.stock, options)]
        picks = [random.integers(next(iter(t.values())).shape[1], size=(YEARS, paths)) for t in tables]
        tables = [
            {name: t[:, :1] if not np.ptp(t, 1).any() else t for name, t in part.items()} for part in tables
        ]
        normal, errors = random.standard_normal((2, YEARS, paths)).swapaxes(1, 2)
        parts = *tables, *picks, curves, curves.deviations(normal).T, advice_error(errors, options).T
        self.world = World(*put((self.stock.step, *parts)))

        ssb, recruits = noisy_recruits.pairs(basis.history, rows)
        level = np.exp(np.log(recruits / np.minimum(ssb / self.blim, 1)).mean(1))
        curve = Curve("hockey-stick", level, level * 0 + self.blim)
        stick = noisy_recruits.around(curve, ssb, recruits, options)
        exact = {"recruitment_deviation": stick.deviations(normal).T, "advice_error": np.ones((YEARS, paths))}
        self.broken_at_blim = self.world._replace(curves=put(stick), **put(exact))

    def _run(self, world: World, f: float, trigger: float) -> tuple[Any, Any]:
        numbers = np.array([np.nanmean(self.stock.recruits), f, trigger])
        return long_run(world, self.stock.life.lag, *map(np.asarray, numbers))

    def summary(self, f: float, trigger: float = 0.0) -> dict[str, float]:
        ssb, landings = self._run(self.world, f, trigger)
        row = {"f": f, "below_blim": float((ssb < self.blim).mean())}
        for name, values in {"yield": landings, "ssb": ssb}.items():
            ordered = np.sort(values)[(np.array([0.5, 0.05, 0.95]) * len(values)).astype(int)]
            row |= zip((name, f"{name}_lower", f"{name}_upper"), ordered.tolist(), strict=True)
        return row

    def scan(self, grid: np.ndarray, trigger: float = 0.0) -> pd.DataFrame:
        first = self.summary(grid[0], trigger)  # alone, so that it compiles once
        return pd.DataFrame([first, *on_all_cores(lambda f: self.summary(f, trigger), list(grid[1:]))])

    def at_risk(self, risk: float, world: World, safe: float, unsafe: float, trigger: float = 0.0) -> float:
        """The F between these two that gives this risk of being below Blim, or NaN if none does."""

        @cache
        def margin(f: float) -> float:
            ssb = self._run(world, f, trigger)[0]
            rank = int(risk * len(ssb))  # as in `summary`, so that a scan's bracket holds
            return float(np.partition(ssb, rank)[rank]) / self.blim - 1

        if not margin(safe) > 0 > margin(unsafe):
            return np.nan
        return brentq(lambda f: margin(f) / (2 + margin(f)), safe, unsafe, xtol=1e-4)

    def is_safe(self, scan: pd.DataFrame) -> pd.Series:
        return scan["ssb_lower"] > self.blim

    def highest_safe_f(self, scan: pd.DataFrame, trigger: float = 0.0) -> float:
        """Fp05. Risk need not rise with F, as an unfished stock may cycle, so the `scan` brackets it."""
        if not len(safe := np.flatnonzero(self.is_safe(scan))):
            return np.nan
        f = [*scan["f"], self.stock.highest_f]
        return self.at_risk(TOLERATED_RISK, self.world, f[safe[-1]], f[safe[-1] + 1], trigger)


def stochastic(basis: Basis, options: Options, random: np.random.Generator, paths: int = PATHS) -> Basis:
    """The basis, with these points in place of the deterministic MSY. Agreed points stay."""
    stock, points = basis.stock, dict(basis.points)
    if len(given := agreed.given(stock, options, agreed.RATES)) == len(agreed.RATES):
        return replace(basis, notes=(*basis.notes, "Every F is agreed, so the long run is not simulated."))
    simulator = Simulator(basis, options, random, paths)
    adopted = {name: points.pop(name) for name in ("bpa", "ftarget", "blim", "btrigger")}
    trigger = float(adopted["btrigger"].draws[0])

    rough = simulator.scan(stock.highest_f * 0.6 ** np.arange(10)[::-1])
    spent = rough["f"][(rough.index > rough["yield"].idxmax()) & (rough["yield"] < rough["yield"].max() / 2)]
    scan = simulator.scan(min(spent, default=stock.highest_f) * np.linspace(0, 1, STEPS) ** 1.5)
    ruled = simulator.scan(scan["f"].to_numpy()[::3], trigger)
    if not simulator.is_safe(ruled).any() and ruled["below_blim"].min() < 2 * TOLERATED_RISK:
        ruled = simulator.scan(scan["f"].to_numpy(), trigger)  # a narrow range of F may still be safe
    fp05, safe = simulator.highest_safe_f(ruled, trigger), simulator.is_safe(ruled).any()
    cap, cap_name = (options.fpa, "Fpa") if options.fpa else (fp05, "Fp05")
    peak, *near = _near_the_peak(scan, cap)
    lower, fmsy, upper = near if safe else [np.nan] * 3
    capped = f", capped at {cap_name}" * bool(peak > cap)
    at = options.fmsy or fmsy
    at_fmsy = simulator.summary(at) if np.isfinite(at) else {"yield": np.nan, "ssb": np.nan}
    flim = options.flim or simulator.at_risk(0.5, simulator.broken_at_blim, 0.0, stock.highest_f)
    found = {
        "fmsy": (fmsy, f"the median yield peaks, with advice error{capped}"),
        "msy": (at_fmsy["yield"], "the median yield at fmsy"),
        "bmsy": (at_fmsy["ssb"], "the median stock at fmsy"),
        "fmsy_lower": (lower, f"the lowest F with {_NEAR_PEAK:.0%} of the yield at the computed Fmsy"),
        "fmsy_upper": (upper, f"the highest such F, and at most {cap_name}"),
        "fmsy_uncapped": (peak, "the median yield peaks, whatever the risk"),
        "fp05": (fp05, "the highest F with a 5% risk of being below Blim, with the rule and advice error"),
        "fp05_without_rule": (simulator.highest_safe_f(scan), "the same at a constant F"),
        "fpa": (fp05, "Fp05"),
        "flim": (flim, "a 50% risk, if recruits fall below Blim"),
    }
    others = np.full(len(stock) - 1, np.nan)  # the estimates are taken as known, so there are no intervals
    points |= {name: Point(np.append(value, others), words) for name, (value, words) in found.items()} | given

    risk = f"At every F, the stock is below Blim in {ruled['below_blim'].min():.0%} of years or more"
    unsafe = "" if safe else none_precautionary(risk, options)
    warnings = [one for one in basis.warnings if STANDS_IN not in one and one != basis.unsafe]
    warnings += [unsafe] * bool(unsafe)
    if options.fmsy:
        if options.fmsy > fp05 and not options.fpa:
            warnings.append(f"The agreed Fmsy is above Fp05, {fp05:.3g}, so it is not precautionary.")
    elif not safe:
        adopted["ftarget"] = no_target(stock)
    elif np.isfinite(fmsy):
        adopted["ftarget"] = Point(points["fmsy"].draws, f"the stochastic Fmsy{capped}")
    else:
        proxy = f"F{options.spr[0]:g}%"
        value = np.append(np.fmin(points[proxy[:-1].lower()].draws[0], cap), others)
        adopted["ftarget"] = Point(value, f"{proxy}, or {cap_name} if that is lower, standing in for Fmsy")
        warnings.append(f"{proxy} {STANDS_IN}, because the median yield has no peak.")
    warnings += [] if options.fmsy else _beyond_limits(points | adopted, basis, options)
    shares = np.bincount(simulator.curves.shape, minlength=len(SHAPES)) / paths
    tables = {
        "scan": pd.concat([scan.assign(rule=False), ruled.assign(rule=True)], ignore_index=True),
        "curve_weights": pd.DataFrame({"curve": SHAPES, "weight": shares}),
    }
    notes = (*basis.notes, _assumed(basis, options, simulator, shares))
    points = agreed.without_a_false_range(points | adopted)
    return replace(basis, points=points, warnings=warnings, tables=tables, notes=notes, unsafe=unsafe)


def _beyond_limits(points: dict[str, Point], basis: Basis, options: Options) -> list[str]:
    """Flim and Fcrash rest on other curves than the stochastic Fmsy, so they can lie below it."""
    shape = "" if basis.curve is None else basis.curve.shape
    reasons = {"fcrash": f"Fcrash is the equilibrium under one {shape} curve"}
    reasons |= {} if options.flim else {"flim": "Flim takes recruitment to fall in proportion below Blim"}
    return [
        f"The target F is above {name.capitalize()}, {points[name].draws[0]:.3g}. {reason}, while the target "
        "rests on the simulated curves, and its rule lowers F below Btrigger. Check the curves and Blim."
        for name, reason in reasons.items()
        if estimate(points, "ftarget") > estimate(points, name)
    ]


def _near_the_peak(scan: pd.DataFrame, cap: float) -> tuple[float, float, float, float]:
    """Where the median yield peaks; and the range around Fmsy, with Fmsy, none of them above the `cap`."""
    f, curve = np.linspace(0, scan["f"].max(), 5001), CubicSpline(scan["f"], scan["yield"])
    yields = curve(f)
    if not 0 < scan["yield"].idxmax() < len(scan) - 1:
        return np.nan, np.nan, np.nan, np.nan
    peak = f[yields.argmax()]
    fmsy = np.fmin(peak, cap)
    near = f[yields >= _NEAR_PEAK * curve(fmsy)]
    return peak, near[0], fmsy, np.fmin(near[-1] if near[-1] < f[-1] else np.nan, cap)


def _assumed(basis: Basis, options: Options, simulator: Simulator, shares: np.ndarray) -> str:
    (natural, fished), paths = resampled_years(basis.stock, options).values(), len(simulator.curves.rho)
    curves = ", ".join(f"{shape} {share:.0%}" for shape, share in zip(SHAPES, shares, strict=True) if share)
    return (
        f"The stochastic points pool the last {KEPT_YEARS} of {YEARS} years of {paths:,} paths, and take the "
        f"estimates as known. The paths' curves are {curves}, whose errors have a mean autocorrelation of "
        f"{simulator.curves.rho.mean():.2f}. Biology is drawn from {spans(natural)}, and selectivity from "
        f"{spans(fished)}. The advice error has f_cv {options.f_cv:g} and f_phi {options.f_phi:g}."
    )
