"""Surveys as series: one row of observations by year for each fleet and age, or range of ages."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from typing_extensions import TypedDict

from jaxassess.data.age import AgeData
from jaxassess.data.select import within
from jaxassess.data.survey import Survey, Units, as_timing
from jaxassess.errors import InputError, spans, unknown
from jaxassess.models.cohorts.model import Frame, NotNegative, Span, has_ssb

Rows = Float[Array, "series year"]


class SurveyOptions(TypedDict, total=False):
    __pydantic_config__ = {"extra": "forbid"}  # type: ignore[misc]

    ages: Span
    pooled: bool
    units: Units
    timing: float | tuple[float, float] | Literal["mean"]
    weight: NotNegative | tuple[NotNegative, ...]
    shared_catchability: Span
    power: Span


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

    @property
    def plain(self) -> bool:
        """Whether it counts the fish of one age."""
        return len(self.ages) == 1 and self.units == "numbers"


@dataclass(frozen=True)
class Design:
    """Everything about the observations that their labels decide."""

    series: tuple[Series, ...]
    years: range
    notes: tuple[str, ...]

    @property
    def fleets(self) -> list[str]:
        return list(dict.fromkeys(series.fleet for series in self.series))

    @property
    def groups(self) -> Int[np.ndarray, " series"]:
        return np.array([series.catchability for series in self.series])

    @property
    def shares_catchability(self) -> bool:
        return len(set(self.groups)) < len(self.series)

    def covers(self, ages: range) -> Bool[np.ndarray, "series age"]:
        return np.array([[age in series.ages for age in ages] for series in self.series])

    def group_total(self, values: Float[Array, " series"]) -> Float[Array, " series"]:
        """For each series, the sum over all that share its catchability."""
        return (self.groups[:, None] == self.groups) @ values if self.shares_catchability else values

    def labels(self, power_only: bool = False) -> dict[str, list[Any]]:
        chosen = [series for series in self.series if series.power or not power_only]
        return {"fleet": [series.fleet for series in chosen], "age": [series.ages[0] for series in chosen]}


def lay_out(
    frame: Frame, data: AgeData, fleets: tuple[str, ...] | None, options: Mapping[str, SurveyOptions]
) -> Design:
    names = [survey.name for survey in data.surveys]
    for name in (*(fleets or ()), *options):
        if name not in names:
            raise unknown("fleet", name, names)
    series: list[Series] = []
    notes, years = [], []
    for place, survey in enumerate(data.surveys):
        if fleets is not None and survey.name not in fleets:
            continue
        inside = [year for year in survey.years if year in frame.years_and_next]
        if outside := sorted(set(survey.years) - set(inside)):
            notes.append(
                f"'{survey.name}': {spans(outside)} lie outside the assessment's years, and are left out."
            )
        found = _series_of(place, survey, frame, data, options.get(survey.name, {}), len(series), notes)
        if inside and found:
            series += found
            years += inside
    if not series:
        raise InputError(
            f"{data.source('surveys')}: no survey covers any of the years "
            f"{spans(frame.years_and_next)} and ages "
            f"{spans(frame.ages)}. Add one (survey.dat, or entry 11 of an index file), or check their labels."
        )
    # The objective needs no year before the first survey, but for those that set the recent selection.
    first = min(min(years), frame.years[-4:][0])
    if frame.plus_group and any(frame.ages[-1] in one.ages for one in series):
        first = frame.years[0]  # the plus group can carry fish forward from any year
    return Design(tuple(series), range(first, max(max(years), frame.years[-1]) + 1), tuple(notes))


def _series_of(
    place: int,
    survey: Survey,
    frame: Frame,
    data: AgeData,
    options: SurveyOptions,
    before: int,
    notes: list[str],
) -> list[Series]:
    setting = f"surveys.{survey.name}"
    own = survey.ages or frame.ages
    ages = within(f"{setting}.ages", options.get("ages"), frame.ages if survey.pooled else own)
    ages = own if survey.pooled and "ages" not in options else ages
    last = frame.ages[-1]
    kept = range(
        max(ages.start, frame.ages.start), ages.stop if frame.plus_group else min(ages.stop, last + 1)
    )
    if dropped := set(ages) - set(kept):
        notes.append(f"'{survey.name}': age {spans(dropped)} is outside the catch's ages, and is left out.")
    if survey.pooled and dropped:
        raise InputError(
            f"'{survey.name}' pools ages {spans(ages)}, but the stock has {spans(frame.ages)}. Leave it "
            "out with the setting fleets."
        )
    if not kept:
        return []
    if survey.pooled or options.get("pooled"):
        parts = [kept]
    else:
        parts = [range(age, age + 1) for age in kept if age < last] + [
            range(max(last, kept.start), kept.stop)
        ]
        parts = [part for part in parts if part]
        if len(parts[-1]) > 1:
            notes.append(f"'{survey.name}': ages {spans(parts[-1])} are summed into the plus group.")

    units = options.get("units", survey.units)
    if (units == "biomass" and data.stock_weight is None) or (units == "ssb" and not has_ssb(data)):
        raise InputError(
            f"'{survey.name}' is an index of {units}. Give stock weights, and for SSB maturity too."
        )
    timing = as_timing(options.get("timing", survey.timing), f"setting {setting}")
    weights = options.get("weight", 1.0)
    if isinstance(weights, tuple) and len(weights) != len(parts):
        raise InputError(
            f"setting {setting}.weight has {len(weights)} values. Give one, or {len(parts)}: one a series."
        )
    shared, power = (
        within(f"{setting}.{key}", span, range(kept.start, max(kept.stop, last + 1))) if span else range(0)
        for key, span in (
            ("shared_catchability", options.get("shared_catchability")),
            ("power", options.get("power")),
        )
    )
    if len(shared) > 1 and set(shared) & set(power):
        raise InputError(
            f"setting {setting}: an age cannot both share a catchability and have a power. Part the ranges."
        )
    starts = [min(part.start, last) for part in parts]
    sharing = [i for i, start in enumerate(starts) if start in shared]
    return [
        Series(
            fleet=survey.name,
            survey=place,
            columns=range(1) if survey.pooled else range(part.start - own.start, part.stop - own.start),
            ages=range(starts[i], min(part.stop, last + 1)),
            units=units,
            time=None if timing == "mean" else sum(timing) / 2,
            weight=weights[i] if isinstance(weights, tuple) else weights,
            catchability=before + (sharing[0] if i in sharing else i),
            power=starts[i] in power,
        )
        for i, part in enumerate(parts)
    ]


def _overlap(design: Design, survey: Survey) -> tuple[slice, slice]:
    """The years that a survey and the design share, as positions in each."""
    first, stop = max(design.years.start, survey.years.start), min(design.years.stop, survey.years.stop)
    return tuple(slice(first - years.start, stop - years.start) for years in (design.years, survey.years))  # type: ignore[return-value]


def observations(design: Design, surveys: tuple[Survey, ...], xp: Any = jnp) -> tuple[Rows, Rows]:
    """Each series' index and weights, for one data set or a batch. A sum is missing if any part of it is."""
    indices, weights = [], []
    for place in dict.fromkeys(series.survey for series in design.series):
        survey, own = surveys[place], [series for series in design.series if series.survey == place]
        here, there = _overlap(design, survey)
        pad = [(0, 0)] * (survey.index.ndim - 1) + [(here.start, len(design.years) - here.stop)]
        index = xp.swapaxes(survey.index[..., there, :], -1, -2)
        index = xp.pad(xp.where(index >= 0, index, np.nan), pad, constant_values=np.nan)
        weight = xp.ones_like(index)
        if survey.weights is not None:
            weight = xp.pad(xp.swapaxes(survey.weights[..., there, :], -1, -2), pad)
        # Only a survey's last series can sum columns. It takes the weight of the first of them.
        firsts, summed = [series.columns[0] for series in own], own[-1].columns
        indices += [
            index[..., firsts[0] : firsts[-1], :],
            index[..., summed.start : summed.stop, :].sum(-2, keepdims=True),
        ]
        weights.append(
            weight[..., firsts[0] : firsts[-1] + 1, :]
            * np.array([series.weight for series in own]).reshape((1,) * (index.ndim - 2) + (-1, 1))
        )
    return xp.concatenate(indices, -2), xp.concatenate(weights, -2)


def rescaled(design: Design, data: AgeData, factors: Rows) -> AgeData:
    """The data, with each survey value multiplied by its series' factor for that year."""
    surveys = list(data.surveys)
    for place in {series.survey for series in design.series}:
        survey = surveys[place]
        here, there = _overlap(design, survey)
        pairs = [
            (row, column) for row, s in enumerate(design.series) if s.survey == place for column in s.columns
        ]
        rows, columns = np.array(pairs).T
        whole = jnp.ones_like(survey.index).at[there, columns[0] : columns[-1] + 1].set(factors[rows, here].T)
        surveys[place] = survey.replace(index=survey.index * whole)
    return data.replace(surveys=surveys)
