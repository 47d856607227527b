"""What back-calculation refuses, what it leaves out, and what it assumes.

What is done with awkward input:

- A catch before the first survey, or on or after the last: Left out, with a warning. A catch on a survey's
  day comes after the survey.
- No catch between the surveys, or a missing catch there: Refused.
- A period with no row of catch: Named, with any other mistakes. Give a row of zeros where there was no
  fishing.
- A catch below the survey's smallest class: Left out, with a warning. Numbers cover the survey's classes.
- A variance that is zero or missing: Takes the other values' typical CV, with a warning. If there are none,
  generalised weights assume no sampling error, and survey weights a CV of 0.1.
- A size above the asymptote (with `l_inf_cv`, by 4.5 standard deviations): Stays the same size, with a
  warning. Refused if over a quarter of the surveyed fish are so large.
- A last class such as `80+`: Its fish have the lengths and weight that steady recruitment and mortality would
  give, at the surveys' ratio of it to the class below. A warning gives that weight.
- One survey date, or a survey with no fish: Refused.
- More than 2,000 survey values (20,000 with survey weights and no `l_inf_cv`): Refused.
- With `l_inf_cv`, more than 30 million for catch dates × classes × survey values: Refused.
"""

import numpy as np

from jaxassess.data.dated import DatedData
from jaxassess.errors import InputError
from jaxassess.models.backcalc.equations import within_period
from jaxassess.models.backcalc.form import Form
from jaxassess.models.backcalc.spread import HIGHEST
from jaxassess.models.backcalc.weights import ASSUMED_CV
from jaxassess.models.lengths.doubts import MUCH_ABOVE
from jaxassess.parsing.dated_tables import listed_dates

MOST_CORRELATED = 2_000  # survey values, for generalised weights
MOST_CELLS = 20_000
_MOST_TRACED = 30_000_000  # classes of catches, times survey values


def check(form: Form, data: DatedData, z_given: bool) -> list[str]:
    if not (z_given or form.estimate_z):
        raise InputError(
            f"{data.source('natural_mortality')}: the loss rate z is not given. Add natural_mortality = 0.2 "
            "(your value) to the data, or give z a prior."
        )
    if form.plateau is not None and form.catchability == "free":
        raise InputError('catchability "free" has no plateau. Leave out one of the two settings.')
    if form.plateau is not None and form.plateau >= data.edges[-1]:
        raise InputError(f"plateau is {form.plateau:g}, but the classes end at {data.edges[-1]:g}. Lower it.")
    return [*_surveys(form, data), *_catches(data), *_growth(data)]


def _surveys(form: Form, data: DatedData) -> list[str]:
    index, dates, source = np.asarray(data.survey), np.array(data.survey_dates), data.source("survey")
    found, generalised = (index > 0).any(1), form.weighting == "generalised"
    if found.sum() < 2:
        raise InputError(
            f"{source}: the survey found fish on {found.sum()} of {len(dates)} dates. Back-calculation "
            "compares surveys, so give two or more, with catches between them."
        )
    for date in dates[~found][:1]:
        raise InputError(f"{source}: the survey of {date:.3f} has no fish. Delete its rows.")
    if index.size > (most := MOST_CORRELATED if generalised else MOST_CELLS):
        raise InputError(
            f"{source}: {len(dates)} surveys of {index.shape[1]} classes are more than {most} values. "
            "Use wider classes, or leave out the first surveys."
        )
    notes, given = [], np.asarray(data.survey_variance) > 0
    if not given.any():
        nil = generalised and data.l_inf_cv is None
        otherwise = "its sampling error is taken as nil" if nil else f"a CV of {ASSUMED_CV} is assumed"
        notes.append(f"{source}: the survey has no variances, so {otherwise}. Give variance, se or cv.")
    elif lacking := int(((index > 0) & ~given).sum()):
        notes.append(
            f"{source}: {lacking} values have a variance of zero, or none, and take the others' typical CV."
        )
    if form.plateau is None and form.catchability != "free":
        notes.append(
            f"the survey is assumed to catch all fish above {data.edges[form.plateau_class(data.edges)]:g} "
            "equally well. The stock's size rests on this: set plateau to that length for your gear."
        )
    return notes


def _catches(data: DatedData) -> list[str]:
    catch, dates, source = np.asarray(data.catch), np.array(data.catch_dates), data.source("catch")
    used, period = within_period(data), f"{data.survey_dates[0]:.3f} to {data.survey_dates[-1]:.3f}"
    if (missing := np.isnan(catch[used]).any(1)).any():
        raise InputError(
            f"{source}: catches are missing on {listed_dates(dates[used][missing])}. Fill them in, with 0 "
            "for none, or leave out the surveys before them."
        )
    if not catch[used].sum() > 0:
        raise InputError(
            f"{source}: nothing was caught between the surveys, from {period}. Only catches give the stock a "
            "scale, so check the dates."
        )
    if len(outside := np.delete(dates, used)):
        return [
            f"{source}: the catches of {listed_dates(outside)} are not between the surveys ({period}), "
            "and are left out."
        ]
    return []


def largest_asymptote(data: DatedData) -> float:
    return float(np.asarray(data.growth)[0]) * (1 + HIGHEST * float(data.l_inf_cv or 0))


def shares_above(data: DatedData, length: float) -> tuple[float, ...]:
    """Of the fish surveyed and of those caught, in classes that lie wholly above it."""
    above = np.array(data.edges[:-1]) >= length
    tables = np.nan_to_num(np.asarray(data.survey)), np.asarray(data.catch)[within_period(data)]
    return tuple(table[:, above].sum() / table.sum() for table in tables)


def _growth(data: DatedData) -> list[str]:
    surveyed, caught = shares_above(data, largest := largest_asymptote(data))
    limit = f"the largest asymptote, {largest:.4g}" if data.l_inf_cv else f"l_inf, {largest:g}"
    words = f"{surveyed:.2%} of the fish surveyed and {caught:.2%} of those caught are above {limit}"
    if surveyed > MUCH_ABOVE:
        raise InputError(
            f"{data.source('growth')}: {words}. Check l_inf, and that it is in the classes' unit."
        )
    notes = [f"{words}. They are taken to stay the same size."] if surveyed + caught > 0 else []
    if data.l_inf_cv is None:
        notes.append(
            "every fish is assumed to follow the mean growth curve. If l_inf differs between fish, as it "
            "does in most stocks, the totals can be far too high: give its CV as l_inf_cv under growth."
        )
    elif (count := len(within_period(data))) > (most := _MOST_TRACED // data.survey.size // len(data.edges)):
        raise InputError(
            f"{data.source('catch')}: with l_inf_cv, these surveys and classes leave room for {most} dates "
            f"of catch, not {count}. Pool the catches by quarter or year, or use wider classes."
        )
    elif data.survey.size > MOST_CORRELATED:
        raise InputError(
            f"{data.source('survey')}: l_inf_cv allows {MOST_CORRELATED} values. Use wider classes."
        )
    return notes
