"""The catch options: each plan of fishing, found on the central paths and then tried on the draws.

The options are both rules, the target F, the last F, no fishing, the other reference Fs, the same catch or
TAC, and the quotas that give Blim, Bpa, Btrigger, the same stock or a 5% risk. A goal that no catch meets is
listed in `unmet`. With `rule="ices"`, each F is turned into a quota, so that its risk can be compared with
the rule's. A catch that a path cannot supply is fished at the highest F.

All options meet the same draws and recruitment errors. Projections need attention if the risk passes 5%, if
Mohn's rho is flagged, if recruitment hardly varies or is projected away from the model's own curve, if the
last ten years' recruits are below 0.7 or above 1.43 times the curve's, or if the draws' median stock is more
than 15% from the fit's, or nine in ten lie to one side. Draws are not corrected for bias. For `Integrated`,
whose priors pull every refit the same way, prefer the posterior.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxassess.advice import rules
from jaxassess.advice.forecast.biology import given_f
from jaxassess.advice.forecast.future import ByGroup, Future, usual_recruits
from jaxassess.advice.forecast.reported import last_catch
from jaxassess.advice.options import Options, listed
from jaxassess.advice.points.agreed import AGREED, LABELS, RANGE
from jaxassess.advice.points.basis import TOLERATED_RISK, Basis, against
from jaxassess.advice.stock import ByClass, ByDraw, StockDraws
from jaxassess.advice.year import Fishing, Target
from jaxassess.dynamics.roots import solved
from jaxassess.engine.arrays import namespace

ICES_RULE, HOCKEY_STICK, TARGET_F = "the ICES rule", "the hockey-stick rule", "the target F"
GIVEN_F, GIVEN_CATCH, NO_FISHING = "the given F", "the given catch", "no fishing"
AT_RISK = f"a {TOLERATED_RISK:.0%} risk"
_POINTS = {"f0.1": "F0.1", "fmax": "Fmax", "fp05": "Fp05", "fpa": "Fpa", "flim": "Flim"}
_PRECISE = 0.0007  # the advised catch's relative Monte Carlo error, at which seeds stay within 0.5%
_MOST_DOUBLINGS = 4


class FishingPlan(NamedTuple):
    """Each year's fishing from the advice year on, and that year's catch where it is fixed."""

    central: list[Fishing]
    drawn: list[Fishing]
    quota: float = np.nan


class Planner:
    """A plan's one F goes on in the year after, which matters where some of it comes before spawning."""

    def __init__(self, basis: Basis, options: Options, central: Future, drawn: Future) -> None:
        self.basis, self.options, self.central, self.drawn = basis, options, central, drawn
        self.target = basis.points["ftarget"].draws[0]
        self.highest = central.stock.highest_f + np.zeros(central.groups)

    def _median(self, name: str, year: int, f: ByGroup, level: ByDraw | float = 1.0) -> ByGroup:
        path = self.central.under([self.central.at_f(f)], year)
        return self.central.median(getattr(path, name)[:, year] / level)

    def _as_quota(self, f: ByGroup, catch: Any = None) -> FishingPlan:
        catch = self._median("catch", 1, f).mean() if catch is None else catch
        return FishingPlan([self.central.at_f(f)], [self.drawn.at_catch(catch), Target(f.mean())], catch)

    def _by_path(self, steps: Callable[[Future], list[Fishing]], quota: float = np.nan) -> FishingPlan:
        return FishingPlan(steps(self.central), steps(self.drawn), quota)

    def at_f(self, f: Any) -> FishingPlan:
        """ICES turns each F into a quota, so that the rows' risks can be compared with its rule's."""
        f = f + np.zeros(self.central.groups)
        if self.options.rule == "ices":
            return self._as_quota(f)
        return FishingPlan([self.central.at_f(f)], [Target(f.mean())])

    def at_catch(self, catch: float) -> FishingPlan:
        return self._as_quota(solved(self.highest, lambda f: self._median("catch", 1, f) - catch), catch)

    def _rule_f(self, target: float) -> ByGroup:
        """The hockey stick's F for the median stock, whose SSB may depend on that same F."""
        highest = target + np.zeros(self.central.groups)
        return solved(highest, lambda f: f - target * self._median("ssb", 1, f, self.central.trigger))

    def _leaving(self, level: ByDraw, highest: ByGroup) -> ByGroup:
        """The F after which the median SSB is at this level."""
        return solved(highest, lambda f: 1 - self._median("ssb", 2, f, level))

    def ices(self) -> FishingPlan:
        return self._as_quota(self._leaving(self.central.limit, self._rule_f(self.target)))

    def hockey_stick(self) -> FishingPlan:
        return self._by_path(lambda future: [Target(self.target, trigger=future.trigger)])

    def advised(self) -> tuple[str, FishingPlan]:
        """The plan that is followed to the horizon. With no target F, it is only the first option."""
        options, life = self.options, self.basis.stock.life
        if catches := listed(options.catch):
            return GIVEN_CATCH, self._by_path(lambda future: [*map(future.at_catch, catches)], catches[0])
        if rates := listed(options.f) or listed(given_f(life, options)):
            return GIVEN_F, self._by_path(lambda _: [Target(f) for f in rates])
        if self.basis.stock.traced_from is None and np.isnan(self.target):
            return (NO_FISHING, self.at_f(0.0)) if self.basis.unsafe else self._status_quo()
        return (ICES_RULE, self.ices()) if options.rule == "ices" else (HOCKEY_STICK, self.hockey_stick())

    def advised_catch(self) -> ByGroup:
        return self.central.median(self.central.under(self.advised()[1].central, 1).catch[:, 1])

    def _status_quo(self) -> tuple[str, FishingPlan]:
        life, central, drawn = self.basis.stock.life, self.central, self.drawn
        plan = self.at_f(central.median(central.stock.status_quo))
        plan = plan if self.options.rule == "ices" else plan._replace(drawn=[Target(drawn.stock.status_quo)])
        return f"the F of {life.years[-1] + (life.next_f is not None)}", plan

    def plans(self) -> dict[str, FishingPlan | str]:
        """The advised one is first. A goal that no catch meets has the reason in place of a plan."""
        options, points = self.options, self.basis.points
        point = {name: one.draws[0] for name, one in points.items() if one.draws[0] > 0}
        found: dict[str, FishingPlan | str] = dict([self.advised()])
        if "ftarget" in point:
            if options.rule == "ices" and ICES_RULE not in found:
                found[ICES_RULE] = self.ices()
            found |= {HOCKEY_STICK: self.hockey_stick(), TARGET_F: self.at_f(self.target)}
        found.update([self._status_quo(), (NO_FISHING, self.at_f(0.0))])
        for name, label in _POINTS.items():
            if name in point and (name != "fpa" or points[name].basis == AGREED):
                found[label] = self.at_f(point[name])
        found |= {LABELS[name]: self.at_f(self._rule_f(point[name])) for name in RANGE if name in point}
        if "ftarget" in point and ICES_RULE not in found:
            found[ICES_RULE] = self.ices()
        found |= self._for_goals()
        catches = {"the same catch": last_catch(self.basis.stock, options), "the same TAC": options.tac}
        found |= {name: self.at_catch(catch) for name, catch in catches.items() if catch and catch > 0}
        if options.current_f is not None or options.current_catch is not None:
            now = self.central.median(self.central.under([], 0).f[:, 0])
            found[f"the assumed F of {self.basis.stock.life.years.stop}"] = self.at_f(now)
        found |= {f"F = {f:g}": self.at_f(f) for f in options.f_options}
        return found | {f"catch = {catch:,.10g}": self.at_catch(catch) for catch in options.catch_options}

    def _for_goals(self) -> dict[str, FishingPlan | str]:
        year, central, drawn = self.basis.stock.life.years.stop + 2, self.central, self.drawn
        rates = {
            f"{LABELS[name]} in {year}": self._leaving(against(self.basis, name)[central.rows], self.highest)
            for name in ("blim", "bpa", "btrigger")
            if name in self.basis.points
        }

        def fall(f: ByGroup) -> ByGroup:
            _, now, after = central.median(central.under([central.at_f(f)], 2).ssb).T
            return 1 - after / np.maximum(now, 1e-300)

        def risk(f: ByGroup) -> ByGroup:
            after = drawn.under(self._as_quota(f + np.zeros(central.groups)).drawn, 2).ssb[:, 2]
            return 1 - np.quantile(after / drawn.limit, [TOLERATED_RISK])

        rates["the same stock"] = solved(self.highest, fall)
        if not self.options.deterministic:
            rates[AT_RISK] = solved(self.highest[:1], risk) + np.zeros(central.groups)

        def plan(f: ByGroup) -> FishingPlan | str:
            if not f.any():
                return "not reached even with no catch"
            return "passed even at the highest F" if (f == self.highest).all() else self._as_quota(f)

        return {name: plan(f) for name, f in rates.items()}


def central_future(basis: Basis, options: Options, seed: int, from_fit: bool) -> Future:
    """With as many paths as a repeatable advice needs, up to a limit."""
    future = Future.central(basis, options, seed, from_fit)
    if options.deterministic or not from_fit:
        return future
    catches = Planner(basis, options, future, future).advised_catch()
    if (excess := monte_carlo_error(catches) / max(catches.mean(), 1e-300) / _PRECISE) <= 1:
        return future
    most = _MOST_DOUBLINGS // 2 if options.fleet_shares else _MOST_DOUBLINGS  # shares cost a search a year
    return Future.central(basis, options, seed, from_fit, min(int(np.ceil(2 * np.log2(excess))), most))


def monte_carlo_error(groups: ByGroup) -> float:
    """Of their mean. Differences that are only rounding count as none."""
    error = groups.std(ddof=1) / np.sqrt(len(groups)) if len(groups) > 1 else 0.0
    return float(error) if error > 1e-9 * abs(groups.mean()) else 0.0


def ices_in_later_years(future: Future, first: Fishing, target: float, options: Options) -> list[Fishing]:
    """Each path sets its own quota, from a stock seen with error.

    That error starts as the path's distance from the median stock, keeps its size, and is autocorrelated.
    """
    stock, xp = future.stock, namespace(future.stock.life)
    ssb = xp.maximum(future.under([first], 1).ssb[:, 1], 1e-300)
    errors, phi = [xp.log(xp.median(ssb) / ssb)], options.f_phi
    for normal in future.normal.T[2:]:
        errors.append(phi * errors[-1] + np.sqrt(1 - phi**2) * errors[0].std() * normal)
    recruits, targets = usual_recruits(stock), target + np.zeros(len(stock))

    def later(error: ByDraw) -> Fishing:
        def fishing(stock: StockDraws, numbers: ByClass) -> Target:
            seen, unknown = numbers * xp.exp(error)[:, None], np.full(len(stock), np.nan)
            outlook = rules.Outlook(stock, seen, recruits, targets, future.trigger, future.limit, unknown)
            return future.at_catch(rules.ices(outlook))

        return fishing

    return [first, *map(later, errors[1:])]
