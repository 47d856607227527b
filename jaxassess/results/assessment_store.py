"""An assessment in a folder: its report, its tables and the record from which it reopens."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import ESTIMATE_COLUMNS
from jaxassess.engine.types import Data
from jaxassess.findings import Concern
from jaxassess.formats.output import as_csv, plain, sparse_rows
from jaxassess.formats.stored.folder import claim, locked, save_result
from jaxassess.formats.stored.record import Record
from jaxassess.models.base import Model
from jaxassess.results.assessment_values import AssessmentValues
from jaxassess.results.fit import Fit
from jaxassess.results.fit_store import (
    FILES,
    exported,
    fit_record,
    grade_record,
    load_fit,
    restore_grade,
    same_run,
    summary,
)
from jaxassess.results.stored_model import GivenModel

Stored = TypeVar("Stored", bound=AssessmentValues)
_ABOUT = ("name", "title", "verdict", "message", "status_counts")
_FILES = ("report.html", "advice.html", "advice.xlsx", "sag.xml", "verdicts.csv", *FILES)


def assessment_summary(assessment: AssessmentValues) -> Record:
    """What `jaxassess assess --json` prints."""
    return summary(assessment.fit) | {
        **grade_record(assessment),
        "accepted": assessment.accepted,
        "estimates": sparse_rows(assessment.estimates(), ESTIMATE_COLUMNS[:-1]),
        "options": assessment.options,
        "seconds": assessment.seconds,
        "sections": {
            name: {key: getattr(section, key) for key in _ABOUT[1:]} | {"tables": section.tables}
            for name, section in assessment.sections.items()
        },
    }


def claim_for_assessment(
    folder: Path, model: Model, data: Data, options: dict[str, Any], overwrite: bool
) -> None:
    """A folder may hold this same assessment already, or the same one before it was accepted."""
    is_this_run = same_run(model, data)

    def same(record: Record) -> bool:
        reason = record["options"].get("accept") or options.get("accept")
        return (
            is_this_run(record["fit"])
            and record["options"] | {"accept": reason} == {"accept": None} | options
        )

    claim(folder, "assessment", _FILES, same, overwrite)


def _file(section: str, table: str) -> str:
    return f"tables/{section}_{table}.csv"


def stored_table(table: pd.DataFrame) -> Record:
    """By column, with each one's type, so that it reopens as it was."""
    return {
        str(name): {
            "type": str(column.dtype),
            "values": plain(column.astype(object).where(column.notna(), None).tolist()),
        }
        for name, column in table.items()
    }


def restored_table(columns: Record) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(one["values"], dtype=one["type"]) for name, one in columns.items()})


def save_assessment(
    assessment: AssessmentValues, pages: Callable[[], dict[str, str | bytes]], folder: Path, overwrite: bool
) -> None:
    fit, sections = assessment.fit, assessment.sections.values()
    record = {
        "fit": fit_record(fit),
        **grade_record(assessment),
        **{key: getattr(assessment, key) for key in ("accepted", "options", "source", "seconds")},
        "sections": [
            {key: getattr(one, key) for key in _ABOUT}
            | {"concerns": [list(concern) for concern in one.concerns]}
            | {"tables": {k: stored_table(t) for k, t in one.tables.items()}}
            for one in sections
        ],
    }
    tables = {
        "estimates.csv": assessment.estimates(),
        "fitted.csv": fit.fitted(),
        "verdicts.csv": assessment.verdicts(),
    }
    if fit.m_sensitivity is not None:
        tables["m_sensitivity.csv"] = fit.m_sensitivity
    tables |= {_file(one.name, name): table for one in sections for name, table in one.tables.items()}
    files = {name: as_csv(table) for name, table in tables.items() if len(table)}
    files |= exported(fit, folder)
    written = {**files, **pages()}
    with locked(folder):
        claim_for_assessment(folder, fit.model, fit.data, assessment.options, overwrite)
        save_result(folder, "assessment", record, written, overwrite)


def load_assessment(kind: type[Stored], record: Record, model: GivenModel = None) -> Stored:
    sections = {
        one["name"]: Section(
            **{key: one[key] for key in _ABOUT},
            tables={k: restored_table(t) for k, t in one["tables"].items()},
            concerns=tuple(Concern(*concern) for concern in one.get("concerns", ())),
        )
        for one in record["sections"]
    }
    assessment = kind(
        load_fit(Fit, record["fit"], model), sections, record["options"], record["source"], record["seconds"]
    )
    restore_grade(assessment, record)
    return assessment
