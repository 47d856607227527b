"""The times between surveys that a table of dated catches says nothing of."""

import numpy as np

from jaxassess.data.dated import DatedData

_SHORTEST = 0.07  # years: a month counts, and a day between an end and the next start does not
_DAY = 0.003


def unreported_periods(data: DatedData) -> list[tuple[float, float]]:
    """The start and end of each. A season that other years have no catch in either is a closed one."""
    dates, surveys = np.array(data.catch_dates), np.array(data.survey_dates)
    if len(surveys) < 2:
        return []
    durations, shortest = np.array(data.catch_durations), _SHORTEST
    if not len(durations):  # each catch stands for the usual time between two
        steps = [np.median(np.diff(own)) for own in (np.unique(dates), surveys) if len(own) > 1]
        durations, shortest = np.full(len(dates), min(*steps, 1)), max(_SHORTEST, 0.6 * min(*steps, 1))
    order = np.argsort(dates - durations / 2)
    starts, ends = (dates - durations / 2)[order], np.maximum.accumulate((dates + durations / 2)[order])
    gaps = np.clip([np.append(-np.inf, ends), np.append(starts, np.inf)], surveys[0], surveys[-1]).T
    found = []
    for start, end in gaps[gaps[:, 1] - gaps[:, 0] > shortest]:
        span = np.ceil(surveys[-1] - surveys[0])
        others = (start + end) / 2 + np.setdiff1d(np.arange(-span, span + 1), 0)
        others = others[(others > surveys[0]) & (others < surveys[-1])]
        fished = ((others[:, None] >= starts - _DAY) & (others[:, None] <= ends + _DAY)).any(1)
        whole = ((surveys[:-1] > start - shortest) & (surveys[1:] < end + shortest)).any()
        if end - start > 1 - _SHORTEST or (fished.mean() > 0.5 if len(others) else whole):
            found.append((float(start), float(end)))
    return found


def whole_years_on_one_day(data: DatedData) -> bool:
    """Whether yearly catches are dated in mid-year, and some survey is well inside a year."""
    dates, surveys = np.array(data.catch_dates), np.array(data.survey_dates)
    yearly = not data.catch_durations and len(dates) > 1 and (np.abs(dates % 1 - 0.5) < 0.01).all()
    return bool(yearly and (np.abs(surveys % 1 - 0.5) < 0.4).any())
