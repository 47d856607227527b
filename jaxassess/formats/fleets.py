"""One catch from several parts: fleets, or landings and discards."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxassess.data.mistakes import hidden_by_adding
from jaxassess.data.series import mean_by_numbers
from jaxassess.errors import spans
from jaxassess.parsing.remarks import caution
from jaxassess.parsing.table import Table


class CatchPart(NamedTuple):
    numbers: Table
    weight: Table | None = None


def _values_on(table: Table, years: range, ages: range) -> np.ndarray:
    table = table.on(years, ages, gaps=True).without_codes()
    table.refuse(table.values < 0, "is negative. Correct it, or write NA if it is not known.")
    return table.values


def on_one_grid(tables: Sequence[Table]) -> list[Table]:
    """Numbers, on all the years and ages that any has. A part has no catch outside its own."""
    extents = [table.spanned() for table in tables]
    ends = [[label for extent in extents for label in (extent[axis][0], extent[axis][-1])] for axis in (0, 1)]
    years, ages = replace(tables[0], years=ends[0], ages=ends[1]).spanned()
    aligned = []
    for table, own in zip(tables, extents, strict=True):
        inside = np.isin(years, own[0])[:, None] & np.isin(ages, own[1])
        if not inside.all():
            caution(
                f"{table.source} covers only {spans(own[0])} and ages {spans(own[1])}, and adds no catch "
                "elsewhere. If its last age is a plus group, end every part at that age."
            )
        aligned.append(
            Table(np.where(inside, _values_on(table, years, ages), 0.0), years, ages, table.source)
        )
    return aligned


def added(parts: Sequence[CatchPart]) -> CatchPart:
    """Of parts on one grid. The weight is the mean by numbers, or the first part's where there are none."""
    first, weights = parts[0].numbers, [part.weight for part in parts if part.weight]
    caught = [part.numbers.values for part in parts]
    total, grid = replace(first, values=np.sum(caught, axis=0)), first.spanned()
    for note in hidden_by_adding([(numbers, own and own.on(*grid, gaps=True)) for numbers, own in parts]):
        caution(note)
    if not weights:
        return CatchPart(total)
    for numbers, weight in parts:
        if weight is None and (numbers.values > 0).any():
            caution(f"{numbers.source} has no weights of its own, so those of {weights[0].source} serve.")
    each = [_values_on(part.weight or weights[0], *grid) for part in parts]
    mean = mean_by_numbers(caught, each, _values_on(weights[0], *grid))
    return CatchPart(total, Table(mean, *grid, weights[0].source))
