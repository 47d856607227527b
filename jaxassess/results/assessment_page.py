"""An assessment's figures and its report. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxassess.data.age import AgeData
from jaxassess.diagnostics.grade.reasons import Grade
from jaxassess.diagnostics.section import Section
from jaxassess.engine.compile.fingerprint import fingerprint
from jaxassess.errors import InputError
from jaxassess.formats.output import plain
from jaxassess.formats.stored.record import Record
from jaxassess.results.fit_values import FitValues, figures_of_ages

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Sections = Mapping[str, Section]
Stock = Mapping[str, Any]  # the run's table [stock]


def figures(section: Section) -> dict[str, Figure]:
    """The matplotlib figures of one part of an assessment, by name.

    `section` is a result such as that of `ja.retrospective` or `ja.project`.
    """
    from jaxassess.report.sections import section_figures

    if not isinstance(section, Section):
        raise InputError("give a result such as that of ja.project. A fit or a study has its own .figures().")
    return section_figures(section)


def _title(stock: Stock, source: str | None) -> str:
    """The stock's name or, failing that, as much of it as its path tells."""
    if (named := stock.get("name") or stock.get("code")) or not source:
        return named or "Stock assessment"
    path = Path(source).resolve()
    return path.parent.name if path.stem.lower() in ("run", "index") else path.name.removesuffix(".toml")


def advice_files(
    fit: FitValues, sections: Sections, grade: Grade, stock: Stock, source: str | None
) -> dict[str, str | bytes]:
    from jaxassess.report.advice_sheet.content import AdviceSheet
    from jaxassess.report.advice_sheet.writers import sheet_files
    from jaxassess.report.style import with_units

    estimates = fit.estimates()
    estimates = estimates if "year" in estimates else estimates.assign(year=float("nan"))
    sheet = AdviceSheet(_title(stock, source), type(fit.model).__name__, stock, grade, estimates, sections)
    with with_units(stock):
        return sheet_files(sheet)


def assessment_figures(fit: FitValues, sections: Sections, stock: Stock) -> dict[str, Figure]:
    from jaxassess.report.age_figures import consistency_figure, data_figure, fishery_figure
    from jaxassess.report.detail_figures import biology_figure, lengths_figure
    from jaxassess.report.fit_figure import history_figure, indices_figure
    from jaxassess.report.style import with_units

    status = sections["reference_points"].tables.get("status") if "reference_points" in sections else None
    catches = sections["projections"].tables.get("past") if "projections" in sections else None
    estimates, fitted = fit.estimates(), fit.fitted()
    with with_units(stock):
        drawn: dict[str, Figure | None] = {
            "history": history_figure(estimates, status),
            "indices": indices_figure(fitted),
            "lengths": lengths_figure(fitted),
            "biology": biology_figure(estimates, getattr(fit.data, "tags", None)),
        }
        if isinstance(fit.data, AgeData):
            drawn |= {"data": data_figure(fit.data), "consistency": consistency_figure(fit.data)}
        drawn |= {"fishery": fishery_figure(estimates, catches), **figures_of_ages(fit)}
        for section in sections.values():
            drawn |= figures(section)
    return {name: figure for name, figure in drawn.items() if figure is not None}


def assessment_page(
    fit: FitValues, sections: Sections, grade: Grade, stock: Stock, source: str | None, options: Record
) -> str:
    from jaxassess.report.assessment import assessment_report

    about = [f"Stock assessment by {type(fit.model).__name__}.", *fit.model.outline(fit.data)]
    about += [f"Configuration file: {Path(fit.configuration).name}."] if fit.configuration else []
    return assessment_report(
        _title(stock, source),
        " ".join(about),
        grade,
        fit.estimates(),
        list(fit.params),
        fit.warnings,
        sections,
        assessment_figures(fit, sections, stock),
        _record(fit, source, options),
    )


def _record(fit: FitValues, source: str | None, options: Record) -> list[Any]:
    """A script that repeats the run, with every default written out."""
    import jaxassess
    from jaxassess.report.page import Code, call, facts, versions

    kind = type(fit.model).__name__
    script = [
        "import jaxassess as ja\n",
        f"data = ja.read({source!r})" if source else "data = ...  # given in Python",
        "model = " + call("ja." * (kind in dir(jaxassess)) + kind, **plain(fit.model.settings())),
        "assessment = " + call("ja.run_assessment", "model", "data", **plain(options)),
    ]
    return [Code("\n".join(script)), facts({"fingerprint": fingerprint(fit.data)}, "Data"), versions()]
