"""Tables by year and age, from files, arrays or pandas, and their alignment by label."""

import re
import reprlib
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxassess.errors import InputError, spans
from jaxassess.parsing.numerals import is_missing

MISSING_CODES = (-1, -9, -99, -999)
MOST_YEARS, MOST_AGES, MOST_FLEETS = 10_000, 1_000, 1_000
_LABEL = re.compile(
    r"(?:(?:age|year|yr|wr|[ayx])[ _.-]?)?(?P<number>\d{1,9})(?:\.0*)?"
    r"(?: ?(?:years?|yrs?|y|wr))?(?P<plus> ?\+|[ _.]?(?:plus|p|gp))?|(?:\+|>=|≥) ?(?P<from>\d{1,9})",
    re.I | re.A,
)


@dataclass(frozen=True)
class Table:
    """Values with their labels and their origin. Without `years` (or `ages`), they hold for any."""

    values: Float[np.ndarray, "year age"]
    years: Sequence[int] | None
    ages: Sequence[int] | None
    source: str
    lines: Sequence[int] | None = None  # of each row, in a file
    plus: bool = False  # whether the last age is labelled as holding all older fish, as in '10+'

    @classmethod
    def labelled(
        cls, values: np.ndarray, years: Any, ages: Any, source: str, lines: Sequence[int] | None = None
    ) -> "Table":
        """From labels as users write them, or None for an axis that has none."""
        numbers = None if ages is None else distinct_labels(ages, "age", source)
        plus = [age for age, label in zip(numbers, ages, strict=True) if is_plus(label)] if numbers else []
        if numbers and set(plus) - {max(numbers)}:
            raise InputError(
                f"{source}: age {min(plus)} is labelled as a plus group, but older ages follow. Correct the "
                "label or, if only some years end there, add the older ages into it in every year."
            )
        years = None if years is None else distinct_labels(years, "year", source)
        return cls(values, years, numbers, source, lines, bool(plus))

    def check_labels(self, years: Iterable[Any] | None, ages: Iterable[Any] | None) -> None:
        """Refuse labels that were given beside the table's own, and differ from them."""
        for axis, own, given in (("year", self.years, years), ("age", self.ages, ages)):
            if own is not None and given is not None and set(own) != set(as_labels(given, axis, self.source)):
                raise InputError(
                    f"{self.source}: {axis}s are given, but the table has other labels of its own, "
                    f"{spans(own)}. Relabel or cut the table, or give its values as an array."
                )

    def refuse(self, bad: Bool[np.ndarray, "year age"], problem: str) -> None:
        """Raise at the first bad cell."""
        for row, column in np.argwhere(bad)[:1]:
            place = [self.source]
            place += [f"line {self.lines[row]}"] if self.lines is not None else []
            place += [f"year {self.years[row]}"] if self.years is not None else []
            place += [f"age {self.ages[column]}"] if self.ages is not None else []
            raise InputError(f"{', '.join(place)}: {self.values[row, column]:g} {problem}")

    def without_codes(self) -> "Table":
        return replace(self, values=np.where(np.isin(self.values, MISSING_CODES), np.nan, self.values))

    def on(self, years: range, ages: range, gaps: bool = False) -> "Table":
        """The table at these labels. One that it lacks is an error, or with `gaps` a missing value."""
        rows, columns = self._find("year", self.years, years, gaps), self._find("age", self.ages, ages, gaps)
        padded = np.pad(self.values, (0, 1), constant_values=np.nan)
        lines = None if self.lines is None else [self.lines[row] for row in rows]
        return Table(padded[np.ix_(rows, columns)], years, ages, self.source, lines)

    def _find(self, axis: str, own: Sequence[int] | None, wanted: range, gaps: bool) -> list[int]:
        if own is None:
            return [0] * len(wanted)
        position = {label: i for i, label in enumerate(own)}
        absent = [label for label in wanted if label not in position]
        if absent and not gaps:
            raise InputError(
                f"{self.source}: {axis} {spans(absent)} is absent; the stock needs {axis}s {spans(wanted)}. "
                f"Add the {axis}, with NA where a value is not known."
            )
        return [position.get(label, -1) for label in wanted]

    def spanned(self) -> tuple[range, range]:
        """Its years and ages, from first to last."""
        if self.years is None or self.ages is None or not self.values.size:
            raise InputError(f"{self.source}: give a table by year and age, or an array with years and ages.")
        years, ages = (range(min(labels), max(labels) + 1) for labels in (self.years, self.ages))
        if len(years) > MOST_YEARS or len(ages) > MOST_AGES:
            raise InputError(
                f"{self.source}: years {years[0]}-{years[-1]} and ages {ages[0]}-{ages[-1]} are past the "
                f"limit of {MOST_YEARS} years and {MOST_AGES} ages. Check the labels."
            )
        return years, ages


def as_label(label: Any) -> int | None:
    """The whole number in a label such as 1990, '3', '10+' or 'age_3'."""
    match = _LABEL.fullmatch(str(label).strip())
    return match and int(match["number"] or match["from"])


def is_plus(label: Any) -> bool:
    match = _LABEL.fullmatch(str(label).strip())
    return bool(match and (match["plus"] or match["from"]))


def as_labels(labels: Iterable[Any], axis: str, source: str) -> list[int]:
    found = []
    for label in labels:
        if (number := as_label(label)) is None:
            raise InputError(
                f"{source}: the {axis} label '{str(label)[:40]}' is not a whole number. Label it with one."
            )
        found.append(number)
    return found


def distinct_labels(labels: Iterable[Any], axis: str, source: str) -> list[int]:
    found = as_labels(labels, axis, source)
    values, counts = np.unique(found, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{source}: {axis} {spans(values[counts > 1])} appears twice. Keep one of each.")
    return found


def is_labelled(value: Any) -> bool:
    pandas = sys.modules.get("pandas")  # a pandas object cannot exist before its import
    return isinstance(value, Table) or (
        pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)
    )


def as_table(value: Any, source: str, years: Iterable[int] | None, ages: Iterable[int] | None) -> Table:
    """A pandas object brings its labels. A number, a row by age or an array takes those given."""
    if isinstance(value, Table):
        return value
    if is_labelled(value):
        return _from_series(value, source) if value.ndim == 1 else _from_frame(value, source)
    try:
        if isinstance(value, str) or np.asarray(value).dtype == bool:
            raise TypeError
        array: np.ndarray = np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"{source} cannot be {reprlib.repr(value)}. Give a number, a list by age, or rows of "
            "equal length. A file is named under [data] in a TOML run."
        ) from None
    if array.ndim == 0:
        return Table(array.reshape(1, 1), None, None, source)
    if years is None or ages is None:
        raise InputError(
            f"{source}: an array has no labels. Give years and ages, or use a pandas table (in R, a data "
            "frame)."
        )
    years, ages = list(years), list(ages)
    if array.shape == (len(ages),):
        return Table.labelled(array[None], None, ages, source)
    if array.shape == (len(years), 1) and len(ages) > 1:
        return Table.labelled(array, years, None, source)
    if array.shape != (len(years), len(ages)):
        raise InputError(
            f"{source}: the shape is {array.shape}. Give {len(ages)} values by age, or a row of "
            f"them for each of the {len(years)} years."
        )
    return Table.labelled(array, years, ages, source)


def _numbers(frame: Any, source: str) -> Float[np.ndarray, "year age"]:
    import pandas as pd

    numbers = frame.apply(pd.to_numeric, errors="coerce")
    text = (
        numbers.isna().to_numpy()
        & ~(frame.isna() | frame.map(lambda cell: is_missing(str(cell).strip()))).to_numpy()
    )
    for row, column in np.argwhere(text)[:1]:
        place = f"{source}, year {frame.index[row]}, age {frame.columns[column]}"
        raise InputError(f"{place}: '{frame.iat[row, column]}' is not a number. Write one, or NA.")
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def is_calendar(labels: Iterable[Any]) -> bool:
    return all(re.fullmatch(r"\D*[12]\d{3}(\.0*)?", str(label).strip()) for label in labels)


def _from_series(series: Any, source: str) -> Table:
    if series.index.nlevels > 1:
        return _from_frame(series.rename("value").reset_index(), source)
    if str(series.index.name).lower() == "year" or is_calendar(series.index):
        return Table.labelled(_numbers(series.to_frame("all"), source), series.index, None, source)
    return Table.labelled(_numbers(series.to_frame("all").T, source), None, series.index, source)


def _from_frame(frame: Any, source: str) -> Table:
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    named = {str(column).strip().lower(): column for column in frame.columns}
    if "year" in named and "age" in named:
        frame = _widen(frame, named["year"], named["age"], source)
    elif "year" in named:
        frame = frame.set_index(named["year"])
    elif "age" in named:
        frame = frame.set_index(named["age"]).T
    elif str(frame.index.name).lower() == "age" or (
        is_calendar(frame.columns) and not is_calendar(frame.index)
    ):
        frame = frame.T
    return Table.labelled(_numbers(frame, source), frame.index, frame.columns, source)


def _widen(frame: Any, year: Any, age: Any, source: str) -> Any:
    values = [column for column in frame.columns if column not in (year, age)]
    if len(values) > 1 and "data" in values:  # FLR's frame, whose other columns may each have one level
        values = [column for column in values if column == "data" or frame[column].nunique() > 1]
    if len(values) != 1:
        raise InputError(f"{source}: a long table needs year, age and one column of values, not {values}.")
    for first, second in frame.loc[frame.duplicated([year, age]), [year, age]].to_numpy()[:1]:
        raise InputError(f"{source}: year {first}, age {second} appears twice. Keep one row for each.")
    return frame.pivot(index=year, columns=age, values=values[0])
