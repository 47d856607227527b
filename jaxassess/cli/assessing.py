"""What `jaxassess assess` does. It returns the exit status."""

import time
from pathlib import Path
from typing import Any

from jaxassess.api.assess import assess_fit, checked_options
from jaxassess.api.read import merged
from jaxassess.cli import display
from jaxassess.cli.commands import fit_run, given_run
from jaxassess.diagnostics.grade.headline import headline
from jaxassess.errors import placed
from jaxassess.formats.output import as_json
from jaxassess.results.assessment_store import assessment_summary, claim_for_assessment


def assess(
    path: Path,
    name: str | None,
    assignments: list[str],
    given: dict[str, Any],
    m_sensitivity: bool,
    out: Path | None,
    overwrite: bool,
    json: bool,
) -> int:
    began, run = time.perf_counter(), given_run(path, name, assignments)
    with placed(path):
        options = checked_options(merged(run.assess, given), run.model())
    if out is not None:  # before the work, so that a refusal wastes none
        claim_for_assessment(out, run.model(), run.data, options, overwrite)
    fit = fit_run(run, 0, 0, m_sensitivity, None, False)
    with placed(path), display.waiting("Compiling the diagnostics") as status:
        result = assess_fit(
            fit,
            options,
            str(path),
            lambda part, refits: status.update(f"{part} ({refits:,} refits so far)"),
            began,
        )
    if json:
        print(as_json(assessment_summary(result)))
    else:
        display.fit(fit, grade=result._grade)
        for section in (headline(result._grade, one) for one in result.sections.values()):
            display.say(f"[{section.verdict}] {section.title}. {section.message}")
    if out is None:
        display.remark("Give --out DIR for the report and its tables.")
    else:
        with display.waiting("Drawing the report"):
            result.save(out, overwrite=overwrite)
        display.remark(
            f"Open {out / 'report.html'}. Its tables and the record assessment.json are beside it."
        )
        if result._has_sheet:
            display.remark(_of_the_sheet(out, options["stock"] or {}))
    return 0 if fit.converged else 1


def _of_the_sheet(out: Path, stock: dict[str, Any]) -> str:
    lacking = [key for key in ("code", "contact", "weight_units", "number_units") if key not in stock]
    more = f" For sag.xml, give {', '.join(lacking)} under [stock]." * bool(lacking)
    return f"The advice sheet is {out / 'advice.html'}, with advice.xlsx and sag.xml.{more}"
