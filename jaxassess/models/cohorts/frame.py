"""The settings that SPA and VPA share, and the years, ages and rules that they pick for a data set."""

from dataclasses import dataclass
from typing import Annotated, Literal

import equinox as eqx
import numpy as np
from annotated_types import Ge, Gt, Le, Lt
from jaxtyping import Bool

from jaxassess.data.age import AgeData
from jaxassess.data.select import select, within
from jaxassess.dynamics.catch import Equation
from jaxassess.engine.settings import number_setting, setting, with_numbers
from jaxassess.errors import InputError, spans

Span = tuple[int, int]
Positive = Annotated[float, Gt(0), Lt(float("inf"))]
NotNegative = Annotated[float, Ge(0), Lt(float("inf"))]


class CohortSettings(eqx.Module):
    """The first table of docs/models/spa.md describes them."""

    years: Span | None = setting(None)
    plus_group: bool | None = setting(None)
    plus_age: int | None = setting(None)
    plus_method: Literal["backward", "forward"] = setting("backward")
    plus_ratio: Positive | tuple[Positive, ...] = number_setting(1.0)
    catch_equation: Equation = setting("pope")
    oldest: Literal["average", "heinke"] = setting("average")
    oldest_ages: Span | None = setting(None)
    oldest_ratio: Positive = number_setting(1.0)
    fbar_ages: Span | None = setting(None)
    spawning_time: Annotated[float, Ge(0), Le(1)] | None = setting(None)
    recruitment_years: Span | None = setting(None)

    def frame(self, data: AgeData) -> "Frame":
        return frame_of(self, data)

    def chosen(self, data: AgeData) -> AgeData:
        return self.frame(data).select(data)


@with_numbers("oldest_ratio", "plus_ratio")
@dataclass(frozen=True)
class Frame:
    """Those settings, with every default and range worked out for one data set."""

    years: range
    ages: range
    true_ages: range
    reference_ages: range  # they set the F of the oldest true age
    fbar_ages: range
    recruitment_years: range
    equation: Equation
    heinke: bool
    oldest_ratio: float
    forward_plus_group: bool
    plus_ratio: float | tuple[float, ...]
    spawning_time: float | None

    @property
    def plus_group(self) -> bool:
        return self.ages != self.true_ages

    @property
    def years_and_next(self) -> range:
        return range(self.years.start, self.years.stop + 1)

    def select(self, data: AgeData) -> AgeData:
        return select(data, self.years, self.ages)

    def cells(self, found: Bool[np.ndarray, "year age"]) -> str:
        years, ages = np.array(self.years)[found.any(1)], np.array(self.ages[: found.shape[1]])[found.any(0)]
        return f"in {found.sum()} cell(s), at age {spans(ages)} in {spans(years)}"


def frame_of(given: CohortSettings, data: AgeData, usual_plus_group: bool = True) -> Frame:
    if not isinstance(data, AgeData):
        raise InputError(f"{type(given).__name__} needs catches at age, from ja.read or ja.AgeData.")
    years, ages = within("years", given.years, data.years), data.ages
    plus_group = usual_plus_group if given.plus_group is None else given.plus_group
    if given.plus_age is not None:
        if given.plus_age not in ages or not plus_group:
            raise InputError(
                f"setting plus_age is {given.plus_age}. It needs a plus group, at an age in {spans(ages)}."
            )
        ages = range(ages.start, given.plus_age + 1)
    true_ages = ages[:-1] if plus_group else ages
    if len(true_ages) < 2 or len(years) < 2:
        raise InputError(
            f"{data.source('catch')}: {len(years)} year(s) and {len(true_ages)} true age(s) are too few. "
            "Cohorts need two of each; see the settings years, plus_age and plus_group."
        )
    if plus_group and isinstance(given.plus_ratio, tuple) and len(given.plus_ratio) != len(years):
        raise InputError(
            f"setting plus_ratio has {len(given.plus_ratio)} values. Give one, or one for each year of "
            f"{spans(years)}."
        )
    reference = _reference_ages(given, true_ages)
    return Frame(
        years=years,
        ages=ages,
        true_ages=true_ages,
        reference_ages=reference,
        fbar_ages=within("fbar_ages", given.fbar_ages, ages) if given.fbar_ages else reference,
        recruitment_years=within("recruitment_years", given.recruitment_years, years),
        equation=given.catch_equation,
        heinke=given.oldest == "heinke",
        oldest_ratio=given.oldest_ratio,
        forward_plus_group=given.plus_method == "forward",
        plus_ratio=given.plus_ratio,
        spawning_time=given.spawning_time,
    )


def _reference_ages(given: CohortSettings, true_ages: range) -> range:
    if given.oldest_ages is None:
        return true_ages[-4:-1]
    ages = within("oldest_ages", given.oldest_ages, true_ages)
    # Heinke's method takes each age to the next, so the last of its range only receives.
    ages = ages[:-1] if given.oldest == "heinke" or ages[-1] == true_ages[-1] else ages
    if not ages:
        raise InputError(f"setting oldest_ages is {list(given.oldest_ages)}. Start it at a younger age.")
    return ages
