"""The data as they stood some years ago, or without a survey, in the shapes that they have today.

The parts of an assessment:

- peels: By default, every fleet ends where it did so many years ago, and rho is taken in the last catch year.
  With `peel_rule="sam"`, each fleet loses its own last years, even if it ended long ago, and rho is taken in
  the model's last year.
- residuals: One step ahead, by year, fleet and age, as SAM makes them. Those of the first two years mostly
  reflect a wide prior on the first states. A process sd below 0.01 counts as 0.01 here. Any whose states have
  no mode are counted, and need attention. Process residuals are those of one joint draw of the states.
  `fit.fitted()` has the plain residuals at the estimated states, which are not independent.
- self-tests: One keeps the states at their estimates, and the full one draws them again. Gaps stay gaps.
- projections: They start from the joint normal distribution of the parameters and states, and add the process
  error. A survey year after the last catch is the current year, at its own F. Each path meets its target F
  exactly, where SAM adds steps in F and meets the median.
- optional parts: A peel shortens each estimated table, and loses the later recaptures. Tags and estimated
  tables have their residuals among those of the processes. Self-tests draw their observations, but keep the
  hidden tables. A closed loop observes each catch fleet at its last share of F, and releases no more tags.
- counts: 60 replicates, 20 jitters and 11 points a profile, unless you ask for others. Refits of replicates
  start at the fit.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import ArrayLike

from jaxassess.data.age import AgeData
from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import changed
from jaxassess.errors import InputError
from jaxassess.models.ages.batches import blank_after
from jaxassess.models.cohorts.quantities import stock_inputs, survey_inputs
from jaxassess.models.records import Input
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import separate_fleets
from jaxassess.models.statespace.parts.tags import TAGS
from jaxassess.models.statespace.settings import CATCH

_ABSENT = -1.0  # unlike NaN, it is no gap in a series, and is never imputed as a random effect


def until(data: AgeData, last_years: Mapping[str, int]) -> AgeData:
    """Of one data set or a batch. Each fleet that is named ends with its own year."""

    def cut(name: str, table: ArrayLike, years: range) -> np.ndarray:
        return blank_after(last_years.get(name, years[-1]), table, years, _ABSENT)

    surveys = tuple(changed(one, index=cut(one.name, one.index, one.years)) for one in data.surveys)
    fleets = tuple(changed(one, catch=cut(one.name, one.catch, data.years)) for one in data.catch_fleets)
    tags = data.recaptures
    for column in ("release_year", "recapture_year"):
        if tags is not None and (last := last_years.get(f"{TAGS} {column}")) is not None:
            tags = tags.with_counts(xp.where(tags.column(column) > last, np.nan, tags.column("recaptured")))
    catch = cut(CATCH, data.catch, data.years)
    return changed(data, catch=catch, surveys=surveys, catch_fleets=fleets, recaptures=tags)


def peeled_years(design: Design, data: AgeData, years: int) -> tuple[dict[str, int], int]:
    """Each fleet's last year in a peel, and the year in which that peel is compared with the fit."""
    last, tags = design.frame.catch_years[-1], data.recaptures
    if len(design.frame.catch_years) - years < 3:
        raise InputError("fewer than three years are left.")
    ends, column = {fleet.name: fleet.years[-1] for fleet in design.fleets} | {CATCH: last}, "recapture_year"
    if own_years := design.model.peel_rule == "sam":
        column = "release_year"
    if tags is not None:
        ends[f"{TAGS} {column}"] = int(np.max(tags.column(column)))
    ends = {name: (end if own_years else max(end, last)) - years for name, end in ends.items()}
    return ends, (design.frame.years[-1] if own_years else last) - years


def inputs(design: Design, data: AgeData) -> list[Input]:
    catch, m = stock_inputs(data)

    def of_fleet(place: int) -> Input:
        own = Quantity(({"fleet": [data.catch_fleets[place].name]}, *catch.labels.axes))
        return Input("catch", own, lambda tree: tree.catch_fleets[place].catch)

    catches = list(map(of_fleet, range(len(separate_fleets(design.model, data))))) or [catch]
    return [*survey_inputs(data, [one.place for one in design.fleets if one.place is not None]), *catches, m]
