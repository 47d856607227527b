"""A fit in a folder: its tables, its figure and the record from which it reopens."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxassess.diagnostics.bootstrap import SUMMARY_COLUMNS, Bootstrap
from jaxassess.diagnostics.grade.reasons import MEANINGS, Grade, Graded
from jaxassess.diagnostics.optima import optima_table
from jaxassess.diagnostics.tables import ESTIMATE_COLUMNS, FITTED_COLUMNS, tidy
from jaxassess.engine.protocol import has
from jaxassess.engine.solution import STATUS_NAMES, Solution
from jaxassess.engine.types import Data
from jaxassess.findings import Finding
from jaxassess.formats.exports import EXPORT_FILES, exports
from jaxassess.formats.lowestoft.stock import holds_lowestoft
from jaxassess.formats.output import as_json, plain, sparse_rows
from jaxassess.formats.stored.data import floats
from jaxassess.formats.stored.folder import claim, locked, save_result, users_files
from jaxassess.formats.stored.record import Record
from jaxassess.models.base import Model
from jaxassess.models.configuration import Configured
from jaxassess.results.fit_values import FitValues
from jaxassess.results.store import content, csv_files, members, png_files
from jaxassess.results.stored_model import (
    GivenModel,
    data_record,
    is_own,
    load_data,
    load_model,
    own_model_record,
    stored_settings,
)

Stored = TypeVar("Stored", bound=FitValues)
_TABLES = ("estimates", "fitted", "correlation", "bootstrap", "m_sensitivity")
_FIGURES = ("fit", "lengths", "residuals", "biology", "ages", "mean_age", "selectivity")
FILES = (*(f"{name}.csv" for name in _TABLES), *(f"{name}.png" for name in _FIGURES), *EXPORT_FILES)


def grade_record(result: Graded) -> Record:
    findings = [
        {key: value for key, value in vars(one).items() if key != "trial"} for one in result.grade_findings
    ]
    return members(result, "grade", "grade_reasons", "grade_notes") | {"grade_findings": findings}


def summary(fit: FitValues) -> Record:
    """What `jaxassess fit --json` prints."""
    record = {"model": fit.model.name, **grade_record(fit)}
    record |= members(fit, "status", "objective", "aic", "max_gradient", "n_observations", "n_parameters")
    record |= members(fit, "warnings", "components", "starts", "optima", "configuration")
    record["settings"] = stored_settings(fit.model)
    record["estimates"] = sparse_rows(fit.estimates(), ESTIMATE_COLUMNS[:-1])
    if fit.bootstrap is not None:
        rows = sparse_rows(fit.bootstrap.summary, SUMMARY_COLUMNS)
        record["bootstrap"] = vars(fit.bootstrap) | {"summary": rows}
    if fit.m_sensitivity is not None:
        record["m_sensitivity"] = fit.m_sensitivity
    return record


def same_run(model: Model, data: Data) -> Callable[[Record], bool]:
    """A test of whether a fit's record is of this model and these data."""
    model = model.completed_from(data)

    def given(one: Model) -> Record:
        return {name: value for name, value in stored_settings(one).items() if name not in model.tuned}

    own = own_model_record(model, data) if is_own(model) else None
    run = model.name, own, json.loads(as_json(data_record(data)))
    # The stored model is built again, to give it any newer defaults.
    return lambda record: (
        run == (record["model"], record.get("own_model"), record["data"])
        and given(model) == given(load_model(record))
    )


def claim_for_fit(
    folder: Path, model: Model, data: Data, bootstrap: tuple[int, int], m_sensitivity: bool, overwrite: bool
) -> None:
    """A folder may hold this same fit already, unless with a bootstrap or table that this one would lose.

    `bootstrap` is its number of replicates, which is 0 for none, and its seed.
    """
    is_this_run = same_run(model, data)

    def same(record: Record) -> bool:
        kept = record.get("bootstrap")
        lost = kept is not None and (kept["replicates"], kept["seed"]) != bootstrap
        lost |= "m_sensitivity" in record and not m_sensitivity
        return is_this_run(record) and not lost

    claim(folder, "fit", FILES, same, overwrite)


def fit_record(fit: FitValues) -> Record:
    record = summary(fit) | {
        "seed": fit.bootstrap and fit.bootstrap.seed,
        "data": data_record(fit.data),
        "origin": vars(fit.data.origin) if hasattr(fit.data, "origin") else None,
        "solution": plain(content(fit._solution)) | {"status": fit.status, "names": fit._names},
    }
    if is_own(fit.model):  # whose fitted values cannot be worked out again without its class
        record |= {"own_model": own_model_record(fit.model, fit.data), "fitted": plain(fit.fitted())}
    return record


def exported(fit: FitValues, folder: Path) -> dict[str, str]:
    """The files for other programs. A configuration is never put over a user's, or beside a stock's data."""
    model: Any = fit.model
    own = model.configuration_files(fit.data) if has(model, Configured) else {}
    if own and folder.is_dir() and (users_files(folder, own) or holds_lowestoft(folder)):
        own = {}
    return exports(fit.estimates(), fit.data, model.settings()) | own


def save_fit(fit: FitValues, figures: Mapping[str, Any], folder: Path, overwrite: bool) -> None:
    bootstrap = (fit.bootstrap.replicates, fit.bootstrap.seed) if fit.bootstrap else (0, 0)
    names = fit.parameter_names
    pairs = pd.MultiIndex.from_product([names, names], names=["first", "second"]).to_frame(index=False)
    tables = {
        "estimates": fit.estimates(),
        "fitted": fit.fitted(),
        "correlation": pairs.assign(correlation=fit.correlation.ravel()),
        "bootstrap": fit.bootstrap.summary if fit.bootstrap else None,
        "m_sensitivity": fit.m_sensitivity,
    }
    files = csv_files(tables) | exported(fit, folder) | png_files(figures)
    with locked(folder):
        claim_for_fit(folder, fit.model, fit.data, bootstrap, fit.m_sensitivity is not None, overwrite)
        save_result(folder, "fit", fit_record(fit), files, overwrite)


def restore_grade(result: object, record: Record) -> None:
    """A record from before there were grades gets one from what it holds, when it is asked for."""
    if "grade" in record:
        if record["grade"] not in MEANINGS:
            raise ValueError(f"unknown grade {record['grade']!r}")
        found = [Finding(**one) for one in record.get("grade_findings", ())] or [
            Finding("stored", "doubtful" if at else record["grade"], reason)
            for at, reason in enumerate(record["grade_reasons"])
        ]
        vars(result)["_grade"] = Grade(record["grade"], found, record.get("accepted"))


def load_fit(kind: type[Stored], record: Record, model: GivenModel = None) -> Stored:
    stored = record["solution"]
    size, freedom = len(stored["names"]), floats(stored.get("degrees_of_freedom"))

    def named(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: floats(value) for name, value in values.items()}

    arrays: dict[str, Any] = {
        "status": np.array(STATUS_NAMES.index(stored["status"])),
        "degrees_of_freedom": np.nan_to_num(freedom, nan=np.inf, posinf=np.inf),
        "iterations": np.array(stored["iterations"]),
        **{key: floats(stored[key]) for key in ("objective", "max_gradient")},
        **{key: named(stored[key]) for key in ("params", "derived", "se")},
        **{key: np.array(stored[key], dtype=bool) for key in ("on_bound", "unobserved")},
        **{key: floats(stored[key]).reshape(size, size) for key in ("covariance", "information")},
    }
    kept, trends = record.get("bootstrap"), record.get("m_sensitivity")
    fit = kind(
        load_model(record, model),
        load_data(record),
        record["n_observations"],
        record["warnings"],
        Solution(**arrays),
        stored["names"],
        tidy(record["estimates"], ESTIMATE_COLUMNS),
        kept and Bootstrap(**kept | {"summary": tidy(kept["summary"], SUMMARY_COLUMNS)}),
        pd.DataFrame(trends).astype({"value": float, "derivative": float}) if trends else None,
        {name: float(floats(value)) for name, value in record.get("components", {}).items()},
        record.get("starts", {}),
        pd.DataFrame(record["optima"]).apply(pd.to_numeric) if record.get("optima") else optima_table(()),
        record.get("configuration"),
    )
    restore_grade(fit, record)
    if "fitted" in record:
        vars(fit)["_fitted"] = tidy(record["fitted"], FITTED_COLUMNS)
    return fit
