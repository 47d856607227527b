"""The settings, and the reported quantities, of every model that rebuilds cohorts from their catches."""

from operator import attrgetter
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from annotated_types import Ge, Gt, Le, Lt
from jaxtyping import Array

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions, select, within
from jaxassess.dynamics.catch import IMPOSSIBLE_F, Equation, ratio
from jaxassess.dynamics.life import Life
from jaxassess.engine.labels import Quantity
from jaxassess.engine.settings import setting
from jaxassess.engine.types import Named
from jaxassess.errors import InputError, spans
from jaxassess.models.base import Model
from jaxassess.models.capabilities import Input, Peel
from jaxassess.models.cohorts.history import ByYear, Grid, History, PlusGroup, Stock, last_catches, next_year
from jaxassess.models.cohorts.life import age_life
from jaxassess.models.cohorts.peels import with_room

Span = tuple[int, int]
Positive = Annotated[float, Gt(0), Lt(float("inf"))]
NotNegative = Annotated[float, Ge(0), Lt(float("inf"))]
STAND_IN_F = 0.3


class Frame(NamedTuple):
    """The labels that a model's settings pick from the data."""

    years: range
    ages: range
    true_ages: range
    reference_ages: range  # they set the F of the oldest true age
    fbar_ages: range

    @property
    def plus_group(self) -> bool:
        return self.ages != self.true_ages

    @property
    def years_and_next(self) -> range:
        return range(self.years.start, self.years.stop + 1)


class CohortModel(Model):
    reads: ClassVar[type] = AgeData

    years: Span | None = setting(None)
    plus_group: bool | None = setting(None)
    plus_age: int | None = setting(None)
    plus_method: Literal["backward", "forward"] = setting("backward")
    plus_ratio: Positive | tuple[Positive, ...] = setting(1.0)
    catch_equation: Equation = setting("pope")
    oldest: Literal["average", "heinke"] = setting("average")
    oldest_ages: Span | None = setting(None)
    oldest_ratio: Positive = setting(1.0)
    fbar_ages: Span | None = setting(None)
    spawning_time: Annotated[float, Ge(0), Le(1)] | None = setting(None)
    recruitment_years: Span | None = setting(None)

    def has_plus_group(self) -> bool:
        return self.plus_group is not False

    def frame(self, data: AgeData) -> Frame:
        if not isinstance(data, AgeData):
            raise InputError(f"{type(self).__name__} needs catches at age, from ja.read or ja.AgeData.")
        years, ages = within("years", self.years, data.years), data.ages
        if self.plus_age is not None:
            if self.plus_age not in ages or not self.has_plus_group():
                raise InputError(
                    f"setting plus_age is {self.plus_age}. It needs a plus group, at an age in {spans(ages)}."
                )
            ages = range(ages.start, self.plus_age + 1)
        true_ages = ages[:-1] if self.has_plus_group() else ages
        if len(true_ages) < 2 or len(years) < 2:
            raise InputError(
                f"{data.source('catch')}: {len(years)} year(s) and {len(true_ages)} true age(s) are too few. "
                "Cohorts need two of each; see the settings years, plus_age and plus_group."
            )
        chosen = within("oldest_ages", self.oldest_ages, true_ages)
        if self.oldest_ages is None:
            reference = true_ages[-4:-1]
        else:  # Heinke's method takes each age to the next, so the last of its range only receives
            reference = chosen[:-1] if self.oldest == "heinke" or chosen[-1] == true_ages[-1] else chosen
        if not reference:
            raise InputError(
                f"setting oldest_ages is {list(self.oldest_ages or ())}. Start it at a younger age."
            )
        fbar = within("fbar_ages", self.fbar_ages, ages) if self.fbar_ages else reference
        return Frame(years, ages, true_ages, reference, fbar)

    def chosen(self, data: AgeData) -> AgeData:
        frame = self.frame(data)
        return select(data, frame.years, frame.ages)

    def stock(self, frame: Frame, data: AgeData) -> tuple[Stock, PlusGroup | None]:
        """From the chosen data. Values that `check` would refuse become NaN, so a replicate fails on them."""
        catch, m = data.catch, jnp.where(is_valid(data), data.natural_mortality, jnp.nan)
        true = len(frame.true_ages)
        reference = _reference_weights(catch[:, : true - 1], positions(frame.reference_ages, frame.ages))
        stock = Stock(
            self.catch_equation,
            self.oldest == "heinke",
            self.oldest_ratio,
            catch[:, :true],
            m[:, :true],
            last_catches(catch[:, :true], m[:, :true]),
            reference,
            jnp.where(reference.any(1), 0.0, STAND_IN_F),
            jnp.arange(len(catch)) >= (catch + m != 0).any(1).argmax(),
        )
        if not frame.plus_group:
            return stock, None
        f_ratio = by_year("plus_ratio", self.plus_ratio, frame.years)
        return stock, PlusGroup(self.plus_method == "forward", catch[:, -1], m[:, -1], f_ratio)

    def spawners_per_fish(self, data: AgeData, f: Grid) -> Grid:
        """The spawning biomass that one fish on 1 January gives."""
        weight = data.stock_weight if data.spawning_weight is None else data.spawning_weight
        assert weight is not None and data.maturity is not None
        before = (data.f_before_spawning, data.m_before_spawning)
        share_f, share_m = before if self.spawning_time is None else (self.spawning_time,) * 2
        known = jnp.isfinite(weight * data.maturity + share_f + share_m)
        survival = jnp.exp(-jnp.nan_to_num(share_f) * f - jnp.nan_to_num(share_m) * data.natural_mortality)
        return jnp.where(known, jnp.nan_to_num(weight * data.maturity) * survival, jnp.nan)

    def mean_recruitment(self, frame: Frame, recruits: ByYear) -> Array:
        """What stands in for recruits that nothing has seen."""
        years = within("recruitment_years", self.recruitment_years, frame.years)
        return geometric_mean(recruits[positions(years, frame.years)])

    def stock_quantities(self, frame: Frame, data: AgeData, history: History, recruits: Array) -> Named:
        numbers = history.numbers
        # An F that stands for an impossible catch is reported as missing, with a warning from `review`.
        f = jnp.where(history.f < IMPOSSIBLE_F * 0.999, history.f, jnp.nan)
        after = next_year(history, data.natural_mortality, recruits, frame.plus_group)
        reported = {
            "numbers": jnp.vstack([numbers, after]),
            "fishing_mortality": f,
            "fbar": f[:, positions(frame.fbar_ages, frame.ages)].mean(1),
            "recruitment": numbers[:, 0],
        }
        if data.stock_weight is not None:
            reported["biomass"] = total(numbers, data.stock_weight)
        if has_ssb(data):
            reported["ssb"] = total(numbers, self.spawners_per_fish(data, history.f))
        return reported

    def describe(self, data: AgeData) -> dict[str, Quantity]:
        frame = self.frame(data)
        years, ages = {"year": frame.years}, {"age": frame.ages}
        return {
            **dict.fromkeys(("ssb", "biomass", "recruitment", "fbar"), Quantity((years,))),
            "numbers": Quantity(({"year": frame.years_and_next}, ages)),
            "fishing_mortality": Quantity((years, ages)),
        }

    def outline(self, data: AgeData) -> list[str]:
        frame = self.frame(data)
        last = f"{frame.ages[-1]} is a plus group" if frame.plus_group else "no plus group"
        return [
            f"Years {spans(frame.years)}, ages {spans(frame.ages)} ({last}); fbar is the mean F of ages "
            f"{spans(frame.fbar_ages)}."
        ]

    def review(self, estimates: Named, data: AgeData) -> list[str]:
        frame, f = self.frame(data), np.asarray(estimates["fishing_mortality"])
        problems = {
            "the catch is more than the estimated numbers can supply, so F is not reported,": np.isnan(f),
            "F is above 3, which is hardly credible,": f > 3,
            "F at the oldest ages is below 0.01, so small catches imply great numbers (see plus_age),": (
                (f > 0) & (f < 0.01) & (np.array(frame.ages) >= frame.true_ages[-1])
            ),
        }
        if not np.isfinite(estimates["numbers"]).all():
            return []
        return [f"{problem} {cells(found, frame)}." for problem, found in problems.items() if found.any()]

    def for_refits(self, data: AgeData) -> AgeData:
        return with_room(data, self.frame(data).years)

    def peel(self, data: AgeData, years: int) -> Peel:
        last = data.years[-1] - years
        return Peel(self.ending(data.years, last), lambda batch: batch, last)

    def ending(self, years: range, last: int) -> Self:
        """The model of `years`, for data that stop at `last`."""
        if last <= years[0]:
            raise InputError("fewer than two years are left.")
        return self.replace(**self.settings_until(years, last))

    def settings_until(self, years: range, last: int) -> dict[str, Any]:
        ratios, span = self.plus_ratio, self.recruitment_years
        return {
            "years": (years[0], last),
            "plus_ratio": ratios[: last - years[0] + 1] if isinstance(ratios, tuple) else ratios,
            "recruitment_years": span and (min(span[0], last), min(span[1], last)),
        }

    def inputs(self, data: AgeData) -> list[Input]:
        labels = Quantity(({"year": data.years}, {"age": data.ages}))
        return [Input(name, labels, attrgetter(name)) for name in ("catch", "natural_mortality")]

    def life(self, params: Named, data: Any) -> Life:
        plus_group = self.frame(data).plus_group
        return age_life(self.derived(params, data), self.chosen(data), plus_group, self.spawning_time)


def geometric_mean(values: ByYear) -> Array:
    """Of those that are not zero."""
    return jnp.exp(ratio(jnp.log(jnp.where(values == 0, 1.0, values)).sum(), (values != 0).sum()))


def cells(found: np.ndarray, frame: Frame) -> str:
    years, ages = np.array(frame.years)[found.any(1)], np.array(frame.ages[: found.shape[1]])[found.any(0)]
    return f"in {found.sum()} cell(s), at age {spans(ages)} in {spans(years)}"


def is_valid(data: AgeData) -> Array:
    least = jnp.minimum(data.catch, data.natural_mortality)
    return ((least >= 0) & jnp.isfinite(data.catch + data.natural_mortality)).all()


def has_ssb(data: AgeData) -> bool:
    return data.maturity is not None and (data.stock_weight is not None or data.spawning_weight is not None)


def total(numbers: Grid, weight: Grid) -> Array:
    """A sum over ages. A missing weight makes its own year missing, and leaks into no other's gradient."""
    return jnp.where(jnp.isnan(weight).any(-1), jnp.nan, (numbers * jnp.nan_to_num(weight)).sum(-1))


def by_year(name: str, value: float | tuple[float, ...], years: range) -> Array:
    if isinstance(value, tuple) and len(value) != len(years):
        raise InputError(
            f"setting {name} has {len(value)} values. Give one, or one for each year of {spans(years)}."
        )
    return jnp.broadcast_to(jnp.asarray(value, dtype=float), len(years))


def _reference_weights(catch: Grid, ages: slice) -> Grid:
    """Equal over the reference ages. In a year when none was caught, the oldest age that was takes over."""
    position = jnp.arange(catch.shape[1])[None]
    usual = ((position >= ages.start) & (position < ages.stop)) / (ages.stop - ages.start)
    nearest = position == jnp.where(catch > 0, position, -1).max(1, keepdims=True)
    return jnp.where((catch[:, ages] > 0).any(1, keepdims=True), usual, nearest).astype(float)
