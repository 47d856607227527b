"""Likely mistakes in data that are valid as they stand."""

from itertools import combinations

import numpy as np
import pandas as pd

from jaxassess.data.age import WEIGHTS, AgeData
from jaxassess.data.length import LengthData
from jaxassess.engine.types import Data
from jaxassess.errors import spans

_OTHER_UNITS = 200  # grams against kilograms, less what fish may truly vary


def slips(data: Data) -> list[str]:
    """Those that would give a wrong result with no other sign."""
    if isinstance(data, LengthData) and data.catch is not None and data.periods is not None:
        return _by_row(data.source("catch"), "the catch", np.asarray(data.catch), data.periods.years)
    if not isinstance(data, AgeData):
        return []
    notes = _by_row(data.source("catch"), "the catch", np.asarray(data.catch), list(data.years))
    for survey in data.surveys:
        notes += _repeats(data.source("surveys"), f"'{survey.name}'", np.asarray(survey.index), survey.years)
    weights = {name: _positive(table) for name in WEIGHTS if (table := getattr(data, name)) is not None}
    for name, table in weights.items():
        off, step = _far(table / table.median()).to_numpy(), _far(table / table.shift(axis=1)).to_numpy()
        off = off | (step & (np.arange(len(data.ages)) > 1))  # the first age may weigh next to nothing
        if off.any():
            notes.append(
                f"{data.source(name)}: weights in {spans(np.array(data.years)[off.any(1)])} at age "
                f"{spans(np.array(data.ages)[off.any(0)])} are over {_OTHER_UNITS} times above or below "
                "their neighbours. Check for mixed units, such as grams and kilograms."
            )
    for one, other in combinations(weights, 2):
        if _far(ratio := (weights[one] / weights[other]).stack().dropna().median()):
            notes.append(
                f"{data.source(one)}: {one} is about {ratio:.3g} times {other} ({data.source(other)}). "
                "Check for mixed units, such as grams and kilograms."
            )
    return notes


def _positive(values: object) -> pd.DataFrame:
    table = pd.DataFrame(np.asarray(values))
    return table.where(table > 0)


def _far(ratio: pd.DataFrame) -> pd.DataFrame:
    return (ratio > _OTHER_UNITS) | (ratio < 1 / _OTHER_UNITS)


def _repeats(source: str, what: str, values: np.ndarray, years: range | list[int]) -> list[str]:
    """A row of several different values that is the row above again, unless most rows are."""
    varied = (np.diff(np.sort(np.nan_to_num(values), axis=1), axis=1) > 0).sum(1) >= 2
    same = varied[1:] & (np.nan_to_num(values[1:]) == np.nan_to_num(values[:-1])).all(1)
    if not 0 < same.sum() < len(same) / 2 + 0.5:
        return []
    repeated = spans(np.array(years)[1:][same])
    return [f"{source}: {what} of {repeated} repeats the row before it. Check for a repeated year."]


def _by_row(source: str, what: str, values: np.ndarray, years: list[int]) -> list[str]:
    totals = _positive(np.nansum(values, axis=1))[0].dropna()
    jumps = [years[row] for row in totals.index[_far(totals / totals.shift())]]
    return _repeats(source, what, values, years) + [
        f"{source}: {what} changes over {_OTHER_UNITS}-fold in {spans(jumps)}. Check for mixed units."
    ] * bool(jumps)


def gaps(data: Data) -> list[str]:
    """What a fit would refuse or leave out, and say so itself."""
    if not isinstance(data, AgeData):
        return []
    notes = []
    for name in ("catch", "natural_mortality"):
        missing = np.isnan(np.asarray(getattr(data, name)))
        if name == "natural_mortality" and missing.all():
            notes.append("there is no natural mortality. A fit needs it, as in --set natural_mortality=0.2")
        elif missing.any():
            years = spans(np.array(data.years)[missing.any(1)])
            notes.append(f"{data.source(name)}: {name.replace('_', ' ')} is missing in {years}.")
    if not np.asarray(data.natural_mortality).any():
        notes.append(f"{data.source('natural_mortality')}: M is 0 throughout. Check that this is meant.")
    for survey in data.surveys:
        seen = np.array(survey.years)[(np.asarray(survey.index) > 0).any(1)]
        if not len(seen):
            notes.append(f"'{survey.name}' has no positive value, so no fit can use it.")
        elif not ((seen >= data.years.start) & (seen <= data.years.stop)).any():
            notes.append(
                f"'{survey.name}' ({spans(seen)}) has no overlap with the catch's years, "
                f"{spans(data.years)}. Check its labels."
            )
        if survey.ages and not set(survey.ages) & set(data.ages):
            notes.append(
                f"'{survey.name}' (age {spans(survey.ages)}) has no overlap with the catch's ages, "
                f"{spans(data.ages)}. Check its labels."
            )
    return notes
