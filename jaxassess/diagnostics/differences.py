"""How runs differ: in their settings, their data and their residuals, and so whether their AICs compare."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.data.age import TABLES, AgeData
from jaxassess.data.fishery.recaptures import COLUMNS
from jaxassess.diagnostics.tables import LABELS
from jaxassess.engine.protocol import has
from jaxassess.engine.types import Data
from jaxassess.errors import spans
from jaxassess.formats.output import plain
from jaxassess.models.configuration import Configured

# Settings that weight the data or penalties, or choose their distribution, change the objective's scale.
_OF_THE_LIKELIHOOD = re.compile(
    r"^(?!fbar)[^.]*(weight|errors|composition|conventions|lambda|constants)|\.weight$|sample_size|penalt"
    r"|^(recruitment_cv|biology_processes|use_recaptures)"
)
_OF_THE_DATA = ("config", "later_biology", "notes", "first_year", "fullest_ages")
_LONGEST = 120  # characters of a setting
_ROUNDING = 1e-9


def flat_settings(model: Any, data: Data) -> dict[str, str]:
    """By dotted key, with defaults written out where the model can, so that equal models have equal ones."""

    def flat(key: str, value: Any, depth: int) -> Iterator[tuple[str, str]]:
        if isinstance(value, list | tuple) and value and all(isinstance(one, Mapping) for one in value):
            value = {one.get("from", at): one for at, one in enumerate(value)}  # time blocks
        if isinstance(value, Mapping) and depth and not key.startswith(("weights.", "extra_sd_groups.")):
            for name, inner in value.items():
                yield from flat(f"{key}.{name}", inner, depth - 1) if name != "from" else ()
        elif isinstance(value, str):
            yield key, value
        elif value is not None:
            yield key, json.dumps(plain(value), ensure_ascii=False, default=str)

    given = model.settings() | (model.whole_configuration(data) if has(model, Configured) else {})
    files = given["config"] if isinstance(given.get("config"), Mapping) else {}  # which the others overrule
    kept = [pair for pair in (*files.items(), *given.items()) if pair[0] not in _OF_THE_DATA]
    return dict(pair for name, value in kept for pair in flat(name, value, 3))


def settings_table(models: Mapping[str, str], settings: Mapping[str, dict[str, str]]) -> pd.DataFrame:
    """A column for each run, and a row for each setting in which two runs of one model differ."""
    table = pd.DataFrame(settings, dtype=object).fillna("").sort_index()
    differs = pd.Series(False, table.index)
    for model in set(models.values()):
        differs |= table[[run for run in models if models[run] == model]].nunique(axis=1) > 1
    table = table[differs].map(lambda text: text if len(text) <= _LONGEST else f"{text[:_LONGEST]}...")
    if len(set(models.values())) > 1:
        table = pd.concat([pd.DataFrame(models, ["model"]), table])
    return table.reset_index(names="setting" if "setting" not in table else "setting name")


def of_the_likelihood(first: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    """The settings that differ so. A block's years do not matter, and nor does a penalty of no weight."""
    found: dict[str, tuple[set[str], set[str]]] = {}
    for side, settings in enumerate((first, other)):
        for key, value in settings.items():
            idle = "penalty_" in key and (key.endswith("cv") or not re.search("[1-9]", value))
            if _OF_THE_LIKELIHOOD.search(key) and not idle:
                found.setdefault(re.sub(r"\.\d+(?=\.)", "", key), (set(), set()))[side].add(value)
    return [key for key, values in found.items() if values[0] != values[1]]


def values_of(model: Any, data: Data) -> pd.DataFrame:
    """Every number in the data, with its table and labels."""
    if not isinstance(data, AgeData):
        parts = [
            pd.DataFrame(one.labels.labels()).assign(table=one.kind, value=np.ravel(one.pick(data)))
            for one in model.inputs(data)
        ]
        return pd.concat(parts) if parts else pd.DataFrame(columns=["table", "value"])
    tables: dict[str, Any] = {name: (getattr(data, name), data.years, data.ages) for name in TABLES}
    tables |= {f"survey '{s.name}'": (s.index, s.years, None if s.pooled else s.ages) for s in data.surveys}
    tables |= {f"catch of '{one.name}'": (one.catch, *one.grid) for one in data.catch_fleets}
    series = {f"catch of '{one.name}'": one for one in data.catch_series}
    if len(series) > 1:
        tables |= {name: (one.numbers, one.years, data.ages) for name, one in series.items()}
    series |= {f"survey '{one.name}'": one.rest for one in data.surveys if one.rest}  # type: ignore[misc]
    tables |= {f"total {name}": (one.total, one.years, None) for name, one in series.items()}
    parts = [
        pd.MultiIndex.from_product([years, ages or [-1]], names=["year", "age"])
        .to_frame(index=False)
        .assign(table=name, value=np.ravel(values))
        for name, (values, years, ages) in tables.items()
        if values is not None
    ]
    if data.recaptures is not None:
        tags = pd.DataFrame(np.asarray(data.recaptures.rows), columns=list(COLUMNS))
        tags = tags.assign(year=tags["recapture_year"], age=tags["recapture_year"] - tags["year_class"])
        parts.append(tags.melt(["year", "age"], ["released", "scanned", "recaptured"], "table"))
    return pd.concat(parts)


def changes(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Each value that was revised, added or removed. To fill a gap within a table is to revise it."""
    keys = ["table", *(label for label in LABELS if label in before and label in after)]
    sides = [own.assign(repeat=own.groupby(keys, dropna=False).cumcount()) for own in (before, after)]
    both = sides[0].merge(
        sides[1], "outer", [*keys, "repeat"], suffixes=("_before", "_after"), indicator=True
    )
    old, new = (both[f"value_{side}"].astype(float) for side in ("before", "after"))
    change = (
        both["_merge"].map({"both": "revised", "left_only": "removed", "right_only": "added"}).astype(str)
    )
    found = both[keys].assign(change=change, before=old, after=new)
    found = found[~np.isclose(old, new, _ROUNDING, 0, equal_nan=True)]
    found = found.astype({label: "Int64" for label in ("year", "age") if label in found})
    return found.assign(age=found["age"].mask(found["age"] == -1)) if "age" in found else found


def summarised(changed: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (run, table, change), own in changed.groupby(["run", "table", "change"], sort=False):
        ratio = 100 * (own["after"] / own["before"] - 1).replace([np.inf, -np.inf], np.nan).dropna()
        rows.append(
            {"run": run, "table": table, "change": change, "cells": len(own)}
            | {"years": spans(own["year"].dropna()) if "year" in own else ""}
            | {"largest_pct": ratio.iloc[ratio.abs().argmax()] if len(ratio) else np.nan}
        )
    return pd.DataFrame(rows, columns=["run", "table", "change", "cells", "years", "largest_pct"])


def same_observations(first: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Of two fits' tables of fitted values."""
    own = [np.sort(table["observed"].to_numpy(float)) for table in (first, other)]
    return own[0].shape == own[1].shape and bool(np.allclose(own[0], own[1], _ROUNDING, 0))


def patterns(residuals: pd.DataFrame) -> pd.DataFrame:
    """For each run and fleet: the residuals' size, and their correlation with their neighbours'."""
    rows = []
    for (run, fleet), own in residuals.groupby(["run", "fleet"], sort=False):
        across = next(
            (name for name in ("age", "length") if name in own and own[name].notna().any()), "fleet"
        )
        grid = own.pivot_table("residual", "year", across)
        grid = grid.reindex(range(own["year"].min(), own["year"].max() + 1)).to_numpy(float)
        rows.append(
            {"run": run, "fleet": fleet, "n": len(own), "sd": own["residual"].std()}
            | {"next_year_correlation": _correlation(grid[1:], grid[:-1])}
            | {"next_age_correlation": _correlation(grid[:, 1:], grid[:, :-1])}
        )
    return pd.DataFrame(rows)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return pd.Series(first.ravel()).corr(pd.Series(second.ravel()), min_periods=5)
