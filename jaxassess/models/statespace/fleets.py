"""The years, the ages and the fleets that the settings pick from the data."""

from typing import NamedTuple

from jaxassess.data.age import AgeData
from jaxassess.data.select import within
from jaxassess.data.survey import Survey
from jaxassess.errors import InputError, spans, unknown
from jaxassess.models.statespace.settings import CATCH, NONE, Settings


class Frame(NamedTuple):
    catch_years: range
    years: range  # on to the last year of any survey
    ages: range
    plus_group: bool


class Cell(NamedTuple):
    """What a fleet observes once a year."""

    age: int | None  # None for an index of several ages together
    covers: range  # the stock's ages that it adds up
    columns: range  # the data's columns that it adds up. The first is its place in the settings' lists


class Fleet(NamedTuple):
    name: str
    place: int | None  # among the data's surveys
    kind: str  # "catch", or what the survey follows: "numbers", "biomass", "ssb" or "fishable"
    time: float
    years: range
    width: int  # of its table
    cells: tuple[Cell, ...]


def _chosen(model: Settings, data: AgeData) -> list[tuple[int, Survey]]:
    names = [survey.name for survey in data.surveys]
    if CATCH in names:
        raise InputError(f"a survey is named '{CATCH}', which is this model's name for the catch. Rename it.")
    for name in model.fleets or ():
        if name not in names:
            raise unknown("survey in the setting fleets:", name, names)
    return [pair for pair in enumerate(data.surveys) if model.fleets is None or pair[1].name in model.fleets]


def frame_of(model: Settings, data: AgeData) -> Frame:
    if not isinstance(data, AgeData):
        raise InputError("StateSpace needs catches at age, from ja.read or ja.AgeData.")
    years, ages, plus = within("years", model.years, data.years), data.ages, model.plus_group is not False
    if model.plus_age is not None:
        if model.plus_age not in ages or not plus:
            raise InputError(
                f"setting plus_age is {model.plus_age}. It needs a plus group, at an age in {spans(ages)}."
            )
        ages = range(ages.start, model.plus_age + 1)
    if len(ages) < 2 or len(years) < 3:
        raise InputError(
            f"{data.source('catch')}: {len(years)} year(s) and {len(ages)} age(s) are too few. The "
            "state-space "
            "model needs three years and two ages."
        )
    stop = max([years.stop, *(survey.years.stop for _, survey in _chosen(model, data))])
    stop = stop if years.stop == data.years.stop else min(stop, years.stop + 1)
    return Frame(years, range(years.start, stop), ages, plus)


def _survey_cells(model: Settings, frame: Frame, survey: Survey) -> tuple[Cell, ...]:
    ages, own = frame.ages, survey.ages or frame.ages
    plus = (model.survey_plus_groups or {}).get(survey.name, survey.plus_group)
    if survey.pooled:
        covers = range(max(own.start, ages.start), ages.stop if plus else min(own.stop, ages.stop))
        return (Cell(None, covers, range(1)),) if covers else ()
    cells = []
    for column, age in enumerate(own):
        covers = range(age, ages.stop if plus and age == own[-1] else age + 1)
        last = len(own) if frame.plus_group and age == ages[-1] else column + 1
        cells += [Cell(age, covers, range(column, last))] if age in ages else []
    return tuple(cells)


def fleets_in(model: Settings, frame: Frame, data: AgeData) -> tuple[Fleet, ...]:
    """The catch, and then each survey that has a year and an age in the frame."""
    fished = model.f_groups or (0,) * len(frame.ages)
    caught = [
        Cell(age, range(age, age + 1), range(column, column + 1))
        for column, (age, group) in enumerate(zip(frame.ages, fished, strict=False))
        if group != NONE
    ]
    fleets = [Fleet(CATCH, None, CATCH, 0.0, frame.catch_years, len(frame.ages), tuple(caught))]
    for place, survey in _chosen(model, data):
        kind = (model.index_kinds or {}).get(survey.name, survey.units)
        stop = (frame.catch_years if kind == "fishable" else frame.years).stop
        years = range(max(survey.years.start, frame.years.start), min(survey.years.stop, stop))
        time = 0.5 if survey.timing == "mean" or kind == "fishable" else sum(survey.timing) / 2
        if years and (cells := _survey_cells(model, frame, survey)):
            fleets.append(Fleet(survey.name, place, kind, time, years, survey.index.shape[-1], cells))
    return tuple(fleets)
