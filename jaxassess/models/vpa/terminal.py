"""The terminal F that the user gives, in any of its forms, and what is wrong with it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions, within
from jaxassess.dynamics.catch import Equation
from jaxassess.engine.arrays import xp
from jaxassess.engine.parameters import as_numbers, is_concrete
from jaxassess.errors import InputError, placed, spans
from jaxassess.models.cohorts.frame import Frame, Span
from jaxassess.models.cohorts.history import ByAge, ByYear


class Terminal(NamedTuple):
    last_f: ByAge | None  # in the last year
    oldest_f: ByYear | None  # at the oldest true age
    rivard: bool  # only the oldest true age's F is given, and it scales the pattern
    years: Span | None  # whose mean F by age is the pattern
    own_plus_f: bool  # `last_f` gives the plus group's, in place of `plus_ratio`
    shared_plus_group: bool
    equation: Equation  # that gives numbers from a terminal F
    last_recruitment: float | None

    @property
    def iterated(self) -> bool:
        return self.last_f is None or self.rivard

    def pattern_years(self, frame: Frame) -> range:
        earlier = frame.years[:-1]
        return within("terminal_years", self.years, earlier if self.rivard or self.years else earlier[-3:])


def as_rates(value: Any) -> Any:
    """An array, not a static setting, so that F can be batched and differentiated."""
    with placed("setting terminal_f or oldest_f"):
        rates = as_numbers(value)
    if rates is not None and (
        jnp.ndim(rates) > 1 or (is_concrete(rates) and not np.all((rates > 0) & (rates < 20)))
    ):
        raise InputError(
            f"setting terminal_f or oldest_f cannot be {value}. Give a number or a list, above "
            "0 and below 20."
        )
    return rates


def by_age_and_year(frame: Frame, last: Any, oldest: Any) -> tuple[ByAge | None, ByYear | None]:
    """The settings `terminal_f` and `oldest_f`, as F in the last year and at the oldest true age."""
    years, ages = len(frame.years), {len(frame.true_ages), len(frame.ages)}
    if jnp.ndim(last if last is not None else 0) and (
        len(last) not in ages or (len(last) == years and oldest is None)
    ):
        if len(last) != years or len(last) in ages or oldest is not None:
            raise InputError(
                f"setting terminal_f has {len(last)} values, for ages {spans(frame.ages)} and years "
                f"{spans(frame.years)}. Give one number, or a list that fits one of these alone; a series by "
                "year can also be given as oldest_f."
            )
        last, oldest = None, last
    if oldest is not None and jnp.shape(oldest) not in ((), (years,)):
        raise InputError(
            f"setting oldest_f has {len(oldest)} values. Give one for each year of {spans(frame.years)}."
        )
    if last is not None:
        last = xp.pad(xp.atleast_1d(last), (0, len(frame.ages) - jnp.size(last)), mode="edge")
    return last, None if oldest is None else jnp.broadcast_to(oldest, years)


def outline_terminal(frame: Frame, given: Terminal) -> str:
    how = "is given"
    if given.rivard:
        how = f"follows the selection of {spans(given.pattern_years(frame))}, by Rivard's iteration"
    elif given.iterated:
        how = f"is each age's mean of {spans(given.pattern_years(frame))}"
    return f"F in {frame.years[-1]} {how}."


def check_terminal(frame: Frame, given: Terminal, data: AgeData) -> list[str]:
    last, oldest, year, ages = given.last_f, given.oldest_f, frame.years[-1], np.array(frame.true_ages)
    catch = np.asarray(frame.select(data).catch)[:, : len(ages)]
    if given.iterated:
        years = given.pattern_years(frame)
        blank = ((catch[-1] > 0) & ~catch[positions(years, frame.years)].any(0))[:-1]
        blank[0] &= given.last_recruitment is None
        if blank.any():
            raise InputError(
                f"{data.source('catch')}: age {spans(ages[:-1][blank])} is caught in {year} but not in "
                f"{spans(years)}, which should give its F. Give terminal_f by age, other terminal_years or, "
                "for the first age, last_recruitment."
            )
    elif given.years is not None:
        raise InputError(
            "setting terminal_years has no use beside a given terminal_f. Leave one out, or set rivard=true."
        )
    notes = []
    if last is None and oldest is None and given.years is None:
        notes.append(
            f"no terminal_f is given, so F in {year} is taken as the mean of the three years before. The "
            "recent numbers rest on that assumption."
        )
    if last is not None and oldest is not None and last[len(ages) - 1] != oldest[-1]:
        notes.append(f"at age {ages[-1]} in {year}, oldest_f takes the place of terminal_f.")
    if frame.forward_plus_group and frame.plus_group and given.own_plus_f:
        notes.append("a forward plus group's F follows from its catch, so its terminal_f is not used.")
    if (uncaught := catch[-1] == 0)[given.last_recruitment is not None :].any():
        notes.append(
            f"age {spans(ages[uncaught])} has no catch in {year}. Such a cohort starts from its last catch, "
            "and if it never gave one its numbers are 0."
        )
    return notes
