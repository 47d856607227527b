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
        columns = (
            estimate,
            se,
            *(limit(estimate, se, quantity.positive, p, solution.degrees_of_freedom) for p in (0.025, 0.975)),
        )
        for labels, note, *numbers in zip(quantity.labels(), notes, *map(np.ravel, columns), strict=True):
            rows.append(
                {"name": name, **labels, **dict(zip(ESTIMATE_COLUMNS, (*numbers, note), strict=True))}
            )
    return tidy(rows, ESTIMATE_COLUMNS)


ESTIMATE_COLUMNS = ("estimate", "se", "lower", "upper", "note")
FITTED_COLUMNS = ("observed", "predicted", "residual")
SERIES_COLUMNS = ("estimate", "lower", "upper")


def series_table(labels: Mapping[str, Quantity], solution: Solution) -> pd.DataFrame:
    """These quantities alone, with their 95% intervals."""
    values, rows = solution.params | solution.derived, []
    for name, quantity in labels.items():
        estimate, se = np.ravel(np.asarray(values[name])), np.ravel(np.asarray(solution.se[name]))
        limits = (
            limit(estimate, se, quantity.positive, p, solution.degrees_of_freedom) for p in (0.025, 0.975)
        )
        for own, *numbers in zip(quantity.labels(), estimate, *limits, strict=True):
            rows.append({"name": name, **own, **dict(zip(SERIES_COLUMNS, numbers, strict=True))})
    return tidy(rows, SERIES_COLUMNS)


@on_prepared
def _predicted(model: Model, params: Named, data: Data, ahead: bool) -> Any:
    return (model.forecast if ahead else model.fitted)(params, model.prepare(data))


def fitted_table(model: Model, params: Named, data: Data, unobserved: bool = False) -> pd.DataFrame:
    """Each fitted observation, and any `unobserved` too, beside its prediction. It may be empty."""
    return observations_table(_predicted(model, params, data, False), unobserved)


def forecast_table(model: Model, params: Named, data: Data) -> pd.DataFrame:
    return observations_table(_predicted(model, params, data, True), unobserved=True)


def observations_table(found: Any, unobserved: bool = False) -> pd.DataFrame:
    rows, columns = [], FITTED_COLUMNS
    if found is not None:
        quantity, values = found[0], [np.ravel(np.asarray(column)) for column in found[1:]]
        rows = [
            labels | dict(zip(columns, numbers, strict=True))
            for labels, *numbers in zip(quantity.labels(), *(*values, values[0] - values[1])[:3], strict=True)
            if unobserved or not np.isnan(numbers[0])
        ]
    return tidy(rows, columns)
