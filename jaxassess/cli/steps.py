"""The steps that commands share."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxassess.api.fit import fit_quietly
from jaxassess.api.read import Run, merged, read_run
from jaxassess.cli import terminal
from jaxassess.errors import placed
from jaxassess.formats.stored.run_file import parse_assignment
from jaxassess.results.fit import Fit


def settings_of(assignments: list[str] | None) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for path, value in map(parse_assignment, assignments or ()):
        for key in reversed(path):
            value = {key: value}
        settings = merged(settings, value)
    return settings


def given_run(
    path: Path, name: str | None, assignments: list[str] | None, usual: Callable[[Run], Run] | None = None
) -> Run:
    """The input, under the command line's model and settings. `usual` chooses a model if none is named."""
    run = read_run(path)
    run = usual(run) if usual and name is None else run
    with placed(f"{path}, on the command line"):
        run = run.changed(name, settings_of(assignments))
        run.model()
    return run


def fit_run(run: Run, m_sensitivity: bool = False) -> Fit:
    with placed(run.path, unless=run.data.origin.sources.values()), terminal.waiting("Compiling and fitting"):
        result = fit_quietly(run.model(), run.data)
        result = result.with_m_sensitivity() if m_sensitivity else result
    terminal.warnings(result.warnings)
    return result


def bootstrapped(result: Fit, replicates: int, seed: int) -> tuple[Fit, float | None]:
    """With the replicates a second once compiled, where they took long enough to tell."""
    if replicates and not result.converged:
        terminal.warnings(["the bootstrap is skipped, as the fit did not converge."])
    if not (replicates and result.converged):
        return result, None
    began = time.perf_counter()
    with terminal.progress("Refitting replicates", replicates) as bar:
        result = result.with_bootstrap(replicates, seed, progress=bar)
    terminal.remark(f"Simulated and refitted in {time.perf_counter() - began:.1f} s, with compilation.")
    return result, bar.rate


def point_to_report(out: Path, kind: str) -> None:
    terminal.remark(f"Open {out / 'report.html'}. Its tables and the record {kind}.json are beside it.")
