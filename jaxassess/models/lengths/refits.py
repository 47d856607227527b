"""What the diagnostics ask of every length model. Numbers run forwards, so a peel only masks its data."""

from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool

from jaxassess.data.length import LengthData, periods_of
from jaxassess.data.length_names import BY_CLASS, INDICES, kind_of
from jaxassess.data.length_tables import Index
from jaxassess.dynamics.selectivity import midpoints
from jaxassess.engine.labels import Quantity
from jaxassess.errors import InputError
from jaxassess.models.records import Input, Peel

FEWER_REFITS = {"replicates": 100, "jitters": 10}  # with random effects, whose fits are far slower


class Hints(NamedTuple):
    """The work that `specialised` finds a fit can skip. With these defaults, it skips none."""

    resolution: float = 100.0  # of the quadrature of gamma growth
    sampled_years: tuple[tuple[str, tuple[int, ...]], ...] = ()  # of each table of samples


def _values(data: LengthData, name: str) -> Any:
    table = getattr(data, name)
    return table.value if isinstance(table, Index) else table


def masked(
    data: LengthData, names: Collection[str], periods: Bool[np.ndarray, " period"] | slice
) -> LengthData:
    """One data set or a batch, with these tables missing in these periods."""
    names = data.among(names)
    blanked = [np.array(_values(data, name)) for name in names]
    for name, values in zip(names, blanked, strict=True):
        np.moveaxis(values, -2 if kind_of(name) in BY_CLASS else -1, 0)[periods] = np.nan
    return eqx.tree_at(lambda tree: [_values(tree, name) for name in names], data, blanked)


def peel(model: Any, data: LengthData, years: int, forecast_under_landings: bool) -> Peel:
    """Later landings go too, as they tell of the stock's size. Tags have no year, and stay."""
    starts = np.array(periods_of(data).years)
    last = int(starts[-1]) - years
    if (starts <= last).sum() < 2:
        raise InputError("fewer than two periods are left.")
    observed = tuple(data.tables((*BY_CLASS, *INDICES)))
    ahead = partial(masked, names=observed, periods=starts > last)
    cut = partial(ahead, names=(*observed, "landings"))
    return Peel(model, cut, last, ahead=ahead if forecast_under_landings else None)


def inputs(data: LengthData, fleets: Collection[str]) -> list[Input]:
    time, length = periods_of(data).labels(), {"length": midpoints(np.array(data.edges)).round(9).tolist()}

    def of(name: str) -> Input:
        pick = partial(_values, name=name)
        if name in fleets:
            return Input("survey", Quantity(({"fleet": [name]}, time)), pick)
        axes = (time,) if name == "landings" else [(), (length,), (time, length)][np.ndim(pick(data))]
        return Input(name, Quantity(axes), pick)

    return [of(name) for name in (*fleets, *data.tables((*BY_CLASS, "landings", "natural_mortality")))]
