"""Surveys as series: one row of observations by year for each fleet and age, or range of ages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import jax.numpy as jnp
import numpy as np
from annotated_types import Ge, Le
from jaxtyping import Array, Float, Int
from typing_extensions import TypedDict

from jaxassess.data.age import AgeData
from jaxassess.data.select import within
from jaxassess.data.survey import Survey, Units, as_timing
from jaxassess.engine.settings import with_numbers
from jaxassess.errors import InputError, check_known, spans
from jaxassess.models.blocks import Blocks, BreaksByFleet
from jaxassess.models.cohorts.frame import Frame, NotNegative, Span
from jaxassess.models.cohorts.quantities import has_ssb

Rows = Float[Array, "series year"]


def rows_of(table: Array, chosen: Sequence[int] | Int[np.ndarray, " row"]) -> Array:
    """By slices, which XLA runs and differentiates faster than a gather."""
    runs = np.split(np.asarray(chosen), np.flatnonzero(np.diff(chosen) != 1) + 1)
    return jnp.concatenate([table[run[0] : run[-1] + 1] for run in runs])


def over_years(values: Float[Any, "*rows year"]) -> Float[Any, "*rows"]:
    """Their sum, which a CPU finds sooner as a product."""
    return values.sum(-1, dtype=float) if values.dtype == bool else values @ np.ones(values.shape[-1])


class SurveyOptions(TypedDict, total=False):
    __pydantic_config__ = {"extra": "forbid"}  # type: ignore[misc]

    ages: Span
    pooled: bool
    plus_group: bool
    units: Units
    timing: float | tuple[float, float] | Literal["mean"]
    weight: NotNegative | tuple[NotNegative, ...]
    shared_catchability: Span
    power: Span
    delay: Annotated[int, Ge(0), Le(100)]


@with_numbers("weight")
@dataclass(frozen=True)
class Series:
    fleet: str
    survey: int  # its place in the data
    columns: range  # of the survey's index, which are summed
    ages: range  # of the stock, which are summed
    units: Units
    time: float | None  # None for the year's mean
    weight: float
    catchability: int  # series with the same number share one
    power: bool
    blocks: Blocks  # of years with one catchability

    @property
    def plain(self) -> bool:
        """Whether it counts the fish of one age."""
        return len(self.ages) == 1 and self.units == "numbers"


def lay_out(
    frame: Frame,
    data: AgeData,
    fleets: tuple[str, ...] | None,
    options: Mapping[str, SurveyOptions],
    breaks: BreaksByFleet,
) -> tuple[tuple[Series, ...], range, tuple[str, ...]]:
    """The series, the years that the objective needs, and notes on what is left out."""
    names = [survey.name for survey in data.surveys]
    check_known("fleet", (*(fleets or ()), *options, *(breaks if isinstance(breaks, Mapping) else ())), names)
    if fleets == ():
        raise InputError(f"setting fleets is empty. Choose from: {', '.join(names)}.")
    series: list[Series] = []
    notes: list[str] = []
    years: list[int] = []
    for place, survey in enumerate(data.surveys):
        if fleets is not None and survey.name not in fleets:
            continue
        inside = [year for year in survey.years if year in frame.years_and_next]
        if outside := sorted(set(survey.years) - set(inside)):
            notes.append(
                f"'{survey.name}': {spans(outside)} lie outside the assessment's years, and are left out."
            )
        own = options.get(survey.name, {})
        units = own.get("units", survey.units)
        if (units == "biomass" and data.stock_weight is None) or (units == "ssb" and not has_ssb(data)):
            raise InputError(
                f"'{survey.name}' is an index of {units}. Give stock weights, and for SSB maturity too."
            )
        if inside and (groups := _age_groups(survey, frame, own, notes)):
            blocks = Blocks.of(range(inside[0], frame.years.stop + 1), breaks, survey.name)
            series += _series_of(survey, place, groups, frame, own, blocks, before=len(series))
            years += inside
    if not series:
        raise InputError(
            f"{data.source('surveys')}: no survey covers any of the years {spans(frame.years_and_next)} and "
            f"ages {spans(frame.ages)}. Add one (in Lowestoft files, survey.dat or an index file's entry "
            "11), check their labels, or use the model vpa, which needs none."
        )
    # The objective needs no year before the first survey, but for those that set the recent selection.
    first = min(min(years), frame.years[-4:][0])
    if frame.plus_group and any(frame.ages[-1] in one.ages for one in series):
        first = frame.years[0]  # the plus group can carry fish forward from any year
    return tuple(series), range(first, max(*years, frame.years[-1]) + 1), tuple(notes)


def _age_groups(survey: Survey, frame: Frame, options: SurveyOptions, notes: list[str]) -> list[range]:
    """The survey's own ages that each of its series sums."""
    own = survey.ages or frame.ages
    ages = within(f"surveys.{survey.name}.ages", options.get("ages"), frame.ages if survey.pooled else own)
    ages = own if survey.pooled and "ages" not in options else ages
    last = frame.ages[-1]
    kept = range(
        max(ages.start, frame.ages.start), ages.stop if frame.plus_group else min(ages.stop, last + 1)
    )
    if dropped := set(ages) - set(kept):
        if survey.pooled:
            raise InputError(
                f"'{survey.name}' pools ages {spans(ages)}, but the stock has {spans(frame.ages)}. "
                "Leave it out with the setting fleets."
            )
        notes.append(f"'{survey.name}': age {spans(dropped)} is outside the catch's ages, and is left out.")
    if survey.pooled or options.get("pooled"):
        return [kept] if kept else []
    oldest = range(max(last, kept.start), kept.stop)
    if len(oldest) > 1:
        notes.append(f"'{survey.name}': ages {spans(oldest)} are summed into the plus group.")
    return [range(age, age + 1) for age in kept if age < last] + ([oldest] if oldest else [])


def _series_of(
    survey: Survey,
    place: int,
    groups: list[range],
    frame: Frame,
    options: SurveyOptions,
    blocks: Blocks,
    before: int,
) -> list[Series]:
    """Its catchabilities are numbered on from the series `before` it."""
    setting, last = f"surveys.{survey.name}", frame.ages[-1]
    timing = as_timing(options.get("timing", survey.timing), f"setting {setting}")
    weights = options.get("weight", np.float64(1))
    if isinstance(weights, tuple) and len(weights) != len(groups):
        raise InputError(
            f"setting {setting}.weight has {len(weights)} values. Give one, or {len(groups)}: one a series."
        )

    labels = [min(group.start, last) for group in groups]

    def chosen(key: str, span: Span | None) -> list[int]:
        ages = within(f"{setting}.{key}", span, range(labels[0], groups[-1].stop)) if span else range(0)
        return [i for i, label in enumerate(labels) if label in ages]

    sharing = chosen("shared_catchability", options.get("shared_catchability"))
    powered = chosen("power", options.get("power"))
    if len(sharing) > 1 and set(sharing) & set(powered):
        raise InputError(
            f"setting {setting}: an age cannot both share a catchability and have a power. Part the ranges."
        )
    own = survey.ages or frame.ages
    open_end = own.stop if options.get("plus_group", survey.plus_group) else None
    return [
        Series(
            fleet=survey.name,
            survey=place,
            columns=range(1) if survey.pooled else range(group.start - own.start, group.stop - own.start),
            ages=range(labels[i], last + 1 if group.stop == open_end else min(group.stop, last + 1)),
            units=options.get("units", survey.units),
            time=None if timing == "mean" else sum(timing) / 2,
            weight=weights[i] if isinstance(weights, tuple) else weights,
            catchability=before + (sharing[0] if i in sharing else i),
            power=i in powered,
            blocks=blocks,
        )
        for i, group in enumerate(groups)
    ]
