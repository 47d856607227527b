"""The data as they stood some years ago, or without a survey, in the shapes that they have today."""

import copy
from collections.abc import Mapping
from operator import attrgetter

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike

from jaxassess.data.age import AgeData
from jaxassess.engine.labels import Quantity
from jaxassess.errors import InputError
from jaxassess.models.capabilities import Input
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.settings import CATCH

_ABSENT = -1.0  # unlike NaN, it is no gap in a series, and is never carried as a random effect


def until(data: AgeData, last_years: Mapping[str, int]) -> AgeData:
    """Of one data set or a batch. Each fleet that is named ends with its own year."""

    def cut(name: str, table: ArrayLike, years: range) -> np.ndarray:
        return np.where(
            np.array(years)[:, None] > last_years.get(name, years[-1]), _ABSENT, np.asarray(table)
        )

    new = copy.copy(data)
    surveys = (
        eqx.tree_at(lambda s: s.index, one, cut(one.name, one.index, one.years)) for one in data.surveys
    )
    object.__setattr__(new, "catch", cut(CATCH, data.catch, data.years))
    object.__setattr__(new, "surveys", tuple(surveys))
    return new


def peeled_years(design: Design, years: int) -> tuple[dict[str, int], int]:
    """Each fleet's last year in a peel, and the year in which that peel is compared with the fit."""
    last = design.frame.catch_years[-1]
    if len(design.frame.catch_years) - years < 3:
        raise InputError("fewer than three years are left.")
    if design.model.peel_rule == "sam":
        return {fleet.name: fleet.years[-1] - years for fleet in design.fleets}, design.frame.years[
            -1
        ] - years
    return {fleet.name: max(fleet.years[-1], last) - years for fleet in design.fleets}, last - years


def inputs(design: Design, data: AgeData) -> list[Input]:
    def of_survey(place: int) -> Input:
        survey = data.surveys[place]
        ages = [None] if survey.pooled or survey.ages is None else survey.ages
        labels = Quantity(({"fleet": [survey.name]}, {"year": survey.years}, {"age": ages}))
        return Input("survey", labels, lambda tree: tree.surveys[place].index)

    labels = Quantity(({"year": data.years}, {"age": data.ages}))
    surveys = [of_survey(fleet.place) for fleet in design.fleets if fleet.place is not None]
    return surveys + [Input(name, labels, attrgetter(name)) for name in ("catch", "natural_mortality")]
