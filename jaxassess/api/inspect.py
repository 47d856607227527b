"""What was read from a user's files, in totals that can be checked against them."""

from typing import Any

import numpy as np

from jaxassess.api.read import Run
from jaxassess.data.age import TABLES, AgeData
from jaxassess.data.length import LengthData
from jaxassess.data.length_names import AMOUNTS, BY_CLASS, INDICES
from jaxassess.data.mistakes import gaps


def inspect(run: Run) -> dict[str, Any]:
    data = run.data
    if isinstance(data, AgeData):
        found = _by_age(data)
    else:
        found = _by_length(data) if isinstance(data, LengthData) else data.overview()
    told = {"assumed": list(run.assumed), "warnings": [*data.origin.notes, *gaps(data)]}
    return {"format": data.origin.format, **found, "model": run.model_name, **told}


def _catch(catch: Any) -> dict[str, Any]:
    values = np.zeros(0) if catch is None else np.asarray(catch)
    return {"catch_total": float(np.nansum(values)), "catch_missing": int(np.isnan(values).sum())}


def _counted(values: Any) -> dict[str, Any]:
    values = np.asarray(values)
    return {
        "n": int((values > 0).sum()),
        "total": float(values[values > 0].sum()),
        "zeros": int((values == 0).sum()),
        "missing": int(np.isnan(values).sum()),
    }


def _by_length(data: LengthData) -> dict[str, Any]:
    years = np.array(data.periods.years if data.periods else [], dtype=int)
    others = []
    for name, table in data.tables((*BY_CLASS[1:], *AMOUNTS, *INDICES)).items():
        values = np.asarray(getattr(table, "value", table))
        values = values[:, data.columns(name, data.edges_of(name)[:-1])] if values.ndim == 2 else values
        known = years[~np.isnan(values).reshape(len(years), -1).all(1)].tolist()
        others.append({"name": name, "years": known[:1] + known[-1:], **_counted(values)})
    if data.tags is not None:
        others.append({"name": "tags", "years": [], **_counted(data.tags.increment)})
    return {
        "years": years[:1].tolist() + years[-1:].tolist(),
        "lengths": [*data.edges[:1], *data.edges[-1:]],
        "classes": max(len(data.edges) - 1, 0),
        "periods": len(years),
        **_catch(data.catch),
        "surveys": others,
    }


def _by_age(data: AgeData) -> dict[str, Any]:
    surveys = []
    for survey in data.surveys:
        ages = survey.ages or data.ages
        surveys.append(
            {
                "name": survey.name,
                "years": [survey.years[0], survey.years[-1]],
                "ages": [ages[0], ages[-1]],
                "timing": survey.timing,
                "units": survey.units,
                **_counted(survey.index),
            }
        )
    spans = {"years": [data.years[0], data.years[-1]], "ages": [data.ages[0], data.ages[-1]]}
    tables = [
        {"name": name, "source": data.source(name), "least": known.min(), "most": known.max()}
        for name in TABLES
        if (table := getattr(data, name)) is not None
        and (known := np.asarray(table)[~np.isnan(np.asarray(table))]).size
    ]
    return spans | _catch(data.catch) | {"surveys": surveys, "tables": tables}
