"""The numbers and verdicts of an assessment, as they are stored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from jaxassess.diagnostics.grade.assessment import findings_of_sections
from jaxassess.diagnostics.grade.reasons import Grade, Graded
from jaxassess.diagnostics.section import Section
from jaxassess.errors import unknown
from jaxassess.results.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class AssessmentValues(Graded):
    """All that an `Assessment` holds."""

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
    def _has_sheet(self) -> bool:
        forecast = self.sections.get("projections")
        return forecast is not None and "intermediate" in forecast.tables and not self._grade.withholds_advice

    def __getitem__(self, name: str) -> Section:
        if name not in self.sections:
            raise unknown("section", name, self.sections)
        return self.sections[name]

    def verdicts(self) -> pd.DataFrame:
        """What passed and what needs attention, with a row for each section."""
        keys = ("name", "title", "verdict", "message")
        return pd.DataFrame([{key: getattr(one, key) for key in keys} for one in self.sections.values()])

    def estimates(self) -> pd.DataFrame:
        """The fit's estimates, and Mohn's rho. Its range by chance is no interval, and is left out."""
        table = self.fit.estimates()
        if (rho := self["retrospective"].tables.get("rho")) is None:
            return table
        rows = pd.DataFrame({"name": "mohns_rho_" + rho["name"], "estimate": rho["rho"]})
        return pd.concat([table, rows], ignore_index=True).astype(table.dtypes)
