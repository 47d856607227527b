"""A survey, or any other fleet that gives an index of abundance."""

from collections.abc import Iterable
from typing import Any, Literal, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.series import AgeSeries
from jaxassess.data.traced import filled, stand_in
from jaxassess.engine.arrays import is_concrete, xp
from jaxassess.engine.types import changed
from jaxassess.errors import InputError, check_known
from jaxassess.parsing.table import Table, as_labels, as_table, is_labelled, is_plus

Units = Literal["numbers", "biomass", "ssb"]
Timing = tuple[float, float] | Literal["mean"]


def as_timing(timing: Any, place: str) -> Timing:
    if isinstance(timing, str) and timing == "mean":
        return "mean"
    if not is_concrete(timing):
        raise InputError(f"{place}: the timing is static, so it cannot be traced. Give a plain number.")
    try:
        if np.asarray(timing).dtype == bool:
            raise TypeError
        start, end = np.broadcast_to(np.asarray(timing, dtype=float), 2).tolist()
    except (TypeError, ValueError):
        start = end = np.nan
    if not 0 <= start <= end <= 1:
        raise InputError(
            f"{place}: the timing is {timing!r}. Give the season's start and end as fractions of the year, "
            "from 0 to 1."
        )
    return start, end


class Survey(eqx.Module):
    """An index by year and age. NaN, or any negative value, is missing.

    `timing` is a fraction of the year, a season (start, end), or "mean" for the year's mean abundance.
    An index of one value a year for several `ages` together is `pooled`; with no `ages` it covers them
    all. `weights` are relative inverse variances, by value. A last age labelled as in "7+" holds all
    older fish.
    """

    name: str = eqx.field(static=True)
    years: range = eqx.field(static=True)
    ages: range | None = eqx.field(static=True)
    timing: Timing = eqx.field(static=True)
    units: Units = eqx.field(static=True)
    pooled: bool = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)
    index: Float[Array, "year column"]
    weights: Float[Array, "year column"] | None
    # What a file holds beyond `index`: totals that have no ages, and ages that have no total or lie outside.
    rest: AgeSeries | None

    def __init__(
        self,
        name: str,
        index: Any,
        *,
        years: Iterable[int] | None = None,
        ages: Iterable[int] | None = None,
        timing: Any = 0.0,
        units: Units = "numbers",
        weights: Any = None,
        rest: AgeSeries | None = None,
    ) -> None:
        place = f"survey '{name}'"
        check_known(f"units of {place}:", [units], get_args(Units))
        years = None if years is None else list(years)
        ages = None if ages is None else list(ages)
        table = _by_year(stand_in(index), place, years, ages)
        table.check_labels(years, ages)
        self.plus_group = table.plus or any(map(is_plus, ages or ()))
        ages = None if ages is None else as_labels(ages, "age", place)
        self.pooled = table.ages is None and (ages is None or len(ages) > 1)
        labelled = Table(table.values, table.years, table.ages or ages or [0], place)
        self.years, span = labelled.spanned()
        if self.pooled and ages and sorted(ages) != list(span):
            raise InputError(
                f"{place}: the ages of a pooled index have gaps: {ages}. Give them all, as a range."
            )
        self.ages = span if table.ages or ages else None
        columns = span if table.ages else span[:1]

        table.refuse(np.isinf(table.values), "is not finite. Write NA if it is not known.")
        values = table.on(self.years, columns, gaps=True).values
        self.name, self.units, self.timing = str(name), units, as_timing(timing, place)
        self.index = filled(np.where(values < 0, np.nan, values), index)
        self.weights, self.rest = None, rest
        if weights is not None:
            given = _by_year(
                stand_in(weights), f"the weights of {place}", years or self.years, ages or columns
            )
            given = given.on(self.years, columns, gaps=True)
            valid = np.isfinite(given.values) & (given.values >= 0)
            given.refuse((values > 0) & ~valid & is_concrete(index), "must be 0 or more.")
            self.weights = filled(np.where((values > 0) & valid, given.values, 0.0), weights)
            if not is_concrete(index, weights):
                self.weights = jnp.where((self.index > 0) & (self.weights >= 0), self.weights, 0.0)

    def replace(self, *, index: Any = None, weights: Any = None) -> "Survey":
        """The survey with other values or weights. It works under `jit`, `vmap` and `grad`.

        Each is an array of the index's shape, or a batch of them. Weights may also be one number, or a row.
        """
        new, shape = changed(self), self.index.shape[-2:]
        if index is not None:
            if (index := self._on_labels(index)).shape[-2:] != shape:
                raise InputError(f"survey '{self.name}': give an index of shape {shape}.")
            object.__setattr__(new, "index", jnp.asarray(index))
        if weights is not None:
            if (weights := self._on_labels(weights)).shape[-2:] not in ((), shape[1:], shape, (shape[0], 1)):
                raise InputError(f"survey '{self.name}': give one weight, or weights of shape {shape}.")
            weights = xp.broadcast_to(weights, (*weights.shape[:-2], *shape))
            valid = xp.isfinite(weights) & (weights >= 0)
            if is_concrete(weights, new.index) and ((np.asarray(new.index) > 0) & ~valid).any():
                raise InputError(f"survey '{self.name}': each value needs a weight of 0 or more.")
            object.__setattr__(new, "weights", jnp.asarray(xp.where(xp.isnan(weights), 0.0, weights)))
        return new

    def _on_labels(self, values: Any) -> Float[Array, "..."]:
        if is_labelled(values):
            columns = range(1) if self.ages is None else self.ages[: self.index.shape[-1]]
            values = (
                as_table(values, f"survey '{self.name}'", None, None).on(self.years, columns, True).values
            )
        return xp.asarray(values, dtype=float)


def _by_year(value: Any, place: str, years: Iterable[int] | None, ages: Iterable[int] | None) -> Table:
    """In a survey, a single row of numbers runs by year."""
    if is_labelled(value):
        series = getattr(value, "ndim", 2) == 1 and value.index.nlevels == 1
        return as_table(value.rename_axis("year") if series else value, place, years, ages)
    if years is not None and np.ndim(np.asarray(value, dtype=object)) == 1:
        column = as_table([[cell] for cell in value], place, years, [0])
        return Table(column.values, column.years, None, place)
    return as_table(value, place, years, ages)
