"""The catch and the surveys of a year to come, by the equations that the model fits and simulates."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from jaxassess.data.age import AgeData
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.types import Named
from jaxassess.models.base import Model
from jaxassess.models.records import Expected, StockYear, counting
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.parts.components import LOGITS
from jaxassess.models.statespace.settings import Settings


class StateSpaceObserver(eqx.Module):
    model: Model  # of the `future` data
    params: Named
    future: AgeData

    def __call__(self, year: StockYear) -> dict[str, Expected]:
        """Every year is given this one's state, and its own row is read."""
        m = jnp.broadcast_to(year.m, self.future.natural_mortality.shape)
        data = eqx.tree_at(lambda data: data.natural_mortality, self.future, m)
        tables = self.model.prepare(data)
        design, rows = tables.design, (len(tables.log_observed), 1)
        # Each fleet keeps its last fitted share of the F at each age.
        last = jnp.exp(tables.form.fleet_matrix @ self.params["log_f"][-1]) * design.f_states.served
        fishing = last * tables.form.for_each_fleet(ratio(year.fishing, tables.form.of_all_fleets(last)))
        groups = design.f_states.matrix / design.f_states.matrix.sum(0, keepdims=True)
        log_numbers, log_f = (jnp.log(jnp.maximum(values, 1e-30)) for values in (year.numbers, fishing))
        states = {"log_numbers": log_numbers, "log_f": log_f @ groups}
        states |= {LOGITS: self.params[LOGITS][-1]} if LOGITS in self.params else {}
        params = self.params | {name: jnp.tile(values, rows) for name, values in states.items()}

        predicted = equations.log_predicted(params, tables)
        error = self.model.prepare(self.model.simulate(params, data, year.key)).log_observed - predicted
        found = jnp.exp(predicted), jnp.exp(equations.log_sd(params, tables, predicted)), error
        expected = {}
        for fleet in design.fleets:
            value, sd, error = (cells[year.row][design.cells_of(fleet)] for cells in found)
            counts = counting(fleet.kind, [cell.covers for cell in fleet.cells], fleet.time)
            columns = tuple(cell.columns for cell in fleet.cells)
            expected[fleet.name] = Expected(columns, value, sd, error, counts=counts)
        return expected


def settings_run_on(model: Settings, last: int, years: int) -> dict[str, Any]:
    """For so many `years` more. A catch scaling or a weight that holds in the `last` catch year goes on."""

    def run_on(rows: Mapping[str, Any]) -> dict[str, Any]:
        latest = max((year for year in map(int, rows) if year in (last, last + 1)), default=None)
        later = () if latest is None else range(latest + 1, latest + years + 1)
        return {**rows, **{str(year): rows[str(latest)] for year in later}}

    return {
        "years": model.years and (model.years[0], model.years[1] + years),
        "catch_scaling_groups": model.catch_scaling_groups and run_on(model.catch_scaling_groups),
        "weights": model.weights and {fleet: run_on(rows) for fleet, rows in model.weights.items()},
    }
