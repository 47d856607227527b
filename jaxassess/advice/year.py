"""Every draw of the stock carried forward, a year at a time, under a plan of fishing."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxassess.advice.noisy_recruits import Curves
from jaxassess.advice.recruitment import Curve
from jaxassess.advice.stock import ByClass, ByDraw, ByYear, Stock

_MOST_STEPS = 60
_TOLERANCE = 1e-11
Fishing = Callable[[Stock, ByClass], ByDraw]  # one year's F, given the numbers at its start


def at_f(f: ByDraw | float) -> Fishing:
    return lambda stock, numbers: np.broadcast_to(f, len(stock)).astype(float)


def at_catch(catch: ByDraw | float, highest: float | None = None) -> Fishing:
    """Where a draw cannot supply the catch, it is fished at the highest F."""
    return lambda stock, numbers: solved(
        np.full(len(stock), highest or stock.highest_f), lambda f: stock.catch(numbers, f) - catch
    )


def by_rule(target: ByDraw | float, trigger: ByDraw) -> Fishing:
    """F = target × min(1, SSB / trigger), where the SSB at spawning may itself depend on that F."""
    return lambda stock, numbers: solved(
        np.full(len(stock), target), lambda f: f * trigger - target * stock.spawners(numbers, f)
    )


def solved(highest: ByDraw, excess: Callable[[ByDraw], ByDraw]) -> ByDraw:
    """The value from 0 to `highest` at which a rising `excess` is zero, or else the nearer end.

    This is the method of false position, as Anderson and Björck modified it.
    """
    old, new = np.zeros(len(highest)), np.asarray(highest, dtype=float)
    at_old, at_new = excess(old), excess(new)
    going, new = (at_old < 0) & (at_new > 0), np.where(at_old >= 0, 0.0, new)
    for _ in range(_MOST_STEPS):
        if not going.any():
            break
        with np.errstate(all="ignore"):
            step = np.where(going, at_new * (new - old) / (at_new - at_old), 0.0)
            at_next = excess(new - step)
            crossed, shrink = at_next * at_new < 0, 1 - at_next / at_new
            at_old = np.where(crossed, at_new, at_old * np.where(shrink > 0, shrink, 0.5))
        old, new, at_new = np.where(crossed, new, old), new - step, at_next
        going &= np.abs(step) > _TOLERANCE * new
    return new


class Chance(NamedTuple):
    """What each path meets. Recruits are the curve's times `luck`, and survivors are times `process`."""

    curve: Curve | Curves
    luck: ByYear
    process: Float[np.ndarray, "draw year kind"] | None = None


class Path(NamedTuple):
    """One year, or with a second axis each year from the one after the last catch."""

    ssb: ByYear
    f: ByYear
    catch: ByYear
    landings: ByYear
    recruitment: ByYear
    numbers: Float[np.ndarray, "draw *year kind"]


class State(NamedTuple):
    """At the start of a year, before its recruits."""

    year: int  # 0 is the one after the last catch
    survivors: ByClass
    spawned: tuple[ByDraw, ...]

    @classmethod
    def first(cls, stock: Stock) -> "State":
        return cls(0, stock.survivors, tuple(stock.ssb.T))


def year_on(stock: Stock, state: State, chance: Chance, fishing: Fishing) -> tuple[State, Path]:
    known = np.where(state.year == 0, stock.next_recruits, np.nan)

    def spawned_by(ssb: ByDraw) -> ByDraw:
        return np.where(np.isnan(known), chance.curve(ssb[:, None])[:, 0] * chance.luck[:, state.year], known)

    def entered(recruits: ByDraw) -> ByClass:
        return state.survivors + recruits[:, None] * stock.recruit_share

    if stock.life.lag:
        recruits = spawned_by(state.spawned[-stock.life.lag])
        f = fishing(stock, entered(recruits))
    else:
        recruits, f = _spawned_this_year(stock, spawned_by, entered, fishing)
    numbers = entered(recruits)
    ssb, catch, survivors = stock.spawners(numbers, f), stock.catch(numbers, f), stock.advanced(numbers, f)
    landings = catch if stock.landed is None else stock.catch(numbers, f, stock.landed)
    if chance.process is not None:
        survivors = survivors * chance.process[:, state.year]
    return State(state.year + 1, survivors, (*state.spawned, ssb)), Path(
        ssb, f, catch, landings, recruits, numbers
    )


def _spawned_this_year(
    stock: Stock,
    spawned_by: Callable[[ByDraw], ByDraw],
    entered: Callable[[ByDraw], ByClass],
    fishing: Fishing,
) -> tuple[ByDraw, ByDraw]:
    """The recruits and the F, where the SSB that gives the recruits holds some of them, or follows that F."""

    def recruits_at(f: ByDraw) -> ByDraw:
        def excess(recruits: ByDraw) -> ByDraw:
            return recruits - spawned_by(stock.spawners(entered(recruits), f))

        enough = -excess(np.zeros(len(stock)))
        for _ in range(_MOST_STEPS):
            if not (short := excess(enough) < 0).any():
                break
            enough = np.where(short, 2 * enough, enough)
        return solved(enough, excess)

    f = stock.status_quo
    for _ in range(_MOST_STEPS):
        recruits = recruits_at(f)
        before, f = f, fishing(stock, entered(recruits))
        if not stock.f_before_spawning.any() or not (np.abs(f - before) > 1e-9).any():
            break
    return recruits, f


def joined(years: Sequence[Path]) -> Path:
    return Path(*(np.stack(values, 1) for values in zip(*years, strict=True)))
