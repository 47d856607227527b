"""One of a stock's several catch fleets."""

from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.series import mean_by_numbers, share_of
from jaxassess.data.traced import filled
from jaxassess.engine.arrays import is_concrete, xp
from jaxassess.engine.types import changed
from jaxassess.errors import InputError, check_known, spans
from jaxassess.parsing.table import MOST_FLEETS, Table, as_table

Grid = Float[Array, "year age"]
_SHARES = ("landed_fraction", "f_before_spawning")
BY_FLEET = ("catch", "catch_weight", "landings_weight", "discards_weight", *_SHARES)
OF_THE_TOTAL = "Only --model statespace keeps the fleets apart."  # it ends each note on their total


def overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


class CatchFleet(eqx.Module):
    """A fleet's catch numbers by year and age, with any tables that differ from the stock's.

    Tables are given as to `ja.AgeData`. A fleet that is the `sum_of` others, by name, holds their total
    catch, usually for the years before it was split.
    """

    name: str = eqx.field(static=True)
    years: range = eqx.field(static=True)  # of its catch
    ages: range = eqx.field(static=True)
    sum_of: tuple[str, ...] = eqx.field(static=True)
    grid: tuple[range, range] = eqx.field(static=True)  # the years and ages on which all its tables lie
    catch: Grid  # 0 outside its own years and ages
    catch_weight: Grid | None
    landed_fraction: Grid | None
    landings_weight: Grid | None
    discards_weight: Grid | None
    f_before_spawning: Grid | None

    def __init__(
        self,
        name: str,
        catch: Any,
        *,
        years: Iterable[int] | None = None,
        ages: Iterable[int] | None = None,
        catch_weight: Any = None,
        landed_fraction: Any = None,
        landings_weight: Any = None,
        discards_weight: Any = None,
        f_before_spawning: Any = None,
        sum_of: Sequence[str] = (),
    ) -> None:
        given = {key: value for key, value in locals().items() if key in BY_FLEET and value is not None}
        years, ages = (None if labels is None else list(labels) for labels in (years, ages))
        numbers = as_table(catch, f"catch of '{name}'", years, ages)
        numbers.check_labels(years, ages)
        self.years, self.ages = numbers.spanned()
        if not isinstance(sum_of, list | tuple):
            raise InputError(f"catch fleet '{name}': sum_of is a list of the other fleets' names.")
        self.name, self.sum_of = str(name), tuple(map(str, sum_of))
        tables = {
            key: as_table(value, f"{key} of '{name}'", numbers.years, numbers.ages)
            for key, value in given.items()
        }
        self.grid = _span(t.years for t in tables.values()), _span(t.ages for t in tables.values())
        for key in BY_FLEET:
            setattr(self, key, self._checked(key, tables[key]) if key in tables else None)

    def _checked(self, name: str, table: Table) -> Grid:
        table.on(self.years, self.ages)
        own = _span([table.years, self.years]), _span([table.ages, self.ages])
        table = table.on(*own, gaps=True).without_codes()
        wrong = np.isinf(table.values) | (table.values < 0)
        table.refuse(wrong, "is negative or not finite. Correct it, or write NA if it is not known.")
        if name in _SHARES:
            table.refuse(table.values > 1 + 1e-6, "is above 1. Give a proportion, from 0 to 1.")
        return filled(_moved(name, table.values, own, self.grid), None)

    def on(self, years: range, ages: range) -> "CatchFleet":
        """With its tables on a stock's years and ages."""
        outside = ~np.outer(np.isin(self.grid[0], years), np.isin(self.grid[1], ages))
        if is_concrete(self.catch) and (np.asarray(self.catch)[outside] > 0).any():
            raise InputError(
                f"catch fleet '{self.name}' has {spans(self.years)} and ages {spans(self.ages)}, but the "
                f"stock has {spans(years)} and ages {spans(ages)}. Make the stock's catch span every fleet."
            )
        tables = {
            name: _moved(name, table, self.grid, (years, ages)) for name, table in self.tables().items()
        }
        return changed(self, grid=(years, ages), years=overlap(self.years, years), **tables)

    def tables(self) -> dict[str, Grid]:
        return {name: table for name in BY_FLEET if (table := getattr(self, name)) is not None}

    def following(self, name: str, old: Grid | None, new: Grid) -> "CatchFleet":
        """Where a stock's table changes: catches and weights keep their ratio to it, and others give way."""
        if name not in ("catch", "catch_weight") or old is None or (own := getattr(self, name)) is None:
            return changed(self, **{name: None})
        own, old, new = xp.broadcast_arrays(own, old, new)
        return changed(self, **{name: own * share_of(new, old, 1.0)})


def _span(labels: Iterable[Sequence[int] | None]) -> range:
    every = [label for own in labels for label in own or ()]
    return range(min(every), max(every) + 1)


def _moved(name: str, table: Any, old: tuple[range, range], new: tuple[range, range]) -> Any:
    """Outside its `old` years and ages a catch is 0, and any other table repeats its nearest value."""
    rows, columns = (
        np.clip(np.array(wanted) - own.start, 0, len(own) - 1) for own, wanted in zip(old, new, strict=True)
    )
    inside = np.outer(*map(np.isin, new, old)) | (name != "catch")
    return xp.where(inside, xp.asarray(table)[rows][:, columns], 0.0)


def check_listed(fleets: Any, kind: type, key: str, if_too_many: str) -> None:
    """Of the surveys, or the catch fleets, that were given as `key`."""
    if not isinstance(fleets, list | tuple) or not all(isinstance(one, kind) for one in fleets):
        raise InputError(f"{key} must be a list of ja.{kind.__name__}.")
    what, names = key.replace("_", " "), [one.name for one in fleets]
    if len(names) > MOST_FLEETS:
        raise InputError(f"{len(names)} {what} are past the limit of {MOST_FLEETS}. {if_too_many}")
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"two {what} are named '{name}'. Give each its own name.")


def distinct_fleets(fleets: Sequence[CatchFleet]) -> tuple[CatchFleet, ...]:
    """Those that fish, and then the sums of them."""
    check_listed(fleets, CatchFleet, "catch_fleets", "Add some together.")
    fishing = [one.name for one in fleets if not one.sum_of]
    for fleet in fleets:
        check_known(f"member of the sum '{fleet.name}':", fleet.sum_of, fishing)
    return tuple(sorted(fleets, key=lambda one: bool(one.sum_of)))


def in_total(fleets: Sequence[CatchFleet]) -> list[Grid]:
    """What each adds to the stock's catch. A sum stands for its members, in the years that any one lacks."""
    counted = {one.name: np.isin(one.grid[0], one.years) for one in fleets}
    for fleet in (one for one in fleets if one.sum_of):
        counted[fleet.name] &= ~np.all([counted[name] for name in fleet.sum_of], 0)
        for name in fleet.sum_of:
            counted[name] &= ~counted[fleet.name]
    return [xp.where(counted[one.name][:, None], one.catch, 0.0) for one in fleets]


def totals(fleets: Sequence[CatchFleet]) -> dict[str, Table]:
    """The catch of them all and, if every fleet that fishes has weights, their mean by numbers."""
    grid = _span(one.years for one in fleets), _span(one.ages for one in fleets)
    fleets = [one.on(*grid) for one in fleets]
    parts = np.array(in_total(fleets))
    found = {"catch": parts.sum(0)}
    if all(one.catch_weight is not None or one.sum_of for one in fleets):
        usual = np.mean([one.catch_weight for one in fleets if not one.sum_of], 0)  # type: ignore[arg-type]
        weights = [usual if one.catch_weight is None else one.catch_weight for one in fleets]
        found["catch_weight"] = mean_by_numbers(parts, weights, usual)
    return {name: Table(values, *grid, "catch_fleets") for name, values in found.items()}
