"""A value for each period, from a user's rows. Pooling adds amounts up, and averages rates."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxassess.errors import spans
from jaxassess.parsing.length_layouts import label
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import Column, Rows, is_part
from jaxassess.parsing.times import PERIOD_KEYS, STEPS, Times, by_calendar, times_of

SERIES_KEYS = (*PERIOD_KEYS, "value", "pool")
INDEX_KEYS = (*SERIES_KEYS, "cv", "effort")
_EFFORT = r"(?!.*per)(\w+_)?(effort|hours|hrs|days|trips|hooks|pots|traps|tows|hauls)(_\w+)?"


class PeriodValues(NamedTuple):
    times: Times
    values: Column
    cv: Column | None


def by_period(rows: Rows, name: str, effort: Rows | None = None) -> PeriodValues:
    """`effort` is the data's own table of it, which weights a rate whose table has none."""
    rows, rate = by_calendar(rows), name not in ("landings", "effort")
    times, cv = times_of(rows), rows.get("cv") if name not in ("landings", "size_limit") else None
    over = [column for column in rows.listed("pool") if rate and not is_part(column)]
    used = [*times.columns, *(cv[:1] if cv else ())]
    others = [column for column in rows.others(*used) if column != rows.keys.get("value")]
    own_effort = rows.find("effort", _EFFORT, others) if over and name != "size_limit" else None
    column = rows.value_column([*used, *filter(None, [own_effort])], name)
    values = rows.amounts(column)
    rows.refuse_repeats({"period": times.first}, [*used, column], rate)
    if cv:
        rows.refuse(~(cv[1] > 0) & (values > 0), cv[0], "is not a CV. Give a positive one for each value.")
    first, at, period = np.unique(times.first, return_index=True, return_inverse=True)
    periods = times._replace(first=first, steps=times.steps[at])
    if not over or len(first) == len(values):
        if not rate:
            warn_of_absent_parts(rows, times)
        return PeriodValues(periods, np.bincount(period, values), cv and cv[1][at])

    cells = _cells(rows, times, over)
    efforts = rows.amounts(own_effort) if own_effort else _matching(effort, cells)
    _, heads, cell = np.unique(cells.factorize()[0], return_index=True, return_inverse=True)
    rates, period = np.bincount(cell, values), period[heads]
    known = ~np.isnan(rates)
    weights = known * (1.0 if efforts is None else efforts[heads])
    unweighted = ~(np.bincount(period, np.where(known, weights, 0.0)) > 0) & (np.bincount(period, known) > 0)
    weights = np.where(known, np.where(unweighted[period], 1.0, weights), 0.0)

    def mean(of: Column) -> Column:
        weighted = np.where(np.isnan(of), 0.0, weights)
        with np.errstate(invalid="ignore"):
            return np.bincount(period, weighted * np.nan_to_num(of)) / np.bincount(period, weighted)

    how = f"{rows.source}: {name} is averaged over {', '.join(over)}{' by effort' * (efforts is not None)}"
    assume(f"{how}.")
    if years := spans(first[unweighted] // STEPS[times.step]):
        caution(f"{how}, but evenly in {years}, where effort is not known. Fill it in.")
    return PeriodValues(periods, mean(rates), cv and mean(cv[1][heads]))


def _cells(rows: Rows, times: Times, columns: list[str]) -> pd.MultiIndex:
    labels = [[label(text).lower() for text in rows.texts(column)] for column in columns]
    return pd.MultiIndex.from_arrays([times.first, *labels], names=["", *map(str.lower, columns)])


def _matching(effort: Rows | None, cells: pd.MultiIndex) -> Column | None:
    """The effort in each of these cells, if its table is divided by the same columns."""
    if effort is None:
        return None
    effort = by_calendar(effort)
    if not set(cells.names[1:]) <= {column.lower() for column in effort.listed("pool")}:
        return None
    times, cv = times_of(effort), effort.get("cv")
    values = effort.amounts(effort.value_column([*times.columns, *(cv[:1] if cv else ())], "effort"))
    own = pd.Series(values, _cells(effort, times, list(map(effort.named, cells.names[1:]))))
    return own.groupby(level=list(range(cells.nlevels))).sum(min_count=1).reindex(cells).to_numpy()


def warn_of_absent_parts(rows: Rows, times: Times) -> None:
    """A month or quarter that one year alone has no row for, and that a sum over the year takes as zero."""
    for column in (c for c in rows.listed("pool") if re.fullmatch("month|quarter|season", c, re.I)):
        listed = pd.crosstab(times.first // STEPS[times.step], np.array(rows.texts(column))) > 0
        regular = len(listed) > 2 and listed.sum(axis=1).median() > 1
        absent = ~listed.loc[:, (listed.sum() == len(listed) - 1) & regular]
        if named := [f"{year} {column} {label(part)}" for (year, part), no in absent.stack().items() if no]:
            caution(
                f"{rows.source}: there is no row for {', '.join(named[:8])}, which every other year has, so "
                "it adds nothing to its year. Add the row, with 0 if there was no fishing."
            )
