"""Results as tidy tables: one row for each name and label."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.engine.intervals import limit
from jaxassess.engine.labels import Quantity
from jaxassess.engine.solution import Solution
from jaxassess.engine.solver.drive import on_prepared
from jaxassess.engine.space import Layout
from jaxassess.engine.types import Data, Named
from jaxassess.models.base import Model

TIME_LABELS = ("year", "quarter", "month", "date")
LABELS = (*TIME_LABELS, "age", "length", "fleet")
ESTIMATE_COLUMNS = ("estimate", "se", "lower", "upper", "note")
FITTED_COLUMNS = ("observed", "predicted", "residual")
SERIES_COLUMNS = ("estimate", "lower", "upper")


def times(table: pd.DataFrame) -> Float[np.ndarray, " row"]:
    """In years, from whichever of the labels of time a table has. Without any, they are positions."""
    if "date" in table and table["date"].notna().any():
        return table["date"].to_numpy(float)
    if "year" not in table or table["year"].isna().all():
        return table["index"].fillna(0).to_numpy(float) if "index" in table else np.arange(float(len(table)))
    steps = {step: count for step, count in (("quarter", 4), ("month", 12)) if step in table}
    within = sum((table[step].fillna(1).to_numpy(float) - 1) / count for step, count in steps.items())
    return table["year"].to_numpy(float) + within


def headline_names(available: Collection[str]) -> list[str]:
    """The series that tell a stock's story: its size, F and recruitment."""
    size = [name for name in ("ssb", "biomass", "abundance") if name in available]
    fishing = [name for name in ("fbar", "exploitation_rate") if name in available]
    return size[:1] + fishing[:1] + ["recruitment"] * ("recruitment" in available)


def followed_names(values: Mapping[str, Any]) -> list[str]:
    """The quantities that diagnostics follow: the stock's series, or else every single number."""
    return headline_names(values) or [name for name, value in values.items() if not np.ndim(value)]


def number(value: float) -> str:
    """In a sentence."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def spoken(name: str) -> str:
    """A quantity's name in a sentence."""
    return {"ssb": "SSB", "fbar": "mean F"}.get(name, name.replace("_", " "))


def headlines(table: pd.DataFrame, parameters: Collection[str], measures_of_fit: bool = True) -> pd.DataFrame:
    """The last year of the stock's history, and the parameters that run neither by time nor by length."""
    last = [table[table["name"] == name].tail(1) for name in headline_names(set(table["name"]))]
    timeless = table[[label for label in (*TIME_LABELS, "length") if label in table]].isna().all(axis=1)
    others = {*parameters, *["dispersion", "rss"] * measures_of_fit} - set(headline_names(set(table["name"])))
    return pd.concat([*last, table[table["name"].isin(others) & timeless]])


def row_name(row: pd.Series) -> str:
    labels = {
        key: row[key]
        for key in (*TIME_LABELS, "fleet", "age", "length", "from", "part")
        if pd.notna(row.get(key))
    }
    if "date" in labels:
        labels.pop("year", None)
    named = (
        str(v) if key in ("year", "date", "fleet", "part") else f"{key} {v:g}" for key, v in labels.items()
    )
    return " ".join([row["name"], *named])


def indices_of(fitted: pd.DataFrame) -> pd.DataFrame:
    """The fitted observations that run by time, and are neither by length nor proportions."""
    if "fleet" not in fitted or "year" not in fitted:
        return fitted[:0]
    if "kind" in fitted:
        fitted = fitted[fitted["kind"] != "proportion"].drop(columns="age", errors="ignore")
    return fitted[fitted["year"].notna() & (fitted["length"].isna() if "length" in fitted else True)]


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
    whole = {
        column: "Int64" for column in ("year", "quarter", "month", "age", "index", "from") if column in table
    }
    table = table.astype(whole | {column: float for column in values if column not in ("note", "n")})
    return table.astype({"note": "string"}) if "note" in table else table


def rows_by_label(quantity: Quantity, **columns: Any) -> list[dict[str, Any]]:
    """The labels of each element, and its value in each of these arrays."""
    values = zip(*(np.ravel(np.asarray(column)) for column in columns.values()), strict=True)
    return [
        own | dict(zip(columns, row, strict=True)) for own, row in zip(quantity.labels(), values, strict=True)
    ]


def _estimates(name: str, quantity: Quantity, solution: Solution) -> list[dict[str, Any]]:
    estimate, se = (np.asarray(own[name]) for own in (solution.params | solution.derived, solution.se))
    lower, upper = (
        limit(estimate, se, quantity.positive, p, solution.degrees_of_freedom) for p in (0.025, 0.975)
    )
    rows = rows_by_label(quantity, estimate=estimate, se=se, lower=lower, upper=upper)
    return [{"name": name, **row} for row in rows]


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
        places, elements = np.ndindex(np.shape(values[name])), quantity.element_names(name)
        for row, at, element in zip(_estimates(name, quantity, solution), places, elements, strict=True):
            rows.append(row | {"note": annotations.get(name, {}).get(at) or marks.get(element)})
    return tidy(rows, ESTIMATE_COLUMNS)


def series_table(labels: Mapping[str, Quantity], solution: Solution) -> pd.DataFrame:
    """These quantities alone, with their 95% intervals."""
    rows = [row for name, quantity in labels.items() for row in _estimates(name, quantity, solution)]
    return tidy(rows, ("se", *SERIES_COLUMNS)).drop(columns="se")


@on_prepared
def _predicted(model: Model, params: Named, data: Data, ahead: bool) -> Any:
    return (model.forecast if ahead else model.fitted)(params, model.prepare(data))


def fitted_table(model: Model, params: Named, data: Data, unobserved: bool = False) -> pd.DataFrame:
    """Each fitted observation, and any `unobserved` too, beside its prediction. It may be empty."""
    return observations_table(_predicted(model, params, data, False), unobserved)


def forecast_table(model: Model, params: Named, data: Data) -> pd.DataFrame:
    return observations_table(_predicted(model, params, data, True), unobserved=True)


def observations_table(found: Any, unobserved: bool = False) -> pd.DataFrame:
    if found is None:
        return tidy([], FITTED_COLUMNS)
    observed, predicted, *own = (np.ravel(np.asarray(column)) for column in found[1:])
    residual = own[0] if own else observed - predicted
    rows = rows_by_label(found[0], observed=observed, predicted=predicted, residual=residual)
    return tidy([row for row in rows if unobserved or not np.isnan(row["observed"])], FITTED_COLUMNS)
