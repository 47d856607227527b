"""What each command does. Those that fit return the exit status."""

import time
from pathlib import Path
from typing import Any

from jaxassess.api import inspect as inspection
from jaxassess.api.demo import write_demo_input
from jaxassess.api.fit import Fit, fit_quietly
from jaxassess.api.fit_store import claim_for_fit, save_fit, summary
from jaxassess.api.read import Run, merged, read_run
from jaxassess.api.study import define, run_study
from jaxassess.cli import display
from jaxassess.engine.model import Model
from jaxassess.engine.replicates import seed_key
from jaxassess.errors import InputError, unknown
from jaxassess.formats.output import as_json
from jaxassess.formats.run_file import parse_assignment

_DEMO_REPLICATES = 1000


def _settings(assignments: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for path, value in map(parse_assignment, assignments):
        for key in reversed(path):
            value = {key: value}
        settings = merged(settings, value)
    return settings


def _assess(run: Run, model: Model, replicates: int, seed: int, out: Path | None, overwrite: bool) -> Fit:
    seed_key(seed)
    if out is not None:  # before the work, so that a refusal wastes none
        claim_for_fit(out, model, run.data, (replicates, seed) if replicates else None, overwrite)
    try:
        with display.waiting("Compiling and fitting"):
            result = fit_quietly(model, run.data)
    except InputError as error:
        if str(error).startswith(tuple(run.data.origin.sources.values())):
            raise
        raise InputError(f"{run.path}: {error}") from None
    display.warnings(result.warnings)
    if replicates and not result.converged:
        display.warnings(["the bootstrap is skipped, as the fit did not converge."])
    elif replicates:
        began = time.perf_counter()
        with display.progress("Refitting replicates", replicates) as advance:
            result = result.with_bootstrap(replicates, seed, progress=advance)
        display.remark(f"Simulated and refitted in {time.perf_counter() - began:.1f} s, with compilation.")
    return result


def fit(
    path: Path,
    name: str | None,
    assignments: list[str],
    replicates: int,
    seed: int,
    out: Path | None,
    overwrite: bool,
    json: bool,
) -> int:
    run = read_run(path)
    try:
        model = run.model(name, _settings(assignments))
    except InputError as error:
        raise InputError(f"{path}, on the command line: {error}") from None
    result = _assess(run, model, replicates, seed, out, overwrite)
    if json:
        print(as_json(summary(result)))
    else:
        display.fit(result)
    if out is not None:
        result.save(out, overwrite=overwrite)
        display.remark(f"Saved in {out}: tables, fit.png and the record fit.json.")
    return 0 if result.converged else 1


def demo(name: str, out: Path, overwrite: bool) -> int:
    if name != "spa":
        raise unknown("demo", name, ["spa"])
    path, truth = write_demo_input(out / "input", overwrite)
    run = read_run(path)
    result = _assess(run, run.model(), _DEMO_REPLICATES, 0, out, overwrite)
    display.fit(result, truth)
    save_fit(result, out, overwrite, truth)
    display.say(f"Figure: {out / 'fit.png'}")
    display.say(f"The input files are a template for your own. Run them with: jaxassess fit {path}")
    return 0 if result.converged else 1


def inspect(path: Path, json: bool) -> None:
    found = inspection.inspect(read_run(path).data)
    display.warnings(found["warnings"])
    if json:
        print(as_json(found))
    else:
        display.inspection(found)


def study(
    name: str,
    replicates: int | None,
    seed: int,
    filters: list[str],
    assignments: list[str],
    out: Path | None,
    overwrite: bool,
    json: bool,
) -> None:
    only: dict[str, list[Any]] = {}
    for path, value in map(parse_assignment, filters):
        only.setdefault(".".join(path), []).extend(value if isinstance(value, list) else [value])
    settings = _settings(assignments)
    plan = define(name, settings, only)
    with display.progress(
        "Fitting", len(plan.scenarios) * len(plan.estimators) * (replicates or plan.replicates)
    ) as advance:
        result = run_study(
            name,
            replicates=replicates,
            seed=seed,
            only=only,
            settings=settings,
            out=out,
            overwrite=overwrite,
            progress=advance,
        )
    if json:
        print(as_json(vars(result)))
    else:
        display.study(result)
    display.remark(
        f"Saved in {out}: summary.csv, figures and study.json."
        if out
        else "--out DIR saves the figures and every measure."
    )
