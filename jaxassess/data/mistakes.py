"""Likely mistakes in data that are valid as they stand.

The treatment of each:

- a proportion above 1, a negative catch, a year or an age labelled twice: refused, with its place.
- weights 200 times those of other years, of the age before, or of another table: every command warns.
- a catch or an index that changes 200-fold in a year, or has one value that far from its neighbours; a
  constant index; a row of catches, samples or a survey that repeats the one before: every command warns.
- a weight of 0 for fish that were caught; a year with no mature fish; landings or effort of 0 beside a catch:
  every command warns, by table, year and age.
- M of 0 in only some years: every command warns, by year and age.
- in one fleet, or in the discards: a repeated row, a missing catch, or weights of 0 or 200 times another
  part's: every command warns, and names that part.
- a Lowestoft file that a TOML run names for one table, with the content code of another: every command warns.
- a table that goes on past the catch's labelled plus group, with other values: every command warns.
- a column of units that holds more than one: every command warns.
- any of the mistakes in data by size: every command warns, and most lower the grade.
- a survey's zeros, or no overlap in its years or ages; missing catches; a year with no catch; no M: `inspect`
  warns; a fit leaves out or refuses.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, combinations, product
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.data import outliers
from jaxassess.data.age import WEIGHTS, AgeData
from jaxassess.data.dated import DatedData
from jaxassess.data.length import LengthData
from jaxassess.data.length_names import INDICES
from jaxassess.data.size_mistakes import doubts, is_batch
from jaxassess.engine.types import Data
from jaxassess.errors import spans
from jaxassess.findings import Finding, in_table
from jaxassess.parsing.table import Table

Namer = Callable[[np.ndarray], str]  # the years, periods or dates of the rows that a mask picks
_OTHER_UNITS = 200  # grams against kilograms, less what fish may truly vary
_MIXED = "Check for mixed units, such as grams and kilograms."
_MOST_GROUPS = 6  # of cells, that one message lists


def likely_data_errors(data: Data) -> list[str]:
    """Those that would give a wrong result with no other sign. A batch of replicates is not looked at."""
    if not isinstance(data, AgeData | LengthData | DatedData) or is_batch(data):
        return []
    if isinstance(data, AgeData):
        found: Iterator[str] = chain(_of_weights(data), _of_zeros(data))
    else:
        found = _by_length(data) if isinstance(data, LengthData) else _by_date(data)
    return [*_of_observations(data), *found, *map(str, grave_mistakes(data))]


def grave_mistakes(data: Data) -> list[Finding]:
    """Those of whole tables, which touch every year, and so need no refit to lower the grade."""
    if not isinstance(data, AgeData):
        return doubts(data)
    weights = {name: np.asarray(table) for name in WEIGHTS if (table := getattr(data, name)) is not None}
    found = []
    for one, other in combinations(weights, 2):
        both = (weights[one] > 0) & (weights[other] > 0)
        if both.any() and _far(ratio := np.median(weights[one][both] / weights[other][both])):
            text = f"{one} is about {ratio:.3g} times {other} ({data.source(other)}). {_MIXED}"
            found.append(in_table(data.source(one), text))
    return found


def _by_length(data: LengthData) -> Iterator[str]:
    tags = data.tags
    if tags and len(gone := np.flatnonzero(np.asarray(tags.length) + np.asarray(tags.increment) <= 0)):
        yield (
            f"{data.source('tags')}: tag {spans(gone + 1)} is recaptured at a length of 0 or less. Correct "
            "it, or write NA if the length is not known."
        )
    found = {series.fleet: series for series in outliers.series_of(data)}
    for name, other in product(("landings", "effort"), ("catch", "catch_samples", "landings")):
        if name not in found or other not in found:
            continue
        if (none := (found[name].values[:, 0] == 0) & (found[other].values > 0).any(1)).any():
            yield (
                f"{data.source(name)}: {name} is 0 in {found[name].times(none)}, though {other} shows that "
                "fish were caught. Correct it, or write NA if it is not known."
            )


def _by_date(data: DatedData) -> Iterator[str]:
    surveys, dates = np.array(data.survey_dates), np.array(data.catch_dates)
    survey, catch, source = np.asarray(data.survey), np.asarray(data.catch), data.source("catch")
    yield from _repeats(data.source("survey"), "the survey", survey, _dated(surveys))
    yield from _jumps(data.source("survey"), "the survey", survey, _dated(surveys))
    halves = np.array(data.catch_durations or [np.nan] * len(dates)) / 2
    starts, ends = (np.isin((dates + side * halves).round(8), surveys.round(8)) for side in (-1, 1))
    whole = np.flatnonzero(~(starts & np.append(False, ends[:-1])))  # the catches before surveys split them
    yield from _repeats(source, "the catch", np.add.reduceat(catch, whole).round(6), _dated(dates[whole]))
    if len(surveys) > 2:
        between = np.histogram(dates, surveys, weights=np.nansum(catch, axis=1))[0] / np.diff(surveys)
        yield from _jumps(source, "the catch between surveys", between[:, None], _dated(surveys[:-1]))
    if data.length_weight is not None and not data.length_weight[0]:
        yield f"{data.source('length_weight')}: length_weight makes every fish weigh 0. Correct it."


def _dated(dates: np.ndarray) -> Namer:
    return lambda chosen: ", ".join(f"{date:.3f}" for date in dates[chosen][:8])


def _yearly(years: range) -> Namer:
    return lambda chosen: spans(np.array(years)[chosen])


def _of_weights(data: AgeData) -> Iterator[str]:
    weights = {name: _positive(table) for name in WEIGHTS if (table := getattr(data, name)) is not None}
    for name, table in weights.items():
        off, step = _far(table / table.median()).to_numpy(), _far(table / table.shift(axis=1)).to_numpy()
        off = off | (step & (np.arange(len(data.ages)) > 1))  # the first age may weigh next to nothing
        if off.any():
            yield (
                f"{data.source(name)}: weights in {spans(np.array(data.years)[off.any(1)])} at age "
                f"{spans(np.array(data.ages)[off.any(0)])} are over {_OTHER_UNITS} times above or below "
                f"their neighbours. {_MIXED}"
            )


def _of_zeros(data: AgeData) -> Iterator[str]:
    caught = np.asarray(data.catch) > 0
    landed = 1.0 if data.landed_fraction is None else np.asarray(data.landed_fraction)
    present = dict.fromkeys(WEIGHTS, caught) | {
        "landings_weight": caught & (landed > 0),
        "discards_weight": caught & (landed < 1),
    }
    if data.maturity is not None:
        present["spawning_weight"] = caught & (np.asarray(data.maturity) > 0)
    for name, fish in present.items():
        if (table := getattr(data, name)) is not None and (zero := fish & (np.asarray(table) == 0)).any():
            yield (
                f"{data.source(name)}: {name} is 0 at {cells(zero, data.years, data.ages)}, so fish that are "
                "caught weigh 0 there, and add no biomass or yield. Fill in their weights."
            )
    m = np.asarray(data.natural_mortality)
    if (none := (m == 0) & (m > 0).any(0)).any():
        yield (
            f"{data.source('natural_mortality')}: natural_mortality is 0 at "
            f"{cells(none, data.years, data.ages)}, but not in other years. Fill it in."
        )
    if data.maturity is not None and (barren := (np.asarray(data.maturity) == 0).all(1)).any():
        yield (
            f"{data.source('maturity')}: maturity is 0 at every age in {_yearly(data.years)(barren)}, so SSB "
            "is 0 there. Fill it in, or write NA if it is not known."
        )


def hidden_by_adding(parts: Sequence[tuple[Table, Table | None]]) -> Iterator[str]:
    """Mistakes in the numbers and weights of one fleet, or of the discards, that the total would hide."""
    parts = [(numbers, weight) for numbers, weight in parts if np.nan_to_num(numbers.values, nan=1).any()]
    weights = {}
    for numbers, weight in parts if len(parts) > 1 else ():
        years, ages = numbers.spanned()
        yield from _repeats(numbers.source, "the catch", numbers.values, _yearly(years))
        if (missing := np.isnan(numbers.values)).any():
            yield (
                f"{numbers.source}: no catch is given at {cells(missing, years, ages)}, so the sum of all "
                f"parts is missing there. Fill it in.{stand_ins(numbers.values, years, ages)}"
            )
        if weight is None:
            continue
        weights[weight.source] = _positive(np.where(numbers.values > 0, weight.values, np.nan))
        if (zero := (numbers.values > 0) & (weight.values == 0)).any():
            yield (
                f"{weight.source}: the weight is 0 at {cells(zero, years, ages)}, where {numbers.source} has "
                "fish. That lowers the mean weight of the whole catch. Fill in their weights."
            )
    for one, other in combinations(weights, 2):
        if (off := _far(weights[one] / weights[other]).to_numpy()).any():
            yield (
                f"{other}: the weights at {cells(off, years, ages)} are over {_OTHER_UNITS} times above or "
                f"below those of {one}. {_MIXED}"
            )


def cells(found: np.ndarray, years: Sequence[int], ages: Sequence[int] | None) -> str:
    """The cells of a table that a mask picks, as in 'age 3-4 in 1999; age 7 in 2001, 2003'."""
    if ages is None:
        return spans(np.array(years)[found.any(1)])
    groups: dict[str, list[int]] = {}
    for row in np.flatnonzero(found.any(1)).tolist():
        groups.setdefault(spans(np.array(ages)[found[row]]), []).append(years[row])
    if len(groups) > _MOST_GROUPS:
        return (
            f"age {spans(np.array(ages)[found.any(0)])} in {spans(np.array(years)[found.any(1)])} "
            f"({found.sum()} of those cells)"
        )
    return "; ".join(f"age {own} in {spans(when)}" for own, when in groups.items())


def stand_ins(table: np.ndarray, years: Sequence[int], ages: Sequence[int]) -> str:
    """For a few missing cells, a sentence with what the same ages had in the years around them."""
    guesses = outliers.interpolated(table)
    at = np.argwhere(np.isnan(table) & ~np.isnan(guesses))
    listed = ", ".join(
        f"{float(f'{guesses[y, a]:.3g}'):.12g} at age {ages[a]} in {years[y]}" for y, a in at[:_MOST_GROUPS]
    )
    return f" The neighbouring years suggest {listed}." if 0 < len(at) <= _MOST_GROUPS else ""


def _positive(values: object) -> pd.DataFrame:
    table = pd.DataFrame(np.asarray(values))
    return table.where(table > 0)


def _far(ratio: Any) -> Any:
    return (ratio > _OTHER_UNITS) | (ratio < 1 / _OTHER_UNITS)


def _repeats(source: str, what: str, values: np.ndarray, named: Namer) -> Iterator[str]:
    if (rows := outliers.repeated_rows(values)).any():
        yield f"{source}: {what} of {named(rows)} repeats the row before it. Check for a repeated year."


def _of_observations(data: Data) -> Iterator[str]:
    """Repeated rows, jumps, single values that are far out, and constants, in every catch and index."""
    for series in outliers.series_of(data):
        if series.fleet is not None:
            yield from _repeats(series.source, series.name, series.values, series.times)
        if series.kind not in (outliers.SURVEY, outliers.CATCH):  # samples may truly vary that much
            continue
        if series.kind is outliers.SURVEY and outliers.is_constant(series.values):
            yield f"{series.source}: {series.name} is the same in every year. Check for a placeholder."
        values = series.values
        for one in () if "length" in series.columns or values.shape[1] == 1 else outliers.outliers(series):
            is_large = values[one.cells].sum() > 0.1 * np.nansum(values[one.cells.max(1)])
            if one.cells.sum() == 1 and _far(one.factor) and (is_large or series.kind is outliers.SURVEY):
                yield f"{series.source}: {one.described('what its neighbours suggest')} Check for a slip."
                values = np.where(one.cells, one.expected, values)
        yield from _jumps(series.source, series.name, values, series.times)


def _jumps(source: str, what: str, values: np.ndarray, named: Namer) -> Iterator[str]:
    totals = _positive(np.nansum(values, axis=1))[0].dropna()
    if (jumps := np.isin(np.arange(len(values)), totals.index[_far(totals / totals.shift())])).any():
        yield f"{source}: {what} changes over {_OTHER_UNITS}-fold in {named(jumps)}. Check for mixed units."


def gaps(data: Data) -> list[str]:
    """What a fit would refuse or leave out, and say so itself."""
    if isinstance(data, LengthData) and data.periods is not None:
        return [
            f"{data.source(name)}: {name} is 0 in {data.periods.names(zero)}. A fit on the log scale leaves "
            "zeros out. Write NA where nothing was sampled."
            for name, index in data.tables(INDICES[1:]).items()
            if (zero := np.asarray(index.value) == 0).any()
        ]
    if not isinstance(data, AgeData):
        return []
    notes = []
    for name in ("catch", "natural_mortality"):
        missing = np.isnan(np.asarray(getattr(data, name)))
        if name == "natural_mortality" and missing.all():
            notes.append("there is no natural mortality. A fit needs it, as in --set natural_mortality=0.2")
        elif missing.any():
            labels, years = (data.years, data.ages), _yearly(data.years)(missing.any(1))
            notes.append(
                f"{data.source(name)}: {name.replace('_', ' ')} is missing in {years} "
                f"({cells(missing, *labels)}).{stand_ins(np.asarray(getattr(data, name)), *labels)}"
            )
    if (idle := (np.asarray(data.catch) == 0).all(1)).any():
        notes.append(
            f"{data.source('catch')}: the catch is 0 at every age in {_yearly(data.years)(idle)}. If it is "
            "not known there, write NA."
        )
    if not np.asarray(data.natural_mortality).any():
        notes.append(f"{data.source('natural_mortality')}: M is 0 throughout. Check that this is meant.")
    for survey in data.surveys:
        if (zero := np.asarray(survey.index) == 0).any():
            word, ages = ("in", None) if survey.pooled else ("at", survey.ages)
            notes.append(
                f"'{survey.name}' is 0 {word} {cells(zero, survey.years, ages)}. A fit leaves zeros out. "
                "Write NA where nothing was sampled; where an age is often 0, leave that age out."
            )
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
