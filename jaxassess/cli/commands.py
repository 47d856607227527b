"""What each command does. Those that fit return the exit status."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxassess.api.demo import write_demo_input
from jaxassess.api.fit import fit_quietly
from jaxassess.api.read import Run, merged, read_run
from jaxassess.cli import display
from jaxassess.engine.batch.replicates import seed_key
from jaxassess.errors import placed
from jaxassess.formats.output import as_json
from jaxassess.formats.stored.run_file import parse_assignment
from jaxassess.results.fit import Fit
from jaxassess.results.fit_store import claim_for_fit, save_fit, summary


def settings_of(assignments: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for path, value in map(parse_assignment, assignments):
        for key in reversed(path):
            value = {key: value}
        settings = merged(settings, value)
    return settings


def given_run(
    path: Path, name: str | None, assignments: list[str], usual: Callable[[Run], Run] | None = None
) -> Run:
    """The input, under the command line's model and settings. `usual` chooses a model if none is named."""
    run = read_run(path)
    run = usual(run) if usual and name is None else run
    with placed(f"{path}, on the command line"):
        run = run.changed(name, settings_of(assignments))
        run.model()
    return run


def fit_run(
    run: Run, replicates: int, seed: int, m_sensitivity: bool, out: Path | None, overwrite: bool
) -> Fit:
    seed_key(seed)
    model = run.model()
    if out is not None:  # before the work, so that a refusal wastes none
        claim_for_fit(
            out, model, run.data, (replicates, seed) if replicates else None, m_sensitivity, overwrite
        )
    with placed(run.path, unless=run.data.origin.sources.values()), display.waiting("Compiling and fitting"):
        result = fit_quietly(model, run.data)
        result = result.with_m_sensitivity() if m_sensitivity else result
    display.warnings(result.warnings)
    return _bootstrapped(result, replicates, seed)[0]


def _bootstrapped(result: Fit, replicates: int, seed: int) -> tuple[Fit, float | None]:
    """With the replicates a second once compiled, where they took long enough to tell."""
    if replicates and not result.converged:
        display.warnings(["the bootstrap is skipped, as the fit did not converge."])
    if not (replicates and result.converged):
        return result, None
    began = time.perf_counter()
    with display.progress("Refitting replicates", replicates) as bar:
        result = result.with_bootstrap(replicates, seed, progress=bar)
    display.remark(f"Simulated and refitted in {time.perf_counter() - began:.1f} s, with compilation.")
    return result, bar.rate


def fit(
    path: Path,
    name: str | None,
    assignments: list[str],
    replicates: int,
    seed: int,
    m_sensitivity: bool,
    out: Path | None,
    overwrite: bool,
    json: bool,
) -> int:
    result = fit_run(given_run(path, name, assignments), replicates, seed, m_sensitivity, out, overwrite)
    if json:
        print(as_json(summary(result)))
    else:
        display.fit(result)
    if out is not None:
        result.save(out, overwrite=overwrite)
        display.remark(f"Saved in {out}: tables, fit.png and the record fit.json.")
    return 0 if result.converged else 1


def demo(name: str, out: Path, overwrite: bool) -> int:
    _, truth, replicates = write_demo_input(name, out / "input", overwrite)
    path = out / "input/run.toml"
    run = read_run(path)
    claim_for_fit(out, run.model(), run.data, (replicates, 0) if replicates else None, False, overwrite)
    result, rate = _bootstrapped(fit_run(run, 0, 0, False, None, False), replicates, 0)
    if result.bootstrap and rate is None:  # they were over too soon to be timed apart from their compilation
        began = time.perf_counter()
        result.with_bootstrap(replicates, 1)
        rate = replicates / (time.perf_counter() - began)
    display.fit(result, truth)
    save_fit(result, result.figures(truth), out, overwrite)
    display.say(f"Figure: {out / 'fit.png'}")
    display.say(f"The input files are a template for your own. Run them with: jaxassess fit {path}")
    if rate:
        display.say(
            f"Once compiled, it simulated and refitted {display.number(rate, 3)} replicates a second."
        )
    return 0 if result.converged else 1
