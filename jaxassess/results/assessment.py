"""An assessment, and what can be done with it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from jaxassess.errors import Location
from jaxassess.results.assessment_page import advice_files, assessment_figures, assessment_page
from jaxassess.results.assessment_store import save_assessment
from jaxassess.results.assessment_values import AssessmentValues

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Assessment(AssessmentValues):
    """A fit with its diagnostics and advice. `assessment["retrospective"]["rho"]` is one of its tables."""

    def report(self) -> str:
        """One HTML page that needs no network."""
        return assessment_page(self)

    def figures(self) -> dict[str, Figure]:
        return assessment_figures(self)

    def save(self, folder: Location, *, overwrite: bool = False) -> None:
        """Write report.html, the advice sheet, every table, and the record that `ja.load` reopens."""
        save_assessment(
            self, lambda: {"report.html": self.report(), **advice_files(self)}, Path(folder), overwrite
        )

    def __repr__(self) -> str:
        worrying = [name for name, one in self.sections.items() if one.verdict == "attention"]
        needs = f"attention to {', '.join(worrying)}" if worrying else "nothing needs attention"
        return f"<Assessment by {type(self.fit.model).__name__}: {self.fit.status}, {self.grade}; {needs}>"

    def _repr_html_(self) -> str:
        from jaxassess.report.notebook import sections_html

        return sections_html(self._grade, self.sections.values())
