"""Age data as they stood some years ago, in the shapes that they have today.

Cohorts are rebuilt from the last row, so the last years cannot be masked. The data move later instead,
and the rows that open up at the start are void: no catch and no M. `Removals.begun` tells them apart.
"""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxassess.data.age import TABLES, AgeData
from jaxassess.data.select import positions
from jaxassess.data.survey import Survey
from jaxassess.engine.types import changed
from jaxassess.errors import InputError
from jaxassess.models.cohorts.frame import CohortSettings

Table = Float[np.ndarray, "*replicate year column"]


def settings_until(given: CohortSettings, years: range, last: int) -> dict[str, Any]:
    """The shared settings that change when the `years` stop at `last`."""
    if last <= years[0]:
        raise InputError("fewer than two years are left.")
    ratios, span = given.plus_ratio, given.recruitment_years
    return {
        "years": (years[0], last),
        "plus_ratio": ratios[: last - years[0] + 1] if isinstance(ratios, tuple) else ratios,
        "recruitment_years": span and (min(span[0], last), min(span[1], last)),
    }


def _moved(table: Any, by: int, rows: int, blank: float | None) -> Table:
    """`rows` rows, with the first now at `by`. New ones are `blank`, or else repeat the nearest."""
    table = np.asarray(table)
    if table.ndim > 2 and table.strides[0] == 0:
        return np.broadcast_to(_moved(table[0], by, rows, blank), (len(table), rows, table.shape[-1]))
    source = np.arange(rows) - by
    nearest = np.clip(source, 0, table.shape[-2] - 1)
    moved = table[..., nearest, :]
    if blank is not None:
        moved[..., source != nearest, :] = blank
    return moved


def _survey_moved(survey: Survey, years: range, shift: int = 0) -> Survey:
    by = survey.years.start - years.start + shift
    weights = None if survey.weights is None else _moved(survey.weights, by, len(years), 0.0)
    return changed(survey, years=years, index=_moved(survey.index, by, len(years), np.nan), weights=weights)


def _inside(survey: Survey, years: range) -> bool:
    return survey.years.start <= years.stop and survey.years.stop > years.start


def with_room(data: AgeData, years: range) -> AgeData:
    """These years alone, with every survey's rows running on to the last of them."""
    data = jax.tree.map(np.asarray, data)

    def widened(survey: Survey) -> Survey:
        stop = years.stop + (survey.years.stop > years.stop)
        return _survey_moved(survey, range(max(survey.years.start, years.start), stop))

    rows = positions(years, data.years)
    return changed(
        data,
        years=years,
        surveys=tuple(widened(one) if _inside(one, years) else one for one in data.surveys),
        **{name: table[rows] for name in TABLES if (table := getattr(data, name)) is not None},
    )


def surveys_until(data: AgeData, last_years: list[int]) -> AgeData:
    """Each survey is missing after its own last year."""
    surveys = []
    for survey, last in zip(data.surveys, last_years, strict=True):
        index = np.array(survey.index)
        index[..., np.array(survey.years) > last, :] = np.nan
        surveys.append(changed(survey, index=index))
    return changed(data, surveys=tuple(surveys))


def surveys_cut(data: AgeData, last_years: list[int]) -> AgeData:
    """As `surveys_until`, but without the rows."""
    pairs = zip(surveys_until(data, last_years).surveys, last_years, strict=True)
    return changed(
        data,
        surveys=tuple(
            _survey_moved(one, one.years[: max(last + 1 - one.years.start, 1)]) for one, last in pairs
        ),
    )


def last_survey_years(data: AgeData, years: int, delays: Mapping[str, int]) -> list[int]:
    """A survey that is a year ahead of the catches was so then too, and so was one that comes late."""
    ahead = [
        data.years.stop in survey.years
        and (np.asarray(survey.index)[survey.years.index(data.years.stop)] >= 0).any()
        for survey in data.surveys
    ]
    return [
        data.years[-1] - years + int(lead) - delays.get(survey.name, 0)
        for survey, lead in zip(data.surveys, ahead, strict=True)
    ]


def moved_later(data: AgeData, years: int) -> AgeData:
    void = ("catch", "natural_mortality")
    tables = {
        name: _moved(table, years, len(data.years), 0.0 if name in void else None)
        for name in TABLES
        if (table := getattr(data, name)) is not None
    }
    surveys = tuple(_survey_moved(survey, survey.years, years) for survey in data.surveys)
    return changed(data, surveys=surveys, **tables)
