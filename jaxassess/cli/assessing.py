"""What `jaxassess assess` and `jaxassess compare` do. Each returns the exit status."""

import time
from pathlib import Path
from typing import Any

from jaxassess.api import assess_parts
from jaxassess.api.assess import assess_fit, checked_options
from jaxassess.api.load import load
from jaxassess.api.read import merged
from jaxassess.cli import display
from jaxassess.cli.commands import fit_run, given_run
from jaxassess.diagnostics.grade.headline import headline
from jaxassess.errors import InputError, placed
from jaxassess.formats.output import as_json
from jaxassess.results.assessment import Assessment
from jaxassess.results.assessment_store import assessment_summary, claim_for_assessment
from jaxassess.results.fit import Fit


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
    return 0 if fit.converged else 1


def _fit_of(path: Path) -> Fit:
    records = ("fit.json", "assessment.json", "study.json", "strategy.json")
    if path.suffix != ".json" and not any((path / record).exists() for record in records):
        return fit_run(given_run(path, None, []), 0, 0, False, None, False)
    saved = load(path)
    if not isinstance(saved, Fit | Assessment):
        raise InputError(f"{path} holds a simulation. Give a fit, an assessment or an input.")
    return saved if isinstance(saved, Fit) else saved.fit


def compare(paths: list[Path], json: bool) -> int:
    if len(set(paths)) < 2:
        raise InputError("give two or more different runs to compare.")
    section = assess_parts.compare({str(path): _fit_of(path) for path in dict.fromkeys(paths)})
    if json:
        print(as_json({"message": section.message, **section.tables}))
        return 0
    fits, runs = section["fits"], section["runs"]
    rows = [
        [fact, *fits[fact].astype(object).fillna("-")]
        for fact in ("model", "status", "grade", "n_parameters", "n_observations")
    ]
    rows.append(["objective", *(display.number(value, 6) for value in fits["objective"])])
    for name, own in runs.groupby("name", sort=False):
        years = [f" ({year})" for year in own["year"]] if "year" in own else [""] * len(own)
        rows.append(
            [
                f"last {name}",
                *(display.number(v) + year for v, year in zip(own["estimate"], years, strict=True)),
            ]
        )
    display.show_table(["", *fits["run"]], rows)
    display.say(section.message)
    return 0
