"""The years, the ages and the fleets that the settings pick from the data."""

from typing import NamedTuple

from jaxassess.data.age import AgeData
from jaxassess.data.fishery.catch_fleet import CatchFleet, overlap
from jaxassess.data.select import within
from jaxassess.data.survey import Survey
from jaxassess.errors import InputError, check_known, spans
from jaxassess.models.blocks import for_fleet
from jaxassess.models.statespace.settings import CATCH, NONE, Settings

SUM, COMPONENT = "sum", "component"  # kinds of fleet


class Frame(NamedTuple):
    catch_years: range
    years: range  # on to the last year of any survey
    ages: range
    plus_group: bool
    cut_short: bool  # whether the data have later catches


class Cell(NamedTuple):
    """What a fleet observes once a year."""

    age: int | None  # None for an index of several ages together
    covers: range  # the stock's ages that it adds up
    columns: range  # the data's columns that it adds up. The first is its place in the settings' lists


class Fleet(NamedTuple):
    name: str
    place: int | None  # among the data's surveys
    kind: str  # CATCH, SUM, or what a survey follows: "numbers", "biomass", "ssb", "fishable" or COMPONENT
    time: float
    years: range
    width: int  # of its table
    cells: tuple[Cell, ...]
    members: tuple[str, ...] = ()  # of a sum of catch fleets


def separate_fleets(model: Settings, data: AgeData) -> tuple[CatchFleet, ...]:
    """The catch fleets, unless their total is fitted. A setting for the fleet "catch" asks for that too."""
    tables = (model.observation_sd_groups, model.error_correlation, model.variance_link_groups)
    named = [name for own in (*tables, model.heavy_tails, model.extra_sd_groups) for name in own or ()]
    separate = CATCH not in named if model.separate_fleets is None else model.separate_fleets
    return data.catch_fleets if separate and len(data.catch_fleets) > 1 else ()


def years_by_fleet(data: AgeData) -> dict[str, range]:
    catches = {CATCH: data.years} | {fleet.name: fleet.years for fleet in data.catch_fleets}
    return catches | {survey.name: survey.years for survey in data.surveys}


def _chosen(model: Settings, data: AgeData) -> list[tuple[int, Survey]]:
    names = [survey.name for survey in data.surveys]
    if CATCH in names:
        raise InputError(f"a survey is named '{CATCH}', which is this model's name for the catch. Rename it.")
    for fleet in (fleet for fleet in separate_fleets(model, data) if fleet.name in names):
        raise InputError(f"a survey and a catch fleet are both named '{fleet.name}'. Rename one.")
    for setting in ("fleets", "component_surveys"):
        check_known(f"survey in the setting {setting}:", getattr(model, setting) or (), names)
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
        if model.plus_age != ages[-1] and separate_fleets(model, data):
            raise InputError(
                "setting plus_age needs one catch fleet. Set separate_fleets=false, or leave it out."
            )
        ages = range(ages.start, model.plus_age + 1)
    if len(ages) < 2 or len(years) < 3:
        raise InputError(
            f"{data.source('catch')}: {len(years)} year(s) and {len(ages)} age(s) are too few. The "
            "state-space model needs three years and two ages."
        )
    stop = max([years.stop, *(survey.years.stop for _, survey in _chosen(model, data))])
    stop = stop if years.stop == data.years.stop else min(stop, years.stop + 1)
    return Frame(years, range(years.start, stop), ages, plus, years.stop < data.years.stop)


def _survey_cells(model: Settings, frame: Frame, survey: Survey) -> tuple[Cell, ...]:
    ages, own = frame.ages, survey.ages or frame.ages
    plus = (model.survey_plus_groups or {}).get(survey.name, survey.plus_group)
    if survey.name in (model.component_surveys or ()):  # its columns are periods of sampling
        periods = [None] if survey.pooled else own
        return tuple(Cell(period, ages, range(at, at + 1)) for at, period in enumerate(periods))
    if survey.pooled:
        covers = range(max(own.start, ages.start), ages.stop if plus else min(own.stop, ages.stop))
        return (Cell(None, covers, range(1)),) if covers else ()
    cells = []
    for column, age in enumerate(own):
        covers = range(age, ages.stop if plus and age == own[-1] else age + 1)
        last = len(own) if frame.plus_group and age == ages[-1] else column + 1
        cells += [Cell(age, covers, range(column, last))] if age in ages else []
    return tuple(cells)


def _catch_fleets(model: Settings, frame: Frame, data: AgeData) -> tuple[list[Fleet], list[Fleet]]:
    """Those that fish, and the sums of them. Each has a cell for each of its ages that has an F."""

    def fished(name: str) -> set[int]:
        groups = for_fleet(model.f_groups, name, None) or (0,) * len(frame.ages)
        return {age for age, group in zip(frame.ages, groups, strict=False) if group != NONE}

    def fleet(name: str, years: range, ages: range, members: tuple[str, ...]) -> Fleet:
        caught = set().union(*map(fished, members or [name])) & set(ages)
        cells = (Cell(age, range(age, age + 1), range(at, at + 1)) for at, age in enumerate(frame.ages))
        kept, years = tuple(cell for cell in cells if cell.age in caught), overlap(years, frame.catch_years)
        return Fleet(name, None, SUM if members else CATCH, 0.0, years, len(frame.ages), kept, members)

    fleets = [fleet(one.name, one.years, one.ages, one.sum_of) for one in separate_fleets(model, data)]
    fishing = [one for one in fleets if not one.members] or [fleet(CATCH, data.years, frame.ages, ())]
    for one in (one for one in fishing if fleets and not (one.years and one.cells)):
        raise InputError(
            f"catch fleet '{one.name}' has no catch at the model's years and fished ages. Leave it out of "
            "the data, check the settings years and f_groups, or set separate_fleets=false."
        )
    return fishing, [one for one in fleets if one.members and one.years and one.cells]


def fleets_in(model: Settings, frame: Frame, data: AgeData) -> tuple[Fleet, ...]:
    """The catch fleets, each survey that has a year and an age in the frame, and then any sums of catches."""
    fleets, sums = _catch_fleets(model, frame, data)
    for place, survey in _chosen(model, data):
        kind: str = (model.index_kinds or {}).get(survey.name, survey.units)
        kind = COMPONENT if survey.name in (model.component_surveys or ()) else kind
        years = overlap(survey.years, frame.catch_years if kind == "fishable" else frame.years)
        time = 0.5 if survey.timing == "mean" or kind == "fishable" else sum(survey.timing) / 2
        if years and (cells := _survey_cells(model, frame, survey)):
            fleets.append(Fleet(survey.name, place, kind, time, years, survey.index.shape[-1], cells))
    return (*fleets, *sums)
