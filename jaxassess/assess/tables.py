"""Results as tidy tables: one row for each name and label."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.engine.compiled import compiled
from jaxassess.engine.intervals import limit
from jaxassess.engine.labels import Quantity
from jaxassess.engine.model import Model
from jaxassess.engine.solution import Solution
from jaxassess.engine.space import Layout
from jaxassess.engine.types import Data, Named

LABELS = ("year", "quarter", "month", "age", "length", "fleet")


def quantities(model: Model, data: Data, layout: Layout, values: Mapping[str, Any]) -> dict[str, Quantity]:
    """The labels of each of `values`, in the model's order. Where it gives none, they are positions."""
    described = model.describe(data)
    logged = layout.unflatten(np.array(layout.logged))  # type: ignore[arg-type]
    names = [name for name in described if name in values] + [
        name for name in values if name not in described
    ]
    return {
        name: described.get(name)
        or Quantity.unlabelled(np.shape(values[name]), name in logged and bool(logged[name].all()))
        for name in names
    }


def tidy(rows: Sequence[Mapping[str, Any]], values: Sequence[str]) -> pd.DataFrame:
    """Labels first, as whole numbers where they are, and then the columns `values`."""
    table = pd.DataFrame(list(rows))
    own = [column for column in table if column not in ("name", *LABELS, *values)]
    labels = [column for column in ("name", *LABELS, *own) if column in table]
    table = table.reindex(columns=[*labels, *values])
    whole = {column: "Int64" for column in ("year", "quarter", "month", "age", "index") if column in table}
    table = table.astype(whole | {column: float for column in values if column not in ("note", "n")})
    return table.astype({"note": "string"}) if "note" in table else table


def estimates_table(
    model: Model, data: Data, layout: Layout, solution: Solution, undetermined: Sequence[str]
) -> pd.DataFrame:
    values, annotations = solution.params | solution.derived, model.annotate(data)
    free = np.array(layout.names, dtype=object)[layout.free]
    marks = dict.fromkeys(np.array(layout.names, dtype=object)[list(layout.fixed)], "fixed")
    marks |= dict.fromkeys(free[np.asarray(solution.on_bound)], "on a bound")
    marks |= dict.fromkeys(free[np.asarray(solution.unobserved)], "not estimated: no observation touches it")
    marks |= dict.fromkeys(undetermined, "not determined by the data")
    rows = []
    for name, quantity in quantities(model, data, layout, values).items():
        estimate, se = np.asarray(values[name]), np.asarray(solution.se[name])
        elements = quantity.element_names(name)
        notes = [
            annotations.get(name, {}).get(at) or marks.get(e)
            for e, at in zip(elements, np.ndindex(estimate.shape), strict=True)
        ]
        columns = (estimate, se, *(limit(estimate, se, quantity.positive, p) for p in (0.025, 0.975)))
        for labels, note, *numbers in zip(quantity.labels(), notes, *map(np.ravel, columns), strict=True):
            rows.append(
                {"name": name, **labels, **dict(zip(ESTIMATE_COLUMNS, (*numbers, note), strict=True))}
            )
    return tidy(rows, ESTIMATE_COLUMNS)


ESTIMATE_COLUMNS = ("estimate", "se", "lower", "upper", "note")


@compiled
def _fitted(model: Model, params: Named, data: Data) -> Any:
    return model.fitted(params, model.prepare(data))


def fitted_table(model: Model, params: Named, data: Data) -> pd.DataFrame:
    """Each fitted observation beside its prediction. It is empty for a model that gives none."""
    rows = []
    if (found := _fitted(model, params, data)) is not None:
        quantity, *columns = found
        cells = zip(quantity.labels(), *(np.ravel(column) for column in columns), strict=True)
        rows = [
            {**labels, "observed": seen, "predicted": fitted}
            for labels, seen, fitted in cells
            if not np.isnan(seen)
        ]
    return tidy(rows, ("observed", "predicted"))
