"""The steps of each process, and the errors of tags and of estimated biology, each with an sd of 1."""

import numpy as np
from jaxtyping import Array

from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.models.statespace import equations, results
from jaxassess.models.statespace.parts import biology, tags
from jaxassess.models.statespace.parts.components import LOGITS
from jaxassess.models.statespace.tables import LabelledTables


def innovations(params: Named, given: LabelledTables) -> dict[str, tuple[Quantity, Array]]:
    """A step has the label of the year that it leads to. Each fleet's series has a name of its own."""
    tables, labels = biology.estimated(params, given), results.labels(given.design)
    numbers, f = equations.process_errors(params, tables, equations.stock_of(params, tables))
    of_numbers, of_f = equations.process_whiteners(params, tables)
    later = {"year": given.design.frame.years[1:]}
    series = {
        "numbers": (later, labels["numbers"].axes[1], numbers * of_numbers[None]),
        "fishing_mortality": (later, labels["log_f"].axes[1], f @ of_f.T),
    }
    if LOGITS in params:
        series["share"] = later, labels[LOGITS].axes[1], equations.component_errors(params, tables)
    errors = biology.residuals(params, given)
    if tables.tags is not None:
        errors[tags.TAGS] = tags.residuals(params, tables.tags, params["log_numbers"])
    found = {}
    for name, values in errors.items():
        years, columns = labels["numbers" if name == tags.TAGS else name].axes
        series[name] = years, columns, values  # type: ignore[assignment]
    for name, (years, columns, values) in series.items():
        for fleet in dict.fromkeys(fleets := columns.get("fleet") or [None] * values.shape[1]):
            own = np.flatnonzero([one == fleet for one in fleets])
            ages = {"age": [columns["age"][at] if "age" in columns else None for at in own.tolist()]}
            found[f"{name} of {fleet}" if fleet else name] = Quantity((years, ages), False), values[:, own]
    return found
