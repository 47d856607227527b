"""An assessment, and how it is stored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxassess.diagnostics.grade.assessment import findings_of_sections
from jaxassess.diagnostics.grade.reasons import Grade, Graded
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import ESTIMATE_COLUMNS
from jaxassess.engine.types import Data
from jaxassess.errors import Location, check_known
from jaxassess.formats.output import sparse_rows
from jaxassess.formats.stored.folder import claim, locked, save_result
from jaxassess.formats.stored.record import Record
from jaxassess.models.base import Model
from jaxassess.results import fit_store
from jaxassess.results.assessment_page import advice_files, assessment_figures, assessment_page
from jaxassess.results.fit import Fit
from jaxassess.results.store import csv_files, load_section, members, section_record
from jaxassess.results.stored_model import GivenModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FILES = ("report.html", "advice.html", "advice.xlsx", "sag.xml", "verdicts.csv", *fit_store.FILES)
_FACTS = ("options", "source", "seconds")


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Graded):
    """A fit with its diagnostics and advice. `assessment["retrospective"]["rho"]` is one of its tables."""

    fit: Fit
    sections: Mapping[str, Section]
    options: dict[str, Any]
    source: str | None
    seconds: float

    @cached_property
    def _grade(self) -> Grade:
        """The fit's, lowered by what the diagnostics and advice show."""
        added = findings_of_sections(self.fit._subject, self.sections) if self.fit.converged else []
        return Grade.of([*self.fit.grade_findings, *added])._replace(accepted=self.accepted)

    @property
    def accepted(self) -> str | None:
        """The assessor's reason to give advice despite the grade: the option `accept`."""
        return self.options.get("accept")

    @property
    def _stock(self) -> dict[str, Any]:
        return self.options.get("stock") or {}

    @property
    def _has_sheet(self) -> bool:
        """There is no advice sheet without a forecast, or where the assessment is unusable."""
        forecast = self.sections.get("projections")
        return forecast is not None and "intermediate" in forecast.tables and not self._grade.withholds_advice

    def __getitem__(self, name: str) -> Section:
        check_known("section", [name], self.sections)
        return self.sections[name]

    def verdicts(self) -> pd.DataFrame:
        """What passed and what needs attention, with a row for each section."""
        keys = ("name", "title", "verdict", "message")
        return pd.DataFrame([members(one, *keys) for one in self.sections.values()])

    def estimates(self) -> pd.DataFrame:
        """The fit's estimates, and Mohn's rho. Its range by chance is no interval, and is left out."""
        table = self.fit.estimates()
        if (rho := self["retrospective"].tables.get("rho")) is None:
            return table
        rows = pd.DataFrame({"name": "mohns_rho_" + rho["name"], "estimate": rho["rho"]})
        return pd.concat([table, rows], ignore_index=True).astype(table.dtypes)

    def report(self) -> str:
        """One HTML page that needs no network."""
        return assessment_page(self.fit, self.sections, self._grade, self._stock, self.source, self.options)

    def figures(self) -> dict[str, Figure]:
        return assessment_figures(self.fit, self.sections, self._stock)

    def save(self, folder: Location, *, overwrite: bool = False) -> None:
        """Write report.html, the advice sheet, every table, and the record that `ja.load` reopens."""
        fit, sections, folder = self.fit, self.sections.values(), Path(folder)
        record = {"fit": fit_store.fit_record(fit), **fit_store.grade_record(self)}
        record |= members(self, "accepted", *_FACTS)
        record["sections"] = [section_record(one, concerns=one.concerns) for one in sections]
        tables = {"estimates": self.estimates(), "fitted": fit.fitted(), "verdicts": self.verdicts()}
        tables["m_sensitivity"] = fit.m_sensitivity
        tables |= {f"tables/{one.name}_{name}": rows for one in sections for name, rows in one.tables.items()}
        files = csv_files(tables) | fit_store.exported(fit, folder) | {"report.html": self.report()}
        if self._has_sheet:
            files |= advice_files(fit, self.sections, self._grade, self._stock, self.source)
        with locked(folder):
            claim_for_assessment(folder, fit.model, fit.data, self.options, overwrite)
            save_result(folder, "assessment", record, files, overwrite)

    def __repr__(self) -> str:
        worrying = [name for name, one in self.sections.items() if one.verdict == "attention"]
        needs = f"attention to {', '.join(worrying)}" if worrying else "nothing needs attention"
        return f"<Assessment by {type(self.fit.model).__name__}: {self.fit.status}, {self.grade}; {needs}>"

    def _repr_html_(self) -> str:
        from jaxassess.report.notebook import sections_html

        return sections_html(self._grade, self.sections.values())


def assessment_summary(assessment: Assessment) -> Record:
    """What `jaxassess assess --json` prints."""
    keys = ("title", "verdict", "message", "status_counts", "tables")
    return fit_store.summary(assessment.fit) | {
        **fit_store.grade_record(assessment),
        "estimates": sparse_rows(assessment.estimates(), ESTIMATE_COLUMNS[:-1]),
        **members(assessment, "accepted", "options", "seconds"),
        "sections": {name: members(section, *keys) for name, section in assessment.sections.items()},
    }


def claim_for_assessment(
    folder: Path, model: Model, data: Data, options: dict[str, Any], overwrite: bool
) -> None:
    """A folder may hold this same assessment already, or the same one before it was accepted."""
    is_this_run = fit_store.same_run(model, data)

    def same(record: Record) -> bool:
        held = record["options"] | {"accept": record["options"].get("accept") or options.get("accept")}
        return is_this_run(record["fit"]) and held == {"accept": None} | options

    claim(folder, "assessment", _FILES, same, overwrite)


def load_assessment(record: Record, model: GivenModel) -> Assessment:
    sections = {one["name"]: load_section(Section, one) for one in record["sections"]}
    fit = fit_store.load_fit(Fit, record["fit"], model)
    assessment = Assessment(fit, sections, **{key: record[key] for key in _FACTS})
    fit_store.restore_grade(assessment, record)
    return assessment
