"""Stochastic reference points, by the method of ICES's EqSim."""

from dataclasses import replace
from functools import cache
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from jaxassess.advice import noisy_recruits
from jaxassess.advice.noisy_recruits import SHAPES, autoregressive
from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import STANDS_IN, TOLERATED_RISK, Basis, Point
from jaxassess.advice.points.long_run import KEPT_YEARS, World, long_run, resampled_years, yearly
from jaxassess.advice.recruitment import Curve
from jaxassess.engine.batch.replicates import on_all_cores
from jaxassess.errors import NotApplicable, spans

PATHS, YEARS, STEPS = 1000, 200, 40
_NEAR_PEAK = 0.95
_USUAL_SD = 0.2  # of the last log SSB: ICES's default, and the least that is used


class Simulator:
    """Every F meets the same random numbers, so the results are smooth in F."""

    def __init__(self, basis: Basis, options: Options, random: np.random.Generator) -> None:
        if basis.history is None or "blim" not in basis.points:
            raise NotApplicable(basis.lack or "there is no Blim. Give blim.")
        self.stock, self.blim = basis.stock.rows(np.arange(1)), float(basis.points["blim"].draws[0])
        rows = np.zeros(PATHS, dtype=int)
        self.curves = curves = noisy_recruits.averaged(basis.stock, basis.history, rows, options, random)
        tables = [{name: grid[0].T for name, grid in part.items()} for part in yearly(self.stock, options)]
        picks = [random.integers(next(iter(t.values())).shape[1], size=(YEARS, PATHS)) for t in tables]
        tables = [
            {name: t[:, :1] if not np.ptp(t, 1).any() else t for name, t in part.items()} for part in tables
        ]
        normal, errors = random.standard_normal((2, YEARS, PATHS)).swapaxes(1, 2)
        errors = options.f_cv / np.sqrt(1 - options.f_phi**2) * autoregressive(errors, options.f_phi)
        parts = *tables, *picks, curves, curves.deviations(normal).T, np.exp(errors).T
        self.world = World(*jax.device_put((self.stock.step, *parts)))

        ssb, recruits = noisy_recruits.pairs(basis.history, rows)
        level = np.exp(np.log(recruits / np.minimum(ssb / self.blim, 1)).mean(1))
        stick = noisy_recruits.around(
            Curve("hockey-stick", level, level * 0 + self.blim), ssb, recruits, options
        )
        exact = {
            "curves": stick,
            "recruitment_deviation": stick.deviations(normal).T,
            "advice_error": np.ones((YEARS, PATHS)),
        }
        self.broken_at_blim = self.world._replace(**jax.device_put(exact))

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

    def at_risk(self, risk: float, world: World, trigger: float = 0.0) -> float:
        """The F that gives this risk of being below Blim, or NaN if none does."""

        @cache
        def margin(f: float) -> float:
            ssb = self._run(world, f, trigger)[0]
            return float(np.quantile(ssb, risk)) / self.blim - 1

        highest = self.stock.highest_f
        if not margin(0.0) > 0 > margin(highest):
            return np.nan
        return brentq(lambda f: margin(f) / (2 + margin(f)), 0.0, highest, xtol=1e-4)


def stochastic(basis: Basis, options: Options, random: np.random.Generator) -> Basis:
    """The basis, with these points in place of the deterministic MSY."""
    simulator, stock, points = Simulator(basis, options, random), basis.stock, dict(basis.points)
    sd = max(_USUAL_SD, np.log(stock.ssb[1:, -1]).std() if len(stock) > 2 else 0.0)
    adopted = {name: points.pop(name) for name in ("ftarget", "blim", "btrigger")}
    bpa = Point(adopted["blim"].draws * np.exp(1.645 * sd), f"Blim × exp(1.645 × {sd:.2f})")
    if options.btrigger is None:
        adopted["btrigger"] = Point(bpa.draws, "Bpa")
    trigger = float(adopted["btrigger"].draws[0])

    rough = simulator.scan(stock.highest_f * 0.6 ** np.arange(10)[::-1])
    spent = rough["f"][(rough.index > rough["yield"].idxmax()) & (rough["yield"] < rough["yield"].max() / 2)]
    scan = simulator.scan(min(spent, default=stock.highest_f) * np.linspace(0, 1, STEPS) ** 1.5)
    fp05 = simulator.at_risk(TOLERATED_RISK, simulator.world, trigger)
    peak, lower, fmsy, upper = _near_the_peak(scan, fp05)
    capped = ", capped at Fp05" * bool(peak > fp05)
    at_fmsy = simulator.summary(fmsy) if np.isfinite(fmsy) else {"yield": np.nan, "ssb": np.nan}
    found = {
        "fmsy": (fmsy, f"the median yield peaks, with advice error{capped}"),
        "msy": (at_fmsy["yield"], "the median yield at fmsy"),
        "bmsy": (at_fmsy["ssb"], "the median stock at fmsy"),
        "fmsy_lower": (lower, f"the lowest F with {_NEAR_PEAK:.0%} of that yield"),
        "fmsy_upper": (upper, "the highest such F, and at most Fp05"),
        "fmsy_uncapped": (peak, "the median yield peaks, whatever the risk"),
        "fp05": (fp05, "a 5% risk of being below Blim, with the rule and advice error"),
        "fp05_without_rule": (simulator.at_risk(TOLERATED_RISK, simulator.world), "the same at a constant F"),
        "flim": (simulator.at_risk(0.5, simulator.broken_at_blim), "a 50% risk, if recruits fall below Blim"),
    }
    others = np.full(len(stock) - 1, np.nan)  # the estimates are taken as known, so there are no intervals
    points |= {name: Point(np.append(value, others), words) for name, (value, words) in found.items()}

    warnings = [warning for warning in basis.warnings if STANDS_IN not in warning]
    if not options.fmsy and np.isfinite(fmsy):
        adopted["ftarget"] = Point(points["fmsy"].draws, f"the stochastic Fmsy{capped}")
    elif not options.fmsy:
        proxy = f"F{options.spr[0]:g}%"
        value = np.append(np.fmin(points[proxy[:-1].lower()].draws[0], fp05), others)
        adopted["ftarget"] = Point(value, f"{proxy}, or Fp05 if that is lower, standing in for Fmsy")
        warnings.append(f"{proxy} {STANDS_IN}, because the median yield has no peak.")
    if scan["below_blim"][0] >= TOLERATED_RISK:
        warnings.append(
            f"Even unfished, the stock is below Blim in {scan['below_blim'][0]:.0%} of years, so no F is "
            "precautionary and Fmsy is not capped: see blim and recruitment_years."
        )
    elif options.fmsy and options.fmsy > fp05:
        warnings.append(f"The given fmsy is above Fp05, {fp05:.3g}, so it is not precautionary.")
    ruled = simulator.scan(scan["f"].to_numpy()[::3], trigger)
    shares = np.bincount(simulator.curves.shape, minlength=len(SHAPES)) / PATHS
    tables = {
        "scan": pd.concat([scan.assign(rule=False), ruled.assign(rule=True)], ignore_index=True),
        "curve_weights": pd.DataFrame({"curve": SHAPES, "weight": shares}),
    }
    notes = (*basis.notes, _assumed(basis, options, simulator, shares))
    return replace(
        basis, points=points | {"bpa": bpa} | adopted, warnings=warnings, tables=tables, notes=notes
    )


def _near_the_peak(scan: pd.DataFrame, fp05: float) -> tuple[float, float, float, float]:
    """Where the median yield peaks; and the range around Fmsy, with Fmsy, none of them above Fp05."""
    f, curve = np.linspace(0, scan["f"].max(), 5001), CubicSpline(scan["f"], scan["yield"])
    yields = curve(f)
    if not 0 < scan["yield"].idxmax() < len(scan) - 1:
        return np.nan, np.nan, np.nan, np.nan
    peak = f[yields.argmax()]
    fmsy = np.fmin(peak, fp05)
    near = f[yields >= _NEAR_PEAK * curve(fmsy)]
    return peak, near[0], fmsy, np.fmin(near[-1] if near[-1] < f[-1] else np.nan, fp05)


def _assumed(basis: Basis, options: Options, simulator: Simulator, shares: np.ndarray) -> str:
    natural, fished = resampled_years(basis.stock, options).values()
    curves = ", ".join(f"{shape} {share:.0%}" for shape, share in zip(SHAPES, shares, strict=True) if share)
    return (
        f"The stochastic points pool the last {KEPT_YEARS} of {YEARS} years of {PATHS:,} paths, and take the "
        f"estimates as known. The paths' curves are {curves}, whose errors have a mean autocorrelation of "
        f"{simulator.curves.rho.mean():.2f}. Biology is drawn from {spans(natural)}, and selectivity from "
        f"{spans(fished)}. The advice error has f_cv {options.f_cv:g} and f_phi {options.f_phi:g}."
    )
