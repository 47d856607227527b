"""An assessment's figures and its report. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxassess.data.age import AgeData
from jaxassess.diagnostics.section import Section
from jaxassess.engine.compile.fingerprint import fingerprint
from jaxassess.errors import InputError
from jaxassess.formats.output import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

from jaxassess.results.assessment_values import AssessmentValues
from jaxassess.results.fit_values import figures_of_ages


def figures(section: Section) -> dict[str, Figure]:
    """The matplotlib figures of one part of an assessment, by name.

    `section` is a result such as that of `ja.retrospective` or `ja.project`.
    """
    from jaxassess.report.sections import section_figures

    if not isinstance(section, Section):
        raise InputError("give a result such as that of ja.project. A fit or a study has its own .figures().")
    return section_figures(section)


def _stock(assessment: AssessmentValues) -> dict[str, Any]:
    return assessment.options.get("stock") or {}


def _title(assessment: AssessmentValues) -> str:
    named = _stock(assessment).get("name") or _stock(assessment).get("code")
    return named or (_name(Path(assessment.source).resolve()) if assessment.source else "Stock assessment")


def advice_files(assessment: AssessmentValues) -> dict[str, str | bytes]:
    """There are none without a forecast, or where the assessment is unusable."""
    if not assessment._has_sheet:
        return {}
    from jaxassess.report.advice_sheet.content import AdviceSheet
    from jaxassess.report.advice_sheet.writers import sheet_files
    from jaxassess.report.style import with_units

    fit, stock = assessment.fit, _stock(assessment)
    estimates = fit.estimates()
    estimates = estimates if "year" in estimates else estimates.assign(year=float("nan"))
    about = _title(assessment), type(fit.model).__name__, stock
    with with_units(stock):
        return sheet_files(AdviceSheet(*about, assessment._grade, estimates, assessment.sections))


def assessment_figures(assessment: AssessmentValues) -> dict[str, Figure]:
    from jaxassess.report.style import with_units

    with with_units(_stock(assessment)):
        return _all_figures(assessment)


def _all_figures(assessment: AssessmentValues) -> dict[str, Figure]:
    from jaxassess.report.age_figures import consistency_figure, data_figure, fishery_figure
    from jaxassess.report.detail_figures import biology_figure, lengths_figure
    from jaxassess.report.fit_figure import history_figure, indices_figure

    fit, sections = assessment.fit, assessment.sections
    status = sections["reference_points"].tables.get("status") if "reference_points" in sections else None
    estimates, fitted = fit.estimates(), fit.fitted()
    drawn: dict[str, Figure | None] = {
        "history": history_figure(estimates, status),
        "indices": indices_figure(fitted),
        "lengths": lengths_figure(fitted),
        "biology": biology_figure(estimates, getattr(fit.data, "tags", None)),
    }
    if isinstance(fit.data, AgeData):
        drawn |= {"data": data_figure(fit.data), "consistency": consistency_figure(fit.data)}
    catches = sections["projections"].tables.get("past") if "projections" in sections else None
    drawn["fishery"] = fishery_figure(estimates, catches)
    drawn |= figures_of_ages(fit)
    for section in sections.values():
        drawn |= figures(section)
    return {name: figure for name, figure in drawn.items() if figure is not None}


def assessment_page(assessment: AssessmentValues) -> str:
    from jaxassess.report.assessment import assessment_report

    fit, model = assessment.fit, type(assessment.fit.model).__name__
    source = [f"Configuration file: {Path(fit.configuration).name}."] if fit.configuration else []
    return assessment_report(
        _title(assessment),
        " ".join([f"Stock assessment by {model}.", *fit.model.outline(fit.data), *source]),
        assessment._grade,
        fit.estimates(),
        list(fit.params),
        fit.warnings,
        assessment.sections,
        assessment_figures(assessment),
        _record(assessment),
    )


def _name(path: Path) -> str:
    """The stock's, as far as its path tells."""
    return path.parent.name if path.stem.lower() in ("run", "index") else path.name.removesuffix(".toml")


def _record(assessment: AssessmentValues) -> list[Any]:
    """A script that repeats the run, with every default written out."""
    import jaxassess
    from jaxassess.report.page import Code, call, facts, versions

    model, source = assessment.fit.model, assessment.source
    kind = type(model).__name__
    script = [
        "import jaxassess as ja\n",
        f"data = ja.read({source!r})" if source else "data = ...  # given in Python",
        "model = " + call("ja." * (kind in dir(jaxassess)) + kind, **plain(model.settings())),
        "assessment = " + call("ja.run_assessment", "model", "data", **plain(assessment.options)),
    ]
    data = facts({"fingerprint": fingerprint(assessment.fit.data)}, "Data")
    return [Code("\n".join(script)), data, versions()]
