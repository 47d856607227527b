"""A part of a stock's data: some of its years, and a younger plus group."""

import numpy as np

from jaxassess.data.age import TABLES, AgeData, Grid, of_fleet
from jaxassess.data.fishery.catch_fleet import CatchFleet, overlap
from jaxassess.data.series import share_of
from jaxassess.engine.arrays import on_host, xp
from jaxassess.engine.types import changed
from jaxassess.errors import InputError, spans


def within(name: str, chosen: tuple[int, int] | None, available: range) -> range:
    """A setting's [first, last], which must lie in `available`."""
    if chosen is None:
        return available
    first, last = chosen
    if not (first in available and last in available and first <= last):
        raise InputError(
            f"setting {name} is [{first}, {last}]. Give [first, last] within {spans(available)}."
        )
    return range(first, last + 1)


def positions(part: range, whole: range) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)


def select(data: AgeData, years: range, ages: range) -> AgeData:
    """Ages past the last are merged into it: catches are summed, and the rest averaged by catch."""
    data = on_host(data)
    rows, last = positions(years, data.years), len(ages) - 1
    older = data.catch[rows, last:]
    total = older.sum(1, keepdims=True)
    share = share_of(older, total, otherwise=np.eye(1, older.shape[1]))

    def merged(name: str, table: Grid) -> Grid:
        if ages == data.ages:
            return table
        mean = (share * xp.where(share > 0, table[:, last:], 0.0)).sum(1, keepdims=True)
        return xp.hstack([table[:, :last], total if name == "catch" else mean])

    tables = {name: merged(name, t[rows]) for name in TABLES if (t := getattr(data, name)) is not None}
    fleets = tuple(_select_fleet(data, fleet, years, ages) for fleet in data.catch_fleets)
    return changed(data, **tables, years=years, ages=ages, catch_fleets=fleets)


def _select_fleet(data: AgeData, fleet: CatchFleet, years: range, ages: range) -> CatchFleet:
    part = select(of_fleet(data, fleet), years, ages)
    return changed(
        fleet,
        **{name: getattr(part, name) for name in fleet.tables()},
        grid=(years, ages),
        years=overlap(fleet.years, years),
        ages=range(min(fleet.ages.start, ages[-1]), min(fleet.ages.stop, ages.stop)),
    )
