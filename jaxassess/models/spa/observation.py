"""SPA's surveys of a year to come, by the equation that it fits."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.age import AgeData
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.types import Named
from jaxassess.models.cohorts.history import History
from jaxassess.models.records import Expected, StockYear, counting
from jaxassess.models.spa.equations import log_abundance, predict
from jaxassess.models.spa.tables import SPATables

BySeries = Float[Array, " series"]


class Surveys(eqx.Module):
    """Each series keeps its last catchability and weight. A survey's error is that of its own residuals."""

    params: Named
    tables: SPATables
    future: AgeData
    catchability: BySeries  # NaN where the last block has no observation
    sd: BySeries

    @classmethod
    def of(cls, params: Named, tables: SPATables, future: AgeData) -> "Surveys":
        design, q, (log_q, _, error) = tables.design, tables.design.catchabilities, predict(params, tables)
        rows, weight = np.arange(len(design.series)), tables.catchability_weight
        last_block = np.array([len(one.blocks) - 1 for one in design.series]), rows
        same_fleet = np.array(
            [[one.fleet == other.fleet for one in design.series] for other in design.series], float
        )
        freedom = same_fleet @ (tables.count - q.count(tables.used))
        variance = same_fleet @ (weight * error**2).sum(1) / jnp.maximum(freedom, 1)
        last_weight = weight[rows, jnp.where(tables.used, np.arange(len(design.years))[None], 0).argmax(1)]
        catchability = jnp.where(q.total(tables.used) > 0, jnp.exp(log_q), jnp.nan)[last_block]
        return cls(
            params, tables, future.replace(surveys=()), catchability, jnp.sqrt(ratio(variance, last_weight))
        )

    def __call__(self, year: StockYear) -> dict[str, Expected]:
        design = self.tables.design
        biology = jax.tree.map(lambda table: table[year.row][None], self.future)
        one_year = replace(
            self.tables,
            design=replace(design, years=design.frame.years[-1:]),
            data=eqx.tree_at(lambda data: data.natural_mortality, biology, year.m[None]),
            used=jnp.ones((len(design.series), 1), bool),
        )
        history = History(year.numbers[None], year.fishing[None], year.fishing[-1:])
        index = self.catchability * jnp.exp(
            log_abundance(self.params, one_year, history, year.numbers[0])[:, 0]
        )
        return {
            name: Expected(
                tuple(one.columns for one in design.series[rows]),
                index[rows],
                self.sd[rows],
                is_mean=design.errors.name == "gamma",
                counts=counting(first.units, [one.ages for one in design.series[rows]], first.time),
            )
            for name, rows in design.fleets.items()
            for first in design.series[rows][:1]
        }
