"""Stochastic projections, and the table of catch options."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.advice.basis import TOLERATED_RISK, Basis, against, off_centre
from jaxassess.advice.forward import Fishing, Path, at_catch, at_f, by_rule, carried_forward
from jaxassess.advice.options import Options
from jaxassess.advice.recruitment import Curve
from jaxassess.advice.stock import ByDraw, ByYear, Stock, percent, recent_stock
from jaxassess.diagnostics.section import Section
from jaxassess.errors import InputError, NotApplicable, spans

TITLE = "Projections"
_FEWEST_PATHS = 1000
_RECENT = 10  # years whose recruits are compared with the curve
_NOTICEABLE = 0.05  # in the mean or the spread of recruitment's errors
Plan = list[Fishing]


class _Future:
    """All plans meet the same draws and the same recruitment luck, so their differences are paired."""

    def __init__(self, basis: Basis, options: Options, random: np.random.Generator) -> None:
        if basis.curve is None or basis.history is None:
            raise NotApplicable(basis.lack)
        draws = np.arange(len(basis.stock))[len(basis.stock) > 1 :]
        rows = np.tile(draws, -(-_FEWEST_PATHS // len(draws)))
        life = jax.tree.map(lambda leaf: leaf[rows], basis.stock.life)
        self.stock: Stock = recent_stock(life, options.recent_years)
        self.curve = Curve(basis.curve.shape, basis.curve.a[rows], basis.curve.b[rows])
        self.limit, self.trigger = (against(basis, name)[rows] for name in ("blim", "btrigger"))
        ssb, recruits = basis.history.resampled()
        ratios = recruits / basis.curve(ssb)
        # A fitted curve's errors average 1. A model's own need not, and would then disagree with its points.
        if options.recruitment_years is None:
            ratios = ratios / np.maximum(ratios.mean(1, keepdims=True), 1e-300)
        self.errors, ratios = ratios[0], ratios[rows]
        picks = random.integers(ratios.shape[1], size=(options.horizon + 1, len(rows))).T
        self.luck = np.take_along_axis(ratios, picks, 1)
        self.status_quo = at_f(self.stock.f[:, -1])
        self.current = self.status_quo if options.current_f is None else at_f(options.current_f)
        if options.current_catch is not None:
            self.current = at_catch(options.current_catch)

    def under(self, plan: Plan, years: int) -> Path:
        """The current year, and then `years` of the plan, whose last entry goes on."""
        steps = [plan[min(year, len(plan) - 1)] for year in range(years)]
        return carried_forward(self.stock, self.curve, self.luck, [self.current, *steps])


def projections(basis: Basis, options: Options, random: np.random.Generator, source: str) -> Section:
    _check_rates(basis.stock, options)
    future, life = _Future(basis, options, random), basis.stock.life
    plans = _plans(basis, options, future)
    first = life.years[-1] + 1
    (name, plan), *_ = plans.items()
    path = future.under(plan, options.horizon)
    choices = pd.DataFrame([_option(name, future, plan, first + 1) for name, plan in plans.items()])
    years = np.arange(first, first + options.horizon + 1)
    risk = pd.DataFrame(
        {
            "year": years,
            **{name: basis.points[name].draws[0] for name in ("blim", "btrigger", "ftarget")},
            "below_blim": (path.ssb < future.limit[:, None]).mean(0),
            "below_btrigger": (path.ssb < future.trigger[:, None]).mean(0),
        }
    )
    chosen = choices.iloc[0]
    sentences = [
        f"Under {name}, the catch in {first + 1} is {_number(chosen['catch'])}, and the risk of being below "
        f"Blim in {first + 2} is {percent(chosen['below_blim'])}."
    ]
    doubts = _doubts(basis, options, path, risk) + _doubts_of_recruits(basis, future.errors)
    tables = {
        "options": choices,
        "series": _series(basis.stock, path, years),
        "risk": risk,
        "assumptions": pd.DataFrame({"assumption": _assumptions(basis, options, future, path, source)}),
    }
    verdict = "attention" if doubts or chosen["below_blim"] > TOLERATED_RISK else "pass"
    return Section("projections", TITLE, verdict, " ".join(sentences + doubts), tables)  # type: ignore[arg-type]


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _listed(given: float | tuple[float, ...] | None) -> tuple[float, ...]:
    return () if given is None else given if isinstance(given, tuple) else (given,)


def _check_rates(stock: Stock, options: Options) -> None:
    for name in ("fmsy", "current_f", "f", "f_options"):
        if stock.life.harvest and max(_listed(getattr(options, name)), default=0) > 1:
            raise InputError(f"setting {name} is above 1, but this model's F is the share that is caught.")


def _plans(basis: Basis, options: Options, future: _Future) -> dict[str, Plan]:
    """The first is the one that is followed to the horizon."""
    plans: dict[str, Plan] = {}
    if options.f is not None:
        plans["the given F"] = [at_f(f) for f in _listed(options.f)]
    if options.catch is not None:
        plans["the given catch"] = [at_catch(catch) for catch in _listed(options.catch)]
    if np.isfinite(target := float(basis.points["ftarget"].draws[0])):
        plans |= {"the hockey-stick rule": [by_rule(target, future.trigger)], "the target F": [at_f(target)]}
    plans |= {f"the F of {basis.stock.life.years[-1]}": [future.status_quo], "no fishing": [at_f(0.0)]}
    for name in ("f0.1", "fmax"):
        if np.isfinite(f := basis.points[name].draws[0]):
            plans[name.capitalize()] = [at_f(f)]
    plans |= {f"F = {f:g}": [at_f(f)] for f in options.f_options}
    return plans | {f"catch = {catch:,.10g}": [at_catch(catch)] for catch in options.catch_options}


def _middle(values: ByYear | ByDraw) -> dict[str, Any]:
    return dict(zip(("median", "lower", "upper"), np.quantile(values, [0.5, 0.025, 0.975], 0), strict=True))


def _option(name: str, future: _Future, plan: Plan, year: int) -> dict[str, Any]:
    """Medians. The catch is that of the advice year, and the SSB that of the year after."""
    path = future.under(plan, 2)
    catch, after = _middle(path.catch[:, 1]), path.ssb[:, 2]
    row = {"option": name, "year": year, "f": np.median(path.f[:, 1]), "catch": catch["median"]}
    row |= {"catch_lower": catch["lower"], "catch_upper": catch["upper"]}
    if future.stock.landed is not None:  # split by the mean share, since medians would not add up
        share = path.landings[:, 1].sum() / max(path.catch[:, 1].sum(), 1e-300)
        row |= {"landings": share * catch["median"], "discards": (1 - share) * catch["median"]}
    return row | {
        "ssb_after": np.median(after),
        "ssb_change_pct": 100 * (np.median(after / np.maximum(path.ssb[:, 1], 1e-300)) - 1),
        "below_blim": (after < future.limit).mean(),
    }


def _series(stock: Stock, path: Path, years: np.ndarray) -> pd.DataFrame:
    """The fit's own history, and then the projection."""
    life = stock.life
    series = {
        life.ssb_name: path.ssb,
        life.f_name: path.f,
        "recruitment": path.recruitment,
        "catch": path.catch,
    }
    if stock.landed is not None:
        series |= {"landings": path.landings, "discards": path.catch - path.landings}
    past = {life.ssb_name: stock.ssb, life.f_name: stock.f, "recruitment": stock.recruits}
    parts = []
    for name, values in series.items():
        if name in past:
            fitted = _middle(past[name][len(stock) > 1 :]) | {"median": past[name][0]}
            parts.append(pd.DataFrame({"name": name, "year": life.years, "projected": False, **fitted}))
        parts.append(pd.DataFrame({"name": name, "year": years, "projected": True, **_middle(values)}))
    return pd.concat(parts, ignore_index=True).rename(columns={"median": "estimate"})


def _doubts(basis: Basis, options: Options, path: Path, risk: pd.DataFrame) -> list[str]:
    doubts, later = [], risk[3:]
    if risk["below_blim"][2] <= TOLERATED_RISK < later["below_blim"].max():
        worst = later["below_blim"].idxmax()
        doubts.append(f"The risk reaches {later['below_blim'][worst]:.0%} in {later['year'][worst]}.")
    wanted = np.full(options.horizon + 1, np.nan)
    wanted[0] = np.nan if options.current_catch is None else options.current_catch
    for year, catch in enumerate(_listed(options.catch), start=1):
        wanted[year:] = catch
    if (short := path.catch < wanted * (1 - 1e-6)).any():
        doubts.append(
            f"In {short.any(1).mean():.1%} of the paths the stock cannot supply the catch, first in "
            f"{risk['year'][short.any(0).argmax()]}."
        )
    doubts += off_centre(basis)
    if len(basis.stock) == 1:
        doubts.append(
            "Only recruitment varies, as the estimates have no draws, so the risks are understated."
        )
    return doubts


def _doubts_of_recruits(basis: Basis, errors: Float[np.ndarray, " year"]) -> list[str]:
    assert basis.history is not None and basis.curve is not None
    (years, ssb, recruits, _), level, doubts = basis.history, errors.mean(), []
    ratio = recruits[0, -_RECENT:].sum() / (level * basis.curve(ssb)[0, -_RECENT:].sum())
    if not 0.7 < ratio < 1 / 0.7:
        doubts.append(
            f"The recruits of {spans(years[-_RECENT:])} were {ratio:.2f} times what the curve gives, so "
            f"those projected may be too {'many' if ratio < 1 else 'few'}: see recruitment_years."
        )
    if abs(level - 1) > _NOTICEABLE:
        doubts.append(
            f"Recruits are projected at {level:.2f} times the model's own curve, as in {spans(years)}, but "
            "the reference points rest on that curve itself."
        )
    if errors.std() < _NOTICEABLE * level:
        doubts.append("Recruitment hardly varies in this fit, so the risks are understated.")
    return doubts


def _assumptions(basis: Basis, options: Options, future: _Future, path: Path, source: str) -> list[str]:
    assert basis.history is not None and basis.curve is not None
    last = basis.stock.life.years[-1]
    luck = future.errors.mean()
    given = "F" if options.current_f is not None else "catch" if options.current_catch is not None else ""
    current = f"the {given} is as given" if given else f"F stays that of {last}"
    start = f"the draws ({source})" if len(basis.stock) > 1 else "the estimates"
    return [
        f"In {last + 1}, {current}: the median F is "
        f"{np.median(path.f[:, 0]):.3g}, and the median catch {_number(np.median(path.catch[:, 0]))}.",
        f"{len(path.f):,} paths start from {start}. Recruits follow a {basis.curve.shape} curve, times its "
        f"errors in {spans(basis.history.years)}, drawn independently. These average {luck:.2f}.",
        "The hockey-stick rule fishes at the target F, reduced in proportion when the stock is below "
        "Btrigger. It sees each path's true stock.",
        "Weights are in the units of the data's numbers times its weights.",
    ]
