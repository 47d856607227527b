"""Harvest rules. Each is a pure function from an `Outlook` to next year's quota.

The hockey-stick rule is F = `ftarget` × min(1, SSB / `btrigger`), with the SSB at spawning in that same year.
Each path applies it to its own true stock, so its risk leaves out the error of the estimate.

The ICES rule applies that F to the median stock, and the median catch is the quota that every path must give.
If the median SSB of the year after would be below Blim, the quota is the catch that brings it to Blim, or
zero. In later years each path sets its own quota from a stock that it sees with error. That error is as large
as the spread of the paths in the first year, with the autocorrelation `f_phi`. Where fishing comes before
spawning, the rule's F and that SSB are solved together, and each option's F goes on in the year after. Only a
closed loop refits the model instead.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import numpy as np

from jaxassess.advice.stock import ByClass, ByDraw, ByYear, StockDraws
from jaxassess.advice.year import Target
from jaxassess.dynamics.roots import solved
from jaxassess.engine.arrays import xp

INDEX_YEARS = 5


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a manager believes when the quota is set. Every array has the replicates on its first axis."""

    stock: StockDraws
    numbers: ByClass  # at the start of the quota's year
    recruits: ByDraw  # expected in the year after that
    ftarget: ByDraw
    btrigger: ByDraw
    blim: ByDraw
    last_quota: ByDraw
    index: ByYear | None = None  # of abundance, in the last five years with a catch
    last_f: ByDraw | None = None  # in place of the stock's status quo

    def copy(self) -> "Outlook":
        """For a user's rule, which may write into its arrays."""
        arrays: Any = {name: np.array(value) for name, value in vars(self).items() if eqx.is_array(value)}
        return replace(self, **arrays)

    @property
    def ssb(self) -> ByDraw:
        """At spawning in the quota's year, if F stays as it is."""
        f = self.stock.status_quo if self.last_f is None else self.last_f
        return xp.array(self.stock.spawners(self.numbers, f))

    def catch(self, f: ByDraw | float) -> ByDraw:
        """The catch that this F is forecast to give."""
        return xp.array(self.stock.catch(self.numbers, f))

    def ssb_after(self, f: ByDraw | float) -> ByDraw:
        """The SSB that this F is forecast to leave in the year after."""
        later = self.stock.advanced(self.numbers, f) + self.recruits[:, None] * self.stock.recruit_share
        return xp.array(self.stock.spawners(later, f))


Rule = Callable[[Outlook], ByDraw]


def _hockey_stick_f(outlook: Outlook) -> ByDraw:
    return Target(outlook.ftarget, trigger=outlook.btrigger).f_of(outlook.stock, outlook.numbers)


def hockey_stick(outlook: Outlook) -> ByDraw:
    return outlook.catch(_hockey_stick_f(outlook))


def ices(outlook: Outlook) -> ByDraw:
    """The hockey stick's F, or less if that would leave the stock below Blim, down to no catch at all."""
    return outlook.catch(solved(_hockey_stick_f(outlook), lambda f: outlook.blim - outlook.ssb_after(f)))


def constant_f(outlook: Outlook) -> ByDraw:
    return outlook.catch(outlook.ftarget)


def constant_catch(outlook: Outlook) -> ByDraw:
    return outlook.last_quota


def index_ratio(outlook: Outlook) -> ByDraw:
    """The last quota, times the mean index of the last two years over that of the three before."""
    assert outlook.index is not None
    return outlook.last_quota * outlook.index[:, -2:].mean(1) / outlook.index[:, -5:-2].mean(1)


def within_limits(quota: ByDraw, outlook: Outlook, fall: float, rise: float, always: bool) -> ByDraw:
    """The limits on a change are lifted after a closure and, unless `always`, below Btrigger."""
    last = outlook.last_quota
    held = (last > 0) & (always or outlook.ssb >= outlook.btrigger)
    return xp.where(held, xp.clip(quota, (1 - fall) * last, (1 + rise) * last), quota)


RULES: dict[str, Rule] = {
    "ices": ices,
    "hockey-stick": hockey_stick,
    "constant-f": constant_f,
    "constant-catch": constant_catch,
    "index": index_ratio,
}
