"""The table of catch options: each plan of fishing, and what comes of it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxassess.advice import rules
from jaxassess.advice.forecast.future import Future, usual_recruits
from jaxassess.advice.options import Options, listed
from jaxassess.advice.points.basis import TOLERATED_RISK, Basis
from jaxassess.advice.stock import ByClass, ByDraw, ByYear, Stock
from jaxassess.advice.year import Fishing, Path, Target
from jaxassess.dynamics.roots import solved
from jaxassess.engine.arrays import namespace

ICES_RULE = "the ICES rule"
_HOCKEY_STICK = "the hockey-stick rule"
_POINTS = {"f0.1": "F0.1", "fmax": "Fmax", "fp05": "Fp05", "flim": "Flim"}
_RANGE = {"fmsy_lower": "Fmsy lower", "fmsy_upper": "Fmsy upper"}


class Plan(NamedTuple):
    """Each year's fishing from the advice year on, and that year's catch where it is fixed."""

    steps: list[Fishing]
    quota: float = np.nan


def _quota(future: Future, catch: float, *later: Fishing) -> Plan:
    return Plan([future.at_catch(catch), *later], catch)


def _at(future: Future, f: ByDraw | float, options: Options) -> Plan:
    """ICES turns each F into a quota, so that the rows' risks can be compared with its rule's."""
    return _quota(future, _catch_at(future, f), Target(f)) if options.rule == "ices" else Plan([Target(f)])


def advised(basis: Basis, options: Options, future: Future) -> tuple[str, Plan]:
    """The plan that is followed to the horizon, with its name."""
    target = basis.points["ftarget"].draws[0]
    if options.f is not None:
        return "the given F", Plan([Target(f) for f in listed(options.f)])
    if catches := listed(options.catch):
        return "the given catch", _quota(future, catches[0], *map(future.at_catch, catches[1:]))
    if options.rule == "ices":
        return ICES_RULE, _ices(future, target, options)
    return _HOCKEY_STICK, Plan([Target(target, trigger=future.trigger)])


def plans(basis: Basis, options: Options, future: Future) -> dict[str, Plan | None]:
    """The first is the one that is followed to the horizon. None is a goal that no catch meets."""
    life, point = basis.stock.life, {name: float(point.draws[0]) for name, point in basis.points.items()}
    found: dict[str, Plan | None] = {}
    at, target = partial(_at, future, options=options), point["ftarget"]
    if np.isfinite(target) or (options.f, options.catch) != (None, None):
        found.update([advised(basis, options, future)])
    if np.isfinite(target):
        if options.rule == "ices" and ICES_RULE not in found:
            found[ICES_RULE] = _ices(future, target, options)
        found |= {_HOCKEY_STICK: Plan([Target(target, trigger=future.trigger)]), "the target F": at(target)}
    found[f"the F of {life.years[-1] + (life.next_f is not None)}"] = at(future.stock.status_quo)
    found["no fishing"] = Plan([Target(0.0)])
    found |= {label: at(point[name]) for name, label in _POINTS.items() if point.get(name, np.nan) > 0}
    for name, label in _RANGE.items():
        if point.get(name, np.nan) > 0:
            found[label] = at(_rule_f(future, point[name]))
    if np.isfinite(target) and ICES_RULE not in found:
        found[ICES_RULE] = _ices(future, target, options)
    found |= _solved_for_goals(future, life.years[-1] + 3)
    if (last := last_catch(basis.stock, options)) > 0:
        found["the same catch"] = _quota(future, last)
    found |= {f"F = {f:g}": at(f) for f in options.f_options}
    return found | {f"catch = {catch:,.10g}": _quota(future, catch) for catch in options.catch_options}


def last_catch(stock: Stock, options: Options) -> float:
    """The current year's where it is given, and otherwise the last reported."""
    if options.current_catch is not None:
        return options.current_catch
    return np.nan if stock.life.catch is None else float(stock.life.catch[0, -1])


def median(values: ByDraw) -> Any:
    return namespace(values).median(values)


def _catch_at(future: Future, f: ByDraw | float) -> float:
    return median(future.under([Target(f)], 1).catch[:, 1])


def _root(highest: float, excess: Callable[[float], Any]) -> float:
    return solved(highest + np.zeros(1), lambda x: excess(x[0])[None])[0]


def _rule_f(future: Future, target: float) -> float:
    """The hockey stick's F for the median stock."""

    def ssb_over_trigger(f: float) -> Any:
        return median(future.under([Target(f)], 1).ssb[:, 1] / future.trigger)

    return _root(target, lambda f: f - target * ssb_over_trigger(f))


def _ices(future: Future, target: float, options: Options) -> Plan:
    """One quota for all paths. In later years each path sets its own, from a stock seen with error.

    That error starts as the path's distance from the median stock, keeps its size, and is autocorrelated.
    """
    stock, f, xp = future.stock, _rule_f(future, target), namespace(future.stock.life)
    ssb = xp.maximum(future.under([Target(f)], 1).ssb[:, 1], 1e-300)
    errors, phi = [xp.log(median(ssb) / ssb)], options.f_phi
    for normal in future.normal.T[2:]:
        errors.append(phi * errors[-1] + np.sqrt(1 - phi**2) * errors[0].std() * normal)
    recruits, targets = usual_recruits(stock), target + np.zeros(len(stock))

    def later(error: ByDraw) -> Fishing:
        def fishing(stock: Stock, numbers: ByClass) -> Target:
            seen, unknown = numbers * xp.exp(error)[:, None], np.full(len(stock), np.nan)
            outlook = rules.Outlook(stock, seen, recruits, targets, future.trigger, future.limit, unknown)
            return future.at_catch(rules.ices(outlook))

        return fishing

    steps = [later(error) for error in errors[1:]]
    # The next year's fishing bears on its own SSB only if some of it comes before spawning.
    after = steps[0] if stock.fitted.f_before_spawning.any() else Target(0.0)

    def below_blim(catch: float) -> Any:
        return 1 - median(future.under([future.at_catch(catch), after], 2).ssb[:, 2] / future.limit)

    return _quota(future, _root(_catch_at(future, f), below_blim), *steps)


def _solved_for_goals(future: Future, year: int) -> dict[str, Plan | None]:
    goals: dict[str, Callable[[Path], Any]] = {
        f"Blim in {year}": lambda path: np.median(path.ssb[:, 2] / future.limit),
        f"Btrigger in {year}": lambda path: np.median(path.ssb[:, 2] / future.trigger),
        "the same stock": lambda path: np.median(path.ssb[:, 2] / np.maximum(path.ssb[:, 1], 1e-300)),
        f"a {TOLERATED_RISK:.0%} risk": lambda path: np.quantile(
            path.ssb[:, 2] / future.limit, TOLERATED_RISK
        ),
    }
    most = _catch_at(future, future.stock.highest_f)

    def plan(ratio: Callable[[Path], Any]) -> Plan | None:
        catch = _root(most, lambda catch: 1 - ratio(future.under([future.at_catch(catch)], 2)))
        return _quota(future, catch) if 0 < catch < most else None

    return {name: plan(ratio) for name, ratio in goals.items()}


def middle(values: ByYear | ByDraw) -> dict[str, Any]:
    return dict(zip(("median", "lower", "upper"), np.quantile(values, [0.5, 0.025, 0.975], 0), strict=True))


def falls_short(catch: ByYear | ByDraw, wanted: Any) -> np.ndarray:
    return catch < wanted * (1 - 1e-6)


def outcome(future: Future, plan: Plan, last: float) -> dict[str, Any]:
    """Medians. The catch is that of the advice year, and the SSB that of the year after."""
    path = future.under(plan.steps, 2)
    catch, after = middle(path.catch[:, 1]), path.ssb[:, 2]
    row = {"f": np.median(path.f[:, 1]), "catch": catch["median"]}
    row |= {"catch_lower": catch["lower"], "catch_upper": catch["upper"]}
    if future.stock.landed is not None:  # split by the mean share, since medians would not add up
        share = path.landings[:, 1].sum() / max(path.catch[:, 1].sum(), 1e-300)
        row |= {"landings": share * catch["median"], "discards": (1 - share) * catch["median"]}
    return row | {
        "ssb_after": np.median(after),
        "ssb_change_pct": 100 * (np.median(after / np.maximum(path.ssb[:, 1], 1e-300)) - 1),
        "below_blim": (after < future.limit).mean(),
        "catch_change_pct": round(100 * (catch["median"] / last - 1), 6) if last > 0 else np.nan,
        "short": falls_short(path.catch[:, 1], plan.quota).mean(),
    }
