"""For a model with random effects: residuals that are independent, and draws that need no refit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.diagnostics.refit import Refitter
from jaxassess.diagnostics.section import Draws
from jaxassess.diagnostics.tables import observations_table, rows_by_label, tidy
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.laplace.draws import joint_draws
from jaxassess.engine.protocol import has
from jaxassess.engine.solver.drive import on_prepared
from jaxassess.engine.types import Data, Named
from jaxassess.models.base import Model
from jaxassess.models.capabilities import HasStates


@jit_unoptimised
def _one_step_ahead(model: Model, params: Named, data: Data) -> Any:
    return model.one_step_ahead(params, model.prepare(data))


@on_prepared
def _process_residuals(model: Model, params: Named, data: Data) -> Any:
    return model.process_residuals(params, model.prepare(data))


def draws(fit: Refitter, data: Data, count: int, seed: int) -> Draws:
    model = fit.model.specialised(data)
    params: Any = joint_draws(model, data, fit.solution, count, seed)
    return Draws("joint normal of the parameters and states", model, params, None)


def residual_tables(
    fit: Refitter, data: Data, fitted: Callable[[], pd.DataFrame], seed: int
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Those of the observations, one step ahead where the model has states, and those of its processes."""
    if not has(fit.model, HasStates):
        return fitted(), None
    model, params = fit.model.specialised(data), fit.solution.params
    ahead = observations_table(_one_step_ahead(model, params, data))
    if fit.layout.has_random:  # the steps of the mode are shrunk towards 0, and those of a draw are not
        params = {name: values[0] for name, values in draws(fit, data, 1, seed).params.items()}
    steps = [
        {"name": name, **row}
        for name, (quantity, values) in _process_residuals(model, params, data).items()
        for row in rows_by_label(quantity, residual=values)
        if np.isfinite(row["residual"])
    ]
    return fitted() if ahead.empty else ahead, tidy(steps, ["residual"]) if steps else None
