"""What the diagnostics ask of every length model. Numbers run forwards, so a peel only masks its data."""

from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, PRNGKeyArray

from jaxassess.data.length import BY_CLASS, INDICES, LengthData
from jaxassess.data.length_tables import Index
from jaxassess.dynamics import observation
from jaxassess.dynamics.resampling import resampled
from jaxassess.dynamics.selectivity import midpoints
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.errors import InputError
from jaxassess.models.capabilities import Input, Peel
from jaxassess.models.lengths.model import LengthModel, periods_of


def _values(data: LengthData, name: str) -> Any:
    table = getattr(data, name)
    return table.value if isinstance(table, Index) else table


def masked(data: LengthData, names: tuple[str, ...], periods: Bool[np.ndarray, " period"]) -> LengthData:
    """One data set or a batch, with these tables missing in these periods."""
    names = tuple(name for name in names if getattr(data, name) is not None)
    blanked = [np.array(_values(data, name)) for name in names]
    for name, values in zip(names, blanked, strict=True):
        np.moveaxis(values, -2 if name in BY_CLASS else -1, 0)[periods] = np.nan
    return eqx.tree_at(lambda tree: [_values(tree, name) for name in names], data, blanked)


class Refittable(LengthModel):
    peeled: ClassVar[tuple[str, ...]] = (*BY_CLASS, *INDICES)
    forecast_under: ClassVar[tuple[str, ...]] = ()  # those of them that a peel's forecast is given
    surveyed: ClassVar[tuple[str, ...]] = INDICES  # the tables that can be left out

    def for_refits(self, data: LengthData) -> LengthData:
        return data.during(self.years)

    def fleets_of(self, data: LengthData) -> list[str]:
        return [name for name in self.surveyed if getattr(data, name) is not None]

    def without(self, data: LengthData, fleet: str) -> LengthData:
        return masked(data, (fleet,), np.ones(len(periods_of(data)), dtype=bool))

    def peel(self, data: LengthData, years: int) -> Peel:
        starts = np.array(periods_of(data).years)
        last = int(starts[-1]) - years
        if (starts <= last).sum() < 2:
            raise InputError("fewer than two periods are left.")
        cut = partial(masked, names=self.peeled, periods=starts > last)
        observed = tuple(name for name in self.peeled if name not in self.forecast_under)
        return Peel(self, cut, last, ahead=partial(cut, names=observed) if self.forecast_under else None)

    def inputs(self, data: LengthData) -> list[Input]:
        time, length = (
            periods_of(data).labels(),
            {"length": midpoints(np.array(data.edges)).round(9).tolist()},
        )
        by_rank = [(), (length,), (time, length)]

        def of(name: str) -> Input:
            if name in INDICES:
                return Input("survey", Quantity(({"fleet": [name]}, time)), lambda tree: _values(tree, name))
            axes = (time,) if name == "landings" else by_rank[np.ndim(getattr(data, name))]
            return Input(name, Quantity(axes), lambda tree: getattr(tree, name))

        names = (*self.fleets_of(data), *BY_CLASS, "landings", "natural_mortality")
        return [of(name) for name in dict.fromkeys(names) if getattr(data, name) is not None]

    def profiled(self, data: LengthData) -> list[str | tuple[str, str]]:
        return ["l_inf", "k", ("l_inf", "k")] if {"l_inf", "k"} <= set(self.law.names) else []

    def resample_auxiliary(
        self, params: Named, data: LengthData, indices: Named, key: PRNGKeyArray
    ) -> LengthData:
        """As `draw_auxiliary`, from each series' own standardised residuals."""
        drawn: dict[str, Any] = {}
        for name, predicted in indices.items():
            seen = getattr(data, name)
            used, own_key = seen.value > 0, jax.random.fold_in(key, INDICES.index(name))
            residual = partial(observation.index_residual, self.index_errors, seen.value, cv=seen.cv)
            own, linear = residual(predicted), self.index_errors == "normal"
            # A residual is linear in the index, or in its logarithm, so one slope gives the new value.
            slope = own - residual(2 * predicted)
            step = (resampled(own_key, own, used) - own) / jnp.where(used, slope, 1.0)
            value = seen.value + step * predicted if linear else seen.value * 2**step
            drawn[name] = Index(jnp.where(used, value, seen.value), seen.cv)
        if data.tags is not None:
            mean, sd = self.tag_moments(params, data.tags)
            errors, own_key = (data.tags.increment - mean) / sd, jax.random.fold_in(key, len(INDICES))
            drawn["tags"] = data.tags.grown(mean + sd * resampled(own_key, errors, ~jnp.isnan(errors)))
        return data.replace(**drawn)
