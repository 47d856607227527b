"""How far the advice rests on cohorts that no survey has seen, or on ages that seem never to be fished."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxassess.advice.stock import StockDraws
from jaxassess.advice.year import Path
from jaxassess.errors import spans

_LARGE_SHARE = 0.1


def with_assumed(stock: StockDraws, notes: Mapping[str, Mapping[tuple[int, ...], str]]) -> StockDraws:
    """`notes` are the model's. Recruits that are mostly an assumption are no datum for a curve."""

    def cells(name: str) -> list[tuple[int, ...]]:
        return [cell for cell, note in notes.get(name, {}).items() if note.startswith("assumed")]

    recruits, assumed = np.array(stock.recruits), np.zeros(stock.m.shape, dtype=bool)
    for (year,) in cells("recruitment"):
        # Once half of a cohort is caught, its catches tell more of its size than the assumption does.
        if np.nansum(np.diagonal(stock.life.fishing[0], -year)) < np.log(2):
            recruits[:, year] = np.nan
    assumed[:, [kind for year, kind in cells("numbers") if year == len(stock.life.years)]] = True
    return replace(stock, recruits=recruits, assumed=assumed)


def left_out(stock: StockDraws) -> list[str]:
    years = np.array(stock.life.years)[np.isnan(stock.recruits[0]) & np.isfinite(stock.life.recruits[0])]
    sentence = f"The recruits of {spans(years)} are assumed, not estimated, so they are left out."
    return [sentence] if len(years) else []


def share_of_catch(stock: StockDraws, path: Path) -> list[str]:
    """A warning if much of the advice year's catch is of the assumed survivors."""
    if stock.assumed is None or not stock.assumed.any() or not path.catch[:, 1].any():
        return []
    survivors = stock.in_current_year().advanced(stock.survivors * stock.assumed, path.f[:, 0])
    if (share := stock.catch(survivors, path.f[:, 1]).sum() / path.catch[:, 1].sum()) < _LARGE_SHARE:
        return []
    return [
        f"{share:.0%} of that catch is of cohorts whose size is assumed, and the risks leave out their error."
    ]


def unfished_ages(stock: StockDraws) -> list[str]:
    fished, ages = stock.selectivity[0] > 0, stock.life.ages
    if ages is None or fished[-1] or not stock.survivors[0, -1] > 0:
        return []
    oldest = ages[np.flatnonzero(fished)[-1]]
    return [
        f"No fish older than {oldest} was caught in the last years, so they go forward unfished, which "
        f"raises the stock and the reference Fs. Try plus_age = {oldest}."
    ]
