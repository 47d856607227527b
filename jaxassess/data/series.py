"""Series whose totals are known apart from their ages, as ASAP's are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxassess.engine.arrays import xp

Grid = Float[Array | np.ndarray, "year age"]
_RECENT = 5  # years, whose catches part those of any later year among the fleets


def _floats(values: Any) -> Any:
    return None if values is None else xp.asarray(values, dtype=float)


def share_of(part: Any, whole: Any, otherwise: Any) -> Any:
    return xp.where(whole > 0, part / xp.where(whole > 0, whole, 1.0), otherwise)


def mean_by_numbers(numbers: Any, values: Any, otherwise: Any) -> Float[np.ndarray, "year age"]:
    """Over parts of the catch, each with a table of both. A part needs no value where it has no fish."""
    numbers, values = np.array(numbers), np.array(values)
    return share_of(np.where(numbers == 0, 0.0, numbers * values).sum(0), numbers.sum(0), otherwise)


class AgeSeries(eqx.Module):
    """Tables on the stock's ages. NaN is a missing value."""

    years: range = eqx.field(static=True)
    numbers: Grid = eqx.field(converter=_floats)
    weight: Grid | None = eqx.field(default=None, converter=_floats)
    total: Float[Array | np.ndarray, "year 1"] | None = eqx.field(default=None, converter=_floats)

    def on(self, years: range) -> Self:
        """In other years there are no observations, and the other tables keep their nearest row."""
        if years == self.years:
            return self
        rows = np.array(years) - self.years.start
        nearest = np.clip(rows, 0, len(self.years) - 1)
        moved = {name: t[..., nearest, :] for name, t in vars(self).items() if eqx.is_array(t)}
        for name in {"numbers", "total"} & set(moved):
            moved[name] = xp.where((rows == nearest)[:, None], moved[name], np.nan)
        return replace(self, years=years, **moved)


class CatchSeries(AgeSeries):
    """One part of the catch. A `total` is in weight, and is given where it is not numbers times weights.

    Dead discards are a part of their own. They name the fleet that they are the `discards_of`, and give the
    share of its fish that is `released`.
    """

    name: str = eqx.field(static=True, kw_only=True)
    discards_of: str | None = eqx.field(default=None, static=True, kw_only=True)
    released: Grid | None = eqx.field(default=None, converter=_floats, kw_only=True)


def parted(catch: Grid, years: range, fleets: Sequence[CatchSeries]) -> list[CatchSeries]:
    """The fleets on these years, scaled to add up to `catch`."""
    recent = [xp.nan_to_num(fleet.numbers[-_RECENT:]).sum(0, keepdims=True) for fleet in fleets]
    later = np.array(years)[:, None] > max(fleet.years[-1] for fleet in fleets)
    aligned = [fleet.on(years) for fleet in fleets]
    own = [
        xp.where(np.isin(years, fleet.years)[:, None], one.numbers, 0.0)
        for fleet, one in zip(fleets, aligned, strict=True)
    ]
    whole, known = sum(own), xp.nan_to_num(catch)
    blanked = xp.isnan(catch) & (~xp.isnan(whole) | later)
    factor = xp.where(xp.isnan(catch), 1.0, share_of(known, xp.nan_to_num(whole), 1.0))

    def scaled(fleet: CatchSeries, numbers: Grid, last: Grid) -> CatchSeries:
        before = xp.nan_to_num(numbers)
        after = xp.where(later, known * share_of(last, sum(recent), 1 / len(fleets)), before * factor)
        total = fleet.total
        if total is not None:
            weight = 1.0 if fleet.weight is None else xp.nan_to_num(fleet.weight)
            change = share_of((after * weight).sum(1), (before * weight).sum(1), 1.0)[:, None]
            missing = xp.isnan(total) | blanked.all(1, keepdims=True)
            total = xp.where(missing, np.nan, xp.nan_to_num(total) * change)
        return replace(fleet, numbers=xp.where(blanked | xp.isnan(numbers), np.nan, after), total=total)

    return list(map(scaled, aligned, own, recent))
