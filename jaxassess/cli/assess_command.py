"""`jaxassess assess`."""

import time
from typing import Annotated, Any

import typer

from jaxassess.cli.options import Accept, Input, Json, ModelName, MSensitivity, Out, Overwrite, Set, option
from jaxassess.errors import placed

_FOR_SAG = ("code", "contact", "weight_units", "number_units")


def assess(
    path: Input,
    model: ModelName = None,
    settings: Set = None,
    peels: Annotated[int | None, option("N", "Retrospective peels (5).", min=0)] = None,
    jitters: Annotated[int | None, option("N", "Jittered starts (100).", min=0)] = None,
    points: Annotated[int | None, option("N", "Points of each profile (21).", min=0)] = None,
    replicates: Annotated[
        int | None, option("N", "Replicates of each bootstrap and test (1000).", min=0)
    ] = None,
    skip: Annotated[
        list[str] | None, option("PART", "A part to leave out, such as cross_test, or all diagnostics.")
    ] = None,
    profile: Annotated[
        list[str] | None, option("NAME[,NAME]", "A parameter, M or a pair to profile.")
    ] = None,
    seed: Annotated[int | None, option("S", "The seed of all that is random (0).")] = None,
    m_sensitivity: MSensitivity = False,
    accept: Accept = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit a model, run every diagnostic, give advice, and write DIR/report.html."""
    from jaxassess.api.assess import assess_fit, checked_options
    from jaxassess.api.read import merged
    from jaxassess.cli import display, steps, terminal
    from jaxassess.results.assessment import assessment_summary, claim_for_assessment

    given: dict[str, Any] = {
        "peels": peels,
        "jitters": jitters,
        "points": points,
        "replicates": replicates,
        "seed": seed,
        "accept": accept,
        "skip": [name.strip().replace("-", "_") for names in skip or () for name in names.split(",")] or None,
        "profiles": [[name.strip() for name in names.split(",")] for names in profile or ()] or None,
    }
    given = {name: value for name, value in given.items() if value is not None}
    began, run = time.perf_counter(), steps.given_run(path, model, settings)
    with placed(path):
        options = checked_options(merged(run.assess, given), run.model())
    if out is not None:  # before the work, so that a refusal wastes none
        claim_for_assessment(out, run.model(), run.data, options, overwrite)
    fit = steps.fit_run(run, m_sensitivity)
    with placed(path), terminal.waiting("Compiling the diagnostics") as status:
        result = assess_fit(
            fit, options, str(path), lambda part, n: status.update(f"{part} ({n:,} refits so far)"), began
        )
    if json:
        terminal.print_json(assessment_summary(result))
    else:
        display.assessment(result)
    if out is None:
        terminal.remark("Give --out DIR for the report and its tables.")
    else:
        with terminal.waiting("Drawing the report"):
            result.save(out, overwrite=overwrite)
        steps.point_to_report(out, "assessment")
        if result._has_sheet:
            lacking = [key for key in _FOR_SAG if key not in result._stock]
            more = f" For sag.xml, give {', '.join(lacking)} under [stock]." * bool(lacking)
            terminal.remark(f"The advice sheet is {out / 'advice.html'}, with advice.xlsx and sag.xml.{more}")
    raise typer.Exit(0 if fit.converged else 1)
