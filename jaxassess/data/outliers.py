"""Cells, years and runs of years that lie far from their neighbours, in any table that runs by time.

A table by age is read along its cohorts, so a strong year class is no outlier.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxassess.data.age import WEIGHTS, AgeData
from jaxassess.data.length import LengthData
from jaxassess.data.length_names import BY_CLASS, INDICES, kind_of
from jaxassess.data.periods import time_names
from jaxassess.engine.types import Data

Grid = Float[np.ndarray, "time column"]
Chosen = Bool[np.ndarray, "time column"]
_RARE = 4.0  # robust standard deviations of a table's own changes
_BOTH_SIDES = 1.3  # a value that is far from two neighbours is as rare at a smaller distance
_DECIMAL = np.log(6)  # beyond which a misplaced decimal point is likely, so that less evidence is needed
_LEAST_SD, _FEWEST_STEPS = 0.02, 3
_AROUND = 3  # years on each side of a step
_MOST_IN_A_TABLE = 4
_GROSS = 100  # a factor that nature hardly gives


class Kind(NamedTuple):
    """The least factors by which a cell, a year and a run of years stand out as more than nature's work."""

    cell: float
    year: float
    run: float
    floor: float = 0.0  # added before the logarithm, as a share of the column's median, so that a 0 counts


SURVEY, CATCH, SAMPLES = Kind(3, 2.5, 4), Kind(3, 4, 30, 1e-3), Kind(5, 30, 30, 1e-3)
_WEIGHT, _MORTALITY, _MATURITY = Kind(2, 1.4, 2, 1e-3), Kind(3, 3, 6, 1e-3), Kind(2.5, 2, 3, 0.05)
_BIOLOGY = {**dict.fromkeys(WEIGHTS, _WEIGHT), "natural_mortality": _MORTALITY, "maturity": _MATURITY}


@dataclass(frozen=True, eq=False)
class ScreenedTable:
    """One table by time. `pick` takes it from the data, and `fleet` is its name among the fitted values."""

    name: str
    source: str
    kind: Kind
    values: Grid
    pick: Callable[[Data], Any]
    time: Mapping[str, Sequence[Any]]
    columns: Mapping[str, Sequence[Any]]  # the ages or the lengths, or nothing
    fleet: str | None = None

    @property
    def years(self) -> Float[np.ndarray, " time"]:
        return np.asarray(self.time.get("year", self.time.get("date")), dtype=float)

    def times(self, chosen: Bool[np.ndarray, " time"]) -> str:
        return time_names(self.time, chosen)


@dataclass(frozen=True, eq=False)
class Outlier:
    """Some `cells` of a table, with the table as their neighbours suggest it."""

    series: ScreenedTable
    cells: Chosen
    expected: Grid

    @property
    def place(self) -> str:
        """As in "'spring' at age 3 in 2025"."""
        column, lone = int(self.cells.any(0).argmax()), self.cells.sum() == 1
        where = "".join(f" at {key} {own[column]:g}" for key, own in self.series.columns.items() if lone)
        return f"{self.series.name}{where} in {self.series.times(self.cells.max(1))}"

    def described(self, reference: str) -> str:
        given, times = self.series.values[self.cells], float(f"{np.exp(self.size):.2g}")
        if not given.any():
            return f"{self.place} is 0, far below {reference}."
        value = f"{given[0]:,.7g}, " * (given.size == 1)
        side = "above" if self.factor > 1 else "below"
        return f"{self.place} is {value}about {times:,.9g} times {side} {reference}."

    @property
    def factor(self) -> float:
        """What was given, over what is expected."""
        given, expected = (float(table[self.cells].sum()) for table in (self.series.values, self.expected))
        return given / max(expected, 1e-300)

    @property
    def size(self) -> float:
        return abs(float(np.log(max(self.factor, 1e-9))))

    @property
    def is_gross(self) -> bool:
        return self.size > np.log(_GROSS) or self.expected is self.series.values


def series_of(data: Data) -> list[ScreenedTable]:
    """The tables of the package's own kinds of data."""
    if isinstance(data, AgeData):
        return list(_by_age(data))
    return list(_by_length(data)) if isinstance(data, LengthData) and data.periods is not None else []


def _by_age(data: AgeData) -> Iterator[ScreenedTable]:
    def index(data: AgeData, place: int) -> Any:
        return data.surveys[place].index

    def part(data: AgeData, place: int) -> Any:
        return data.catch_fleets[place].catch

    for place, one in enumerate(data.surveys):
        ages = {} if one.pooled or one.ages is None else {"age": one.ages}
        about = f"'{one.name}'", data.source("surveys"), SURVEY, np.asarray(one.index)
        yield ScreenedTable(*about, partial(index, place=place), {"year": one.years}, ages, one.name)
    for name, kind in {"catch": CATCH, **_BIOLOGY}.items():
        if (table := getattr(data, name)) is not None:
            about = "the catch" if name == "catch" else name, data.source(name), kind, np.asarray(table)
            fleet = name if name == "catch" else None
            yield ScreenedTable(*about, attrgetter(name), {"year": data.years}, {"age": data.ages}, fleet)
    for place, own in enumerate(data.catch_fleets):
        about = f"the catch of '{own.name}'", data.source("catch"), CATCH, np.asarray(own.catch)
        labels = {"year": own.grid[0]}, {"age": own.grid[1]}
        yield ScreenedTable(*about, partial(part, place=place), *labels, own.name)


def _by_length(data: LengthData) -> Iterator[ScreenedTable]:
    assert data.periods is not None
    for name in data.tables((*BY_CLASS, "landings", *INDICES[:3])):
        is_index = kind_of(name) in INDICES
        pick = attrgetter(f"{name}.value" if is_index else name)
        values = np.asarray(pick(data)).reshape(len(data.periods), -1)
        kind = SAMPLES if name.endswith("samples") else SURVEY if is_index and name != "effort" else CATCH
        lengths = {"length": data.edges[:-1]} if kind_of(name) in BY_CLASS else {}
        about = "the catch" if name == "catch" else name, data.source(name), kind, values
        yield ScreenedTable(*about, pick, data.periods.labels(), lengths, name)


def _median(values: np.ndarray) -> np.ndarray:
    """Along the first axis, leaving out NaN. NumPy's nanmedian is slow on small tables, and warns."""
    count = np.isfinite(values).sum(0)
    middle = np.stack([np.maximum(count - 1, 0) // 2, count // 2])
    return np.take_along_axis(np.sort(values, axis=0), middle, 0).mean(0)


def robust_sd(deviations: np.ndarray) -> np.ndarray:
    """Along the first axis. It is widened for a few values, whose median is loose."""
    count = np.maximum(np.isfinite(deviations).sum(0), 1)
    return np.fmax(1.4826 * _median(np.abs(deviations)) * (1 + 1.5 / count), _LEAST_SD)


def _steps(logs: Grid, gaps: np.ndarray) -> Grid:
    """Each value's change since the row before, `gaps` columns to the left, less the column's usual one."""
    centred, columns = logs - _median(logs)[None], np.arange(logs.shape[1]) - gaps[:, None]
    before = np.where(columns >= 0, np.take_along_axis(centred[:-1], np.maximum(columns, 0), 1), np.nan)
    return centred[1:] - before - _median(centred[1:] - before)[None]


def _sides(steps: Grid, gaps: np.ndarray) -> Float[np.ndarray, "side time column"]:
    """How far each value lies above the one before it, and above the one after it."""
    width, none = steps.shape[1], np.full_like(steps[:1], np.nan)
    columns = np.arange(width) + gaps[:, None]
    after = np.where(columns < width, np.take_along_axis(steps, np.minimum(columns, width - 1), 1), np.nan)
    return np.array([np.vstack([none, steps]), np.vstack([-after, none])])


def _from_nearer(sides: np.ndarray) -> np.ndarray:
    """How far each value lies from the nearer of its neighbours, and 0 where it lies between them."""
    nearer = np.fmin(*np.abs(sides)) * np.sign(np.nansum(sides, 0))
    return np.where(sides.prod(0) < 0, 0.0, nearer)


def _most_extreme(sides: np.ndarray, sd: np.ndarray, least: float) -> tuple[Any, float] | None:
    """The place that stands out most from all the neighbours that it has, and by how much."""
    distance = np.nan_to_num(np.abs(_from_nearer(sides)))
    weight = np.where(np.isfinite(sides).all(0), _BOTH_SIDES, 1.0) * np.where(distance > _DECIMAL, 1.4, 1.0)
    rarity = np.where(distance > np.log(least), weight * distance / sd, 0.0)
    at = np.unravel_index(rarity.argmax(), rarity.shape)
    return (at, float(np.nanmean(np.moveaxis(sides, 0, -1)[at]))) if rarity[at] > _RARE else None


def _lasting_jumps(jumps: Float[np.ndarray, " step"], logs: Grid) -> Float[np.ndarray, " step"]:
    """One step along the cohorts is noisy, so the same ages must show half of it in the years around it."""
    kept = np.zeros_like(jumps)
    for at in np.flatnonzero(jumps).tolist():
        before, after = logs[: at + 1][-_AROUND:], logs[at + 1 :][:_AROUND]
        if not _median(_median(after) - _median(before)) / jumps[at] < 0.5:
            kept[at] = jumps[at]
    return kept


def _shifts(logs: Grid, gaps: np.ndarray, kind: Kind) -> Grid | None:
    """By how much the table's clearest outlier is too high: a year, else a run of years, else a cell."""
    steps, still = _steps(logs, gaps), np.zeros_like(gaps)
    if not np.isfinite(steps).any():  # surveys too far apart to see one cohort twice
        steps, gaps = _steps(logs, still), still
    shifts, yearly = np.zeros(logs.shape), _median(steps.T)[:, None]
    if found := _most_extreme(_sides(yearly, still), sd := robust_sd(yearly), kind.year):
        shifts[found[0][0]] = found[1]
        return shifts
    jumps = np.where(np.abs(yearly) > np.fmax(np.log(kind.run), _RARE * sd), yearly, 0.0)
    level = np.append(0.0, _lasting_jumps(jumps[:, 0], logs).cumsum())
    level -= np.sort(level)[(len(level) - 1) // 2]
    if (off := np.abs(level) > np.log(kind.run)).any():
        return shifts + (off * level)[:, None]
    if logs.shape[1] == 1:
        return None
    sides, sds = _sides(steps, gaps), np.fmax(robust_sd(steps), robust_sd(steps.ravel()))
    sd = np.broadcast_to(sds, logs.shape)
    if gaps.any():
        # The same age in other years says which of a cohort's two values is out, and stands in for a cohort.
        in_time, known = _steps(logs, still), np.isfinite(sides).sum(0)
        same_age = _sides(in_time, still)
        usual = (known == 1) & (_from_nearer(same_age) * _from_nearer(sides) < _from_nearer(sides) ** 2 / 3)
        sides = np.where(known == 0, same_age, np.where(usual, 0.0, sides))
        sd = np.where(known == 0, np.fmax(robust_sd(in_time), sds), sd)
    if found := _most_extreme(sides, sd, kind.cell):
        shifts[found[0]] = found[1]
    return shifts if found else None


def outliers(series: ScreenedTable) -> list[Outlier]:
    """The clearest first. Each is put right before the next is sought, so that it blames no neighbour."""
    kind, values = series.kind, series.values
    given = np.where((values > 0) | ((values == 0) & bool(kind.floor)), values, np.nan)
    rows = np.flatnonzero((given > 0).any(1) | (np.isfinite(given).any(1) & (kind in _BIOLOGY.values())))
    if len(rows) <= _FEWEST_STEPS or (values[rows] == values[rows[0]]).all():
        return []
    # A class or an age that hardly counts is noise, which the floor hides.
    usual = np.nan_to_num(_median(given[rows]))
    floor = kind.floor * np.fmax(usual, usual.max() * (100 if "length" in series.columns else 0.1))
    floor = kind.floor * np.ones_like(usual) if kind is _MATURITY else floor
    if not (floor > 0).all() and kind.floor:
        return []
    logs, found = np.log(given[rows] + floor[None]), list[Outlier]()
    gaps = np.diff(rows) * ("age" in series.columns and kind in (SURVEY, CATCH) and values.shape[1] > 1)
    while len(found) < _MOST_IN_A_TABLE and (shifts := _shifts(logs, gaps, kind)) is not None:
        cells, expected = np.zeros(values.shape, dtype=bool), values.copy()
        cells[rows] = (shifts != 0) & np.isfinite(logs)
        logs = logs - shifts
        expected[rows] = np.maximum(np.exp(logs) - floor[None], 0)
        if kind in _BIOLOGY.values():  # which changes little, so other years say what it should be
            expected = interpolated(np.where(cells, np.nan, given))
            logs = np.where(cells[rows], np.log(expected[rows] + floor[None]), logs)
        if any((cells & other.cells).any() for other in found) or not np.isfinite(expected[cells]).all():
            break
        found.append(Outlier(series, cells, expected))
    return found


def interpolated(table: Grid) -> Grid:
    """With each gap filled from the same column's years on either side."""
    return pd.DataFrame(table).interpolate(limit_direction="both").to_numpy()


def repeated_rows(values: Grid) -> Bool[np.ndarray, " time"]:
    """Rows of several different values that are the row above again, unless most rows are."""
    varied = (np.diff(np.sort(np.nan_to_num(values), axis=1), axis=1) > 0).sum(1) >= 2
    same = varied[1:] & (np.nan_to_num(values[1:]) == np.nan_to_num(values[:-1])).all(1)
    return np.append(False, same) & (same.sum() < len(same) / 2 + 0.5)


def repeats(series: ScreenedTable) -> Iterator[Outlier]:
    """Of observations by age or length. Biology is often carried forward."""
    if series.kind in _BIOLOGY.values() or not (rows := repeated_rows(series.values)).any():
        return
    given = np.where(series.values > 0, series.values, np.nan)
    gaps = np.full(len(given) - 1, int("age" in series.columns))
    expected = given * np.exp(-np.nan_to_num(_sides(_steps(np.log(given), gaps), gaps)[0]))
    yield Outlier(series, rows[:, None] & (series.values > 0), expected)


def is_constant(values: Grid) -> bool:
    """Whether an index of some length has, in each column, one value in all its years."""
    given = np.where(values > 0, values, np.nan)
    return bool(
        np.isfinite(given).any(1).sum() > _FEWEST_STEPS
        and not (np.abs(given - _median(given)[None]) > 0).any()
    )
