"""Likely mistakes in data by size. Each is written once, for every model that reads such a table.

The sign of each:

- lengths in two units: two tables share no length, or their medians differ sixfold; tagged or aged animals
  are 2.4 times as long as those sampled.
- maturity, a size limit or a plateau in another unit: it lies above the animals measured, or far below them.
- `length_weight` in the wrong order: its exponent is outside 2 to 4.
- a percentage for a CV or for M: a quarter of a table's CVs are 2 or more; M is above 8.
- time at liberty in another unit: its median is above 5 years, or under a week.
- blanks for zeros: a table has blank classes and no zero. Beside zeros, blanks only draw a warning.
- shares or percentages for counts: the rows add up to 1 or 100. Samples that CASA raises only draw a warning.
- a period with no row of dated catch: other years have a catch at that season, or a whole year has none.
- a month or quarter with no row in pooled catches: every other year has it. This only draws a warning.
- a wrong L∞: a quarter of the fish are above it, or a tenth are 10% above it; or it is given as 3 times the
  longest fish. With half above it, a fit is `unusable`.
- a plus class that is not labelled as one: the last class is well filled, and its fish would grow past it.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxassess.data.catch_gaps import unreported_periods, whole_years_on_one_day
from jaxassess.data.dated import DatedData
from jaxassess.data.length import LengthData, periods_of
from jaxassess.data.length_names import BY_CLASS, INDICES
from jaxassess.engine.types import Data
from jaxassess.findings import Finding, in_table
from jaxassess.parsing.dated_tables import listed_dates

Row = Float[np.ndarray, " length"]
MOST_CV = 2.0
_EXPONENTS = 2.0, 4.0
_MOST_M = 8.0  # a year, which even squid do not reach
_AT_LIBERTY = 0.02, 5.0  # years, for the median tag
_EARLY_MATURITY = 0.12, 0.25  # of the longest length: within the lengths measured, and below them
_OTHER_UNIT = 2.4  # a little under the ratio of an inch to a centimetre
_ONE_UNIT = "Give all lengths in one unit."


class Lengths(NamedTuple):
    """The animals of one table, as numbers between lower and upper lengths."""

    lower: Row
    upper: Row
    numbers: Row

    def share_above(self, length: float) -> float:
        within = np.clip((self.upper - length) / np.maximum(self.upper - self.lower, 1e-9), 0, 1)
        return float(within @ self.numbers / self.numbers.sum())

    @property
    def median(self) -> float:
        order = np.argsort(self.lower)
        half = order[np.searchsorted(np.cumsum(self.numbers[order]), self.numbers.sum() / 2)]
        return float(self.lower[half] + self.upper[half]) / 2

    def __str__(self) -> str:
        return f"{self.lower.min():.4g}-{self.upper.max():.4g}"


def grids(data: LengthData | DatedData) -> dict[str, Float[np.ndarray, "time length"]]:
    tables = (
        data.tables(BY_CLASS)
        if isinstance(data, LengthData)
        else {"survey": data.survey, "catch": data.catch}
    )
    return {name: np.asarray(table) for name, table in tables.items()}


def lengths(data: LengthData | DatedData) -> dict[str, Lengths]:
    """Of each table that has animals."""
    edges, found = np.array(data.edges), {}
    for name, table in grids(data).items():
        upper = 2 * data.lengths_of(name) - edges[:-1] if isinstance(data, LengthData) else edges[1:]
        numbers = np.nansum(table, axis=0)
        found[name] = Lengths(edges[:-1], upper, numbers)
    if (tags := getattr(data, "tags", None)) is not None:
        both = np.append(tags.length, np.asarray(tags.length) + np.asarray(tags.increment))
        found["tags"] = Lengths(both, both, np.isfinite(both) * 1.0)
    if (aged := getattr(data, "length_at_age", None)) is not None:
        found["length_at_age"] = Lengths(means := np.asarray(aged.length), means, np.ones(len(means)))
    kept = {name: own.numbers > 0 for name, own in found.items()}
    return {name: Lengths(*(row[kept[name]] for row in found[name])) for name in found if kept[name].any()}


def is_batch(data: Data) -> bool:
    leaves = [data.survey] if isinstance(data, DatedData) else jax.tree.leaves(data)
    return any(np.ndim(leaf) > 2 for leaf in leaves)


def doubts(data: Data) -> list[Finding]:
    if not isinstance(data, LengthData | DatedData) or is_batch(data):
        return []
    found = [*_of_cells(data), *_of_units(data), *_of_weight(data), *_of_mortality(data), *_of_cvs(data)]
    if isinstance(data, DatedData):
        return found + list(_of_catch_dates(data))
    return [*found, *_of_lengths_given(data), *_of_liberty(data)]


def share_rows(table: Any, samples: bool) -> np.ndarray:
    """The rows that hold shares or percentages. A sample of exactly 100 animals is a count."""
    cells = np.nan_to_num(np.asarray(table))
    totals, broken = cells.sum(1), (cells % 1).any(1)
    filled, ones = totals > 0, (totals < 1.03) & (samples | (totals > 0.97))
    hundreds = np.abs(totals - 100) <= (0.6 if broken.any() else 3)  # as they were rounded
    rounded = filled.sum() > 3 and len(set(totals[filled])) > 1
    if hundreds[filled].all() and (broken.any() or rounded or (not samples and filled.sum() > 1)):
        return filled
    return ones & broken & (samples or (filled.sum() > 1 and ones[filled].all()))


def _own_columns(data: LengthData | DatedData, name: str, filled: np.ndarray) -> np.ndarray:
    """Without those that only another table has."""
    if isinstance(data, DatedData) or len(grids(data)) == 1:
        return np.ones_like(filled)
    within = (filled.cumsum() > 0) & (filled[::-1].cumsum()[::-1] > 0)
    return within & np.isin(data.edges[:-1], data.edges_of(name))


def _of_cells(data: LengthData | DatedData) -> Iterator[Finding]:
    def named(name: str, rows: np.ndarray) -> str:
        if isinstance(data, LengthData):
            return periods_of(data).names(rows)
        return listed_dates(np.array(getattr(data, f"{name}_dates"))[rows])

    for name, table in grids(data).items():
        samples, known = name.endswith("samples"), ~np.isnan(table)
        if (shares := share_rows(table, samples)).any():
            wanted = "the number measured" if samples else "its total in numbers"
            text = (
                f"{name} adds up to {np.nansum(table[shares][0]):.0f} in {named(name, shares)}, so it holds "
                f"shares or percentages, and not counts. Multiply each row's shares by {wanted}."
            )
            yield in_table(data.source(name), text, "note" if samples else "doubtful")
        blank = ~known & _own_columns(data, name, known.any(0)) & known.any(1, keepdims=True)
        if blank.any() and (name, type(data)) != ("catch", DatedData):  # which is refused
            zeros = not (table == 0).any()
            text = (
                f"some classes of {name} are blank in {named(name, blank.any(1))} ({blank.sum()} cells), and "
                f"are left out as missing.{' No cell is 0, so the blanks look like zeros.' * zeros} Write 0 "
                "where no fish was found."
            )
            yield in_table(data.source(name), text, "doubtful" if zeros else "note")


def _of_units(data: LengthData | DatedData) -> Iterator[Finding]:
    """A survey's recruits may be far shorter than the catch, but tagged or aged fish are never far longer."""
    for (first, one), (second, other) in combinations(lengths(data).items(), 2):
        apart = one.upper.max() <= other.lower.min() or other.upper.max() <= one.lower.min()
        medians, ends = other.median / one.median, other.upper.max() / one.upper.max()
        far = (
            abs(np.log(medians)) > np.log(6)
            or min(medians, ends) > _OTHER_UNIT
            and second in ("tags", "length_at_age")
        )
        if apart or far:
            how = "They share no length." if apart else "They are too far apart for one stock."
            text = f"the lengths of {second} are {other}, and those of {first} {one}. {how} {_ONE_UNIT}"
            yield in_table(data.source(second), text)


def _of_weight(data: LengthData | DatedData) -> Iterator[Finding]:
    if data.length_weight is None:
        return
    given, remedy = np.asarray(data.length_weight), "Give [a, b] of weight = a length^b, in that order."
    if given.ndim == 2:
        rows, remedy = np.log(given[(given > 0).all(1)]), "Check its columns and their units."
        exponent = np.polyfit(rows[:, 0], rows[:, 1], 1)[0] if len(rows) > 2 else 3.0
    else:
        exponent = given[1]
    if not _EXPONENTS[0] <= round(exponent, 6) <= _EXPONENTS[1]:
        text = f"length_weight has the exponent b = {exponent:.3g}, which is far from 3. {remedy}"
        yield in_table(data.source("length_weight"), text)


def _of_mortality(data: LengthData | DatedData) -> Iterator[Finding]:
    if data.natural_mortality is not None and (m := np.median(data.natural_mortality)) > _MOST_M:
        text = (
            f"natural_mortality is {m:g} a year. If it is a percentage, give the instantaneous rate, such as "
            "0.2."
        )
        yield in_table(data.source("natural_mortality"), text)


def percent_doubt(source: str, what: str, cv: float) -> list[Finding]:
    text = f"{what} is {cv:.3g}, which means {cv:.0%}. If it is a percentage, write {cv / 100:.3g}."
    return [in_table(source, text)] * bool(cv >= MOST_CV)


def _of_cvs(data: LengthData | DatedData) -> Iterator[Finding]:
    """One poor year may have any CV, and so may a class that is nearly empty."""
    if isinstance(data, LengthData):
        cvs = {
            name: np.asarray(own.cv)[np.asarray(own.value) > 0] for name, own in data.tables(INDICES).items()
        }
    else:
        survey, catch = grids(data).values()
        with np.errstate(all="ignore"):
            tables = {
                "survey": (np.sqrt(data.survey_variance) / survey, survey),
                "catch": (data.catch_cv, catch),
            }
        cvs = {name: np.asarray(cv)[own >= np.nan_to_num(own).mean()] for name, (cv, own) in tables.items()}
    for name, values in cvs.items():
        if (known := values[np.isfinite(values)]).size:
            yield from percent_doubt(
                data.source(name), f"the cv of {name}", np.quantile(known, 0.75, method="nearest")
            )


def _of_catch_dates(data: DatedData) -> Iterator[Finding]:
    if periods := [f"{start:.2f} to {end:.2f}" for start, end in unreported_periods(data)]:
        text = (
            f"the catch has no row from {', '.join(periods[:6])}{', ...' * (len(periods) > 6)}, so none is "
            "counted there. Add that catch, or a row of zeros if there was no fishing."
        )
        yield in_table(data.source("catch"), text)
    if whole_years_on_one_day(data):
        text = (
            "each year's catch is taken on one day in mid-year, though the surveys fall within the year. If "
            "it was taken all year, give its start and end in place of its date, and it is split at each "
            "survey."
        )
        yield in_table(data.source("catch"), text, "note")


def _of_lengths_given(data: LengthData) -> Iterator[Finding]:
    """Maturity and a size limit may lie below the animals measured, but not far."""
    if not (found := list(lengths(data).values())):
        return
    shortest, longest = found[0].lower.min(), found[0].upper.max()
    measured = f"but the animals measured are {found[0]} long. {_ONE_UNIT}"
    if data.maturity is not None:
        given = np.asarray(data.maturity)
        if given.ndim == 2:  # where it reaches half of its height, or its end if it starts above that
            reached = given[:, 1] >= given[:, 1].max() / 2
            given = given[-1 if reached[0] else reached.argmax()]
        early = given[0] < longest * _EARLY_MATURITY[int(given[0] < shortest)]
        if early or given[0] > max(own.upper.max() for own in found) * (1.5 if data.plus else 1):
            yield in_table(
                data.source("maturity"), f"maturity reaches 50% at a length of {given[0]:g}, {measured}"
            )
    if data.size_limit is not None and 0 < (limit := np.nan_to_num(data.size_limit).max()) < shortest / 2:
        yield in_table(data.source("size_limit"), f"size_limit is at most {limit:g}, {measured}")


def _of_liberty(data: LengthData) -> Iterator[Finding]:
    if data.tags is None or _AT_LIBERTY[0] <= (years := np.median(data.tags.years)) <= _AT_LIBERTY[1]:
        return
    text = (
        f"the median time at liberty of the tags is {years:.3g} years. If its column is in another unit, "
        'name it with the key for that unit: days = "my column", or months, or years.'
    )
    yield in_table(data.source("tags"), text)
