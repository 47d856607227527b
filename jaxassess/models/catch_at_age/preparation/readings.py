"""Each series of the data as a total and values on the model's ages, and the way back."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.age import AgeData
from jaxassess.data.series import AgeSeries, CatchSeries, Grid, parted, share_of
from jaxassess.data.survey import Survey
from jaxassess.engine.arrays import xp
from jaxassess.engine.types import changed
from jaxassess.models.ages.batches import blank_after
from jaxassess.models.catch_at_age.form import ByYear
from jaxassess.models.catch_at_age.preparation.design import CATCH, Design, Series, catch_parts

ByAge = Float[Array, "year *series age"]


class Reading(NamedTuple):
    """NaN is missing. The factors are 0 at the ages that do not count."""

    values: ByAge
    total: ByYear
    to_total: ByAge
    to_share: ByAge
    in_own_total: ByAge  # as `to_total`, within the ages that the data's own table has
    weight: ByAge  # of one fish


def gaps_filled(table: Grid) -> Any:
    """With each age's mean, and then with the mean of all."""
    known, values = ~xp.isnan(table), xp.nan_to_num(table)
    usual = share_of(values.sum(0), known.sum(0), share_of(values.sum(), known.sum(), 1.0))
    return xp.where(known, values, usual[None])


def _merging(design: Design, own: range) -> Float[np.ndarray, "column age"]:
    """Older ages join the plus group, and younger ones are left out."""
    ages = np.minimum(own, design.ages[-1]) if design.model.plus_group else np.array(own)
    return 1.0 * (ages[:, None] == np.array(design.ages)[None])


def _on_ages(table: Any, merging: np.ndarray) -> Grid:
    missing = ((~(table >= 0)) @ merging > 0) | (merging.sum(0) == 0)[None]
    return xp.where(missing, np.nan, xp.where(table >= 0, table, 0.0) @ merging)


def _off_ages(new: Grid, old: Any, merging: np.ndarray) -> Any:
    """A plus group is parted as it was. A value that was missing or left out stays."""
    groups, known = merging @ merging.T, xp.where(old >= 0, old, 0.0)
    share = share_of(known, known @ groups, (np.diagonal(groups) / np.maximum(groups.sum(0), 1))[None])
    kept = ~(old >= 0) | (merging.sum(1) == 0)[None] | (xp.isnan(new) @ merging.T > 0)
    return xp.where(kept, old, share * (xp.nan_to_num(new) @ merging.T))


def _with_later_weights(part: CatchSeries, data: AgeData) -> CatchSeries:
    """After the file's last year, as in a closed loop, a part's weights change as the whole catch's do."""
    last = max(one.years[-1] for one in data.catch_series)
    if data.years[-1] <= last or last not in data.years or part.weight is None or data.catch_weight is None:
        return part
    change = share_of(data.catch_weight, data.catch_weight[data.years.index(last)][None], 1.0)
    return changed(part, weight=part.weight * xp.where(np.array(data.years)[:, None] > last, change, 1.0))


def parts_of(data: AgeData) -> list[CatchSeries]:
    """On the data's own years and ages. Their sum is the data's catch, whatever has been done to it."""
    if data.catch_series:
        return [_with_later_weights(one, data) for one in parted(data.catch, data.years, data.catch_series)]
    if catch_parts(data) == [(CATCH, None)]:
        return [CatchSeries(data.years, data.catch, data.catch_weight, name=CATCH)]
    whole, parts = AgeSeries(data.years, data.catch, data.catch_weight), []
    for fleet in data.catch_fleets:
        weight = whole.on(fleet.grid[0]).weight if fleet.catch_weight is None else fleet.catch_weight
        parts.append(CatchSeries(fleet.grid[0], fleet.catch, weight, name=fleet.name))
    return parted(data.catch, data.years, parts)


def _reading(values: Grid, given: Any, counted: Grid, own: Grid, factors: tuple[Any, Any, Any]) -> Reading:
    """Without a `given` total, it is that of the ages which have values."""
    to_total, to_share, weight = factors
    seen = ~xp.isnan(values) & own
    summed = xp.where(seen.any(1), (xp.where(seen, values, 0.0) * to_total).sum(1), np.nan)
    given = summed * np.nan if given is None else given[:, 0]
    whole = counted & (seen | ~own | ~xp.isnan(given)[:, None])
    values = xp.where(counted, values, np.nan)
    total = xp.where(xp.isnan(given), summed, given)
    to_share = ~xp.isnan(values) * to_share
    return Reading(values, total, whole * to_total, to_share, whole * own * to_total, weight)


def _catch(design: Design, series: Series, part: CatchSeries, ages: range) -> Reading:
    part, merging = part.on(design.years), _merging(design, ages)
    values, known = _on_ages(part.numbers, merging), xp.nan_to_num(part.numbers)
    weight = xp.ones_like(known) if part.weight is None else gaps_filled(part.weight)
    if len(ages) > len(design.ages):
        weight = share_of((known * weight) @ merging, known @ merging, weight[:, : len(design.ages)])
    counted = np.isin(design.ages, series.ages)[None]
    return _reading(values, part.total, counted, counted, (weight, xp.ones_like(weight), weight))


def survey_time(series: Series, survey: Survey) -> float | None:
    """None for the year's mean."""
    if (month := series.options.get("month")) is not None:
        return None if month == -1 else (month - 1) / 12
    return None if survey.timing == "mean" else float(np.mean(survey.timing))


def survey_units(series: Series, survey: Survey) -> str:
    """Those of the values in its table."""
    return series.options.get("units", survey.units) if survey.pooled else survey.units


def _survey(design: Design, series: Series, survey: Survey, stock_weight: Grid) -> Reading:
    index = AgeSeries(survey.years, survey.index).on(design.years).numbers
    rest = survey.rest and survey.rest.on(design.years)
    weight = stock_weight if rest is None or rest.weight is None else gaps_filled(rest.weight)
    counted, ones = np.isin(design.ages, series.ages)[None], xp.ones_like(weight)
    if survey.pooled or survey.ages is None:
        total = xp.where(index > 0, index, np.nan)
        return _reading(ones * np.nan, total, counted, counted, (ones, ones, weight))

    def converted(key: str) -> Grid:
        if series.options.get(key, survey.units) == survey.units:
            return ones
        return weight if survey.units == "numbers" else share_of(ones, weight, 0.0)

    merging = _merging(design, survey.ages)
    values, own = _on_ages(index, merging), counted & (merging.sum(0) > 0)[None]
    if rest is not None:
        values = xp.where(xp.isnan(values), rest.numbers, values)
        values = xp.where((~xp.isnan(values) & own).any(1, keepdims=True), values, np.nan)
        own = own & xp.isnan(rest.numbers)  # ages with no total are on no scale
    factors = converted("units"), converted("composition_units"), weight
    return _reading(values, rest and rest.total, counted, own, factors)


def of_series(design: Design, data: AgeData, parts: list[CatchSeries], stock_weight: Grid) -> list[Reading]:
    catches = [_catch(design, one, parts[one.place], data.ages) for one in design.catches]
    return catches + [_survey(design, one, data.surveys[one.place], stock_weight) for one in design.surveys]


def with_observations(design: Design, data: AgeData, values: Any, totals: Any) -> AgeData:
    """`values` are by year, series and age, and `totals` by year and series. Gaps stay as they are."""
    parts, surveys = parts_of(data), list(data.surveys)

    def written(old: Any, years: range, ages: range | None, at: int) -> Any:
        """A table of the data, with the new values of the series `at`. One without ages takes its totals."""
        new = AgeSeries(design.years, totals[:, at, None] if ages is None else values[:, at]).on(years)
        return _off_ages(new.numbers, old, np.ones((1, 1)) if ages is None else _merging(design, ages))

    def renewed(old: Any, at: int) -> Any:
        total = None if old.total is None else written(old.total, old.years, None, at)
        return replace(old, total=total, numbers=written(old.numbers, old.years, data.ages, at))

    for at, series in enumerate(design.catches):
        parts[series.place] = renewed(parts[series.place], at)
    for at, series in enumerate(design.surveys, len(design.catches)):
        survey = surveys[series.place]
        index = written(survey.index, survey.years, None if survey.pooled else survey.ages, at)
        surveys[series.place] = changed(survey, index=index, rest=survey.rest and renewed(survey.rest, at))
    catch = sum(part.numbers for part in parts)
    return changed(data, catch=catch, surveys=tuple(surveys), **_as_given(data, parts))


def _as_given(data: AgeData, parts: list[CatchSeries]) -> dict[str, Any]:
    if data.catch_series:
        series = zip(parts, data.catch_series, strict=True)
        return {"catch_series": tuple(new.on(old.years) for new, old in series)}
    if catch_parts(data) == [(CATCH, None)]:
        return {}
    pairs = zip(parts, data.catch_fleets, strict=True)
    return {"catch_fleets": tuple(changed(old, catch=new.on(old.grid[0]).numbers) for new, old in pairs)}


def until(data: AgeData, last: int) -> AgeData:
    """Of one data set or a batch. The model ends with its last catch, so nothing else needs to change."""
    cut = partial(blank_after, last)
    series = (
        changed(one, numbers=cut(one.numbers, one.years), total=cut(one.total, one.years))
        for one in data.catch_series
    )
    return changed(data, catch=cut(data.catch, data.years), catch_series=tuple(series))


def without(data: AgeData, name: str) -> AgeData:
    def blank(survey: Survey) -> Survey:
        rest: Any = survey.rest
        rest = rest and changed(rest, numbers=rest.numbers * np.nan, total=rest.total * np.nan)
        return changed(survey, index=np.asarray(survey.index) * np.nan, rest=rest)

    return changed(data, surveys=tuple(blank(one) if one.name == name else one for one in data.surveys))
