"""Every draw of the stock carried forward, a year at a time, under a plan of fishing."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxassess.advice.recruitment import Curve
from jaxassess.advice.stock import ByClass, ByDraw, ByYear, Stock

_HALVINGS = 36
Fishing = Callable[[Stock, ByClass], ByDraw]  # one year's F, given the numbers at its start


def at_f(f: ByDraw | float) -> Fishing:
    return lambda stock, numbers: np.broadcast_to(f, len(stock)).astype(float)


def at_catch(catch: float) -> Fishing:
    """Where a draw cannot supply the catch, it is fished at the highest F."""
    return lambda stock, numbers: _solved(stock, stock.highest_f, lambda f: stock.catch(numbers, f) - catch)


def by_rule(target: float, trigger: ByDraw) -> Fishing:
    """F = target × min(1, SSB / trigger), where the SSB at spawning may itself depend on that F."""
    return lambda stock, numbers: _solved(
        stock, target, lambda f: f * trigger - target * stock.spawners(numbers, f)
    )


def _solved(stock: Stock, highest: float, excess: Callable[[ByDraw], ByDraw]) -> ByDraw:
    """The F up to `highest` at which a rising `excess` is zero."""
    low, high = np.zeros(len(stock)), np.full(len(stock), highest)
    high = np.where(excess(low) >= 0, low, high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        over = excess(middle) > 0
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return high


class Path(NamedTuple):
    """From the year after the last catch."""

    ssb: ByYear
    f: ByYear
    catch: ByYear
    landings: ByYear
    recruitment: ByYear


def carried_forward(
    stock: Stock, curve: Curve, luck: Float[np.ndarray, "draw year"], plan: Sequence[Fishing]
) -> Path:
    """Each year's recruits are the curve's, times that year's `luck`."""
    life, numbers, f = stock.life, stock.survivors, stock.f[:, -1]
    spawned, rows = list(stock.ssb.T), []
    for year, fishing in enumerate(plan):
        # Recruits that enter in the year of their spawning come before its F is known.
        parents = spawned[-life.lag] if life.lag else stock.spawners(numbers, f)
        recruits = curve(parents[:, None])[:, 0] * luck[:, year]
        if year == 0 and life.next_recruits is not None:
            recruits = np.where(np.isnan(life.next_recruits), recruits, life.next_recruits)
        numbers = numbers + recruits[:, None] * stock.recruit_share
        f = fishing(stock, numbers)
        spawned.append(stock.spawners(numbers, f))
        rows.append(
            (spawned[-1], f, stock.catch(numbers, f), stock.catch(numbers, f, stock.landed), recruits)
        )
        numbers = stock.advanced(numbers, f)
    return Path(*np.transpose(rows, (1, 2, 0)))
