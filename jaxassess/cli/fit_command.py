"""`jaxassess fit` and `jaxassess demo`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from jaxassess.cli.options import Input, Json, ModelName, MSensitivity, Out, Overwrite, Seed, Set, option


def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="The model to show.")] = "spa",
    out: Annotated[Path, option("DIR", "Where to leave its files.")] = Path("jaxassess-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Assess a simulated stock, and refit it a thousand times."""
    from jaxassess.api.demo import write_demo_input
    from jaxassess.api.read import read_run
    from jaxassess.cli import display, steps, terminal
    from jaxassess.results.fit_store import claim_for_fit, save_fit

    _, truth, replicates = write_demo_input(name, out / "input", overwrite)
    run = read_run(path := out / "input/run.toml")
    claim_for_fit(out, run.model(), run.data, (replicates, 0), False, overwrite)
    result, rate = steps.bootstrapped(steps.fit_run(run), replicates, 0)
    if result.bootstrap and rate is None:  # they were over too soon to be timed apart from their compilation
        began = time.perf_counter()
        result.with_bootstrap(replicates, 1)
        rate = replicates / (time.perf_counter() - began)
    display.fit(result, truth)
    save_fit(result, result.figures(truth), out, overwrite)
    terminal.say(f"Figure: {out / 'fit.png'}")
    terminal.say(f"The input files are a template for your own. Run them with: jaxassess fit {path}")
    if rate:
        speed = terminal.number(rate, 3)
        terminal.say(f"Once compiled, it simulated and refitted {speed} replicates a second.")
    raise typer.Exit(0 if result.converged else 1)


def fit(
    path: Input,
    model: ModelName = None,
    settings: Set = None,
    replicates: Annotated[int, option("N", "Add a parametric bootstrap.", min=0)] = 0,
    seed: Seed = 0,
    m_sensitivity: MSensitivity = False,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit a model to the input."""
    from jaxassess.cli import display, steps, terminal
    from jaxassess.engine.batch.replicates import seed_key
    from jaxassess.results.fit_store import claim_for_fit, summary

    run = steps.given_run(path, model, settings)
    seed_key(seed)
    if out is not None:  # before the work, so that a refusal wastes none
        claim_for_fit(out, run.model(), run.data, (replicates, seed), m_sensitivity, overwrite)
    result, _ = steps.bootstrapped(steps.fit_run(run, m_sensitivity), replicates, seed)
    if json:
        terminal.print_json(summary(result))
    else:
        display.fit(result)
    if out is not None:
        result.save(out, overwrite=overwrite)
        terminal.remark(f"Saved in {out}: tables, fit.png and the record fit.json.")
    raise typer.Exit(0 if result.converged else 1)
