"""A fit in a folder: its tables, its figure and the record from which it reopens."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxassess.data.origin import Origin
from jaxassess.diagnostics.bootstrap import SUMMARY_COLUMNS, Bootstrap
from jaxassess.diagnostics.tables import ESTIMATE_COLUMNS, tidy
from jaxassess.engine.solution import STATUS_NAMES, Solution
from jaxassess.engine.types import Data
from jaxassess.errors import InputError
from jaxassess.formats.exports import EXPORT_FILES, exports
from jaxassess.formats.output import as_csv, as_json, plain, sparse_rows, write_files
from jaxassess.formats.record import Record, as_record, claim
from jaxassess.formats.stored_data import decode_data, encode_data, floats
from jaxassess.models.base import Model
from jaxassess.models.registry import MODELS, build_model, model_class
from jaxassess.report.style import as_png
from jaxassess.results.fit_values import FitValues

Stored = TypeVar("Stored", bound=FitValues)
FILES = (
    "estimates.csv",
    "fitted.csv",
    "correlation.csv",
    "bootstrap.csv",
    "m_sensitivity.csv",
    "fit.png",
    "lengths.png",
    "residuals.png",
    "biology.png",
    *EXPORT_FILES,
)


def summary(fit: FitValues) -> Record:
    """What `jaxassess fit --json` prints."""
    keys = (
        "status",
        "objective",
        "max_gradient",
        "n_observations",
        "n_parameters",
        "warnings",
        "components",
        "starts",
    )
    content = {"model": fit.model.name, **{key: getattr(fit, key) for key in keys}}
    content["settings"] = _settings(fit.model)
    content["estimates"] = sparse_rows(fit.estimates(), ESTIMATE_COLUMNS[:-1])
    if fit.bootstrap is not None:
        content["bootstrap"] = vars(fit.bootstrap) | {
            "summary": sparse_rows(fit.bootstrap.summary, SUMMARY_COLUMNS)
        }
    if fit.m_sensitivity is not None:
        content["m_sensitivity"] = fit.m_sensitivity
    return content


def _settings(model: Model) -> Record:
    """Strict JSON has no infinity, so an open bound is stored as the largest number."""
    return json.loads(
        json.dumps(model.settings()), parse_constant=lambda word: np.nan_to_num(float(word)).item()
    )


def same_run(model: Model, data: Data) -> Callable[[Record], bool]:
    """A test of whether a fit's record is of this model and these data."""
    if model.name not in MODELS or model_class(model.name) is not type(model):
        raise InputError("only the package's own models can be saved. Write fit.estimates() to CSV instead.")

    def given(model: Model) -> Record:
        return {name: value for name, value in _settings(model).items() if name not in model.tuned}

    run = model.name, given(model), json.loads(as_json(encode_data(data)))
    # The stored model is built again, to give it any newer defaults.
    return lambda record: (
        run == (record["model"], given(build_model(record["model"], record["settings"])), record["data"])
    )


def claim_for_fit(
    folder: Path,
    model: Model,
    data: Data,
    bootstrap: tuple[int, int] | None,
    m_sensitivity: bool,
    overwrite: bool,
) -> None:
    """A folder may hold this same fit already, unless with a bootstrap or table that this one would lose."""
    is_this_run = same_run(model, data)

    def same(record: Record) -> bool:
        kept = record.get("bootstrap")
        lost = kept is not None and (kept["replicates"], kept["seed"]) != bootstrap
        lost |= "m_sensitivity" in record and not m_sensitivity
        return is_this_run(record) and not lost

    claim(folder, "fit", FILES, same, overwrite)


def fit_record(fit: FitValues) -> Record:
    solution = {field.name: getattr(fit._solution, field.name) for field in dataclasses.fields(Solution)}
    return summary(fit) | {
        "seed": fit.bootstrap and fit.bootstrap.seed,
        "data": encode_data(fit.data),
        "origin": vars(fit.data.origin),
        "solution": plain(solution) | {"status": fit.status, "names": fit._names},
    }


def save_fit(fit: FitValues, figures: Mapping[str, Any], folder: Path, overwrite: bool) -> None:
    bootstrap = (fit.bootstrap.replicates, fit.bootstrap.seed) if fit.bootstrap else None
    claim_for_fit(folder, fit.model, fit.data, bootstrap, fit.m_sensitivity is not None, overwrite)
    names = fit.parameter_names
    pairs = pd.MultiIndex.from_product([names, names], names=["first", "second"]).to_frame(index=False)
    tables = {
        "estimates.csv": fit.estimates(),
        "fitted.csv": fit.fitted(),
        "correlation.csv": pairs.assign(correlation=fit.correlation.ravel()),
        "bootstrap.csv": fit.bootstrap.summary if fit.bootstrap else None,
        "m_sensitivity.csv": fit.m_sensitivity,
    }
    files: dict[str, str | bytes] = {
        name: as_csv(t) for name, t in tables.items() if t is not None and len(t)
    }
    files |= exports(fit.estimates())
    files |= {f"{name}.png": as_png(figure) for name, figure in figures.items()}
    write_files(folder, files | {"fit.json": as_record("fit", fit_record(fit))}, outdated=FILES)


def load_fit(kind: type[Stored], record: Record) -> Stored:
    stored, origin = record["solution"], record["origin"]
    size = len(stored["names"])

    def named(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: floats(value) for name, value in values.items()}

    arrays: dict[str, Any] = {
        "status": np.array(STATUS_NAMES.index(stored["status"])),
        "iterations": np.array(stored["iterations"]),
        **{key: floats(stored[key]) for key in ("objective", "max_gradient")},
        **{key: named(stored[key]) for key in ("params", "derived", "se")},
        **{key: np.array(stored[key], dtype=bool) for key in ("on_bound", "unobserved")},
        **{key: floats(stored[key]).reshape(size, size) for key in ("covariance", "information")},
    }
    kept, trends = record.get("bootstrap"), record.get("m_sensitivity")
    return kind(
        build_model(record["model"], record["settings"]),
        decode_data(record["data"], Origin(**origin | {"notes": tuple(origin["notes"])})),
        record["n_observations"],
        record["warnings"],
        Solution(**arrays),
        stored["names"],
        tidy(record["estimates"], ESTIMATE_COLUMNS),
        kept and Bootstrap(**kept | {"summary": tidy(kept["summary"], SUMMARY_COLUMNS)}),
        pd.DataFrame(trends).astype({"value": float, "derivative": float}) if trends else None,
        {name: float(floats(value)) for name, value in record.get("components", {}).items()},
        record.get("starts", {}),
    )
